"""The [torus] table, which chooses one torus, a list of them, or a scan over a grid of actions.

A torus of D degrees of freedom is fixed by exactly D numbers, from among its actions, its frequencies and its
energy. The other entries are "free": they are to be solved for, and arrays hold NaN in their place.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.coordinates import KINDS, Coordinate
from spectral_gda._text import limits, values
from spectral_gda._text.messages import counted, nearest, shown, vector

FREE = "free"

# For each action, its range (from, to, count), or None if it is free.
Scan = tuple[tuple[float, float, int] | None, ...]


TORUS_KEYS = ("actions", "scan", "frequencies", "energy")
_QUANTITIES = ("actions", "frequencies", "energy")


@dataclass(frozen=True, eq=False)
class TorusTable:
    """The [torus] table as it was given, before single values are repeated to match a list.

    Attributes
    ----------
    given : dict
        An array for each of "actions", "frequencies" and "energy" that was given. Its last axis has D entries, or one
        for the energy. If a list was given, an axis over the tori comes before that one.
    scan : tuple or None
        The ranges from which given["actions"] was made, if the table has a scan.
    """

    given: Mapping[str, np.ndarray] = field(default_factory=dict)
    scan: Scan | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TorusTable) and self.as_toml() == other.as_toml()

    def attributes(self, dofs: int) -> dict[str, Any]:
        """The fields of a `Case` that follow from the table, by name, with single values repeated for every torus."""
        shape = np.broadcast_shapes(*(entries.shape[:-1] for entries in self.given.values()))
        given = ({"actions": np.full(dofs, np.nan)} if self.given else {}) | dict(self.given)
        fields: dict[str, Any] = dict.fromkeys(_QUANTITIES)
        for key, entries in given.items():
            fields[key] = np.broadcast_to(entries, (*shape, entries.shape[-1])).copy()
        if "energy" in given:
            fields["energy"] = fields["energy"][:, 0] if shape else fields["energy"].item()
        return fields | {"scan": self.scan, "_tori": self}

    def as_toml(self) -> dict[str, Any]:
        """The table as a case file has it, with "free" in place of NaN."""
        table: dict[str, Any] = {"scan": [row or FREE for row in self.scan]} if self.scan else {}
        for key in _QUANTITIES:
            if key in self.given and not (key == "actions" and self.scan):
                entries = self.given[key][..., 0] if key == "energy" else self.given[key]
                table[key] = np.where(np.isnan(entries), FREE, entries.astype(object)).tolist()
        return table

    def changed(self, changes: Mapping[str, Any], coordinates: tuple[Coordinate, ...]) -> TorusTable:
        """A copy with the keys in `changes` replaced, or removed where their value is None.

        If the new numbers are enough to fix a torus, all the old ones are dropped. Every torus must end up with
        exactly one number for each degree of freedom.
        """
        dofs = len(coordinates)
        new = _read(changes, coordinates)
        named = {key for key in _QUANTITIES if key in changes}
        if new.scan or ("scan" in changes and self.scan):
            named.add("actions")
        kept = {key: entries for key, entries in self.given.items() if key not in named}
        if new.given and (_counts(new) >= dofs).all():
            kept = {}
        table = TorusTable(kept | dict(new.given), self.scan if "actions" in kept else new.scan)
        counts = _counts(table)
        if all(changes.get(key) is None for key in TORUS_KEYS) and (counts < dofs).any():
            # Keys were only removed, and those that remain do not fix a torus. The case then names none.
            return TorusTable()
        if (counts != dofs).any():
            raise CaseError(_miscount(table, counts, dofs, kept))
        return table


def split_wanted(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The actions, the frequencies and the energy in one or more rows of `Case._wanted`."""
    dofs = wanted.shape[-1] // 2
    return wanted[..., :dofs], wanted[..., dofs:-1], wanted[..., -1]


def describe_wanted(wanted: np.ndarray) -> str:
    """One row of `Case._wanted` as a message gives it: "actions (0.02, free) and energy 0.125"."""
    actions, frequencies, energy = split_wanted(wanted)
    parts = [
        f"{key} {vector(entries).replace('nan', FREE)}"
        for key, entries in (("actions", actions), ("frequencies", frequencies))
        if not np.isnan(entries).all()
    ]
    return " and ".join(parts if np.isnan(energy) else [*parts, f"energy {energy:g}"])


def _read(section: Mapping[str, Any], coordinates: tuple[Coordinate, ...]) -> TorusTable:
    """The table of the keys in `section`, each checked on its own. A single vector that is all free is dropped."""
    given = {
        key: _read_energies(section[key]) if key == "energy" else _read_vectors(section[key], key, coordinates)
        for key in _QUANTITIES
        if section.get(key) is not None
    }
    scan = None
    if section.get("scan") is not None:
        if "actions" in given:
            raise CaseError("give either actions or scan, not both")
        scan = _read_scan(section["scan"], coordinates)
        given["actions"] = _scan_actions(scan)
    if "actions" in given:
        _check_signs(given["actions"], coordinates)
    return TorusTable({key: part for key, part in given.items() if part.ndim == 2 or not np.isnan(part).all()}, scan)


def _counts(table: TorusTable) -> np.ndarray:
    """How many numbers each torus is given, of shape (torus,) or (1,). Refuses lists of different lengths."""
    lengths = {key: len(entries) for key, entries in table.given.items() if entries.ndim == 2}
    if table.scan and (others := [key for key in lengths if key != "actions" and lengths[key] > 1]):
        raise CaseError(f"a scan cannot go with a list under {others[0]}. Give one for the whole scan, or list actions")
    if len(set(lengths.values()) - {1}) > 1:
        found = " and ".join(f"{key} lists {length}" for key, length in lengths.items())
        raise CaseError(f"lists of tori are read side by side, so they must be equally long, but {found}")
    return np.atleast_1d(sum((~np.isnan(entries)).sum(axis=-1) for entries in table.given.values()))


def _miscount(table: TorusTable, counts: np.ndarray, dofs: int, kept: Mapping[str, np.ndarray]) -> str:
    """The message for the first torus that has too many numbers or too few, with advice on what to change.

    `kept` holds the keys that come from the case itself, and not from the change.
    """
    place = int(np.argmax(counts != dofs))
    row = {key: np.atleast_2d(entries)[place % len(np.atleast_2d(entries))] for key, entries in table.given.items()}
    origins = []
    for key in _QUANTITIES:
        count = int((~np.isnan(row[key])).sum()) if key in row else 0
        if count:
            owner = "the case's " if key in kept else ""
            origins.append(f"{count} in {owner}{'scan' if key == 'actions' and table.scan else key}")
    subject = f"torus {place} has" if len(set(counts.tolist())) > 1 else "this has"
    problem = (
        f"a torus takes {counted(dofs, 'number')} from among its actions, frequencies and energy, but {subject} "
        f"{' and '.join(origins) or 'none'}."
    )
    excess = int(counts[place]) - dofs
    if excess < 0:
        return f"{problem} Give {-excess} more: finite numbers in place of free entries, or `energy` or `frequencies`"
    if table.scan:
        return f'{problem} Write "{FREE}" for {counted(excess, "row")} of the scan, or leave the others out'
    actions = row.get("actions", np.full(dofs, math.nan)).copy()
    fixed = np.flatnonzero(~np.isnan(actions))
    if len(fixed) < excess:
        return f'{problem} Mark {excess} of them "{FREE}", or leave a key out'
    # Suggest which actions to mark free: first those whose frequency is given, and then the last ones.
    has_frequency = ~np.isnan(row.get("frequencies", np.full(dofs, math.nan)))
    actions[sorted(fixed, key=lambda j: (has_frequency[j], j))[-excess:]] = math.nan
    words = [FREE if math.isnan(action) else f"{action:g}" for action in actions]
    in_file = ", ".join(words).replace(FREE, f'"{FREE}"')
    return f'{problem} Mark {excess} of them "{FREE}", as in actions = [{in_file}] or --actions {",".join(words)}'


def _read_vectors(value: Any, key: str, coordinates: tuple[Coordinate, ...]) -> np.ndarray:
    """The value of `actions` or `frequencies`, of shape (D,) for one torus and (torus, D) for a list."""
    entries = values.listed(value)
    if not any(isinstance(entry, list) for entry in entries):
        return np.array(_read_vector(entries, key, coordinates))
    _check_count(len(entries), key)
    return np.array([_read_vector(values.listed(entry), key, coordinates) for entry in entries])


def _read_energies(value: Any) -> np.ndarray:
    """The value of `energy`, of shape (1,) for one torus and (torus, 1) for a list."""
    if not isinstance(values.native(value), list):
        return np.array([_read_entry(value, "energy")])
    entries = values.listed(value)
    if not entries:
        raise CaseError("energy must be a number or a list of numbers, not an empty list")
    _check_count(len(entries), "energy")
    return np.array([[_read_entry(entry, "energy")] for entry in entries])


def _read_scan(value: Any, coordinates: tuple[Coordinate, ...]) -> Scan:
    """The value of `scan`. With one degree of freedom, its single row may be given without the outer brackets."""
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


def _scan_actions(scan: Scan) -> np.ndarray:
    """The points of the grid, of shape (torus, D), with the last action varying fastest."""
    rows = [row or (math.nan, math.nan, 1) for row in scan]
    # Actions with a single value are left out of the mesh, because NumPy limits the number of an array's axes.
    axes = np.meshgrid(*(np.linspace(*row) for row in rows if row[2] > 1), indexing="ij")
    actions = np.tile([row[0] for row in rows], (math.prod(row[2] for row in rows), 1))
    for column, axis in zip(np.flatnonzero([row[2] > 1 for row in rows]), axes, strict=True):
        actions[:, column] = axis.ravel()
    return actions


def _check_signs(actions: np.ndarray, coordinates: tuple[Coordinate, ...]) -> None:
    for coordinate, least in zip(coordinates, np.fmin.reduce(np.atleast_2d(actions)), strict=True):
        if least < 0 and not KINDS[coordinate.kind].signed_action:
            raise CaseError(f"the action of {coordinate.kind} {coordinate.name} cannot be negative, but is {least:g}")


def _is_free(entry: Any) -> bool:
    return entry is None or (isinstance(entry, str) and entry.strip(" \"'").casefold() == FREE)


def _read_entry(entry: Any, key: str) -> float:
    """One number, or NaN if the entry is free. NaN itself counts as free, since a `Case` shows free entries so."""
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
    """The part of a message that names the coordinates: "for x", or "one for each of x, y"."""
    names = ", ".join(coordinate.name for coordinate in coordinates)
    return f"for {names}" if len(coordinates) == 1 else f"one for each of {names}"
