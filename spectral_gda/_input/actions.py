"""Reading each key of [torus]: a vector, a list of them, or a scan. An entry that is to be solved for becomes NaN."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input import limits, values
from spectral_gda._input.coordinates import KINDS, Coordinate
from spectral_gda._input.messages import counted, shown
from spectral_gda._input.spelling import nearest

FREE = "free"

Scan = tuple[tuple[float, float, int] | None, ...]  # None for a free action


def read_vectors(value: Any, key: str, coordinates: tuple[Coordinate, ...]) -> np.ndarray:
    """Actions or frequencies, of shape (dof,) or (torus, dof)."""
    entries = values.listed(value)
    if not any(isinstance(entry, list) for entry in entries):
        return np.array(_read_vector(entries, key, coordinates))
    _check_count(len(entries), key)
    return np.array([_read_vector(values.listed(entry), key, coordinates) for entry in entries])


def read_energies(value: Any) -> np.ndarray:
    """Of shape (1,) or (torus, 1), like a vector with one entry."""
    if not isinstance(values.native(value), list):
        return np.array([_read_entry(value, "energy")])
    entries = values.listed(value)
    if not entries:
        raise CaseError("energy must be a number or a list of numbers, not an empty list")
    _check_count(len(entries), "energy")
    return np.array([[_read_entry(entry, "energy")] for entry in entries])


def read_scan(value: Any, coordinates: tuple[Coordinate, ...]) -> Scan:
    rows = values.listed(value)
    if not any(isinstance(row, list) or _is_free(row) for row in rows):
        rows = [rows]
    free = [all(map(_is_free, values.listed(row))) and row != [] for row in rows]
    ranges = [row for row, is_free in zip(rows, free, strict=True) if not is_free]
    if len(rows) != len(coordinates) or any(not isinstance(row, list) or len(row) != 3 for row in ranges):
        raise CaseError(
            f"scan must have {counted(len(coordinates), 'row')} of [from, to, count], {_one_each(coordinates)}, "
            f"not {shown(rows)}"
        )
    if not ranges:
        raise CaseError("scan has only free rows. To go through energies or frequencies, give a list of them")
    scan = tuple(None if is_free else _read_range(*row) for row, is_free in zip(rows, free, strict=True))
    _check_count(math.prod(row[2] for row in scan if row), "scan")
    return scan


def scan_actions(scan: Scan) -> np.ndarray:
    """The grid's points, (torus, dof), the last action varying fastest."""
    rows = [row or (math.nan, math.nan, 1) for row in scan]
    axes = np.meshgrid(*(np.linspace(*row) for row in rows if row[2] > 1), indexing="ij")
    actions = np.tile([row[0] for row in rows], (math.prod(row[2] for row in rows), 1))
    for column, axis in zip(np.flatnonzero([row[2] > 1 for row in rows]), axes, strict=True):
        actions[:, column] = axis.ravel()
    return actions


def check_signs(actions: np.ndarray, coordinates: tuple[Coordinate, ...]) -> None:
    for coordinate, least in zip(coordinates, np.fmin.reduce(np.atleast_2d(actions)), strict=True):
        if least < 0 and not KINDS[coordinate.kind].signed_action:
            raise CaseError(f"the action of {coordinate.kind} {coordinate.name} cannot be negative, but is {least:g}")


def _is_free(entry: Any) -> bool:
    return entry is None or (isinstance(entry, str) and entry.strip(" \"'").casefold() == FREE)


def _read_entry(entry: Any, key: str) -> float:
    """NaN counts as free, since that is how a `Case` shows such an entry."""
    if _is_free(entry) or (isinstance(entry, float) and math.isnan(entry)):
        return math.nan
    if isinstance(entry, str) and nearest(entry.strip(), [FREE]):
        raise CaseError(f"{key} cannot be {shown(entry)}. Did you mean {FREE!r}?")
    return values.real(entry, key)


def _read_vector(entries: list[Any], key: str, coordinates: tuple[Coordinate, ...]) -> list[float]:
    if len(entries) != len(coordinates):
        advice = ""
        if len(coordinates) == 1 and len(entries) > 1:
            advice = '. Several tori are written [[1], [2]], or "1;2" on the command line'
        elif 0 < len(entries) < len(coordinates):
            advice = f'. Write "{FREE}" for one that is to be solved for'
        raise CaseError(
            f"{key} must have {counted(len(coordinates), 'number')}, {_one_each(coordinates)}, "
            f"but {shown(entries)} has {len(entries)}{advice}"
        )
    return [_read_entry(entry, key) for entry in entries]


def _read_range(first: Any, last: Any, count: Any) -> tuple[float, float, int]:
    first, last = values.real(first, "scan"), values.real(last, "scan")
    if not math.isfinite(last - first):
        raise CaseError("scan spans a range too large to hold")
    return first, last, values.whole(count, "a count in scan", least=1, most=limits.TORI)


def _check_count(count: int, where: str) -> None:
    if count > limits.TORI:
        raise CaseError(f"{where} asks for {count:,} tori; the limit is {limits.TORI:,}")


def _one_each(coordinates: tuple[Coordinate, ...]) -> str:
    names = ", ".join(coordinate.name for coordinate in coordinates)
    return f"for {names}" if len(coordinates) == 1 else f"one for each of {names}"
