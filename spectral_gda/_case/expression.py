"""The tree that a formula is parsed into.

Parameters and constant subexpressions are already folded into numbers, so a `Variable` is a coordinate or a momentum.
`a - b` is `a + (-1) b`, and `a / b` is `a b^(-1)`. Sums and products are flat, so depth follows the brackets alone.
"""

from __future__ import annotations

from dataclasses import dataclass

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "atan", "erf")


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Variable:
    name: str


@dataclass(frozen=True, slots=True)
class Sum:
    terms: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Product:
    factors: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Power:
    base: Expression
    exponent: Expression


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    argument: Expression


Expression = Number | Variable | Sum | Product | Power | Call
