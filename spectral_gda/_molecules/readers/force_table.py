"""Read a plain table of force constants, in which each line holds some mode numbers and then a value.

Such a table has no frequencies, so it is no `FileFormat`: a case names it under `constants`. No header tells its
separator, so whether a comma separates cells or marks decimals is decided from the whole table.
"""

from __future__ import annotations

import re

from spectral_gda._errors import CaseError
from spectral_gda._text.cells import (
    COMMA_THOUSANDS,
    COMMENT,
    DECIMAL_COMMA,
    POINT_THOUSANDS,
    SIGNED,
    THOUSANDS,
    has_decimal_comma,
    read_cell,
)
from spectral_gda._text.tokens import PLAIN_CHARACTERS

# A row's place as messages give it, such as "field.txt, line 3", and the row's numbers.
Row = tuple[str, list[float]]

_ROW_ADVICE = "a row is mode numbers and then a value"
_CELL = re.compile(r'"[^"]*"|[^\s;|"\[\]]+')
# A value at the end of a line whose thousands are set off by spaces. A plain space can do that only after a semicolon
# or a quote, as in "3;3;1 258,7". After a tab or a comma it must be a no-break or a thin space.
_SPACED_THOUSANDS = re.compile(
    r'(?:(?<=[;"])' + THOUSANDS.format(mark="[ \xa0\u2009\u202f]")
    + r"|(?<=[\t,])" + THOUSANDS.format(mark="[\xa0\u2009\u202f]")
    + r')(?:[.,][0-9]*)?(?=[\s;",]*+$)'
)  # fmt: skip


def parse_force_table(text: str, name: str, mode_count: int) -> list[Row]:
    """The rows of a table, for a molecule with `mode_count` normal modes. `name` names the table in messages.

    A line that may hold a constant is either read or refused. It is never skipped.
    """
    lines = _data_lines(text, name)
    if not lines:
        raise CaseError(f"{name} has no force constants; each line needs mode numbers and a value, as in 2 1 1 -1813.8")
    comma_separated = any(_has_separating_comma(line) for line in lines.values())
    table = {where: _cells(line, split_last=comma_separated and ";" not in line) for where, line in lines.items()}
    table = _without_further_columns(table, mode_count)
    _check_values_present(table, lines, mode_count)
    decimal_comma = any(has_decimal_comma(cells[-1]) for cells in table.values())
    rows = []
    for where, cells in table.items():
        value = cells[-1]
        if re.fullmatch(r"[0-9],[0-9]{3}\.[0-9]*", value) and not re.search('[;\t"]', lines[where]):
            raise CaseError(f"{where}: the comma in {value} may end a mode number or mark thousands; leave it out")
        rows.append(
            (where, [read_cell(cell, where, decimal_comma=decimal_comma, advice=_ROW_ADVICE) for cell in cells])
        )
    return rows


def _without_further_columns(table: dict[str, list[str]], mode_count: int) -> dict[str, list[str]]:
    """Drop the columns after the value, in which programs print the same constant in other units.

    This is safe only if every row has equally many such columns and a value with a decimal point. Otherwise the
    table is refused.
    """
    value_column = {where: _leading_modes(cells, mode_count) for where, cells in table.items()}
    further = {
        where: [cell for cell in cells[value_column[where] + 1 :] if SIGNED.fullmatch(cell)]
        for where, cells in table.items()
    }
    # Whole numbers after the supposed value suggest a mistyped mode number, which a later check reports.
    if not any(further.values()) or not all("." in cell for cells in further.values() for cell in cells):
        return table
    longer = [where for where, cells in table.items() if further[where] and not cells[value_column[where]].isdigit()]
    if not longer:
        return table
    for where, cells in table.items():
        if (
            len(further[where]) != len(further[longer[0]])
            or not value_column[where]
            or "." not in cells[value_column[where]]
        ):
            raise CaseError(
                f"{where}: the table has more columns after the value, and it is not clear which is the value here. "
                "Delete the columns after it, or write every value with a decimal point"
            )
    return {where: cells[: value_column[where] + 1] for where, cells in table.items()}


def _leading_modes(cells: list[str], mode_count: int) -> int:
    """The number of cells at the start of the row that could be mode numbers."""
    for place, cell in enumerate(cells):
        if not re.fullmatch(r"[0-9]{1,9}(?:\.0*)?", cell) or not 0 < float(cell) <= mode_count:
            return place
    return len(cells)


def _check_values_present(table: dict[str, list[str]], lines: dict[str, str], mode_count: int) -> None:
    """Refuse a row whose value is missing, so that its last mode number would be taken for the value.

    A last cell that could be a mode number is accepted as a value unless the row has fewer than four cells, or all
    rows end that way, or this row alone ends in a separator.
    """
    mode_numbers = {str(mode) for mode in range(1, mode_count + 1)}
    suspects = [where for where, cells in table.items() if cells[-1] in mode_numbers]
    open_ended = {where for where, line in lines.items() if line.endswith((",", ";"))}
    for where in suspects:
        if len(table[where]) < 4 or len(suspects) == len(table) or (where in open_ended and len(open_ended) == 1):
            value = table[where][-1]
            raise CaseError(f"{where} seems to have no value; if {value} is the value, write {value}.0")


def _data_lines(text: str, name: str) -> dict[str, str]:
    """The lines that are not blank, comments or headings. Each key is the line's place, as messages give it."""
    lines: dict[str, str] = {}
    for count, typed in enumerate(text.split("\n"), start=1):
        line = COMMENT.split(typed, maxsplit=1)[0].translate(PLAIN_CHARACTERS)
        line = _SPACED_THOUSANDS.sub(lambda value: "".join(value[0].split()), line.rstrip())
        cells = _cells(line, split_last=True)
        if cells and not _is_heading(cells, at_top=not lines):
            lines[f"{name}, line {count}"] = line
    return lines


def _is_heading(cells: list[str], *, at_top: bool) -> bool:
    """Whether a line is a title, a header or a rule, as opposed to a row of constants, even one with a typing error.

    Above the first row (`at_top`) a heading may hold numbers, such as a date. Further down it may not.
    """
    numeric = [SIGNED.fullmatch(cell) is not None for cell in cells]
    if not at_top:
        return not any(numeric) and not re.match(r"[0-9]+[^0-9a-z]", cells[0])
    begins_as_a_row = numeric[0] and (len(cells) == 1 or numeric[1])
    return not (begins_as_a_row or (len(cells) > 2 and numeric[-1] and numeric.count(False) == 1))


def _has_separating_comma(line: str) -> bool:
    """Whether the line has a comma that cannot be a decimal or thousands mark within its value."""
    *earlier, last = _CELL.findall(line)
    if any("," in cell and not cell.startswith('"') for cell in earlier):
        return True
    in_value = any(form.fullmatch(last) for form in (DECIMAL_COMMA, COMMA_THOUSANDS, POINT_THOUSANDS))
    return "," in last and not last.startswith('"') and not (earlier and in_value)


def _cells(line: str, *, split_last: bool) -> list[str]:
    """Cut a line into cells. Commas separate cells too, but in the last piece only if `split_last` is set."""
    pieces = _CELL.findall(line)
    cells = []
    for index, piece in enumerate(pieces, start=1):
        if piece.startswith('"'):
            cells += piece.strip('"').split()
        else:
            cells += piece.split(",") if split_last or index < len(pieces) else [piece]
    return [bare for cell in cells if (bare := cell.strip("'"))]
