"""Pieces from which error messages are built: short quotations of the input, and hints at the right spelling."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable

# Whatever a message quotes is cut short, so that it stays within a line or two however large the input is. These are
# the most characters quoted of a value, of a name or a piece of a formula, and of a path or another library's message.
_VALUE_WIDTH = 60
NAME_WIDTH = 30
SENTENCE_WIDTH = 300
# A list of names is cut after this many, for the same reason.
MOST_NAMES_LISTED = 20

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = _VALUE_WIDTH
_SHORT.maxlevel = 2


def shown(value: object) -> str:
    """The `repr` of a value, cut short enough for a message."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


def counted(count: int, noun: str) -> str:
    """A count with its noun in the right number: "1 row" or "2 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def vector(numbers: Iterable[float]) -> str:
    """Numbers written as a vector for a message: "(4.5, 4.5)"."""
    return f"({', '.join(f'{number:g}' for number in numbers)})"


def excerpt(text: str, position: int) -> str:
    """Two indented lines: the text around a position, and a caret under that position."""
    before = text[:position].rpartition("\n")[2]
    after = text[position:].partition("\n")[0]
    if len(before) > _VALUE_WIDTH:
        before = "..." + before[-_VALUE_WIDTH:]
    if len(after) > NAME_WIDTH:
        after = after[:NAME_WIDTH] + "..."
    line = "".join(character if character.isprintable() else " " for character in before + after)
    return f"\n    {line}\n    {' ' * len(before)}^"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word of which `word` is a misspelling, or failing that lists them."""
    names = list(known)
    if match := nearest(word, names):
        return f"Did you mean {match!r}?"
    if not names:
        return "There are none."
    return (
        f"Expected one of: {', '.join(names[:MOST_NAMES_LISTED])}{', ...' if len(names) > MOST_NAMES_LISTED else '.'}"
    )


# A slip is one letter that is missing, extra or wrong, or two letters that are swapped. The shorter a word is, the
# likelier it is that a word one slip away means something else: px and py, cos and cot, quartic and quintic.
# A word with fewer letters than this is matched only if nothing but its letter case differs.
_SHORTEST_HINTED = 3
# In a shorter word than this, a wrong letter must be a neighbouring key, and an extra letter must be a doubled one.
_SHORTEST_WITH_ANY_SLIP = 5
# A shorter word than this may have only one slip, unless it has all the right letters in a wrong order.
_SHORTEST_WITH_TWO_SLIPS = 8

_KEYBOARD = "qwertyuiop asdfghjkl zxcvbnm"
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi"
    "|omega"
)
# A Greek letter, perhaps with one Latin letter before or after it, as in pphi and omegax.
_GREEK_SYMBOL = re.compile(rf"[a-z]?(?:{_GREEK})[a-z]?")
# An index within a name: a number or a lone letter, as in q2 and k_x.
_INDEX = re.compile(r"\d+|(?<![^\W\d_])[^\W\d_](?![^\W\d_])")
# The ending by which a singular differs from its plural, as in energy and energies, or torus and tori.
_ENDING = re.compile(r"(?<=...)(?:ies|y|um|us|a|(?<=or)i|s)$")


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that `word` is a misspelling, an inflection or an abbreviation of, if there is one."""
    typed = _folded(str(word))
    names = {_folded(name): name for name in known}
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
    return names[longer[0]] if len(longer) == 1 and len(stem) >= _SHORTEST_HINTED else None


def _folded(word: str) -> str:
    """The word in lower case, with _ for each hyphen or space, and without the dashes that begin a flag."""
    return re.sub(r"[- ]", "_", word.casefold()).lstrip("_")


def _are_distinct(typed: str, name: str) -> bool:
    """Whether two words differ in a way that carries meaning, so that one is no misspelling of the other.

    This holds for different indices (q1 and q2), Greek letters (eta and beta), axes (massx and massy) and prefixes
    (bound and unbound).
    """
    short, long = sorted((typed, name), key=len)
    if len(short) < _SHORTEST_HINTED or _INDEX.findall(typed) != _INDEX.findall(name):
        return True
    if _GREEK_SYMBOL.fullmatch(typed) and _GREEK_SYMBOL.fullmatch(name):
        return True
    if typed[:-1] == name[:-1] and {typed[-1], name[-1]} <= set("xyz"):
        return True
    if not long.endswith(short):
        return False
    # One more letter at the front is a slip if it doubles the first letter, or if the word is long.
    prefix = long.removesuffix(short)
    return not (len(prefix) == 1 and (prefix == short[0] or len(short) >= _SHORTEST_WITH_TWO_SLIPS))


def _is_slip(typed: str, name: str) -> bool:
    """Whether one letter is missing, extra or wrong, or two are swapped."""
    start, wrong, right = _difference(typed, name)
    lenient = len(name) >= _SHORTEST_WITH_ANY_SLIP
    match len(wrong), len(right):
        case 0, 1:
            return True
        case 1, 0:
            return lenient or wrong in (typed[start - 1 : start], typed[start + 1 : start + 2])
        case 1, 1:
            return lenient or wrong + right in _KEYBOARD or right + wrong in _KEYBOARD
    return len(wrong) == 2 and wrong == right[::-1]


def _is_two_slips(typed: str, name: str) -> bool:
    """Whether mending the first difference leaves one slip. The two words must begin with the same letter."""
    length = min(len(typed), len(name))
    if typed[0] != name[0] or length < _SHORTEST_WITH_ANY_SLIP:
        return False
    if length < _SHORTEST_WITH_TWO_SLIPS:
        return sorted(typed) == sorted(name)
    start = _difference(typed, name)[0]
    head, rest = typed[:start], typed[start:]
    letter = name[start : start + 1]
    # The four ways to mend it: drop a letter, insert one, replace one, or swap two.
    mended = (rest[1:], letter + rest, letter + rest[1:], rest[:2][::-1] + rest[2:])
    return any(_is_slip(head + tail, name) for tail in mended)


def _difference(typed: str, name: str) -> tuple[int, str, str]:
    """The index at which two words first differ, and what each has between their common beginning and end."""
    start = _common_prefix_length(typed, name)
    end = _common_prefix_length(typed[start:][::-1], name[start:][::-1])
    return start, typed[start : len(typed) - end], name[start : len(name) - end]


def _common_prefix_length(a: str, b: str) -> int:
    return next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
