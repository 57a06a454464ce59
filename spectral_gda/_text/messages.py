"""Pieces of the messages that refuse input."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable

# Hints at a spelling, by the number of letters. The shorter a word, the likelier that a word near it means another
# thing: px and py, cos and cot, quartic and quintic.
SHORTEST_HINTED = 3  # below this, only the letter case may differ
SHORTEST_WITH_ANY_SLIP = 5  # below this, a wrong letter must be a neighbouring key, and an extra one a doubled letter
SHORTEST_WITH_TWO_SLIPS = 8
_KEYBOARD = "qwertyuiop asdfghjkl zxcvbnm"
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi"
    "|omega"
)
_SYMBOL = re.compile(rf"[a-z]?(?:{_GREEK})[a-z]?")  # a Greek letter, perhaps marked, as in pphi and omegax
_INDEX = re.compile(r"\d+|(?<![^\W\d_])[^\W\d_](?![^\W\d_])")  # a number or a lone letter, as in q2 and k_x
_ENDING = re.compile(r"(?<=...)(?:ies|y|um|us|a|(?<=or)i|s)$")  # of a singular or a plural


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that `word` is a misspelling, an inflection or an abbreviation of, if there is one."""
    typed, names = _folded(str(word)), {_folded(name): name for name in known}
    if typed in names:
        return names[typed]
    candidates = [name for name in names if not _are_distinct(typed, name)]
    stem = _ENDING.sub("", typed)
    for matches in (
        [name for name in candidates if _ENDING.sub("", name) == stem],
        [name for name in candidates if _is_slip(typed, name)],
        [name for name in candidates if _is_two_slips(typed, name)],
    ):
        if matches:
            return names[matches[0]]
    longer = [name for name in candidates if name.startswith(stem) and name.isalpha()]
    return names[longer[0]] if len(longer) == 1 and len(stem) >= SHORTEST_HINTED else None


def _folded(word: str) -> str:
    return re.sub(r"[- ]", "_", word.casefold()).lstrip("_")


def _are_distinct(typed: str, name: str) -> bool:
    """Whether the two differ in a way that carries meaning, however small it is."""
    short, long = sorted((typed, name), key=len)
    if len(short) < SHORTEST_HINTED or _INDEX.findall(typed) != _INDEX.findall(name):
        return True
    if _SYMBOL.fullmatch(typed) and _SYMBOL.fullmatch(name):
        return True
    if typed[:-1] == name[:-1] and {typed[-1], name[-1]} <= set("xyz"):
        return True
    # A prefix makes another word: asech, unbound. Only a long word is taken to have lost or gained its first letter.
    prefix = long.removesuffix(short)
    return prefix != long and not (len(prefix) == 1 and (prefix == short[0] or len(short) >= SHORTEST_WITH_TWO_SLIPS))


def _is_slip(typed: str, name: str) -> bool:
    """Whether one letter is missing, extra or wrong, or two are swapped."""
    start, wrong, right = _difference(typed, name)
    lenient = len(name) >= SHORTEST_WITH_ANY_SLIP
    match len(wrong), len(right):
        case 0, 1:
            return True
        case 1, 0:
            return lenient or wrong in (typed[start - 1 : start], typed[start + 1 : start + 2])
        case 1, 1:
            return lenient or wrong + right in _KEYBOARD or right + wrong in _KEYBOARD
    return len(wrong) == 2 and wrong == right[::-1]


def _is_two_slips(typed: str, name: str) -> bool:
    length = min(len(typed), len(name))
    if typed[0] != name[0] or length < SHORTEST_WITH_ANY_SLIP:
        return False
    if length < SHORTEST_WITH_TWO_SLIPS:  # only the right letters in a wrong order
        return sorted(typed) == sorted(name)
    start = _difference(typed, name)[0]
    head, rest, letter = typed[:start], typed[start:], name[start : start + 1]
    mended = (rest[1:], letter + rest, letter + rest[1:], rest[:2][::-1] + rest[2:])
    return any(_is_slip(head + tail, name) for tail in mended)


def _difference(typed: str, name: str) -> tuple[int, str, str]:
    """Where the two words part, and what each has between their common beginning and their common end."""
    start = _agreement(typed, name)
    end = _agreement(typed[start:][::-1], name[start:][::-1])
    return start, typed[start : len(typed) - end], name[start : len(name) - end]


def _agreement(a: str, b: str) -> int:
    """The length of their common beginning."""
    return next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))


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
