"""A formula as a sum of terms f(q) pᵅ, each of which has a matrix in Weyl's order.

A part that is no polynomial in the momenta, such as sqrt(1 + p²), stays whole as a factor of its term.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spectral_gda._model.hamiltonian import Hamiltonian, terms_of
from spectral_gda._text.expression import (
    Expression,
    Number,
    Power,
    Product,
    Sum,
    Variable,
    add,
    multiply,
    substitute,
    variables_of,
)

ONE = Number(1.0)
Values = Mapping[int, np.ndarray | float]  # by the variable's place in (q, p). The arrays broadcast together


class PhaseFunction:
    """A formula in some of the variables `names`, which are all the coordinates and then all the momenta."""

    def __init__(self, expression: Expression, names: Sequence[str]) -> None:
        used = variables_of(expression)
        self.expression, self.names = expression, names
        self.variables = [place for place, name in enumerate(names) if name in used]

    @cached_property
    def _compiled(self) -> Hamiltonian:
        return Hamiltonian(self.expression, [self.names[place] for place in self.variables])

    def __call__(self, values: Values) -> np.ndarray:
        if isinstance(self.expression, Number):
            return np.array(self.expression.value)
        rows, shape = self._rows(values)
        return np.asarray(self._compiled(rows).reshape(shape) + self._compiled.offset)

    def second_derivative(self, first: int, second: int, values: Values) -> np.ndarray:
        """By the variables in these two places, both of which the formula must hold."""
        pair = self.variables.index(min(first, second)), self.variables.index(max(first, second))
        if pair not in self._compiled.pairs:
            return np.array(0.0)
        rows, shape = self._rows(values)
        return np.asarray(self._compiled.derivatives(rows, 2).hessian[self._compiled.pairs.index(pair)].reshape(shape))

    def _rows(self, values: Values) -> tuple[np.ndarray, tuple[int, ...]]:
        shape = np.broadcast_shapes(*(np.shape(values[place]) for place in self.variables))
        rows = np.empty((len(self.variables), *shape))
        for row, place in enumerate(self.variables):
            rows[row] = values[place]
        return rows.reshape(len(rows), int(np.prod(shape))), shape


@dataclass(frozen=True)
class WeylTerm:
    """`factor` × Π p_j^`powers[j]`. The factor holds momenta only if it is no polynomial in them."""

    factor: PhaseFunction
    powers: tuple[int, ...]

    @cached_property
    def axes(self) -> list[int]:
        """The degrees of freedom on which it acts."""
        held = {place % len(self.powers) for place in self.factor.variables}
        return [j for j, power in enumerate(self.powers) if power or j in held]

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether it is a polynomial in the momenta."""
        return all(place < len(self.powers) for place in self.factor.variables)

    @cached_property
    def momenta(self) -> list[int]:
        """The degrees of freedom whose momenta it holds."""
        return [j for j, power in enumerate(self.powers) if power or j + len(self.powers) in self.factor.variables]


def split_terms(expression: Expression, names: Sequence[str], offsets: Sequence[float] = ()) -> list[WeylTerm]:
    """The terms of a formula in the variables `names`, with each momentum counted from its entry of `offsets`.

    Terms are merged if they have the same powers and hold the same variables.
    """
    momenta = list(names[len(names) // 2 :])
    shifted = {name: add([Variable(name), Number(p)]) for name, p in zip(momenta, offsets, strict=False) if p}
    groups = defaultdict(list)
    for powers, coefficient in _in_momenta(substitute(expression, shifted), momenta).items():
        for part in terms_of(coefficient):
            if part != Number(0.0):
                groups[powers, frozenset(variables_of(part))].append(part)
    return [WeylTerm(PhaseFunction(add(parts), names), powers) for (powers, _), parts in groups.items()]


_Expansion = dict[tuple[int, ...], Expression]  # the coefficient of each product of powers of the momenta
HIGHEST_POWER = 16  # a higher power of a sum is not multiplied out, since its terms would cancel to no digits


def _in_momenta(expression: Expression, momenta: list[str]) -> _Expansion:
    """Multiply out the sums that hold momenta, and no others."""
    if not variables_of(expression).isdisjoint(momenta):
        match expression:
            case Variable(name):
                return {tuple(int(name == other) for other in momenta): ONE}
            case Sum(terms):
                return _collected([item for term in terms for item in _in_momenta(term, momenta).items()])
            case Product(factors):
                return reduce(_product, [_in_momenta(factor, momenta) for factor in factors])
            case Power(base, Number(exponent)) if exponent % 1 == 0 and 0 < exponent <= HIGHEST_POWER:
                return reduce(_product, [_in_momenta(base, momenta)] * int(exponent))
    return {(0,) * len(momenta): expression}


def _product(left: _Expansion, right: _Expansion) -> _Expansion:
    pairs = [(m, a, n, b) for m, a in left.items() for n, b in right.items()]
    return _collected([(tuple(map(sum, zip(m, n, strict=True))), multiply([a, b])) for m, a, n, b in pairs])


def _collected(items: list[tuple[tuple[int, ...], Expression]]) -> _Expansion:
    groups = defaultdict(list)
    for powers, coefficient in items:
        groups[powers].append(coefficient)
    return {powers: add(parts) for powers, parts in groups.items()}
