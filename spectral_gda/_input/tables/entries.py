"""What one cell of a table of points holds: a number, a missing value, a unit or a text."""

from __future__ import annotations

import math
import re

from spectral_gda._text.cells import SIGNED, read_cell
from spectral_gda._text.tokens import PLAIN_CHARACTERS


class Quoted(str):
    """The text of a cell that stood in quotes. A comment mark in it is never more than text."""

    __slots__ = ()


SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)", re.IGNORECASE)
# What people and programs write for a missing value. Fortran fills a field with asterisks if its number is too wide.
_MISSING = re.compile(
    rf"|--?|\?|\.|\*+|[-+]?(?:nan|inf|infinity)|na|n/a|<na>|null|none|missing|{SPREADSHEET_ERROR.pattern}",
    re.IGNORECASE,
)
# A number with commas or points in it, whichever they turn out to stand for.
_MARKED_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)*,[0-9]+(?:\.[0-9]*)?(?:[eEdD][-+]?[0-9]+)?")
_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[ \xa0\u2009\u202f](?=\d{3})")
# A unit that no word could be taken for, such as km/s, 1/s, 10^3 m, s-1 or [kpc].
_CLEAR_UNIT = re.compile(
    r"[\[(].*[])]|.*/ ?[^\W\d].*|.*/\(.*|10(?:\^|\*\*).*|1[eE][-+]?\d+ ?[^\W\d].*|[^\W\d].*[-^*]\d.*"
)


def bare(cell: str) -> str:
    """The cell as a number is read from it: in plain characters, without quotes or spaces between thousands."""
    return _SPACE_IN_THOUSANDS.sub("", cell.translate(PLAIN_CHARACTERS).strip().strip("'").strip())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(bare(cell)) is not None


def is_number(cell: str) -> bool:
    cell = bare(cell)
    return bool(SIGNED.fullmatch(cell.replace(",", ".")) or _MARKED_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell may stand in a column of numbers."""
    return is_number(cell) or is_missing(cell)


def is_clear_unit(cell: str) -> bool:
    return not is_value(cell) and _CLEAR_UNIT.fullmatch(bare(cell)) is not None


def could_be_units(cells: list[str]) -> bool:
    """Whether a row with these coordinates and momenta could give their units. 1 is the unit of a pure number."""
    clear = any(map(is_clear_unit, cells))
    return not all(map(is_value, cells)) and all(
        is_clear_unit(cell) or (clear and cell == "1") or not re.match(r"[-+]?\.?\d", bare(cell)) for cell in cells
    )


def value_of(cell: str, name: str, where: str, *, decimal_comma: bool = False) -> float:
    """The number in a cell of the column `name`, or NaN if it is missing. `where` begins each message."""
    if is_missing(cell):
        return math.nan
    advice = f"leave the value of {name} empty if it is unknown"
    return read_cell(bare(cell), where, decimal_comma=decimal_comma, advice=advice)
