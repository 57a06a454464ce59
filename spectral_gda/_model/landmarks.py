"""The parts of a formula whose zeros mark its poles and its narrow features, which no sampling of H would find."""

from __future__ import annotations

from collections.abc import Iterator

from spectral_gda._text.expression import Call, Expression, Number, Power, Product, Sum, Variable, call, children


def poles(expression: Expression) -> Iterator[Expression]:
    """The factors of every denominator and of every logarithm's argument. The formula is singular where one is zero."""
    match expression:
        case Power(base, exponent) if not isinstance(exponent, Number) or exponent.value < 0:
            yield from _factors(base)
        case Call("log" | "log10", argument):
            yield from _factors(argument)
        case Call("tan", argument):
            yield call("cos", argument)
    for child in children(expression):
        yield from poles(child)


def centres(expression: Expression, *, inside: bool = False) -> Iterator[Expression]:
    """The sums, variables and calls inside all that is no polynomial: x - 3 for the barrier exp(-((x - 3)/w)²)."""
    if inside and isinstance(expression, Sum | Variable | Call):
        yield expression
    match expression:
        case Sum() | Product():
            pass
        case Power(_, Number(exponent)) if exponent > 0 and exponent % 1 == 0:
            pass
        case _:
            inside = True
    for child in children(expression):
        yield from centres(child, inside=inside)


def _factors(expression: Expression) -> Iterator[Expression]:
    match expression:
        case Product(factors):
            for factor in factors:
                yield from _factors(factor)
        case Power(base, Number()) | Call("sqrt", base):
            yield from _factors(base)
        case Sum() | Variable() | Call():
            yield expression
