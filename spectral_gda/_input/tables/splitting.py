"""Cut one line of a table into cells, and drop a comment that follows the last of them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from spectral_gda._input.tables.entries import SPREADSHEET_ERROR, Quoted, is_number, is_value
from spectral_gda._text.cells import COMMENT

# A comment mark that is not the start of a spreadsheet's error, such as #N/A.
MARK = re.compile(rf"(?!(?i:{SPREADSHEET_ERROR.pattern}))(?:{COMMENT.pattern})")
_MARK_AFTER_SPACE = re.compile(rf"\s(?:{MARK.pattern})(?=.*\S)")
# A mark that stands apart, with words after it. "vega # bright" has a comment, and "star #1" and "top 5 %" have none.
CLEAR_COMMENT = re.compile(rf"(?<=\s)(?:{MARK.pattern})+\s+\S")


class Quoting(NamedTuple):
    """A way to quote a cell: the quote, and what stands for that quote inside the cell."""

    quote: str
    escaped: str


CSV_QUOTES = Quoting('"', '""')
R_QUOTES = Quoting('"', '\\"')
APOSTROPHES = Quoting("'", "''")


@cache
def _cell_pattern(separator: str | None, quoting: Quoting, *, is_last: bool) -> re.Pattern[str]:
    """The pattern of one cell, with what ends it. A quote counts only if it closes where a cell can end."""
    quote = quoting.quote
    quoted = rf"{quote}(?P<quoted>(?:{re.escape(quoting.escaped)}|[^{quote}])*){quote}"
    if separator is None:
        return re.compile(rf"\s*(?:{quoted}(?=\s|\Z)|(?P<raw>\S+))(?P<more>(?=\s*\S))?")
    end = re.escape(separator)
    space = rf"[^\S{end}]*"
    after = rf"{end}|\Z|{MARK.pattern}" if is_last else rf"{end}|\Z"
    return re.compile(rf"(?:{space}{quoted}{space}(?={after})|(?P<raw>[^{end}]*))(?P<more>{end})?")


def split(line: str, separator: str | None, quoting: Quoting = CSV_QUOTES, width: int = 0) -> list[str]:
    """The cells of a line, of which the unquoted ones keep their spaces. None separates at any run of spaces.

    A comment may follow the closing quote of cell number `width`.
    """
    if quoting.quote not in line:
        return line.split(separator)
    cells: list[str] = []
    position = 0
    while cell := _cell_pattern(separator, quoting, is_last=len(cells) + 1 == width).match(line, position):
        is_quoted = cell["quoted"] is not None
        cells.append(Quoted(cell["quoted"].replace(quoting.escaped, quoting.quote)) if is_quoted else cell["raw"])
        if cell["more"] is None:
            break
        position = cell.end()
    return cells


def stripped(cells: list[str]) -> list[str]:
    return [cell if isinstance(cell, Quoted) else cell.strip() for cell in cells]


def opens_quote(cell: str) -> bool:
    """Whether a cell begins with a quote that was not found to close."""
    return not isinstance(cell, Quoted) and cell.lstrip().startswith('"')


def begins_comment(cell: str) -> bool:
    return not isinstance(cell, Quoted) and MARK.match(cell.lstrip()) is not None


class SplitRow(NamedTuple):
    """One way to read a line."""

    cells: list[str]
    is_cut: bool = False  # whether a comment was dropped that may have been the rest of the last cell's text


def delimited_row(cells: list[str], width: int, wanted: tuple[int, ...]) -> SplitRow:
    """The cells of a line with separators, without its comment and without empty cells beyond the `width`.

    `wanted` are the places of the coordinates and momenta, which hold no text.
    """
    place = min(width, len(cells)) - 1
    last = cells[place]
    surplus = next((cell for cell in cells[width:] if cell.strip()), None)
    ends_here = surplus is None or begins_comment(surplus)
    comment = None
    if isinstance(last, Quoted):
        pass
    elif place in wanted:
        comment = None if is_value(last) else MARK.search(last)
    elif mark := _MARK_AFTER_SPACE.search(last):
        comment = mark if is_number(last[: mark.start()]) or not ends_here else CLEAR_COMMENT.search(last)
    if comment:
        return SplitRow(stripped([*cells[:place], last[: comment.start()]]), is_cut=place not in wanted)
    return SplitRow(stripped(cells[:width] if ends_here else cells))


# A comment is sought within this many surplus words. Trying each mark of a very long line would take minutes.
_MOST_WORDS = 30


def spaced_rows(line: str, cells: list[str], width: int, wanted: tuple[int, ...]) -> Iterator[SplitRow]:
    """The ways to make `width` cells of a line that has more words than that, the likeliest first."""
    if begins_comment(cells[width]):
        yield SplitRow(cells[:width], is_cut=width - 1 not in wanted and not MARK.fullmatch(cells[width]))
    # A name with spaces may have no quotes. Its later words must be no numbers, or they could be a column's values.
    ends = [end for end in range(min(len(cells) - 1, width + _MOST_WORDS), width, -1) if begins_comment(cells[end])]
    for end in (*ends, len(cells)):
        for first in (place for place in range(width) if place not in wanted):
            words = cells[first : first + end - width + 1]
            if any(isinstance(word, Quoted) for word in words) or MARK.fullmatch(words[0]):
                continue
            if not is_value(words[0]) and not is_value(words[-1]):
                yield SplitRow([*cells[:first], _as_typed(words, line), *cells[first + len(words) : end]])
    # In an aligned table, two spaces part the columns and one parts the words of a name.
    aligned = re.split(r"\s{2,}|\t", line.strip())
    if len(aligned) == width and not any(all(map(is_value, cell.split())) for cell in aligned if " " in cell):
        yield SplitRow(aligned)


def _as_typed(words: list[str], line: str) -> str:
    """The words with the spaces that stand between them in the line."""
    found = re.search(r"\s+".join(map(re.escape, words)), line)
    return found[0] if found else " ".join(words)
