"""The names by which a formula calls its functions, and what to say of a function that it cannot call."""

from __future__ import annotations

import re

from spectral_gda._input.expression import FUNCTIONS
from spectral_gda._input.spelling import nearest

_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh", "atan2")
SPELLINGS = {name: name for name in (*FUNCTIONS, "atan2")} | {f"arc{name[1:]}": name for name in _INVERSES}
SPELLINGS["ln"] = "log"

# The other functions' names are free for a case's own use, and its meaning then comes first.
RESERVED = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "atan", "erf", "pi")

_EQUIVALENTS = {
    "pow": "x^y",
    "power": "x^y",
    "square": "x^2",
    "cbrt": "x^(1/3)",
    "hypot": "sqrt(x^2 + y^2)",
    "exp2": "2^x",
    "expm1": "exp(x) - 1",
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "erfc": "1 - erf(x)",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "csch": "1/sinh(x)",
    "arsinh": "asinh(x)",
    "arcosh": "acosh(x)",
    "artanh": "atanh(x)",
}
_NOT_SMOOTH = ("abs", "fabs", "sign", "sgn", "min", "max", "floor", "ceil", "round", "mod", "heaviside", "step")
# Functions in their own right, though a letter or two from one that formulas have.
_OTHERS = re.compile(r"(a|ar|arc)?(sin|cos|tan|cot|sec|csc|cosec)(h|c|d|pi)?|sqr|cis")


def advice_on_function(name: str) -> str:
    """A sentence for whoever called `name`, which is none of `SPELLINGS`."""
    name = name.lower()
    if name in _EQUIVALENTS:
        return f"Write it as {_EQUIVALENTS[name]}."
    if name in _NOT_SMOOTH:
        return "A formula must be smooth, and this function is not."
    if not _OTHERS.fullmatch(name) and (match := nearest(name, SPELLINGS)):
        return f"Did you mean {match!r}?"
    return f"The functions are {', '.join(dict.fromkeys(SPELLINGS.values()))}."
