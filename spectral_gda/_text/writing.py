"""Write the text of a formula one operation at a time, with the brackets that it needs.

A SymPy expression and a Python function both become text in this way, and are then parsed as if they had been typed.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from spectral_gda._errors import CaseError
from spectral_gda._text.formula import EQUIVALENTS, LONGEST_FORMULA, SPELLINGS, advice_on_function


class Unwritable(CaseError):
    """Something that no formula can hold. Whoever catches this adds the name of the formula to its message."""


class Binding(IntEnum):
    """How tightly the outermost operation of a text holds together. A leading minus binds as a product does."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class Written(NamedTuple):
    """The text of a formula, or of a part of one."""

    text: str
    binding: Binding = Binding.ATOM

    def operand(self, least: Binding) -> str:
        """The text, in brackets unless it binds at least as tightly as `least`."""
        return self.text if self.binding >= least else f"({self.text})"

    def final(self, names: Collection[str]) -> str:
        """The whole formula of a case that defines these `names`. One such as asin hides the function of that name."""
        return re.sub(r"\w+(?=\()", lambda call: f"np.{call[0]}" if call[0] in names else call[0], self.text)


ZERO, ONE = Written("0"), Written("1")


def _checked(text: str, binding: Binding) -> Written:
    if len(text) > LONGEST_FORMULA:
        raise Unwritable(
            f"written out, it has more than {LONGEST_FORMULA:,} characters, which is the limit. A part is written out "
            "again each time that it is used"
        )
    return Written(text, binding)


def number(value: complex) -> Written:
    """A real number, exact to the last bit of its float."""
    try:
        value = complex(value)
    except OverflowError:
        raise Unwritable("one of its numbers is too large to hold") from None
    if value.imag or not math.isfinite(value.real):
        raise Unwritable(f"a formula holds only finite real numbers, not {value if value.imag else value.real}")
    written = Written(repr(abs(value.real)).removesuffix(".0"))
    return negative(written) if value.real < 0 else written


def negative(a: Written) -> Written:
    if a == ZERO:
        return a
    text = a.operand(Binding.PRODUCT)
    return Written(text[1:] if text.startswith("-") else f"-{text}", Binding.PRODUCT)


def add(a: Written, b: Written) -> Written:
    if ZERO in (a, b):
        return b if a == ZERO else a
    return _checked(f"{a.text} - {b.text[1:]}" if b.text.startswith("-") else f"{a.text} + {b.text}", Binding.SUM)


def subtract(a: Written, b: Written) -> Written:
    return add(a, negative(b))


def multiply(a: Written, b: Written) -> Written:
    if ZERO in (a, b):
        return ZERO
    if ONE in (a, b):
        return b if a == ONE else a
    return _checked(f"{a.operand(Binding.PRODUCT)}*{b.operand(Binding.POWER)}", Binding.PRODUCT)


def divide(a: Written, b: Written) -> Written:
    return a if b == ONE else _checked(f"{a.operand(Binding.PRODUCT)}/{b.operand(Binding.POWER)}", Binding.PRODUCT)


def power(a: Written, b: Written) -> Written:
    return a if b == ONE else _checked(f"{a.operand(Binding.ATOM)}^{b.operand(Binding.ATOM)}", Binding.POWER)


def call(function: str, *arguments: Written) -> Written:
    """A function as NumPy or SymPy names it. One that formulas lack is written with those that they have, if it can."""
    if function in SPELLINGS:
        return _checked(f"{SPELLINGS[function]}({', '.join(each.text for each in arguments)})", Binding.ATOM)
    if function not in EQUIVALENTS:
        raise Unwritable(f"a formula cannot hold {function}. {advice_on_function(function)}")
    operands = dict(zip("xy", (argument.operand(Binding.ATOM) for argument in arguments), strict=False))
    return _checked(re.sub(r"\b[xy]\b", lambda name: operands[name[0]], EQUIVALENTS[function]), Binding.SUM)
