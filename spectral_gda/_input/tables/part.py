"""The rows that stand under one header. A file that was joined from several tables has several such parts."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spectral_gda._input.tables.carried import CarriedColumn, as_texts, column_name, typed
from spectral_gda._input.tables.entries import Quoted, bare, is_missing, is_number, value_of
from spectral_gda._input.tables.header import TableLayout, folded
from spectral_gda._text.cells import has_decimal_comma

# Cells, joined by newlines, that `float` can read as they are. Nearly every row of a large table is like this, and
# takes a fast path past the rules for quotes, comments and commas.
PLAIN_NUMBERS = re.compile(r"(?:[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?:\n(?!\Z)|\Z))++")


class TablePart:
    """The cells of the rows so far. They stay text until the last row, since any row may show what a comma means."""

    def __init__(self, layout: TableLayout) -> None:
        self.layout = layout
        self.lines = array("q")  # the number of each row's line
        self.wanted: list[str] = []  # for each row, its coordinates and momenta joined by newlines
        self.others: dict[int, list[str]] = {place: [] for place in layout.others}
        self.units: list[str] | None = None
        self.short: dict[int, list[str]] = {}  # by row, the words of those that have too few and no separators
        self.quotes_numbers = False  # If so, quotes do not show that a cell is text.

    def add(self, line: int, cells: Sequence[str]) -> None:
        """Take a row that has a cell for each column, and a value in each wanted one."""
        wanted = [cells[place] for place in self.layout.wanted]
        self.quotes_numbers |= any(isinstance(cell, Quoted) and "," not in cell and is_number(cell) for cell in wanted)
        self.add_plain(line, cells, "\n".join(map(bare, wanted)))

    def add_plain(self, line: int, cells: Sequence[str], wanted: str) -> None:
        self.lines.append(line)
        self.wanted.append(wanted)
        for place, column in self.others.items():
            column.append(cells[place])

    def add_short(self, line: int, words: list[str]) -> None:
        """Take a row that has too few words. `place_short_rows` finds their columns."""
        self.short[len(self.lines)] = words
        self.add(line, [""] * self.layout.width)

    def place_short_rows(self) -> list[int]:
        """Put each word of a short row into its column, if only one can hold it. Return the lines that lose a word."""
        if not self.short:
            return []
        full = [row for row in range(len(self.lines)) if row not in self.short]
        has_numbers = {place: any(is_number(cells[row]) for row in full) for place, cells in self.others.items()}
        has_text = {
            place: any(not is_number(cells[row]) and not is_missing(cells[row]) for row in full)
            for place, cells in self.others.items()
        }

        def may_hold(place: int, word: str) -> bool:
            if is_missing(word) or word.isdecimal():  # A whole number may be a name.
                return True
            if is_number(word):
                return has_numbers.get(place, True)
            return place in self.others and (has_text[place] or not has_numbers[place])

        doubtful = []
        for row, words in self.short.items():
            places = range(self.layout.width)
            earliest = _earliest_places(words, places, may_hold)
            latest = _earliest_places(words[::-1], places[::-1], may_hold)[::-1]
            known = {first: word for first, last, word in zip(earliest, latest, words, strict=False) if first == last}
            if not earliest:  # Its first word is the name, if the rows begin with one.
                known = {0: words[0]} if 0 in self.others else {}
            if sum(not is_missing(word) for word in words) > sum(not is_missing(word) for word in known.values()):
                doubtful.append(self.lines[row])
            self.wanted[row] = "\n".join(bare(known.get(place, "")) for place in self.layout.wanted)
            for place, column in self.others.items():
                column[row] = known.get(place, "")
        return doubtful

    @property
    def has_decimal_comma(self) -> bool:
        return any(has_decimal_comma(cell) for row in self.wanted if "," in row for cell in row.split("\n"))

    def points(self, names: Sequence[str], source: str) -> np.ndarray:
        """The coordinates and momenta, of shape (point, name). `source` names the file in messages."""
        decimal_comma = self.has_decimal_comma
        values = array("d")
        for line, row in zip(self.lines, self.wanted, strict=True):
            cells = row.split("\n")
            if not decimal_comma and PLAIN_NUMBERS.fullmatch(row):
                values.extend(map(float, cells))
                continue
            for name, cell in zip(names, cells, strict=True):
                values.append(value_of(cell, name, f"{source}, line {line}", decimal_comma=decimal_comma))
        return np.frombuffer(values).reshape(-1, len(names))

    def is_quoted_text(self, place: int) -> bool:
        """Whether the writer, which left the numbers unquoted, marked this column as text by its quotes."""
        cells = self.others[place]
        return not self.quotes_numbers and any(isinstance(cell, Quoted) and cell and "," not in cell for cell in cells)


def _earliest_places(words: list[str], places: range, may_hold: Callable[[int, str], bool]) -> list[int]:
    """For the words in turn, the first of the remaining `places` that may hold each. It is empty if one has none."""
    remaining = iter(places)
    found = [next((place for place in remaining if may_hold(place, word)), -1) for word in words]
    return [] if -1 in found else found


def carried_columns(parts: list[TablePart]) -> list[CarriedColumn]:
    """The other columns of all the parts. A part that lacks one of them has missing values in it."""
    homes: dict[tuple[str, int], dict[int, int]] = defaultdict(dict)  # for each column, its place in each part
    for number, part in enumerate(parts):
        for key, place in _keyed_places(part):
            homes[key][number] = place
    decimal_comma = any(part.has_decimal_comma for part in parts)
    columns = []
    for places in homes.values():
        cells: list[str] = []
        for number, part in enumerate(parts):
            cells += part.others[places[number]] if number in places else [""] * len(part.lines)
        first, place = next((parts[number], place) for number, place in places.items())
        heading = first.layout.headings[place]
        if heading or any(cells):  # A separator at the start or the end of each line makes no column.
            is_text = any(parts[number].is_quoted_text(place) for number, place in places.items())
            values = as_texts(cells) if is_text else typed(cells, decimal_comma=decimal_comma)
            unit = first.units[place] if first.units and len(first.units) == first.layout.width else ""
            columns.append(CarriedColumn(column_name(heading, place), values, unit.strip("-")))
    return columns


def _keyed_places(part: TablePart) -> Iterator[tuple[tuple[str, int], int]]:
    """The place of each other column of a part, after the key by which it is matched with those of other parts."""
    names = {place: column_name(part.layout.headings[place], place) for place in part.others}
    loose = [folded(name) for name in names.values()]
    seen: list[str] = []
    for place, name in names.items():
        # Letter case counts where it tells columns apart, as it does the magnitudes R and r.
        key = name if loose.count(folded(name)) > 1 else folded(name)
        yield (key, seen.count(key)), place
        seen.append(key)
