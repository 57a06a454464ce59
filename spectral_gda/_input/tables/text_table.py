"""Read a table of points from a text file. Each line is a row, is passed over, or is refused with its number.

A line that is passed over, and could have been a row, is counted in a remark.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NoReturn

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.tables import header, splitting
from spectral_gda._input.tables.carried import PointTable, column_name
from spectral_gda._input.tables.entries import Quoted, could_be_units, is_clear_unit, is_number, is_value, value_of
from spectral_gda._input.tables.header import TableLayout
from spectral_gda._input.tables.part import PLAIN_NUMBERS, TablePart, carried_columns
from spectral_gda._input.tables.splitting import MARK
from spectral_gda._text import limits
from spectral_gda._text.cells import COMMENT
from spectral_gda._text.files import read_text
from spectral_gda._text.messages import MOST_NAMES_LISTED, counted, shown
from spectral_gda._text.tokens import INVISIBLE

# A table may hold a million points, so it may be much larger than a case file.
_MOST_TABLE_BYTES = 400_000_000
# The header must come within this many lines. Otherwise a large table that has none would be searched to its end.
_LAST_HEADER_LINE = 1000
# This many rows below a header are enough to tell how it is meant.
_ROWS_SAMPLED = 20
# A quoted cell may run over this many lines. A quote that is still open then is part of a name.
_MOST_LINES_OF_A_CELL = 100

# The first cell of a row that sums up a spreadsheet, and so is no point.
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_QUOTE_OR_COMMENT = re.compile(rf"[\"']|{COMMENT.pattern}")
# A line that is only drawn, such as the one below a header, or the end of a block of Markdown.
_RULE = re.compile(r"[-=_~+|:*`\s\u2500-\u257f]*")
# A word of a sentence, and hardly the name of a coordinate.
_PROSE = re.compile(r"[^\W\d_]{3,}\W?|a[st]|by|i[ns]|o[fnr]|to|vs\.?|\W+", re.IGNORECASE)

_REMARKS = {
    "passed": "passed over {count} that could have been data ({lines})",
    "short": "too few cells to tell which values are missing, so the doubtful ones count as missing ({lines})",
    "cut": "a comment mark ended the last cell's text ({lines}); put that text in quotes if the mark belongs to it",
    "header": "a comment names the columns in another order, but does not fit the rows as their header ({lines})",
}


def read_text_table(path: Path, names: Sequence[str]) -> PointTable:
    """The table in a file, which must have a column for each of the `names`."""
    text = read_text(path, _MOST_TABLE_BYTES, inspect=_RowCounter(path))
    if not text or text.isspace():
        raise CaseError(f"{path} is empty")
    return _TableReader(text.replace("\n\ufeff", "\n").split("\n"), names, str(path)).table()


def _refuse_length(source: object) -> NoReturn:
    raise CaseError(f"{source} has too many rows; the limit is {limits.TORI:,}. Split the catalogue")


class _RowCounter:
    """Refuses a file that is far too long while its first blocks are read, since parsing them would take seconds."""

    # The start of a line that is no comment, and has more than separators.
    ROW = re.compile(rb"\n[ \t]*+(?![#!%]|//)[^\n\w*]*+[\w*]")
    # Headers, units and totals may look like that too, so the count must pass the limit by this many.
    MARGIN = 5000

    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0

    def __call__(self, block: bytes) -> None:
        # Without its zero bytes, UTF-16 looks like ASCII.
        self.count += len(self.ROW.findall(block.translate(bytes.maketrans(b"\r", b"\n"), b"\0")))
        if self.count > limits.TORI + self.MARGIN:
            _refuse_length(self.path)


class _TableReader:
    """The state of one reading. `index` is the place in `lines` of the line in hand."""

    def __init__(self, lines: list[str], names: Sequence[str], source: str) -> None:
        self.lines, self.names, self.source = lines, names, source
        self.index = 0
        self.parts: list[TablePart] = []
        self.remarked: dict[str, list[int]] = defaultdict(list)  # the lines of each of the `_REMARKS`
        self.cut: list[tuple[int, str]] = []  # each line whose last cell lost a comment, with that cell's heading

    def table(self) -> PointTable:
        self.find_first_header()
        while self.index < len(self.lines):
            self.read_plain_rows()
            if self.index < len(self.lines):
                self.read_line()
                self.index += 1
        parts = [part for part in self.parts if part.lines]
        if not parts:
            passed = f"; it {self.remark('passed')}" if self.remarked["passed"] else ""
            raise CaseError(f"{self.source} has a header, but no points{passed}")
        if sum(len(part.lines) for part in parts) > limits.TORI:
            _refuse_length(self.source)
        for part in parts:
            if len(part.short) == len(part.lines) and any(map(is_number, chain(*part.short.values()))):
                self.refuse_width(part.lines[0], part.short[0], part.layout)
            self.remarked["short"] += part.place_short_rows()
        points = np.concatenate([part.points(self.names, self.source) for part in parts])
        carried = carried_columns(parts)
        texts = {header.folded(column.name) for column in carried if column.values.dtype == object}
        self.remarked["cut"] = [line for line, heading in self.cut if header.folded(heading) in texts]
        return PointTable(points, carried, [f"{self.source}: {self.remark(k)}." for k in _REMARKS if self.remarked[k]])

    def remark(self, kind: str) -> str:
        numbers = self.remarked[kind]
        listed = ", ".join(map(str, numbers[:MOST_NAMES_LISTED])) + (", ..." if numbers[MOST_NAMES_LISTED:] else "")
        lines = f"line{'s' if len(numbers) > 1 else ''} {listed}"
        return _REMARKS[kind].format(count=counted(len(numbers), "line"), lines=lines)

    # Headers

    def find_first_header(self) -> None:
        """Go on to the line after the first header."""
        closest: TableLayout | None = None
        for index, line in enumerate(self.lines[:_LAST_HEADER_LINE]):
            self.index = index
            candidates = header.layouts(line, self.names)
            if candidates and not candidates[0].lacking and self.take_header(candidates):
                self.index += 1
                return
            if candidates and (closest is None or len(candidates[0].lacking) < len(closest.lacking)):
                closest = candidates[0]
            if not _is_comment(line) and self.has_a_point(line):
                self.remarked["passed"].append(self.index + 1)
        raise CaseError(lacks_columns(self.source, self.names, closest.headings if closest else ()))

    def has_a_point(self, line: str) -> bool:
        """Whether a line has enough values for a point and hardly any words, whatever its layout."""
        words = [word for word in re.split(r"[\s,;|\"]+", line) if word]
        return sum(map(is_value, words)) >= max(len(self.names), len(words) / 2) and not _RULE.fullmatch(line)

    def take_header(self, candidates: list[TableLayout]) -> bool:
        """Begin a new part if the line in hand, which names every column, is a header and not a title or a comment."""
        line = self.lines[self.index]
        below, has_successor = self.sample()
        layout = header.fitted(candidates, line, below)
        if self.parts and _is_comment(line):
            present = self.parts[-1].layout
            if _full_rows(present, below) > (_full_rows(layout, below) if layout else 0):
                return False
            if layout is None and not any(map(self.has_a_point, below)):
                return False
        elif layout is None and has_successor and not any(map(self.has_a_point, below)):
            return False
        layout = layout or candidates[0]
        if name := header.repeated_name(self.names, layout.headings):
            raise CaseError(f"{self.source}, line {self.index + 1}: two columns are named {name}")
        self.parts.append(TablePart(layout))
        return True

    def sample(self) -> tuple[list[str], bool]:
        """The first lines below the one in hand that could be its rows, and whether another header ends them."""
        below: list[str] = []
        for index in range(self.index + 1, min(self.index + _LAST_HEADER_LINE, len(self.lines))):
            line = self.lines[index]
            is_comment = _is_comment(line)
            if below or not is_comment:
                candidates = header.layouts(line, self.names)
                if any(not each.lacking and (not is_comment or _is_list_of_names(each)) for each in candidates):
                    return below, True
            if not is_comment and not _RULE.fullmatch(line):
                below.append(line)
                if len(below) == _ROWS_SAMPLED:
                    break
        return below, False

    def is_header(self, line: str) -> bool:
        """Whether the line in hand begins a joined table. A header that lacks some of the columns is refused."""
        candidates = header.layouts(line, self.names)
        if not candidates or 2 * len(candidates[0].wanted) < len(self.names):
            return False
        if not candidates[0].lacking:
            return self.take_header(candidates)
        if _is_comment(line) and header.listed_order(line, self.names):  # It lacks nothing, and is a sentence.
            return False
        known = {header.folded(heading) for heading in self.parts[-1].layout.headings}
        candidates = [
            layout
            for layout in candidates
            if not any(map(is_number, layout.headings))
            and all(
                (layout.separator and " " not in heading and not _is_comment(line))
                or not _PROSE.fullmatch(heading.rpartition(" ")[2])
                or header.folded(heading) in known
                or place in layout.wanted
                for place, heading in enumerate(layout.headings)
            )
        ]
        if candidates and (layout := header.fitted(candidates, line, self.sample()[0][:1])):
            raise CaseError(
                f"{self.source}, line {self.index + 1}: this header has no column for {', '.join(layout.lacking)}"
            )
        return False

    # Rows

    def read_plain_rows(self) -> None:
        """Take rows for as long as they have plain numbers, and no quotes or comment marks."""
        part, lines = self.parts[-1], self.lines
        separator, width, wanted = part.layout.separator, part.layout.width, part.layout.wanted
        index = self.index
        while index < len(lines):
            cells = lines[index].split(separator)
            if len(cells) != width or _QUOTE_OR_COMMENT.search(lines[index]):
                break
            cells = [cell.strip() for cell in cells]
            numbers = "\n".join([cells[place] for place in wanted])
            if not PLAIN_NUMBERS.fullmatch(numbers) or _SUMMARY.fullmatch(cells[0]):
                break
            index += 1
            part.add_plain(index, cells, numbers)
        self.index = index

    def read_line(self) -> None:
        part, number, line = self.parts[-1], self.index + 1, self.lines[self.index]
        layout = part.layout
        if not line.strip(" \xa0" + INVISIBLE) or (line.isspace() and layout.separator != "\t"):
            return
        if _is_comment(line):
            if not self.is_header(line):
                rows = [layout.full_row(text) for text in (header.uncommented(line), line)]
                if any(row and any(is_number(row.cells[place]) for place in layout.wanted) for row in rows):
                    self.remarked["passed"].append(number)
                elif self.lists_another_order(line):
                    self.remarked["header"].append(number)
            return
        row = self.row_over_several_lines(layout) or layout.full_row(line)
        cells = row.cells if row else layout.cells(line)
        if _is_rule(line, cells, is_first=not part.lines, is_row=row is not None):
            if part.lines and set(line.strip()) == {"*"}:  # Fortran's overflowing fields may run together.
                self.remarked["passed"].append(number)
            return
        if not any(cells) or _SUMMARY.fullmatch(cells[0]):
            self.remarked["passed"].append(number)
        elif row:
            if MARK.search(line) and not any(map(self.lists_another_order, cells)):
                self.refuse_hidden_header(line)
            part.add(number, cells)
            if row.is_cut:
                self.cut.append((number, column_name(layout.headings[-1], layout.width - 1)))
        elif not self.is_header(line) and not self.is_units(cells):
            self.refuse_hidden_header(line)
            self.read_odd_line(cells)

    def lists_another_order(self, text: str) -> bool:
        return header.listed_order(text, self.names) not in (None, self.parts[-1].layout.order)

    def refuse_hidden_header(self, line: str) -> None:
        """Refuse a line that holds a header and more, as it does if a joined file did not end with a newline."""
        if self.lists_another_order(line):
            raise CaseError(
                f"{self.source}, line {self.index + 1}: it names the columns in another order. "
                "Put a header on a line of its own, with nothing else"
            )

    def row_over_several_lines(self, layout: TableLayout) -> splitting.SplitRow | None:
        """The row that begins in the line in hand, if a quoted cell runs on from it. The last line is then in hand."""
        text = self.lines[self.index]
        cells = splitting.split(text, layout.separator, width=layout.width) if '"' in text else []
        if not any(map(splitting.opens_quote, cells)):
            return None
        is_row_alone = layout.full_row(text) is not None
        for index in range(self.index + 1, min(self.index + _MOST_LINES_OF_A_CELL, len(self.lines))):
            line = self.lines[index]
            if is_row_alone and layout.full_row(line):
                break
            text += f"\n{line}"
            row = layout.full_row(text) if '"' in line else None
            if row and sum(cell.count("\n") for cell in row.cells if isinstance(cell, Quoted)) == index - self.index:
                self.index = index
                return row
        return None

    def is_units(self, cells: list[str]) -> bool:
        """Whether the line in hand, which is no full row, gives the units or the types of the columns."""
        part = self.parts[-1]
        layout = part.layout
        wanted = [cells[place] for place in layout.wanted if place < len(cells)]
        # Among spaces, a column that has no unit has no cell either.
        candidates = cells if layout.separator is None and len(cells) != layout.width else wanted
        if any(cells == earlier.units for earlier in self.parts):
            return True
        if part.lines or not could_be_units(candidates) or (len(cells) == 1 and layout.width > 1):
            return False
        is_clear = any(map(is_clear_unit, candidates))
        if layout.separator is None and not is_clear and len(cells) < len(layout.wanted):
            return False
        if len(cells) == layout.width and 0 in layout.others and cells[0] and not is_clear:
            self.remarked["passed"].append(self.index + 1)  # It has a name, and words for values.
        part.units = part.units or cells
        return True

    def read_odd_line(self, cells: list[str]) -> None:
        """Take a row that lacks its last cells, pass over a title or a footnote, and refuse anything else."""
        part, number = self.parts[-1], self.index + 1
        layout = part.layout
        wanted = {name: cells[place] for name, place in zip(self.names, layout.wanted, strict=True) if cells[place:]}
        if len(cells) < layout.width and not self.is_caption(cells):
            if layout.separator is None:
                part.add_short(number, cells)
                return
            if all(map(is_value, wanted.values())):
                part.add(number, cells + [""] * (layout.width - len(cells)))
                return
        has_numbers = any(re.match(r"[-+]?\.?\d", cell) for cell in wanted.values())
        has_rows_below = layout.separator and len(cells) == layout.width and _full_rows(layout, self.sample()[0][:1])
        if (not has_numbers and not has_rows_below) or (layout.separator is None and self.is_caption(cells)):
            self.remarked["passed"].append(number)
            return
        if len(cells) == layout.width or (layout.separator and len(cells) < layout.width):
            for name, cell in wanted.items():
                if not is_value(cell):
                    value_of(cell, name, f"{self.source}, line {number}")
        self.refuse_width(number, cells, layout)

    def is_caption(self, cells: list[str]) -> bool:
        """Whether the line in hand is a title or a footnote, rather than a row that lacks most of its values."""
        layout = self.parts[-1].layout
        texts = sum(not is_value(cell) for cell in cells)
        if layout.separator is not None and len(cells) > 1:
            return False
        if not texts or any(is_number(cell) and not cell.isdecimal() for cell in cells):
            return False
        if sum(map(is_number, cells)) >= max(2, len(layout.wanted)):
            return False
        if 0 in layout.wanted or texts > len(layout.others):
            return True
        if any(is_value(cell) and not is_number(cell) for cell in cells):
            return False
        # A name alone is a row if it stands among the rows.
        below, has_successor = self.sample()
        is_apart = not self.lines[self.index - 1].strip()
        is_last = not below and (has_successor or len(cells[0].split()) > 2)
        return is_apart or is_last

    def refuse_width(self, number: int, cells: list[str], layout: TableLayout) -> NoReturn:
        problem = f"it has {counted(len(cells), 'cell')}, and the header has {layout.width}"
        if len(cells) > layout.width and layout.others and not all(map(is_value, cells)):
            problem += f". Put a name in quotes if it holds {repr(layout.separator) if layout.separator else 'a space'}"
        raise CaseError(f"{self.source}, line {number}: {problem}")


def lacks_columns(source: str, names: Sequence[str], headings: Sequence[str]) -> str:
    """The message for a table whose `headings` do not have all the `names`."""
    found = header.places_of(names, headings)
    others = f" Its columns are {', '.join(map(shown, headings[:MOST_NAMES_LISTED]))}." if headings else ""
    missing = ", ".join(name for name in names if name not in found)
    return f"{source} has no column for {missing}. It needs a header line that names {', '.join(names)}.{others}"


def _is_comment(line: str) -> bool:
    return MARK.match(line.lstrip(" \xa0")) is not None or bool(re.match(rf"\s+(?:{MARK.pattern})+\s[^\t]*$", line))


def _is_rule(line: str, cells: list[str], *, is_first: bool, is_row: bool) -> bool:
    """Whether a line is only drawn. A row of dashes or asterisks stands for missing values, unless it underlines."""
    if is_row:
        return is_first and "-" in line and all(cell in ("", "-", "--") for cell in cells)
    return _RULE.fullmatch("".join(cells)) is not None and any(cells)


def _is_list_of_names(layout: TableLayout) -> bool:
    """Whether the coordinates and momenta stand together, as they seldom do in a sentence."""
    return layout.separator is not None or max(layout.wanted) - min(layout.wanted) < len(layout.wanted)


def _full_rows(layout: TableLayout, lines: list[str]) -> int:
    return sum(layout.full_row(line) is not None for line in lines)
