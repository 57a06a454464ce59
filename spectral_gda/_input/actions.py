"""The [torus] table: one torus, a list of tori, or a scan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input import limits, values
from spectral_gda._input.coordinates import KINDS, Coordinate
from spectral_gda._input.messages import counted, shown

TORUS_KEYS = ("actions", "scan")

Scan = tuple[tuple[float, float, int], ...]


def read_tori(section: Mapping[str, Any], coordinates: tuple[Coordinate, ...]) -> tuple[np.ndarray | None, Scan | None]:
    """The actions, of shape (dof,) or (torus, dof), and the scan that they come from, if any."""
    scan = None
    if section.get("scan") is not None:
        if section.get("actions") is not None:
            raise CaseError("give either actions or scan, not both")
        scan = _read_scan(section["scan"], coordinates)
        axes = np.meshgrid(*(np.linspace(*axis) for axis in scan if axis[2] > 1), indexing="ij")
        actions = np.tile([axis[0] for axis in scan], (math.prod(axis[2] for axis in scan), 1))
        for column, axis in zip(np.flatnonzero([axis[2] > 1 for axis in scan]), axes, strict=True):
            actions[:, column] = axis.ravel()
    elif section.get("actions") is not None:
        actions = _read_actions(section["actions"], coordinates)
    else:
        return None, None
    for coordinate, least in zip(coordinates, np.atleast_2d(actions).min(axis=0), strict=True):
        if least < 0 and not KINDS[coordinate.kind].signed_action:
            raise CaseError(f"the action of {coordinate.kind} {coordinate.name} cannot be negative, but is {least:g}")
    return actions, scan


def _read_actions(value: Any, coordinates: tuple[Coordinate, ...]) -> np.ndarray:
    entries = values.listed(value)
    if not any(isinstance(entry, list) for entry in entries):
        return np.array(_read_vector(entries, coordinates))
    _check_count(len(entries), "actions")
    return np.array([_read_vector(values.listed(entry), coordinates) for entry in entries])


def _read_vector(entries: list[Any], coordinates: tuple[Coordinate, ...]) -> list[float]:
    if len(entries) != len(coordinates):
        several = len(coordinates) == 1 and len(entries) > 1
        advice = '. Several tori are written [[1], [2]], or "1;2" on the command line' if several else ""
        raise CaseError(
            f"actions must have {counted(len(coordinates), 'number')}, {_one_each(coordinates)}, "
            f"but {shown(entries)} has {len(entries)}{advice}"
        )
    return [values.real(entry, "actions") for entry in entries]


def _read_scan(value: Any, coordinates: tuple[Coordinate, ...]) -> Scan:
    rows = values.listed(value)
    if not any(isinstance(row, list) for row in rows):
        rows = [rows]
    if len(rows) != len(coordinates) or any(not isinstance(row, list) or len(row) != 3 for row in rows):
        raise CaseError(
            f"scan must have {counted(len(coordinates), 'row')} of [from, to, count], {_one_each(coordinates)}, "
            f"not {shown(rows)}"
        )
    scan = tuple(
        (
            values.real(first, "scan"),
            values.real(last, "scan"),
            values.whole(count, "a count in scan", least=1, most=limits.TORI),
        )
        for first, last, count in rows
    )
    if not all(math.isfinite(last - first) for first, last, _ in scan):
        raise CaseError("scan spans a range too large to hold")
    _check_count(math.prod(count for _, _, count in scan), "scan")
    return scan


def _check_count(count: int, where: str) -> None:
    if count > limits.TORI:
        raise CaseError(f"{where} asks for {count:,} tori; the limit is {limits.TORI:,}")


def _one_each(coordinates: tuple[Coordinate, ...]) -> str:
    names = ", ".join(coordinate.name for coordinate in coordinates)
    return f"for {names}" if len(coordinates) == 1 else f"one for each of {names}"
