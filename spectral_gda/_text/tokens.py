"""Cut a formula into numbers, names and operators, whether it was typed as code or pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014"
# Characters of no width, which come along unseen when text is copied from a web page or a PDF.
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
# The pattern of an unsigned number. Its exponent may have Fortran's letter D.
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "¼½¾⅓⅔⅕⅙⅛"
# A table for `str.translate` that turns typographic characters into ASCII. Each is replaced by exactly one character,
# so a position in the translated text is also a position in what the user typed.
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∙•∗\u2062", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("ˆ", "^")
    | dict.fromkeys(INVISIBLE + "\u2061", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
# Unicode counts superscripts and fractions as word characters. Were they let into a name, x² would become x2.
_NOT_IN_NAMES = rf"\W{_SUPERSCRIPTS}{_FRACTIONS}ⁿⁱ"
_NAME = rf"[^{_NOT_IN_NAMES}\d](?:[^{_NOT_IN_NAMES}]|[\u0300-\u036f])*"
# A formula pasted from Python may name a function or a constant through its module, as in np.cos.
_MODULE = r"(?:np|numpy|math|jnp|sp|sympy|scipy\.special|special)\."
_TOKEN = re.compile(
    rf"(?P<space>\s+|\\\s*?\n|#[^\n]*)"
    rf"|(?P<number>{NUMBER}|[{_FRACTIONS}])"
    rf"|(?P<superscript>[⁺⁻]?[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>(?:{_MODULE})?{_NAME})"
    rf"|(?P<symbol>\*\*|.)"
)

TokenKind = Literal["number", "superscript", "name", "symbol", "end"]


class Token(NamedTuple):
    """One piece of a formula. `position` is the index of its first character, at which messages point."""

    kind: TokenKind
    text: str
    position: int


def tokenise(formula: str) -> list[Token]:
    """The formula's tokens, followed by one of kind "end". Any character that fits no other kind is a "symbol"."""
    tokens = [
        Token(match.lastgroup, match.group(), match.start())  # type: ignore[arg-type]
        for match in _TOKEN.finditer(formula.translate(PLAIN_CHARACTERS))
        if match.lastgroup != "space"
    ]
    return [*tokens, Token("end", "", len(formula.rstrip()))]


def is_name(text: str) -> bool:
    """Whether the text would be read as a single name if it stood in a formula."""
    return re.fullmatch(_NAME, text) is not None and text == text.translate(PLAIN_CHARACTERS)


def plain(text: str) -> str:
    """The text with one spelling for characters that look alike, such as the micro sign and mu, or x₁ and x1."""
    return unicodedata.normalize("NFKC", text).translate(PLAIN_CHARACTERS)


def numeric_value(text: str) -> float:
    """The value of a number or a superscript, with Fortran's exponent letter D read as E."""
    if text in _FRACTIONS:
        return unicodedata.numeric(text)
    return float(plain(text).lower().replace("d", "e"))
