"""Check a [force_field] table, which gives a molecule's potential as derivatives in normal coordinates.

`ForceFieldTable`, in `readers/file_format.py`, describes the keys. `terms.py` turns a checked table into a
Hamiltonian.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.readers.force_table import Row, parse_force_table
from spectral_gda._molecules.readers.registry import read_program_output, size_limit, unknown_format
from spectral_gda._molecules.terms import AXES, HIGHEST_DERIVATIVE
from spectral_gda._molecules.units import WAVENUMBERS
from spectral_gda._text import values
from spectral_gda._text.files import read_text
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import plain
from spectral_gda._text.values import check_degrees_of_freedom

# These keys say how to use the constants, and `Case.replace` can change them.
USAGE_KEYS = ("truncated", "frozen")
FORCE_FIELD_KEYS = (
    "units",
    "frequencies",
    "constants",
    "file",
    "rotational_constants",
    "coriolis",
    "dipole",
    "dipole_source",
    *USAGE_KEYS,
)

_UNIT_SPELLINGS = {"cm^-1": "cm-1", "1/cm": "cm-1", "hartrees": "hartree"}

# Finite differences give a force constant to about this fraction of the mean frequency, which is a cm⁻¹ or so.
_CONSTANT_NOISE = 5e-4


def tidy_force_field(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Check the table, and return it in a standard form that refers to no file and lists each derivative once.

    The names of files are relative to `folder`.
    """
    if "file" in section:
        section = _from_file(section, folder)
    if "frequencies" not in section:
        raise CaseError("[force_field] needs frequencies, one for each normal mode")
    listed = values.listed(section["frequencies"])
    if not listed:
        raise CaseError("frequencies is empty; give one for each normal mode")
    check_degrees_of_freedom(len(listed))
    frequencies = [values.real(value, "each of the frequencies") for value in listed]
    if 0 in frequencies:
        raise CaseError("frequencies must be positive, or negative for an imaginary one, and not 0")
    rows = _constant_rows(section.get("constants", []), folder, len(frequencies))
    noise = _CONSTANT_NOISE * sum(map(abs, frequencies)) / len(frequencies)
    tidy: dict[str, Any] = {"frequencies": frequencies, "constants": _distinct_rows(rows, len(frequencies), noise)}
    if "units" in section:
        units = values.text(section["units"], "units")
        tidy = {"units": values.choice(_UNIT_SPELLINGS.get(plain(units).lower(), units), "units", WAVENUMBERS)} | tidy
    _warn_of_repeated_frequencies(tidy)
    tidy |= _tidy_coriolis(section, len(frequencies))
    if dipole := _tidy_dipole(section.get("dipole", []), len(frequencies)):
        if "units" not in tidy:
            raise CaseError('a force field with a dipole needs its `units`, "cm-1" or "hartree", for the intensities')
        tidy["dipole"] = dipole
        if "dipole_source" in section:
            tidy["dipole_source"] = values.text(section["dipole_source"], "dipole_source")
    return with_usage(tidy, {key: section[key] for key in USAGE_KEYS if key in section})


def with_usage(field: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a checked table with new values for some of the `USAGE_KEYS`. None takes a key out."""
    changed = {key: value for key, value in field.items() if key not in changes}
    if (truncated := values.native(changes.get("truncated"))) is not None:
        if not isinstance(truncated, bool):
            raise CaseError(f"truncated must be true or false, not {shown(truncated)}")
        changed["truncated"] = truncated
    if changes.get("frozen") is not None:
        count = len(field["frequencies"])
        modes = {values.whole(mode, "a frozen mode", least=1, most=count) for mode in values.listed(changes["frozen"])}
        if modes:
            changed["frozen"] = sorted(modes)
    # The short keys stand above the long lists of rows, where a reader of the case's text will see them.
    return {key: changed[key] for key in ("units", *USAGE_KEYS) if key in changed} | changed


def _from_file(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table in the program's output that `file` names. The section may override its Coriolis terms and dipole."""
    for key in ("units", "frequencies", "constants"):
        if key in section:
            raise CaseError(f"`file` takes the place of `{key}` under [force_field]; give one or the other")
    name = section["file"]
    path = folder / os.path.expanduser(name if isinstance(name, os.PathLike) else values.text(name, "file"))
    table = read_program_output(read_text(path, size_limit(path)), path)
    if table is None:
        raise unknown_format(path)
    if "dipole" in section:
        table.pop("dipole_source", None)
    # A value of true, as in `coriolis = true`, asks for what the file has.
    overrides = {
        key: value for key, value in section.items() if key != "file" and (value is not True or key in USAGE_KEYS)
    }
    return {**table, **overrides}


def _constant_rows(constants: Any, folder: Path, mode_count: int) -> list[Row]:
    """The rows of `constants`, which may be the text of a table, the name of a file with one, or a list of rows."""
    if isinstance(constants, str) and "\n" in constants:
        return parse_force_table(constants, "constants", mode_count)
    if isinstance(constants, str | os.PathLike):
        path = folder / os.path.expanduser(constants)
        return parse_force_table(read_text(path), str(path), mode_count)
    return [(f"constants, row {count}", values.listed(row)) for count, row in enumerate(values.listed(constants), 1)]


# A quadratic constant within this fraction of its frequency is most likely that frequency again, rounded.
_REPEATED_FREQUENCY = 1e-2


def _warn_of_repeated_frequencies(field: dict[str, Any]) -> None:
    """Warn once if a harmonic term seems to be given twice, as a frequency and again as a force constant."""
    for *modes, value in field["constants"]:
        if len(modes) == 2 and modes[0] == modes[1]:
            frequency = field["frequencies"][modes[0] - 1]
            if frequency > 0 and math.isclose(value, frequency, rel_tol=_REPEATED_FREQUENCY):
                message = (
                    f"The quadratic constant of mode {modes[0]} repeats its frequency. It adds to the harmonic term, "
                    f"and turns {frequency:g} into {math.sqrt(frequency * (frequency + value)):g}. If it was copied "
                    "from a table of frequencies, leave that row out."
                )
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
                return


# A printed ζ is rounded. It may exceed 1, or differ between two listings of one pair, by this much.
_ZETA_ROUNDING = 1e-4


def _tidy_coriolis(section: dict[str, Any], mode_count: int) -> dict[str, Any]:
    """The keys `rotational_constants` and `coriolis`, with each pair of normal modes once and in rising order.

    The result is empty if the section has no Coriolis terms, or turns them off with `coriolis = false`.
    """
    listed = section.get("coriolis", [])
    if listed is False or ("rotational_constants" not in section and not values.listed(listed)):
        return {}
    constants = [
        values.real(each, "a rotational constant") for each in values.listed(section.get("rotational_constants", []))
    ]
    if len(constants) != len(AXES) or min(constants) < 0:
        raise CaseError(
            "Coriolis terms need three rotational_constants, about x, y and z, and none may be negative. "
            "For the axis of a linear molecule give 0"
        )
    found: dict[tuple[str, int, int], float] = {}
    for count, entry in enumerate(values.listed(listed), start=1):
        where = f"coriolis, row {count}"
        row = values.listed(entry)
        if len(row) != 4:
            raise CaseError(f'{where} must be an axis, two modes and ζ, as in ["x", 1, 5, 0.53], not {shown(row)}')
        axis = values.choice(row[0], f"{where}: the axis", AXES)
        zeta = values.real(row[3], f"{where}: ζ")
        i, j = (values.whole(mode, f"{where}: a mode number", least=1, most=mode_count) for mode in row[1:3])
        if i == j or abs(zeta) > 1 + _ZETA_ROUNDING:
            raise CaseError(f"{where}: ζ joins two different modes, and lies between -1 and 1")
        if i > j:
            zeta = -zeta  # The pair is stored as (j, i), and ζ is antisymmetric.
        first_listed = found.setdefault((axis, min(i, j), max(i, j)), zeta)
        if abs(first_listed - zeta) > _ZETA_ROUNDING:
            raise CaseError(f"{where}: modes {i} and {j} are listed twice about {axis}, and ζ_ji is not -ζ_ij")
    return {"rotational_constants": constants, "coriolis": [[*key, zeta] for key, zeta in found.items()]}


def _tidy_dipole(listed: Any, mode_count: int) -> list[list[Any]]:
    """The dipole's rows [axis, *normal modes, derivative], sorted by axis and with each derivative once."""
    rows: dict[str, list[Row]] = {axis: [] for axis in AXES}
    for count, entry in enumerate(values.listed(listed), start=1):
        where = f"dipole, row {count}"
        row = values.listed(entry)
        if len(row) < 3:
            raise CaseError(
                f'{where} must be an axis, mode numbers and a value, as in ["z", 1, 0.11], not {shown(row)}'
            )
        rows[values.choice(row[0], f"{where}: the axis", AXES)].append((where, row[1:]))
    return [[axis, *row] for axis in AXES for row in _distinct_rows(rows[axis], mode_count, 0.0, "dipole derivative")]


# Two listings of one derivative with its modes in the same order may differ by the first of these fractions, which
# allows for rounding. In different orders, as iijj and jjii, they may come from different finite differences, and
# differ by the second.
_ROUNDING, _DIFFERENCING = 1e-9, 0.05


def _distinct_rows(rows: list[Row], mode_count: int, noise: float, noun: str = "force constant") -> list[list[float]]:
    """Check rows of mode numbers and a value. Return each derivative once, with its modes in falling order.

    Listings in different orders are averaged. However small they are, they may differ by `noise`.
    """
    found: dict[tuple[int, ...], dict[tuple[int, ...], tuple[str, float]]] = {}
    for where, row in rows:
        if not 2 <= len(row) <= HIGHEST_DERIVATIVE + 1:
            raise CaseError(
                f"{where} must be 1 to {HIGHEST_DERIVATIVE} mode numbers and then a value, "
                f"as in [2, 1, 1, -1813.8], not {shown(row)}"
            )
        typed = tuple(values.whole(entry, f"{where}: a mode number", least=1, most=mode_count) for entry in row[:-1])
        derivative, value = tuple(sorted(typed, reverse=True)), values.real(row[-1], f"{where}: the value")
        listings = found.setdefault(derivative, {})
        for order, (other_place, other) in listings.items():
            relative, absolute = (_ROUNDING, 0.0) if order == typed else (_DIFFERENCING, noise)
            if not math.isclose(value, other, rel_tol=relative, abs_tol=absolute):
                raise CaseError(
                    f"the {noun} of modes {' '.join(map(str, derivative))} is given twice with different values: "
                    f"{other!r} ({other_place}) and {value!r} ({where})"
                )
        listings.setdefault(typed, (where, value))
    return [[*derivative, _mean([value for _, value in each.values()])] for derivative, each in found.items()]


def _mean(numbers: list[float]) -> float:
    """The mean, which is exact if the numbers are equal."""
    return numbers[0] + sum(number - numbers[0] for number in numbers) / len(numbers)
