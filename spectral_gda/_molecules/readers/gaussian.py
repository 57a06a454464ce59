"""Read the force field that Gaussian 09 or 16 prints for freq=anharmonic.

Gaussian names each normal mode by a label: a number, followed by a, b or c if the mode is degenerate, as in "2a".
"""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections.abc import Set
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.linear_molecule import make_cylindrical
from spectral_gda._molecules.readers.file_format import FileFormat, ForceFieldTable
from spectral_gda._molecules.readers.gaussian_check import checked_rotation
from spectral_gda._molecules.terms import AXES, Derivatives
from spectral_gda._molecules.units import KM_PER_MOL
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import numeric_value
from spectral_gda._text.values import check_degrees_of_freedom

# The titles of the anharmonic analysis and of its tables.
_ANALYSIS = "Second-order Perturbative Anharmonic Analysis"
_QUADRATIC = "QUADRATIC FORCE CONSTANTS IN NORMAL MODES"
_CUBIC = "CUBIC FORCE CONSTANTS IN NORMAL MODES"
_QUARTIC = "QUARTIC FORCE CONSTANTS IN NORMAL MODES"
_CORIOLIS = "CORIOLIS COUPLINGS"
_GRADIENT = "GRADIENT IN NORMAL MODES"

_NUMBER = r"-?\d{0,12}\.\d{1,15}(?:[DE][-+]\d\d)?"
_LABEL = r"\d{1,4}[a-c]?"
# A table ends at the line that counts its rows, which has two wordings, or at the dotted rule above the next title.
_TABLE_END = re.compile(
    r"^ *(?:Num\. of .* larger than .*: *(\d{1,9}) over|(\d{1,9}) .* larger than )|^ \.{20}", re.MULTILINE
)


def read_gaussian(text: str, name: str) -> ForceFieldTable:
    """The force field of the log's last anharmonic job, with its normal modes numbered in the log's order."""
    job = _last_job(text, name)
    frequencies = _frequencies(job, name)
    numbers = {label: number for number, label in enumerate(frequencies, start=1)}

    def numbered(labels: list[str]) -> list[int]:
        if unknown := [label for label in labels if label not in numbers]:
            raise CaseError(f"{name} has constants for the mode {unknown[0]}, but no frequency")
        return [numbers[label] for label in labels]

    imaginary = {label for label, frequency in frequencies.items() if frequency < 0}
    rows = _rows(job, _CUBIC, 3, name, imaginary) + _rows(job, _QUARTIC, 4, name, imaginary)
    constants = {tuple(sorted(numbered(labels))): value for labels, value in rows}
    couplings = [[axis, *numbered(labels), zeta] for (axis, *labels), zeta in _rows(job, _CORIOLIS, 2, name)]
    rotational = _rotational_constants(job)
    if rotational:
        rotational, couplings = checked_rotation(job, name, frequencies, constants, rotational, couplings)
    pairs = _degenerate_pairs(numbers)
    may_be_linear = rotational is None or 0 in rotational
    if pairs and may_be_linear and not re.search("(?i)(symmetric|spherical) top", job):
        constants = make_cylindrical(constants, pairs, couplings, name)
    else:
        _warn_of_split_pairs(list(frequencies.values()), pairs, constants, rotational, name)
    table = ForceFieldTable(
        units="cm-1",
        frequencies=list(frequencies.values()),
        constants=[[*modes, value] for modes, value in constants.items()],
        truncated=True,
    )
    if rotational:
        table["rotational_constants"] = rotational
        table["coriolis"] = couplings
    elif len(frequencies) > 1:
        _warn(f"{name} ends or was cut before its rotational constants, so the Coriolis terms are left out.")
    _warn_of_gradient(job, frequencies, name)
    if dipole := _dipole(job, frequencies):
        table["dipole"] = dipole
        table["dipole_source"] = (
            "The dipole is linear, from the log's harmonic intensities and the directions of its transition moments."
        )
    return table


FORMAT = FileFormat(
    name="a Gaussian log",
    suffixes=(".log", ".out"),
    # Lines from all parts of a log are listed, so that a piece cut out of one is recognised too.
    signature=re.compile(
        r"^[ :]*(?:Entering (?:Gaussian System|Link 1)|Gaussian \d\d: |Second-order Perturbative Anharmonic"
        r"|Frequencies --|(?:QUADRATIC|CUBIC|QUARTIC) FORCE CONSTANTS IN NORMAL MODES *:"
        r"|(?:Normal|Error) termination (?:of|via) )",
        re.MULTILINE,
    ),
    read=read_gaussian,
)


def _last_job(text: str, name: str) -> str:
    """The text of the last anharmonic analysis that has all its force constants."""
    jobs = text.split(_ANALYSIS)
    if len(jobs) == 1:
        # A piece cut from a log has no such title, but may still hold several jobs. Split it at each job's first table.
        first = _CORIOLIS if _CORIOLIS in text else _QUADRATIC
        jobs = [text] if text.count(first) < 2 else [first + part for part in text.split(first)[1:]]
    complete = [
        job for job in jobs if _QUADRATIC in job and _CUBIC in job and _TABLE_END.search(job.partition(_QUARTIC)[2])
    ]
    if not complete:
        raise CaseError(_why_incomplete(text, name))
    if len(complete) > 1 or complete[-1] is not jobs[-1]:
        _warn(f"{name} holds several anharmonic jobs. The last one that is complete is read.")
    return complete[-1]


def _why_incomplete(text: str, name: str) -> str:
    """The message for a log that holds no complete anharmonic analysis."""
    harmonic = [numeric_value(each) for each in re.findall(rf"Frequencies -- +({_NUMBER})", text)]
    if "Error termination" in text:
        return f"the Gaussian job in {name} crashed (Error termination) before it printed its force constants"
    if any(title in text for title in (_ANALYSIS, _QUADRATIC, _CUBIC, _QUARTIC)):
        return f"{name} is cut short: it needs the whole tables of quadratic, cubic and quartic force constants"
    if text.rfind("Normal termination") < max(text.rfind("Frequencies --"), text.rfind("Link1:"), 0):
        return (
            f"{name} stops before any anharmonic force constants: the job crashed or is still running, or the file "
            "was cut. It must be a finished job with freq=anharmonic"
        )
    found = "only harmonic frequencies" if harmonic else "no frequencies"
    if harmonic and min(harmonic) < 0:
        found += f", of which {-min(harmonic):g}i is imaginary"
    return f"{name} has {found}; run Gaussian with freq=anharmonic"


def _frequencies(job: str, name: str) -> dict[str, float]:
    """The frequency of each normal mode, by its label. These are the diagonal quadratic constants.

    An imaginary frequency is printed as a negative one, and stays so.
    """
    frequencies = {first: value for (first, second), value in _rows(job, _QUADRATIC, 2, name) if first == second}
    if not frequencies:
        raise CaseError(f"{name} lists no frequency under {_QUADRATIC}")
    check_degrees_of_freedom(len(frequencies))
    for label, frequency in frequencies.items():
        if frequency == 0:
            raise CaseError(f"in {name}, mode {label} has the frequency 0")
    return frequencies


def _degenerate_pairs(numbers: dict[str, int]) -> list[tuple[int, int]]:
    """The numbers of each two normal modes that are labelled like "2a" and "2b"."""
    partners = {label: label[:-1] + "b" for label in numbers if label.endswith("a")}
    return [(numbers[label], numbers[partner]) for label, partner in partners.items() if partner in numbers]


# Older logs do not label degenerate modes. In a molecule with two rotational constants within the first of these
# fractions, two frequencies within the second count as a pair.
_SYMMETRIC_TOP, _EQUAL_FREQUENCIES = 1e-3, 1e-4


def _warn_of_split_pairs(
    frequencies: list[float],
    labelled: list[tuple[int, int]],
    constants: Derivatives,
    rotational: list[float] | None,
    name: str,
) -> None:
    """Warn if the field has degenerate modes, but not the constants of four different modes that keep them so."""
    pairs = set(labelled)
    if any(math.isclose(*both, rel_tol=_SYMMETRIC_TOP) for both in itertools.combinations(rotational or [], 2)):
        neighbours = enumerate(itertools.pairwise(frequencies), start=1)
        pairs |= {(mode, mode + 1) for mode, both in neighbours if math.isclose(*both, rel_tol=_EQUAL_FREQUENCIES)}
    if pairs and len(frequencies) >= 4 and all(len(set(modes)) < 4 for modes in constants):
        _warn(
            f"{name} lacks the constants of four different modes, which keep its degenerate pairs degenerate "
            f"({'; '.join(f'modes {a} and {b}' for a, b in sorted(pairs))}). A splitting between the partners of such "
            "a pair is an artefact."
        )


# A gradient of this fraction of the frequency moves the minimum by the same fraction of the ground state's width.
# A larger one is reported.
_LARGE_GRADIENT = 0.01


def _warn_of_gradient(job: str, frequencies: dict[str, float], name: str) -> None:
    for (label,), slope in _rows(job, _GRADIENT, 1, name):
        if abs(slope) > _LARGE_GRADIENT * abs(frequencies.get(label, math.inf)):
            _warn(
                f"The geometry of {name} is not stationary: the gradient along mode {label} is {slope:g} cm-1. It is "
                "left out, as in Gaussian's own analysis. Optimise the geometry at the same level of theory."
            )


def _rows(
    job: str, title: str, label_count: int, name: str, imaginary: Set[str] = frozenset()
) -> list[tuple[list[str], float]]:
    """The labels and the first value of each row of the table with this title, or no rows if the job has no such table.

    Each row names `label_count` normal modes. In the Coriolis table an axis comes before them, and is returned as
    the first label. A table with fewer rows than its last line states is refused.

    Gaussian scales the first value with complex frequencies, which can turn its sign in a row that holds one of the
    `imaginary` modes. Such a row takes the sign of its second value, the derivative in mass-weighted coordinates.
    """
    if title not in job:
        return []
    text = job.partition(title)[2]
    end = _TABLE_END.search(text)
    rows = []
    for line in text[: end.start() if end else 0].split("\n"):
        if row := re.match(
            rf" *((?:[xyz] +)?(?:{_LABEL} +){{{label_count - 1}}}{_LABEL})(?: +|(?=-))({_NUMBER})", line
        ):
            labels, value = row[1].split(), numeric_value(row[2])
            if not imaginary.isdisjoint(labels) and (second := re.match(rf" *({_NUMBER})", line[row.end() :])):
                value = math.copysign(value, numeric_value(second[1]))
            rows.append((labels, value))
        elif re.match(rf" *(?:[xyz] +)?{_LABEL} ", line):
            raise CaseError(f"{name} has a row that cannot be read under {title}: {shown(line.strip())}")
    stated = (end[1] or end[2]) if end else None
    if stated and int(stated) > len(rows):
        raise CaseError(f"{name} counts {stated} rows under {title}, and has {len(rows)}. Was the file cut?")
    expected = label_count + 1 if title == _CORIOLIS else label_count
    if any(len(labels) != expected for labels, _ in rows):
        raise CaseError(f"{name} has a row that cannot be read under {title}")
    return rows


def _rotational_constants(job: str) -> list[float] | None:
    """The equilibrium rotational constants about x, y and z in cm⁻¹, or None if the job does not print them.

    A linear molecule has 0 for its own axis.
    """
    # One layout prints "Ae= ...", first in cm⁻¹ and then in MHz, and names the axes elsewhere, as in "A(z)".
    printed = dict(re.findall(rf"\b([ABC])e= *({_NUMBER})", job)[:3])
    axes = {letter.upper(): axis for letter, axis in re.findall(r"\b([ABCabc])a?\(([xyz])\)", job)}
    if len(printed) == len(axes) == 3 and set(axes.values()) == set(AXES):
        return [numeric_value(printed[letter]) for letter in sorted(axes, key=axes.__getitem__)]
    # The other prints a table with the headings "Aa(z)  Ba(x)  Ca(y)". A linear molecule has only two columns.
    if row := re.search(rf"((?: +[ABC]a\([xyz]\))+) *\n *Equilibrium Geometry((?: +{_NUMBER})+) *\n", job):
        by_axis = dict(zip(re.findall(r"\((.)\)", row[1]), map(numeric_value, row[2].split()), strict=False))
        if len(by_axis) > 1:
            return [by_axis.get(axis, 0.0) for axis in AXES]
    return None


# A component of a unit vector below this is beyond the digits that the log prints, and gets no row.
_ZERO_COMPONENT = 1e-6


def _dipole(job: str, frequencies: dict[str, float]) -> list[list[Any]]:
    """The rows [axis, normal mode, ∂μ/∂q] of a linear dipole, or none if the log leaves out any fundamental band.

    The vector ∂μ/∂q points along the band's transition moment. Its length follows from the harmonic intensity, which
    is KM_PER_MOL ω |∂μ/∂q|² / 2.
    """
    band = r"^ *(\d{1,4})\(1(?:,[-+ ]?\d)?\)"
    moments = job.partition("Electric dipole : Fundamental Bands")[2].partition("Electric dipole")[0]
    bands = job.partition("Integrated intensity (I) in km.mol")[2].partition("Overtones")[0]
    directions = {row[0]: row[1:] for row in re.findall(band + rf" +({_NUMBER})" * 3, moments, re.MULTILINE)}
    intensities = dict(re.findall(rf"{band} +{_NUMBER} +{_NUMBER} +({_NUMBER})", bands, re.MULTILINE))
    rows = []
    for number, (label, frequency) in enumerate(frequencies.items(), start=1):
        mode = label.rstrip("abc")
        if mode not in directions or mode not in intensities:
            return []
        direction = np.array([numeric_value(each) for each in directions[mode]])
        # A degenerate band is printed once, and its direction is given to partner "a". Partner "b" is that direction
        # turned by a right angle about the molecule's axis, z, and partner "c" is perpendicular to both.
        second = np.cross([0.0, 0.0, 1.0], direction) if direction[:2].any() else np.roll(direction, 1)
        direction = {"b": second, "c": np.cross(direction, second)}.get(label[-1], direction)
        size = math.sqrt(2 * abs(numeric_value(intensities[mode])) / (KM_PER_MOL * abs(frequency)))
        length = np.linalg.norm(direction)
        if size and length:
            rows += [
                [axis, number, size * each]
                for axis, each in zip(AXES, direction / length, strict=True)
                if abs(each) > _ZERO_COMPONENT
            ]
    return rows


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
