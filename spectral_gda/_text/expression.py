"""The tree that a formula is parsed into.

Parameters and constant subexpressions are already folded into numbers, so a `Variable` is a coordinate or a momentum.
`a - b` is stored as `a + (-1) b`, and `a / b` as `a b^(-1)`. A sum or a product holds all its operands in one node, so
only brackets make a tree deep, and a long formula does not.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass


def _sech(x: float) -> float:
    decay = math.exp(-abs(x))  # 1/cosh(x) would overflow for large x, where sech is simply 0.
    return 2 * decay / (1 + decay**2)


_ON_NUMBERS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "sinh": math.sinh,
    "cosh": math.cosh,
    "tanh": math.tanh,
    "sech": _sech,
    "atan": math.atan,
    "erf": math.erf,
    "asin": math.asin,
    "acos": math.acos,
    "asinh": math.asinh,
    "acosh": math.acosh,
    "atanh": math.atanh,
    "log10": math.log10,
}
# The names of the functions of one argument that a `Call` may hold.
FUNCTIONS = tuple(_ON_NUMBERS)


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


@dataclass(frozen=True, slots=True)
class Atan2:
    y: Expression
    x: Expression


Expression = Number | Variable | Sum | Product | Power | Call | Atan2


# Build trees with the functions below, which evaluate whatever is constant. If a constant has no finite real value,
# they raise an ArithmeticError or a ValueError.


def number(value: float) -> Number:
    if not math.isfinite(value):
        raise OverflowError
    return Number(value)


def add(terms: Iterable[Expression]) -> Expression:
    """The sum, with nested sums merged into it. Its constants are added up into a last term, which is left out if 0."""
    flat = [part for term in terms for part in (term.terms if isinstance(term, Sum) else (term,))]
    constant = number(math.fsum(term.value for term in flat if isinstance(term, Number)))
    kept: list[Expression] = [term for term in flat if not isinstance(term, Number)]
    if constant.value or not kept:
        kept.append(constant)
    return kept[0] if len(kept) == 1 else Sum(tuple(kept))


def multiply(factors: Iterable[Expression], divisors: Iterable[Expression] = ()) -> Expression:
    """The product, with nested products merged into it. Its constants form a first factor, which is left out if 1."""
    flat = [part for factor in factors for part in (factor.factors if isinstance(factor, Product) else (factor,))]
    constant = math.prod((factor.value for factor in flat if isinstance(factor, Number)), start=1.0)
    kept: list[Expression] = [factor for factor in flat if not isinstance(factor, Number)]
    for divisor in divisors:
        if isinstance(divisor, Number):
            constant /= divisor.value
        else:
            kept.append(Power(divisor, Number(-1.0)))
    if constant == 0 or not kept:
        return number(constant)
    if constant != 1:
        kept.insert(0, number(constant))
    return kept[0] if len(kept) == 1 else Product(tuple(kept))


def power(base: Expression, exponent: Expression) -> Expression:
    if isinstance(exponent, Number):
        if isinstance(base, Number):
            if base.value == 0 and exponent.value < 0:
                raise ZeroDivisionError
            return number(math.pow(base.value, exponent.value))
        if exponent.value == 0:
            return Number(1.0)
        if exponent.value == 1:
            return base
    return Power(base, exponent)


def call(function: str, argument: Expression) -> Expression:
    if isinstance(argument, Number):
        return number(_ON_NUMBERS[function](argument.value))
    return Call(function, argument)


def atan2(y: Expression, x: Expression) -> Expression:
    if isinstance(y, Number) and isinstance(x, Number):
        return Number(math.atan2(y.value, x.value))
    return Atan2(y, x)


def children(expression: Expression) -> tuple[Expression, ...]:
    """The operands of a node. A number or a variable has none."""
    match expression:
        case Sum(parts) | Product(parts):
            return parts
        case Power(base, exponent):
            return base, exponent
        case Call(_, argument):
            return (argument,)
        case Atan2(y, x):
            return y, x
    return ()


def substitute(expression: Expression, values: Mapping[str, float | Expression]) -> Expression:
    """The tree with numbers or formulas in place of some variables.

    The new constants are not evaluated, because a part may overflow where the whole does not, as in 1/cosh(x) for a
    large x.
    """
    if not values:
        return expression
    parts = tuple(substitute(child, values) for child in children(expression))
    match expression:
        case Variable(name) if name in values:
            value = values[name]
            return value if isinstance(value, Expression) else Number(value)
        case Sum() | Product():
            return type(expression)(parts)
        case Power() | Atan2():
            return type(expression)(*parts)
        case Call(function, _):
            return Call(function, *parts)
    return expression


def variables_of(expression: Expression) -> set[str]:
    """The names of the variables that occur in the tree."""
    names = set()
    pending = [expression]
    while pending:
        part = pending.pop()
        pending += children(part)
        if isinstance(part, Variable):
            names.add(part.name)
    return names


def depth(expression: Expression) -> int:
    """The number of operations on the longest path from the root to a leaf.

    It uses no recursion, because it must measure trees that are too deep for that.
    """
    levels = 0
    level = list(children(expression))
    while level:
        levels += 1
        level = [child for node in level for child in children(node)]
    return levels


def typed_degree(expression: Expression) -> int:
    """The degree of the formula as it was typed: for a polynomial, its highest total power of the variables.

    Any other function counts with the degree of its argument, so that cos(x^3) has 3. A series that is cut at a
    lower degree may miss a term of the formula altogether.
    """
    match expression:
        case Variable():
            return 1
        case Power(base, Number(value)) if value > 0 and value == int(value):
            return int(value) * typed_degree(base)
    degrees = [typed_degree(child) for child in children(expression)]
    return sum(degrees) if isinstance(expression, Product) else max(degrees, default=0)
