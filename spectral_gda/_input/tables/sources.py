"""`read_table`: a table of points from a path, or from named columns such as a DataFrame's."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.points import check_point_count, mask_of
from spectral_gda._input.tables import header
from spectral_gda._input.tables.carried import LARGEST_EXACT, CarriedColumn, PointTable, as_texts, column_name
from spectral_gda._input.tables.entries import value_of
from spectral_gda._input.tables.text_table import lacks_columns, read_text_table
from spectral_gda._text.from_sympy import name_of
from spectral_gda._text.messages import shown


class NamedColumns(Protocol):
    """A DataFrame or a mapping of columns, named here so that type checkers need no pandas."""

    def keys(self) -> object: ...


TableLike = str | os.PathLike[str] | NamedColumns


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_table(source: Any) -> bool:
    return is_path(source) or _headings(source) is not None


def read_table(source: Any, names: Sequence[str]) -> PointTable:
    """The points in the columns with these `names`, and the other columns. `source` must pass `is_table`."""
    if is_path(source):
        return read_text_table(Path(os.path.expanduser(os.fsdecode(source))), names)
    headings, given = _columns(source, names)
    places = header.places_of(names, headings)
    if len(places) < len(names):
        raise CaseError(lacks_columns("the table", names, headings).replace("a header line that names", "the columns"))
    if name := header.repeated_name(names, headings):
        raise CaseError(f"two columns of the table are named {name}")
    columns = _equally_long(headings, given)
    points = np.column_stack([_coordinate(*columns[place], name) for name, place in places.items()])
    others = [place for place in range(len(headings)) if place not in places.values()]
    return PointTable(points, [CarriedColumn(column_name(headings[j], j), _carried(*columns[j])) for j in others])


def _headings(source: Any) -> list[Any] | None:
    """The keys of a mapping, a DataFrame or a structured array, or None for anything else."""
    if hasattr(source, "keys"):
        return list(source.keys())
    found = getattr(getattr(source, "dtype", None), "names", None)
    found = found or getattr(source, "column_names", None) or getattr(source, "columns", None)
    return None if found is None else list(found)


def _columns(source: Any, names: Sequence[str]) -> tuple[list[str], list[Any]]:
    """The headings and the columns. The index of a DataFrame comes first, unless it only counts the rows."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        check_point_count(len(source))
        index = source.index
        is_count = index.name is None and index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))
        levels = [] if is_count else [(name, index.get_level_values(j)) for j, name in enumerate(index.names)]
        # An index that was made from a column may have left that column in place.
        pairs = [(name, level) for name, level in levels if name not in source.columns] + list(source.items())
    else:
        pairs = [(key, source[key]) for key in _headings(source) or []]
    return ["" if key is None else _saveable(name_of(key, names)) for key, _ in pairs], [column for _, column in pairs]


def _equally_long(headings: list[str], given: list[Any]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each column's values, and a mask of the missing ones. A single value stands for a whole column of it."""
    for column in given:
        if isinstance(column, list | tuple | range) or (hasattr(column, "shape") and column.shape):
            check_point_count(len(column))
    columns = [_values_and_mask(column) for column in given]
    lengths = {heading: len(values) for heading, (values, _) in zip(headings, columns, strict=True) if values.ndim}
    size = max(lengths.values(), default=1)
    if short := [heading for heading, length in lengths.items() if length != size]:
        raise CaseError(
            f"the columns of the table must be equally long, but {shown(short[0])} has {lengths[short[0]]} rows, "
            f"and {shown(max(lengths, key=lengths.__getitem__))} has {size}"
        )
    return [(np.broadcast_to(values, size), np.broadcast_to(mask, size)) for values, mask in columns]


def _values_and_mask(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """A column as an array of one axis, or of none. A cell that is an array itself becomes a list."""
    if isinstance(column, list | tuple | range):
        values = np.fromiter(column, object, len(column))  # NumPy would turn the numbers among texts into texts.
    elif hasattr(column, "isna"):
        # pandas would turn whole numbers into floats, if some are missing.
        is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        return column.to_numpy(dtype=None if is_numeric else object), np.asarray(column.isna())
    elif hasattr(column, "to_list") or hasattr(column, "to_pylist"):
        values = np.fromiter((getattr(column, "to_list", None) or column.to_pylist)(), object, len(column))
    else:
        values = np.asarray(column)
    if values.ndim > 1:
        rows = np.ma.masked_array(values, mask_of(column)).tolist()
        return np.fromiter(rows, object, len(rows)), np.zeros(len(rows), bool)
    mask = np.broadcast_to(mask_of(column), values.shape)
    if values.dtype == object:
        mask = mask | np.reshape([_is_absent(entry) for entry in values.flat], values.shape).astype(bool)
    return values, mask


def _is_absent(entry: object) -> bool:
    if isinstance(entry, float | np.floating):
        return bool(np.isnan(entry))
    return entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType")


def _coordinate(values: np.ndarray, mask: np.ndarray, name: str) -> np.ndarray:
    """The column of a coordinate or a momentum as floats. Texts are read as the cells of a file are."""
    if values.dtype.kind in "iuf":
        return np.where(mask, np.nan, values.astype(float))
    found = np.full(len(values), np.nan)
    for row in np.flatnonzero(~mask).tolist():
        entry, where = values[row], f"the table, row {row}"
        if isinstance(entry, str | bytes):
            found[row] = value_of(_saveable(entry), name, where)
            continue
        try:
            if isinstance(entry, bool | np.bool_ | np.complexfloating | np.datetime64 | np.timedelta64):
                raise TypeError
            found[row] = float(entry)
        except (TypeError, ValueError, OverflowError):
            raise CaseError(f"{where}: {name} must be a real number, not {shown(entry)}") from None
    return found


def _carried(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Another column, as numbers if it holds nothing else and they stay exact, and otherwise as texts."""
    if values.dtype.kind in "biu" and not mask.any():
        return values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind == "f":
        return np.where(mask, np.nan, values.astype(float))
    given = values[~mask]
    entries = list(given) if values.dtype.kind in "mM" else given.tolist()
    if entries and not mask.any() and all(isinstance(entry, bool | np.bool_) for entry in entries):
        return values.astype(bool)
    if entries and all(
        isinstance(entry, numbers.Real) and not isinstance(entry, bool | np.timedelta64) for entry in entries
    ):
        wholes = [abs(int(entry)) for entry in entries if isinstance(entry, numbers.Integral)]
        if len(wholes) == len(values) and max(wholes) <= np.iinfo(np.int64).max:
            return values.astype(np.int64)
        if max(wholes, default=0) <= LARGEST_EXACT:
            floats = np.full(len(values), np.nan)
            floats[~mask] = given
            return floats
    texts = as_texts([""] * len(values))
    texts[~mask] = as_texts([_saveable(entry) for entry in entries])
    return texts


def _saveable(entry: object) -> str:
    """Anything as a text that netCDF can hold, which has no null character and no lone surrogate."""
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
