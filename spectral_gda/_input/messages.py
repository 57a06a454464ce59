"""Pieces of the messages that refuse input."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable

from spectral_gda._input.spelling import nearest

# What a message quotes of the input is cut, to keep it to a line or two.
_WIDTH = 60  # characters of a value
PIECE = _WIDTH // 2  # of a name, or of a piece of a formula
SENTENCE = 300  # of a path, or of another library's message
LISTED = 20  # names
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = _WIDTH
_SHORT.maxlevel = 2


def shown(value: object) -> str:
    """A value as a message quotes it: short, whatever its size."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python refuses to print the longest integers
        return "a huge number"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def vector(numbers: Iterable[float]) -> str:
    """Numbers as a message gives them: (4.5, 4.5)."""
    return f"({', '.join(f'{number:g}' for number in numbers)})"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word of which `word` is a misspelling, or failing that lists them."""
    names = list(known)
    if match := nearest(word, names):
        return f"Did you mean {match!r}?"
    if not names:
        return "There are none."
    return f"Expected one of: {', '.join(names[:LISTED])}{', ...' if len(names) > LISTED else '.'}"


def excerpt(text: str, position: int) -> str:
    """Two indented lines: the text around a position, and a caret under that position."""
    before = text[:position].rpartition("\n")[2]
    after = text[position:].partition("\n")[0]
    if len(before) > _WIDTH:
        before = "..." + before[-_WIDTH:]
    if len(after) > PIECE:
        after = after[:PIECE] + "..."
    line = "".join(character if character.isprintable() else " " for character in before + after)
    return f"\n    {line}\n    {' ' * len(before)}^"
