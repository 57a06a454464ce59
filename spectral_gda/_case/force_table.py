"""Read a text table of force constants: on each line the mode numbers, then the value."""

from __future__ import annotations

import re
from pathlib import Path

from spectral_gda._case.files import read_text
from spectral_gda._case.messages import shown
from spectral_gda._case.tokens import NUMBER, numeric_value, plain
from spectral_gda._errors import CaseError

Row = tuple[str, list[float]]  # where a row stands, for messages, and its numbers

_COMMENT = re.compile(r"#|!|%|//")
_SIGNED = re.compile(f"[-+]?{NUMBER}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+")


def read_force_table(path: Path, modes: int) -> list[Row]:
    return parse_force_table(read_text(path), str(path), modes)


def parse_force_table(text: str, name: str, modes: int) -> list[Row]:
    """The rows of a table for a molecule with this many modes. No line that may hold a constant is passed over."""
    lines: list[tuple[str, list[str]]] = []
    for count, line in enumerate(text.split("\n"), start=1):
        where, cells = f"{name}, line {count}", _cells(line)
        if not cells or (not lines and _is_heading(cells)):
            continue
        if _is_heading(cells) and not any(character.isdigit() for character in "".join(cells)):
            continue  # a rule, or a heading such as "quartic" between two blocks
        lines.append((where, cells))
    if not lines:
        raise CaseError(f"{name} has no force constants; each line needs mode numbers and a value, as in 2 1 1 -1813.8")
    written = [cells[-1] for _, cells in lines]
    decimal_comma = any("," in value and "." not in value and not _GROUPED.fullmatch(value) for value in written)
    decimals = any(not value.lstrip("+-").isdigit() for value in written)
    rows = []
    for where, cells in lines:
        numbers = [_number(cell, where, decimal_comma=decimal_comma) for cell in cells]
        if decimals and cells[-1].isdigit() and 1 <= numbers[-1] <= modes and len(cells) < 4:
            raise CaseError(f"{where} seems to have no value; if {cells[-1]} is the value, write {cells[-1]}.0")
        rows.append((where, numbers))
    return rows


def _cells(line: str) -> list[str]:
    """Split at semicolons, bars and spaces, and at commas unless they can only be inside the value."""
    line = _COMMENT.split(line, maxsplit=1)[0]
    line = "".join(character if character in "⁰¹²³⁴⁵⁶⁷⁸⁹" else plain(character) for character in line)
    cells = re.findall(r'"[^"]*"|[^\s;|"]+', line)
    last = len(cells) - 1
    split = []
    for index, cell in enumerate(cells):
        if cell.startswith('"'):
            split += cell.strip('"').split()
        elif (
            index == last > 0 and not any("," in earlier for earlier in cells[:last]) and "," not in (cell[0], cell[-1])
        ):
            split.append(cell)
        else:
            split += cell.split(",")
    return [cell for cell in (cell.strip("'") for cell in split) if cell]


def _is_heading(cells: list[str]) -> bool:
    """Whether a line is a title or a header. A row of constants with a slip in it is neither."""
    numeric = [_SIGNED.fullmatch(cell.replace(",", ".")) is not None for cell in cells]
    ends_as_a_row = len(cells) > 2 and numeric[-1] and (numeric[-2] or sum(numeric) > len(cells) / 2)
    begins_as_a_row = numeric[0] and (len(cells) == 1 or numeric[1])
    return not (begins_as_a_row or (ends_as_a_row and sum(numeric) >= len(cells) - 1))


def _number(cell: str, where: str, *, decimal_comma: bool) -> float:
    if "," in cell and "." in cell:
        if _GROUPED.fullmatch(cell.partition(".")[0]):
            cell = cell.replace(",", "")
        elif _GROUPED.fullmatch(cell.partition(",")[0].replace(".", ",")):
            cell = cell.replace(".", "")
    elif _GROUPED.fullmatch(cell) and not decimal_comma:
        raise CaseError(
            f"{where}: the comma in {shown(cell)} may mark decimals or thousands; "
            f"write {cell.replace(',', '.')} or {cell.replace(',', '')}"
        )
    if not _SIGNED.fullmatch(number := cell.replace(",", ".")):
        raise CaseError(f"{where}: {shown(cell)} is not a number; a row is mode numbers and then a value")
    return numeric_value(number)
