"""The header of a table of points: which lines could be one, and how each would lay out the rows below it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from spectral_gda._input.tables import splitting
from spectral_gda._input.tables.entries import Quoted, is_missing, is_number, is_value
from spectral_gda._input.tables.splitting import APOSTROPHES, CSV_QUOTES, MARK, R_QUOTES, Quoting, SplitRow
from spectral_gda._text.tokens import plain

# The separators to try, in order. None stands for any run of spaces. The last two are the full-width forms.
_SEPARATORS = ("\t", ";", "|", ",", None, "\uff0c", "\uff1b")
# A unit after a column's name, as in "x [m]" or "x (m)".
_UNIT = re.compile(r"\s*(?:\[[^]]*\]|\([^)]*\))")
# A heading among spaces, together with its unit. An abundance such as [Fe/H] is a heading of its own.
_SPACED_HEADING = re.compile(
    rf"""(?:"[^"]*"|(?:\[[^]]*\]|\([^)]*\)|\S)+)(?:(?!\s*\[\w+/(?:H|Fe|M)\]){_UNIT.pattern})?"""
)
# What may stand before the first heading: the comment mark of another language, or a word such as "columns:".
_LEAD = re.compile(r"\s*(?:(?:--+|[;*]+|/\*|[cC])\s+|(?:\w+ )?\w+ ?[:=]\s*)")


@dataclass(frozen=True)
class TableLayout:
    """How the rows under one header are read."""

    separator: str | None
    headings: tuple[str, ...]  # A column that has no name has "".
    wanted: tuple[int, ...]  # The place of each coordinate and momentum that the header names.
    lacking: tuple[str, ...]  # Those that it does not name.
    quotings: tuple[Quoting, ...] = (CSV_QUOTES, R_QUOTES, APOSTROPHES)

    @property
    def width(self) -> int:
        return len(self.headings)

    @property
    def others(self) -> list[int]:
        """The places of the columns that are carried along."""
        return [place for place in range(self.width) if place not in self.wanted]

    @property
    def order(self) -> list[int]:
        """The place of each coordinate and momentum among those columns alone."""
        return [sorted(self.wanted).index(place) for place in self.wanted]

    def labelled(self) -> TableLayout:
        """The layout with a column of row labels in front, for which pandas and R write no heading."""
        return replace(self, headings=("", *self.headings), wanted=tuple(place + 1 for place in self.wanted))

    def unframed(self) -> TableLayout:
        """The layout without the empty headings that come of a separator at both ends of the line, as in |x|px|."""
        if self.headings[0] or self.headings[-1]:
            return self
        return replace(self, headings=self.headings[1:-1], wanted=tuple(place - 1 for place in self.wanted))

    def full_row(self, line: str) -> SplitRow | None:
        """The line as a row with a cell for every column and a value in each wanted one, if it can be read so."""
        fallback = None  # a reading whose quotes are in doubt, which another way of quoting may settle
        for quoting in self.quotings:
            if quoting == self.quotings[0] or quoting.quote in line:
                row = next(filter(self._is_full, self._rows(line, quoting)), None)
                if row and not any(splitting.opens_quote(cell) or cell.endswith("\\") for cell in row.cells):
                    return row
                fallback = fallback or row
        return fallback

    def _is_full(self, row: SplitRow) -> bool:
        return len(row.cells) == self.width and all(is_value(row.cells[place]) for place in self.wanted)

    def cells(self, line: str) -> list[str]:
        """The cells of a line that is no full row, without its comment."""
        cells = splitting.split(line, self.separator, self.quotings[0], self.width)
        if self.separator is not None:
            return splitting.delimited_row(cells, self.width, self.wanted).cells
        marks = [place for place, cell in enumerate(cells) if splitting.begins_comment(cell)]
        # A mark that has the values after it is within a name.
        before = [0, *accumulate(map(is_number, cells))]
        ends = [end for end in marks if 2 * before[end] >= before[-1]]
        return cells[: min(ends, default=len(cells))]

    def _rows(self, line: str, quoting: Quoting) -> Iterator[SplitRow]:
        cells = splitting.split(line, self.separator, quoting, self.width)
        if self.separator is not None:
            yield splitting.delimited_row(cells, self.width, self.wanted)
        elif len(cells) > self.width:
            yield from splitting.spaced_rows(line, cells, self.width, self.wanted)
        else:
            yield SplitRow(cells)


def folded(heading: str) -> str:
    """A heading without what varies between files: letter case, _ and spaces."""
    return plain(heading).casefold().replace("_", "").replace(" ", "")


def without_unit(heading: str) -> str:
    """A heading without its unit, and without a column's number such as the one in 2:y."""
    return re.sub(r"^\d+[:.=]", "", _UNIT.sub("", plain(heading)).strip().strip("'"))


def places_of(names: Sequence[str], headings: Sequence[str]) -> dict[str, int]:
    """The place of each of the `names` that has a column. Letter case and _ count only where they tell names apart."""
    cells = [without_unit(heading) for heading in headings]
    loose = [folded(cell) for cell in cells]
    keys = [folded(name) for name in names]
    places = {}
    for name, key in zip(names, keys, strict=True):
        if name in headings:
            places[name] = headings.index(name)
        elif plain(name) in cells:
            places[name] = cells.index(plain(name))
        elif loose.count(key) == keys.count(key) == 1:
            places[name] = loose.index(key)
    return places


def repeated_name(names: Sequence[str], headings: Sequence[str]) -> str | None:
    """One of the `names` that two columns have."""
    cells = [without_unit(heading) for heading in headings]
    return next((name for name, place in places_of(names, headings).items() if cells.count(cells[place]) > 1), None)


def listed_order(line: str, names: Sequence[str]) -> list[int] | None:
    """The order in which a line lists all the `names` one after another, if it does so among whatever other text."""
    if not all(folded(name) in folded(line) for name in names):
        return None
    words = [word for word in re.findall(r"[^\W\d]\w*", _UNIT.sub("", plain(line))) if word != "and"]
    for start in range(len(words) - len(names) + 1):
        if len(places := places_of(names, words[start : start + len(names)])) == len(names):
            return list(places.values())
    return None


def uncommented(line: str) -> str:
    return re.sub(rf"^\s*(?:{MARK.pattern})+ *", "", line)


def layouts(line: str, names: Sequence[str]) -> list[TableLayout]:
    """The ways to read a line as a header that find the most of the `names`. It may be a comment, as NumPy's is."""
    key = folded(line)
    if not any(folded(name) in key for name in names):
        return []
    found = []
    for separator, cells in _headings(uncommented(line)):
        headings = tuple(cell.strip() for cell in cells)
        places = places_of(names, headings)
        layout = TableLayout(separator, headings, tuple(places.values()), tuple(n for n in names if n not in places))
        if places and all(len(headings[place]) > 2 and headings[place][0] == "'" for place in layout.wanted):
            headings = tuple(heading.removeprefix("'").removesuffix("'") for heading in headings)
            layout = replace(layout, headings=headings, quotings=(APOSTROPHES, CSV_QUOTES))
        found.append(layout)
    most = max((len(layout.wanted) for layout in found), default=0)
    return [layout for layout in dict.fromkeys(found) if len(layout.wanted) == most > 0]


def _headings(line: str) -> Iterator[tuple[str | None, list[str]]]:
    """Each separator that the line could have, with the headings that it then holds."""
    lead = _LEAD.match(line)
    for text in (line, line[lead.end() :]) if lead else (line,):
        comment = re.search(rf"{splitting.CLEAR_COMMENT.pattern}|\*/\s*$", text)
        for part in (text[: comment.start()], text) if comment else (text,):
            for separator in _SEPARATORS:
                if separator is None:
                    yield None, [_unquoted(heading) for heading in _SPACED_HEADING.findall(part)]
                    yield None, splitting.split(part, None, R_QUOTES)
                elif separator in part:
                    yield separator, splitting.split(part, separator)
                    # This leaves a unit such as [km, s] whole.
                    yield separator, re.split(rf"{re.escape(separator)}(?![^\[\]()]*[])])", part)


def _unquoted(heading: str) -> str:
    return heading[1:-1] if len(heading) > 1 and heading[0] == heading[-1] == '"' else heading


def fitted(candidates: list[TableLayout], header: str, lines: list[str]) -> TableLayout | None:
    """The one of the `candidates` for a `header` that reads the most of the `lines` below it as full rows, if any."""
    labelled = [layout.labelled() for layout in candidates if _has_row_labels(layout, header, lines)]
    # `numpy.savetxt` writes the header as it is given, whatever separates the numbers.
    reseparated = [replace(layout.unframed(), separator=other) for layout in candidates for other in _SEPARATORS]
    for group in ([*labelled, *candidates], reseparated):
        counts = [sum(layout.full_row(line) is not None for line in lines) for layout in group]
        if any(counts):
            return group[counts.index(max(counts))]
    return None


def _has_row_labels(layout: TableLayout, header: str, lines: list[str]) -> bool:
    """Whether every row begins with a label that has no heading, and not with a value that a stray cell follows."""
    labelled = layout.labelled()
    lines = [line for line in lines if any(map(is_value, labelled.cells(line)))]
    rows = [row.cells for row in map(labelled.full_row, lines) if row]
    if not rows or len(rows) < len(lines) or not any(row[-1] for row in rows):
        return False
    labels = [row[0] for row in rows]
    quotes_numbers = all(isinstance(row[place], Quoted) for row in rows for place in labelled.wanted)
    if all(isinstance(label, Quoted) for label in labels) and not quotes_numbers:
        return True  # R's write.table
    if any(map(layout.full_row, lines)):
        return False
    if all(label.isdecimal() for label in labels):
        is_counted = labels == [str(number) for number in range(1, len(labels) + 1)]
        has_decimals = any("." in row[place] for row in rows for place in labelled.wanted)
        return (header[0] == " " and layout.separator is None) or (is_counted and has_decimals)  # pandas; R unquoted
    is_text = not any(is_number(label) or is_missing(label) for label in labels)
    return all(isinstance(label, Quoted) for label in labels) or (is_text and 0 in layout.wanted)
