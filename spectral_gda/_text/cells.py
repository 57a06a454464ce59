"""The numbers in the cells of a text table, however people and spreadsheets write them.

A comma may mark decimals or thousands. Which it does is decided from the whole table, and a number that can still be
read two ways is refused.
"""

from __future__ import annotations

import re

from spectral_gda._errors import CaseError
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import NUMBER, numeric_value

COMMENT = re.compile(r"#|!|%|//")
SIGNED = re.compile(f"[-+]?{NUMBER}")
DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?")
THOUSANDS = r"[-+]?[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}}){{1,5}}"
COMMA_THOUSANDS = re.compile(THOUSANDS.format(mark=",") + r"(?P<decimals>\.[0-9]*)?")
POINT_THOUSANDS = re.compile(THOUSANDS.format(mark=r"\.") + r"(?P<decimals>,[0-9]+)?")


def has_decimal_comma(value: str) -> bool:
    """Whether the value has a comma that can mark nothing but decimals."""
    return "," in value and not COMMA_THOUSANDS.fullmatch(value)


def number(cell: str, where: str, *, decimal_comma: bool, advice: str) -> float:
    """The value of a cell, in a table that has or lacks a `decimal_comma`. `advice` ends the refusal of other text."""
    commas, points = COMMA_THOUSANDS.fullmatch(cell), POINT_THOUSANDS.fullmatch(cell)
    if commas and commas["decimals"]:
        return numeric_value(cell.replace(",", ""))
    if points and points["decimals"]:
        return numeric_value(cell.replace(".", "").replace(",", "."))
    if points if decimal_comma else commas:
        raise CaseError(
            f"{where}: the mark in {cell} may stand for decimals or for thousands; "
            f"write {cell}0 for the first, or {re.sub('[.,]', '', cell)} for the second"
        )
    if not SIGNED.fullmatch(plain := cell.replace(",", ".")):
        raise CaseError(f"{where}: {shown(cell)} is not a number; {advice}")
    return numeric_value(plain)
