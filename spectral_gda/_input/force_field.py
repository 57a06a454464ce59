"""The [force_field] table: a molecule's potential as derivatives in dimensionless normal coordinates."""

from __future__ import annotations

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._input import limits, values
from spectral_gda._input.coordinates import Coordinate, check_degrees_of_freedom
from spectral_gda._input.expression import Expression, Number, Variable, add, multiply, power
from spectral_gda._input.files import read_text
from spectral_gda._input.force_table import Row, parse_force_table
from spectral_gda._input.messages import shown
from spectral_gda._input.tokens import plain

FORCE_FIELD_KEYS = ("units", "frequencies", "constants")

_UNITS = ("cm-1", "hartree")
_OTHER_SPELLINGS = {"cm^-1": "cm-1", "1/cm": "cm-1", "hartrees": "hartree"}
_AGREEMENT = 1e-9  # relative: two listings of one derivative may differ by rounding in their last digits


def tidy_force_field(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table checked and complete in itself: constants inline, and each derivative once."""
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
        tidy = {"units": values.choice(_OTHER_SPELLINGS.get(plain(units).lower(), units), "units", _UNITS)} | tidy
    return tidy


def _distinct(rows: list[Row], modes: int) -> list[list[float]]:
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
                f"the force constant of modes {' '.join(map(str, derivative))} is given twice with different values: "
                f"{first_value!r} ({first_place}) and {value!r} ({where})"
            )
    return [[*derivative, value] for derivative, (_, value) in found.items()]


def normal_coordinates(force_field: dict[str, Any]) -> tuple[Coordinate, ...]:
    return tuple(Coordinate(f"q{mode}", f"p{mode}") for mode in range(1, len(force_field["frequencies"]) + 1))


def force_field_hamiltonian(force_field: dict[str, Any]) -> Expression:
    """H = Σ ω_i (p_i² + q_i²)/2 + Σ φ Π q_i^n_i / Π n_i!, where n_i counts the times that φ's row names mode i."""
    terms = [
        multiply([Number(frequency / 2), power(Variable(f"{letter}{mode}"), Number(2.0))])
        for mode, frequency in enumerate(force_field["frequencies"], start=1)
        for letter in "pq"
    ]
    for *derivative, value in force_field["constants"]:
        counts = sorted(Counter(derivative).items())
        factors = [power(Variable(f"q{mode}"), Number(float(count))) for mode, count in counts]
        terms.append(multiply([Number(value / math.prod(math.factorial(count) for _, count in counts)), *factors]))
    return add(terms)
