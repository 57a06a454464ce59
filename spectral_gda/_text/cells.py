"""Read the numbers in the cells of a text table, however people and spreadsheets write them.

A comma may mark decimals or thousands. The caller decides which from the whole table, and a number that can still be
read two ways is refused.
"""

from __future__ import annotations

import re

from spectral_gda._errors import CaseError
from spectral_gda._text import values
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import NUMBER, numeric_value

COMMENT = re.compile(r"#|!|%|//")
SIGNED = re.compile(f"[-+]?{NUMBER}")
DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?")
# A template for the pattern of a whole number whose groups of three digits are separated by `mark`.
THOUSANDS = r"[-+]?[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}}){{1,5}}"
COMMA_THOUSANDS = re.compile(THOUSANDS.format(mark=",") + r"(?P<decimals>\.[0-9]*)?")
POINT_THOUSANDS = re.compile(THOUSANDS.format(mark=r"\.") + r"(?P<decimals>,[0-9]+)?")


def read_number(cell: str, where: str) -> float:
    """The value of a finite number as a program prints it, such as -1.5 or 0.15D+01. `where` begins each message."""
    if not SIGNED.fullmatch(cell):
        raise CaseError(f"{where}: {shown(cell)} is not a number")
    return values.real(numeric_value(cell), where)


def has_decimal_comma(value: str) -> bool:
    """Whether the value has a comma that can mark nothing but decimals."""
    return "," in value and not COMMA_THOUSANDS.fullmatch(value)


def read_cell(cell: str, where: str, *, decimal_comma: bool, advice: str) -> float:
    """The value of a cell that may have a decimal comma, or marks between its thousands.

    `decimal_comma` says whether any cell of the table certainly has a decimal comma. `where` begins each message,
    and `advice` ends the message for a cell that is no number.
    """
    commas = COMMA_THOUSANDS.fullmatch(cell)
    points = POINT_THOUSANDS.fullmatch(cell)
    if commas and commas["decimals"]:
        return numeric_value(cell.replace(",", ""))
    if points and points["decimals"]:
        return numeric_value(cell.replace(".", "").replace(",", "."))
    # 1.813 is ambiguous in a table with decimal commas, and 1,813 in a table without them.
    is_ambiguous = points if decimal_comma else commas
    if is_ambiguous:
        raise CaseError(
            f"{where}: the mark in {cell} may stand for decimals or for thousands; "
            f"write {cell}0 for the first, or {re.sub('[.,]', '', cell)} for the second"
        )
    plain = cell.replace(",", ".")
    if not SIGNED.fullmatch(plain):
        raise CaseError(f"{where}: {shown(cell)} is not a number; {advice}")
    return numeric_value(plain)
