"""The columns that a table has besides its coordinates and momenta, as numbers if that loses nothing, or as text."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.tables.entries import bare, is_missing, is_number, value_of
from spectral_gda._text.cells import has_decimal_comma


class CarriedColumn(NamedTuple):
    """A column that goes from a table into the result. Its `values` are numbers, or texts in an array of objects."""

    name: str
    values: np.ndarray
    unit: str = ""


class PointTable(NamedTuple):
    """All that a table holds."""

    points: np.ndarray  # of shape (point, variable), with NaN for a missing value
    carried: Sequence[CarriedColumn] = ()
    remarks: Sequence[str] = ()  # sentences about the lines that were passed over, or were read in a doubtful way


def column_name(heading: str, place: int) -> str:
    """The heading, or a name for a column that has none."""
    return heading or ("label" if place == 0 else f"column_{place + 1}")


def as_texts(cells: Sequence[str]) -> np.ndarray:
    return np.array([str(cell) for cell in cells], object)


# Every whole number up to this is a float. A larger one, such as a star's number in the Gaia catalogue, would change.
LARGEST_EXACT = 2**53
_WHOLE = re.compile(r"[-+]?[0-9]+")
# A number with leading zeros, or with spaces in it, is a code or an angle in degrees and minutes. So is 5'.
_CODE = re.compile(r".*'|[-+]?0[0-9]|\d{4,}\s|[^.,]*\s\d{4}")
# A column, joined by newlines, of which NumPy reads every cell as it is. The first pattern's fit in 64 bits.
_PLAIN_WHOLES = re.compile(r"(?:-?(?:0|[1-9][0-9]{0,17}+)\n)++")
_PLAIN_DECIMALS = re.compile(r"(?:-?(?:0|[1-9][0-9]{0,14}+)(?:\.[0-9]*+)?(?:[eE][-+]?0?[0-9]{1,2}+)?\n)++")


def typed(cells: Sequence[str], *, decimal_comma: bool) -> np.ndarray:
    """A column's cells as integers or as floats, if each is a number or is missing, and otherwise as texts."""
    joined = "\n".join(cells) + "\n"
    if joined.count("\n") == len(cells):
        for pattern, kind in ((_PLAIN_WHOLES, np.int64), (_PLAIN_DECIMALS, np.float64)):
            if pattern.fullmatch(joined):
                return np.array(cells, kind)
    given = []
    for cell in cells:
        if is_number(cell) and not _CODE.match(cell):
            given.append(bare(cell))
        elif not is_missing(cell):
            return as_texts(cells)
    wholes = [int(cell[:25]) for cell in given if _WHOLE.fullmatch(cell)]  # Any longer one is too large as well.
    largest = max(map(abs, wholes), default=0)
    if len(wholes) == len(cells) and largest <= np.iinfo(np.int64).max:
        return np.array(wholes, np.int64)
    if not given or largest > LARGEST_EXACT:
        return as_texts(cells)
    decimal_comma = decimal_comma or any(map(has_decimal_comma, given))
    try:
        numbers = np.array([_number(cell, decimal_comma) for cell in cells])
    except (CaseError, OverflowError):
        return as_texts(cells)
    return numbers


def _number(cell: str, decimal_comma: bool) -> float:
    if bare(cell).lstrip("+-").lower() in ("inf", "infinity"):
        return float(bare(cell))
    if math.isinf(number := value_of(cell, "", "", decimal_comma=decimal_comma)):
        raise OverflowError
    return number
