"""The points that a user gives: as a table in a text file, or as arrays."""

from __future__ import annotations

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text.cells import COMMENT, has_decimal_comma, read_cell
from spectral_gda._text.files import read_text
from spectral_gda._text.messages import MOST_NAMES_LISTED, counted, shown
from spectral_gda._text.tokens import PLAIN_CHARACTERS, plain

# The separators to try, in order. None stands for any run of spaces.
_SEPARATORS = ("\t", ";", "|", ",", None)
# A unit after a column's name, as in "x [m]" or "x (m)".
_UNIT = re.compile(r"\s*(\[[^]]*\]|\([^)]*\))")
# What people and programs write for a missing value, in lower case.
_MISSING = {"", "-", "--", "?", "nan", "na", "n/a", "null", "none", "inf", "+inf", "-inf"}
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?)", re.IGNORECASE)
# The first cell of a row that sums up a spreadsheet, and so is no point.
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
# Cells, joined by newlines, that `float` can read as they are. Nearly every row of a large table is like this, and
# takes a fast path past the rules for quotes, comments and commas.
_PLAIN = re.compile(r"(?:[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?:\n(?!\Z)|\Z))++")
_QUOTE_OR_COMMENT = re.compile(rf"[\"']|{COMMENT.pattern}")

# A table may hold a million points, so it may be much larger than a case file.
_MOST_TABLE_BYTES = 400_000_000


class _PointHeader(NamedTuple):
    """The header of a table of points."""

    line_number: int
    separator: str | None
    cells: list[str]
    columns: list[int]  # The index in `cells` of each name that is wanted.


def read_point_table(path: Path, names: Sequence[str]) -> np.ndarray:
    """The columns with these `names`, of shape (point, name). Other columns are ignored, and a missing value is NaN."""
    text = read_text(path, _MOST_TABLE_BYTES).translate(PLAIN_CHARACTERS)
    text = _SPREADSHEET_ERROR.sub("nan", text)
    header = _find_header(text, names, path)
    if header.separator is None and _has_row_labels(text, header):
        header = header._replace(cells=["", *header.cells], columns=[column + 1 for column in header.columns])
    # A comma can be inside a number only if it is not the separator, or if the number is in quotes.
    has_commas = "," in text and (header.separator != "," or '"' in text)
    decimal_comma = has_commas and any(
        has_decimal_comma(cell) for _, cells, _ in _rows(text, header, path) for cell in cells
    )
    values = array("d")
    for line_number, cells, is_plain in _rows(text, header, path):
        if is_plain and not decimal_comma:
            values.extend(map(float, cells))
            continue
        for name, cell in zip(names, cells, strict=True):
            if cell.lower() in _MISSING:
                values.append(np.nan)
            else:
                advice = f"leave the value of {name} empty if it is unknown"
                values.append(
                    read_cell(cell, f"{path}, line {line_number}", decimal_comma=decimal_comma, advice=advice)
                )
    if not values:
        raise CaseError(f"{path} has a header, but no points")
    return np.frombuffer(values).reshape(-1, len(names))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, counted from 1. The text may be large, so it is not split into a list."""
    return enumerate((match[0] for match in re.finditer(r"(?m)^.*$", text)), start=1)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:  # The csv module refuses a very long cell.
        cells = line.split(separator)
    return [cell.strip().strip("'") for cell in cells]


# The header must come within this many lines. Otherwise a large table that has none would be searched to its end.
_LAST_HEADER_LINE = 1000


def _find_header(text: str, names: Sequence[str], path: Path) -> _PointHeader:
    """The last line that has all the `names` before the numbers begin. It may be a comment, as NumPy writes it."""
    found: _PointHeader | None = None
    # For the message if there is no header: the cells of the line that came closest, and the names that it misses.
    closest: list[str] = []
    missing = list(names)
    for line_number, line in _lines(text):
        is_point = found is not None and any(_rows(line, found._replace(line_number=0), None))
        if is_point or line_number > _LAST_HEADER_LINE:
            break
        line = _UNIT.sub("", re.sub(rf"^\s*(?:{COMMENT.pattern})+ *", "", line))
        for separator in _SEPARATORS:
            cells = [plain(cell) for cell in _cells(line, separator)]
            columns = {name: place for name in names if (place := _column(plain(name), cells, names)) is not None}
            if len(columns) == len(names):
                found = _PointHeader(line_number, separator, cells, list(columns.values()))
                break
            if len(names) - len(columns) < len(missing):
                closest = cells
                missing = [name for name in names if name not in columns]
    if found is None:
        others = f" Its columns are {', '.join(map(shown, closest[:MOST_NAMES_LISTED]))}." if closest else ""
        needs = f"It needs a header line that names {', '.join(names)}."
        raise CaseError(f"{path} has no column for {', '.join(missing)}. {needs}{others}")
    for name, column in zip(names, found.columns, strict=True):
        if found.cells.count(found.cells[column]) > 1:
            raise CaseError(f"{path}, line {found.line_number}: two columns are named {name}")
    return found


# This many lines after the header are enough to tell whether the rows are numbered.
_LINES_SAMPLED = 20


def _has_row_labels(text: str, header: _PointHeader) -> bool:
    """Whether the rows are numbered in a first column that has no name, as pandas and R print them."""
    sample = islice(_lines(text), header.line_number - 1, header.line_number + _LINES_SAMPLED)
    heading, *lines = (line for _, line in sample if line.strip())
    rows = [_cells(line, None) for line in lines]
    # Pandas indents its header, and R puts the labels in quotes.
    looks_labelled = heading[0] == " " or all(line[0] == '"' for line in lines)
    return (
        bool(rows) and looks_labelled and all(len(row) == len(header.cells) + 1 and row[0].isdecimal() for row in rows)
    )


def _column(name: str, header: list[str], names: Sequence[str]) -> int | None:
    """The index of the column for `name`, or None. Letter case and _ count only where they tell names apart."""
    if name in header:
        return header.index(name)

    def folded(word: str) -> str:
        return word.casefold().replace("_", "").replace(" ", "")

    alike = [place for place, cell in enumerate(header) if folded(cell) == folded(name)]
    return alike[0] if len(alike) == 1 and sum(folded(other) == folded(name) for other in names) == 1 else None


def _rows(text: str, header: _PointHeader, path: Path | None) -> Iterator[tuple[int, list[str], bool]]:
    """For each point: its line's number, its cells in the wanted columns, and whether those are all plain numbers.

    Lines of units, rules and totals are skipped. A row of the wrong length is refused, unless `path` is None.
    """
    start, separator, headings, columns = header
    names = [headings[column] for column in columns]
    for count, line in _lines(text):
        if count <= start or COMMENT.match(line.lstrip()):
            continue
        cells = line.split(separator)
        if len(cells) == len(headings) and not (_QUOTE_OR_COMMENT.search(line) or _SUMMARY.fullmatch(cells[0].strip())):
            wanted = [cells[j].strip() for j in columns]
            if _PLAIN.fullmatch("\n".join(wanted)):
                yield count, wanted, True
                continue
        cells = _cells(line if '"' in line else re.sub(rf"\s(?:{COMMENT.pattern}).*", "", line), separator)
        if path and all(name in cells for name in names) and [cells.index(name) for name in names] != columns:
            raise CaseError(f"{path}, line {count}: a second header has its columns in another order")
        # Spaces between thousands are removed, as in 1 234.5.
        wanted = [re.sub(r"(?<=\d)[ \xa0\u2009\u202f](?=\d{3})", "", cells[j]) for j in columns if j < len(cells)]
        # A row with no number is still a point if it says that its values are missing. Dashes would only be a rule.
        is_marked_missing = len(wanted) == len(columns) and all(
            cell.lower() in _MISSING - {"", "-", "--"} for cell in wanted
        )
        if not (is_marked_missing or any(re.match(r"[-+]?\.?\d", cell) for cell in wanted)) or _SUMMARY.fullmatch(
            cells[0]
        ):
            continue
        # With spaces between the cells, one that is missing or split would shift the rest.
        has_wrong_length = any(cells[len(headings) :]) or (separator is None and len(cells) != len(headings))
        if path and (has_wrong_length or len(wanted) < len(columns)):
            raise CaseError(
                f"{path}, line {count}: it has {counted(len(cells), 'cell')}, and the header has {len(headings)}"
            )
        yield count, wanted, bool(_PLAIN.fullmatch("\n".join(wanted)))


def as_points(value: Any, name: str, dofs: int, *, finite: bool = True) -> np.ndarray:
    """Check a user's array of points, and return it as floats of shape (..., dofs).

    With one degree of freedom the user may leave out the last axis. `name` names the argument in messages.
    """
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
    """Check two arrays as `as_points` does, such as q and p, and broadcast and join them to shape (..., 2 dofs)."""
    halves = [as_points(half, name, dofs, finite=finite) for half, name in zip((first, second), names, strict=True)]
    try:
        return np.concatenate(np.broadcast_arrays(*halves), axis=-1)
    except ValueError:
        shapes = " and ".join(str(half.shape) for half in halves)
        raise CaseError(f"{names[0]} and {names[1]} must have one shape, not {shapes}") from None
