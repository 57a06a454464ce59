"""Read the force field that Gaussian 09 or 16 prints for freq=anharmonic."""

from __future__ import annotations

import math
import re
import warnings
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.coriolis import AXES
from spectral_gda._molecules.linear_molecule import cylindrical
from spectral_gda._molecules.units import KM_PER_MOL
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import numeric_value
from spectral_gda._text.values import check_degrees_of_freedom

_ANALYSIS = "Second-order Perturbative Anharmonic Analysis"
_QUADRATIC, _CUBIC, _QUARTIC = (f"{each} FORCE CONSTANTS IN NORMAL MODES" for each in ("QUADRATIC", "CUBIC", "QUARTIC"))
_NUMBER = r"-?\d{0,12}\.\d{1,15}(?:[DE][-+]\d\d)?"
_MODE = r"\d{1,4}[a-c]?"
_COUNT = re.compile(
    r"^ *(?:Num\. of .* larger than .*: *(\d{1,9}) over|(\d{1,9}) .* larger than )|^ \.{20}", re.MULTILINE
)
_LARGE_GRADIENT = 0.01  # of a frequency: it would move the minimum by that many widths of the ground state
_SOURCE = "The dipole is linear, from the log's harmonic intensities and the directions of its transition moments."


def read_gaussian(text: str, name: str) -> dict[str, Any]:
    """The table of the last anharmonic job, with its modes numbered as that job lists them."""
    job = _last_job(text, name)
    diagonal = {modes[0]: value for modes, value in _rows(job, _QUADRATIC, 2, name) if modes[0] == modes[1]}
    if not diagonal:
        raise CaseError(f"{name} lists no frequency under {_QUADRATIC}")
    check_degrees_of_freedom(len(diagonal))
    for label, frequency in diagonal.items():
        if frequency <= 0:
            raise CaseError(_imaginary(f"{name}, mode {label}", frequency))
    numbers = {label: number for number, label in enumerate(diagonal, start=1)}

    def numbered(labels: list[str]) -> list[int]:
        if unknown := [label for label in labels if label not in numbers]:
            raise CaseError(f"{name} has constants for the mode {unknown[0]}, but no frequency")
        return [numbers[label] for label in labels]

    rows = _rows(job, _CUBIC, 3, name) + _rows(job, _QUARTIC, 4, name)
    constants = {tuple(sorted(numbered(modes))): value for modes, value in rows}
    couplings = [[axis, *numbered(modes), zeta] for (axis, *modes), zeta in _rows(job, "CORIOLIS COUPLINGS", 2, name)]
    rotational = _rotational_constants(job)
    pairs = [
        (numbers[label], numbers[label[:-1] + "b"])
        for label in numbers
        if label[-1] == "a" and label[:-1] + "b" in numbers
    ]
    if pairs and (rotational is None or 0 in rotational) and not re.search("(?i)(symmetric|spherical) top", job):
        constants = cylindrical(constants, pairs, couplings, name)
    table = {
        "units": "cm-1",
        "frequencies": list(diagonal.values()),
        "constants": [[*key, each] for key, each in constants.items()],
    }
    if rotational:
        table |= {"rotational_constants": rotational, "coriolis": couplings}
    elif len(diagonal) > 1:
        _warn(f"{name} ends or was cut before its rotational constants, so the Coriolis terms are left out.")
    for (label,), slope in _rows(job, "GRADIENT IN NORMAL MODES", 1, name):
        if abs(slope) > _LARGE_GRADIENT * diagonal.get(label, math.inf):
            _warn(
                f"The geometry of {name} is not a minimum: the gradient along mode {label} is {slope:g} cm-1. It is "
                "left out, as in Gaussian's own analysis. Optimise the geometry at the same level of theory."
            )
    return table | _dipole(job, diagonal)


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _imaginary(where: str, frequency: float) -> str:
    return f"{where} has the imaginary frequency {abs(frequency):g}i: the geometry is not a minimum"


def _last_job(text: str, name: str) -> str:
    """The last anharmonic analysis that has all its force constants."""
    parts = text.split(_ANALYSIS)
    if len(parts) == 1:  # a piece cut from a log may hold several jobs' tables too
        first = "CORIOLIS COUPLINGS" if "CORIOLIS COUPLINGS" in text else _QUADRATIC
        parts = [text] if text.count(first) < 2 else [first + part for part in text.split(first)[1:]]
    whole = [
        part for part in parts if _QUADRATIC in part and _CUBIC in part and _COUNT.search(part.partition(_QUARTIC)[2])
    ]
    if whole:
        if len(whole) > 1 or whole[-1] is not parts[-1]:
            _warn(f"{name} holds several anharmonic jobs. The last one that is complete is read.")
        return whole[-1]
    if (printed := re.findall(rf"Frequencies -- +({_NUMBER})", text)) and (
        lowest := min(map(numeric_value, printed))
    ) < 0:
        raise CaseError(_imaginary(name, lowest))
    if "Error termination" in text:
        raise CaseError(f"the Gaussian job in {name} crashed (Error termination) before it printed its force constants")
    if _ANALYSIS in text or any(title in text for title in (_QUADRATIC, _CUBIC, _QUARTIC)):
        raise CaseError(
            f"{name} is cut short: it needs the whole tables of quadratic, cubic and quartic force constants"
        )
    if text.rfind("Normal termination") < max(text.rfind("Frequencies --"), text.rfind("Link1:"), 0):
        raise CaseError(
            f"{name} stops before any anharmonic force constants: the job crashed or is still running, or the file "
            "was cut. It must be a finished job with freq=anharmonic"
        )
    kind = "only harmonic frequencies" if printed else "no frequencies"
    raise CaseError(f"{name} has {kind}; run Gaussian with freq=anharmonic")


def _rows(job: str, title: str, modes: int, name: str) -> list[tuple[list[str], float]]:
    """The labels and the first value of each row of a table. The count that ends the table must be theirs."""
    if title not in job:
        return []
    text = job.partition(title)[2]
    end, rows = _COUNT.search(text), []
    for line in text[: end.start() if end else 0].split("\n"):
        if row := re.match(rf" *((?:[xyz] +)?(?:{_MODE} +){{{modes - 1}}}{_MODE})(?: +|(?=-))({_NUMBER})", line):
            rows.append((row[1].split(), numeric_value(row[2])))
        elif re.match(rf" *(?:[xyz] +)?{_MODE} ", line):
            raise CaseError(f"{name} has a row that cannot be read under {title}: {shown(line.strip())}")
    if end and (stated := end[1] or end[2]) and int(stated) > len(rows):
        raise CaseError(f"{name} counts {stated} rows under {title}, and has {len(rows)}. Was the file cut?")
    if any(len(labels) != modes + title.startswith("CORIOLIS") for labels, _ in rows):
        raise CaseError(f"{name} has a row that cannot be read under {title}")
    return rows


def _rotational_constants(job: str) -> list[float] | None:
    """About x, y and z, in cm⁻¹. A linear molecule has 0 for its own axis."""
    printed = dict(re.findall(rf"\b([ABC])e= *({_NUMBER})", job)[:3])  # the same in MHz follow
    axes = {letter.upper(): axis for letter, axis in re.findall(r"\b([ABCabc])a?\(([xyz])\)", job)}
    if len(printed) == len(axes) == 3 and set(axes.values()) == set(AXES):
        return [numeric_value(printed[letter]) for letter in sorted(axes, key=axes.__getitem__)]
    if row := re.search(rf"((?: +[ABC]a\([xyz]\))+) *\n *Equilibrium Geometry((?: +{_NUMBER})+) *\n", job):
        by_axis = dict(zip(re.findall(r"\((.)\)", row[1]), map(numeric_value, row[2].split()), strict=False))
        if len(by_axis) > 1:
            return [by_axis.get(axis, 0.0) for axis in AXES]
    return None


def _dipole(job: str, frequencies: dict[str, float]) -> dict[str, Any]:
    """∂μ/∂q, whose length gives the harmonic intensity KM_PER_MOL ω |∂μ/∂q|² / 2."""
    band = r"^ *(\d{1,4})\(1(?:,[-+ ]?\d)?\)"
    moments = job.partition("Electric dipole : Fundamental Bands")[2].partition("Electric dipole")[0]
    bands = job.partition("Integrated intensity (I) in km.mol")[2].partition("Overtones")[0]
    directions = {row[0]: row[1:] for row in re.findall(band + rf" +({_NUMBER})" * 3, moments, re.MULTILINE)}
    intensities = dict(re.findall(rf"{band} +{_NUMBER} +{_NUMBER} +({_NUMBER})", bands, re.MULTILINE))
    rows = []
    for number, (label, frequency) in enumerate(frequencies.items(), start=1):
        if (mode := label.rstrip("abc")) not in directions or mode not in intensities:
            return {}
        direction = np.array([numeric_value(each) for each in directions[mode]])
        # The partners of a degenerate mode are at right angles to it: the second about the molecule's axis, z.
        second = np.cross([0.0, 0.0, 1.0], direction) if direction[:2].any() else np.roll(direction, 1)
        direction = {"b": second, "c": np.cross(direction, second)}.get(label[-1], direction)
        size = math.sqrt(2 * abs(numeric_value(intensities[mode])) / (KM_PER_MOL * frequency))
        if size and (length := np.linalg.norm(direction)):
            rows += [
                [axis, number, size * each]
                for axis, each in zip(AXES, direction / length, strict=True)
                if abs(each) > 1e-6
            ]
    return {"dipole": rows, "dipole_source": _SOURCE}
