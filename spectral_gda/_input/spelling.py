"""Telling a misspelling of a known word from another word that merely looks like it."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spectral_gda._input.thresholds import SHORTEST_HINTED, SHORTEST_WITH_ANY_SLIP, SHORTEST_WITH_TWO_SLIPS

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
