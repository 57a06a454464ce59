"""The [force_field] table: a molecule's potential as derivatives in dimensionless normal coordinates."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.coriolis import AXES, coriolis_terms, tidy_coriolis
from spectral_gda._molecules.readers.force_table import Row, parse_force_table
from spectral_gda._molecules.readers.programs import most_bytes, not_readable, program_field
from spectral_gda._molecules.units import WAVENUMBERS
from spectral_gda._text import limits, values
from spectral_gda._text.expression import Expression, Number, Variable, add, multiply, power
from spectral_gda._text.files import read_text
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import plain
from spectral_gda._text.values import check_degrees_of_freedom

FORCE_FIELD_KEYS = (
    "units",
    "frequencies",
    "constants",
    "file",
    "rotational_constants",
    "coriolis",
    "dipole",
    "dipole_source",
)

_OTHER_SPELLINGS = {"cm^-1": "cm-1", "1/cm": "cm-1", "hartrees": "hartree"}
_REPEATED = 1e-2  # relative: a quadratic constant so near its frequency is that frequency, rounded
_AGREEMENT = 1e-9  # relative: two listings of one derivative may differ by rounding in their last digits


def tidy_force_field(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table checked and complete in itself: constants inline, and each derivative once."""
    if "file" in section:
        section = _from_file(section, folder)
    if "frequencies" not in section:
        raise CaseError("[force_field] needs frequencies, one for each normal mode")
    listed = values.listed(section["frequencies"])
    if not listed:
        raise CaseError("frequencies is empty; give one for each normal mode")
    check_degrees_of_freedom(len(listed))
    frequencies = [values.positive(value, "each of the frequencies") for value in listed]
    constants = section.get("constants", [])
    if isinstance(constants, str) and "\n" in constants:
        rows = parse_force_table(constants, "constants", len(frequencies))
    elif isinstance(constants, str | os.PathLike):
        path = folder / os.path.expanduser(constants)
        rows = parse_force_table(read_text(path), str(path), len(frequencies))
    else:
        rows = [
            (f"constants, row {count}", values.listed(row)) for count, row in enumerate(values.listed(constants), 1)
        ]
    tidy: dict[str, Any] = {"frequencies": frequencies, "constants": _distinct(rows, len(frequencies))}
    if "units" in section:
        units = values.text(section["units"], "units")
        tidy = {"units": values.choice(_OTHER_SPELLINGS.get(plain(units).lower(), units), "units", WAVENUMBERS)} | tidy
    _warn_of_repeated_frequencies(tidy)
    tidy |= tidy_coriolis(section, len(frequencies))
    if dipole := _tidy_dipole(section.get("dipole", []), len(frequencies)):
        if "units" not in tidy:
            raise CaseError('a force field with a dipole needs its `units`, "cm-1" or "hartree", for the intensities')
        tidy["dipole"] = dipole
        if "dipole_source" in section:
            tidy["dipole_source"] = values.text(section["dipole_source"], "dipole_source")
    return tidy


def _from_file(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table that a program's output stands for. Its Coriolis terms and its dipole may be replaced."""
    for key in ("units", "frequencies", "constants"):
        if key in section:
            raise CaseError(f"`file` takes the place of `{key}` under [force_field]; give one or the other")
    name = section["file"]
    path = folder / os.path.expanduser(name if isinstance(name, os.PathLike) else values.text(name, "file"))
    if (table := program_field(read_text(path, most_bytes(path)), path)) is None:
        raise not_readable(path)
    if "dipole" in section:
        table.pop("dipole_source", None)
    return table | {key: value for key, value in section.items() if key != "file" and value is not True}


def _warn_of_repeated_frequencies(field: dict[str, Any]) -> None:
    for *modes, value in field["constants"]:
        if len(modes) == 2 and modes[0] == modes[1]:
            frequency = field["frequencies"][modes[0] - 1]
            if math.isclose(value, frequency, rel_tol=_REPEATED):
                message = (
                    f"The quadratic constant of mode {modes[0]} repeats its frequency. It adds to the harmonic term, "
                    f"and turns {frequency:g} into {math.sqrt(frequency * (frequency + value)):g}. If it was copied "
                    "from a table of frequencies, leave that row out."
                )
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
                return


def _tidy_dipole(listed: Any, modes: int) -> list[list[Any]]:
    rows: dict[str, list[Row]] = {axis: [] for axis in AXES}
    for count, entry in enumerate(values.listed(listed), start=1):
        where, row = f"dipole, row {count}", values.listed(entry)
        if len(row) < 3:
            raise CaseError(
                f'{where} must be an axis, mode numbers and a value, as in ["z", 1, 0.11], not {shown(row)}'
            )
        rows[values.choice(row[0], f"{where}: the axis", AXES)].append((where, row[1:]))
    return [[axis, *row] for axis in AXES for row in _distinct(rows[axis], modes, "dipole derivative")]


def _distinct(rows: list[Row], modes: int, noun: str = "force constant") -> list[list[float]]:
    found: dict[tuple[int, ...], tuple[str, float]] = {}
    for where, row in rows:
        if not 2 <= len(row) <= limits.FORCE_CONSTANT_ORDER + 1:
            raise CaseError(
                f"{where} must be 1 to {limits.FORCE_CONSTANT_ORDER} mode numbers and then a value, "
                f"as in [2, 1, 1, -1813.8], not {shown(row)}"
            )
        numbers = (values.whole(entry, f"{where}: a mode number", least=1, most=modes) for entry in row[:-1])
        derivative = tuple(sorted(numbers, reverse=True))
        value = values.real(row[-1], f"{where}: the value")
        first_place, first_value = found.setdefault(derivative, (where, value))
        if not math.isclose(value, first_value, rel_tol=_AGREEMENT):
            raise CaseError(
                f"the {noun} of modes {' '.join(map(str, derivative))} is given twice with different values: "
                f"{first_value!r} ({first_place}) and {value!r} ({where})"
            )
    return [[*derivative, value] for derivative, (_, value) in found.items()]


def force_field_hamiltonian(force_field: dict[str, Any]) -> Expression:
    """H = Σ ω_i (p_i² + q_i²)/2 + Σ φ Π q_i^n_i / Π n_i!, where n_i counts the times that φ's row names mode i."""
    terms = [
        multiply([Number(frequency / 2), power(Variable(f"{letter}{mode}"), Number(2.0))])
        for mode, frequency in enumerate(force_field["frequencies"], start=1)
        for letter in "pq"
    ]
    return add([*terms, *_taylor_terms(force_field["constants"]), *coriolis_terms(force_field)])


def force_field_dipole(force_field: dict[str, Any]) -> list[Expression]:
    components = ([row[1:] for row in force_field.get("dipole", []) if row[0] == axis] for axis in AXES)
    return [add(_taylor_terms(rows)) for rows in components if rows]


def _taylor_terms(rows: list[list[Any]]) -> list[Expression]:
    terms = []
    for *derivative, value in rows:
        counts = sorted(Counter(derivative).items())
        factors = [power(Variable(f"q{mode}"), Number(float(count))) for mode, count in counts]
        terms.append(multiply([Number(value / math.prod(math.factorial(count) for _, count in counts)), *factors]))
    return terms
