"""Check a user's arrays of points."""

from __future__ import annotations

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text import limits
from spectral_gda._text.cells import COMMENT, has_decimal_comma, read_cell
from spectral_gda._text.files import read_text
from spectral_gda._text.messages import LISTED, counted, shown
from spectral_gda._text.tokens import PLAIN_CHARACTERS, plain

_SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of spaces
_UNIT = re.compile(r"\s*(\[[^]]*\]|\([^)]*\))")
_MISSING = {"", "-", "--", "?", "nan", "na", "n/a", "null", "none", "inf", "+inf", "-inf"}
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?)", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)  # in the first cell of a row
# Nearly every row of a large table is such numbers, and none of the finer points need be asked of it.
_PLAIN = re.compile(r"(?:[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?:\n(?!\Z)|\Z))++")
_QUOTE_OR_COMMENT = re.compile(rf"[\"']|{COMMENT.pattern}")
_HEADER_LINES = 1000  # within which the header must come
_LABELS_SEEN = 20  # lines that tell whether rows are numbered


def read_point_table(path: Path, names: Sequence[str]) -> np.ndarray:
    """The columns with these `names`, as (point, name). Others are passed over, and a missing value is NaN."""
    text = read_text(path, limits.POINTS_FILE_BYTES).translate(PLAIN_CHARACTERS)
    text = _SPREADSHEET_ERROR.sub("nan", text)
    line, separator, header, columns = _header(text, names, path)
    if separator is None and _has_row_labels(text, line, len(header)):
        header, columns = ["", *header], [column + 1 for column in columns]
    rows = partial(_rows, text, line, separator, header, columns, path)
    has_commas = "," in text and (separator != "," or '"' in text)
    decimal_comma = has_commas and any(has_decimal_comma(cell) for _, cells, _ in rows() for cell in cells)
    values = array("d")
    for count, cells, is_plain in rows():
        if is_plain and not decimal_comma:
            values.extend(map(float, cells))
            continue
        for name, cell in zip(names, cells, strict=True):
            where, advice = f"{path}, line {count}", f"leave the value of {name} empty if it is unknown"
            values.append(
                np.nan
                if cell.lower() in _MISSING
                else read_cell(cell, where, decimal_comma=decimal_comma, advice=advice)
            )
    if not values:
        raise CaseError(f"{path} has a header, but no points")
    return np.frombuffer(values).reshape(-1, len(names))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate((match[0] for match in re.finditer(r"(?m)^.*$", text)), start=1)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:  # a field too long for the module
        cells = line.split(separator)
    return [cell.strip().strip("'") for cell in cells]


def _header(text: str, names: Sequence[str], path: Path) -> tuple[int, str | None, list[str], list[int]]:
    """The header's line, its separator, its cells, and the column of each name.

    It is the last line with all the names before the numbers begin. It may be a comment, as NumPy's is.
    """
    found, seen, lacking = None, [], list(names)
    for count, line in _lines(text):
        if count > _HEADER_LINES or (found and next(_rows(line, 0, *found[1:], None), None)):
            break
        line = _UNIT.sub("", re.sub(rf"^\s*(?:{COMMENT.pattern})+ *", "", line))
        for separator in _SEPARATORS:
            header = [plain(cell) for cell in _cells(line, separator)]
            columns = {name: place for name in names if (place := _column(plain(name), header, names)) is not None}
            if len(columns) == len(names):
                found = count, separator, header, list(columns.values())
                break
            if len(names) - len(columns) < len(lacking):
                seen, lacking = header, [name for name in names if name not in columns]
    if found is None:
        others = f" Its columns are {', '.join(shown(cell) for cell in seen[:LISTED])}." if seen else ""
        needs = f"It needs a header line that names {', '.join(names)}."
        raise CaseError(f"{path} has no column for {', '.join(lacking)}. {needs}{others}")
    for name, column in zip(names, found[3], strict=True):
        if found[2].count(found[2][column]) > 1:
            raise CaseError(f"{path}, line {found[0]}: two columns are named {name}")
    return found


def _has_row_labels(text: str, start: int, width: int) -> bool:
    """Whether the rows are numbered in a first column that has no name, as pandas and R print them."""
    header, *rows = (line for _, line in islice(_lines(text), start - 1, start + _LABELS_SEEN) if line.strip())
    cells = [_cells(row, None) for row in rows]
    is_marked = header[0] == " " or all(row[0] == '"' for row in rows)
    return bool(rows) and is_marked and all(len(row) == width + 1 and row[0].isdecimal() for row in cells)


def _column(name: str, header: list[str], names: Sequence[str]) -> int | None:
    """Letter case and underscores count only where they tell names apart."""
    if name in header:
        return header.index(name)

    def folded(word: str) -> str:
        return word.casefold().replace("_", "").replace(" ", "")

    alike = [place for place, cell in enumerate(header) if folded(cell) == folded(name)]
    return alike[0] if len(alike) == 1 and sum(folded(other) == folded(name) for other in names) == 1 else None


def _rows(
    text: str, start: int, separator: str | None, header: list[str], columns: list[int], path: Path | None
) -> Iterator[tuple[int, list[str], bool]]:
    """Each point's line, its wanted cells, and whether all are plain numbers.

    A line of units, a rule or a total is no point. Given the `path`, a row of the wrong length is refused.
    """
    names = [header[column] for column in columns]
    for count, line in _lines(text):
        if count <= start or COMMENT.match(line.lstrip()):
            continue
        cells = line.split(separator)
        if len(cells) == len(header) and not (_QUOTE_OR_COMMENT.search(line) or _SUMMARY.fullmatch(cells[0].strip())):
            wanted = [cells[j].strip() for j in columns]
            if _PLAIN.fullmatch("\n".join(wanted)):
                yield count, wanted, True
                continue
        cells = _cells(line if '"' in line else re.sub(rf"\s(?:{COMMENT.pattern}).*", "", line), separator)
        if path and all(name in cells for name in names) and [cells.index(name) for name in names] != columns:
            raise CaseError(f"{path}, line {count}: a second header has its columns in another order")
        wanted = [re.sub(r"(?<=\d)[ \xa0\u2009\u202f](?=\d{3})", "", cells[j]) for j in columns if j < len(cells)]
        is_marked = len(wanted) == len(columns) and all(cell.lower() in _MISSING - {"", "-", "--"} for cell in wanted)
        if not (is_marked or any(re.match(r"[-+]?\.?\d", cell) for cell in wanted)) or _SUMMARY.fullmatch(cells[0]):
            continue
        # With spaces between the cells, one that is missing or split would shift the rest.
        is_odd = any(cells[len(header) :]) or (separator is None and len(cells) != len(header))
        if path and (is_odd or len(wanted) < len(columns)):
            raise CaseError(
                f"{path}, line {count}: it has {counted(len(cells), 'cell')}, and the header has {len(header)}"
            )
        yield count, wanted, bool(_PLAIN.fullmatch("\n".join(wanted)))


def as_points(value: Any, name: str, dofs: int, *, finite: bool = True) -> np.ndarray:
    """A user's array of shape (..., dofs). With one degree of freedom, that last axis may be left out."""
    try:
        points = np.asarray(value)
        if points.dtype.kind not in "iufO":
            raise TypeError
        points = points.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise CaseError(f"{name} must be an array of real numbers, not {shown(value)}") from None
    if dofs == 1 and points.shape[-1:] != (1,):
        points = points[..., None]
    if points.shape[-1:] != (dofs,):
        raise CaseError(
            f"{name} must have {counted(dofs, 'number')} along its last axis, one for each coordinate, "
            f"but has shape {points.shape}"
        )
    if finite and not np.isfinite(points).all():
        raise CaseError(f"{name} must be finite")
    return points


def as_pairs(first: Any, second: Any, names: tuple[str, str], dofs: int, *, finite: bool = True) -> np.ndarray:
    """Two such arrays side by side, as (..., 2 dofs)."""
    halves = [as_points(half, name, dofs, finite=finite) for half, name in zip((first, second), names, strict=True)]
    try:
        return np.concatenate(np.broadcast_arrays(*halves), axis=-1)
    except ValueError:
        shapes = " and ".join(str(half.shape) for half in halves)
        raise CaseError(f"{names[0]} and {names[1]} must have one shape, not {shapes}") from None
