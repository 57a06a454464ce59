"""A formula's Taylor polynomial about a point, as a sparse polynomial, and linear changes of its variables.

Jets hold every monomial up to their degree, which is too many for a molecule's dozens of variables. Here the formula's
tree is evaluated in truncated sparse polynomials instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from spectral_gda._numerics.contractions import product
from spectral_gda._numerics.polynomials import Polynomial, polynomial, total
from spectral_gda._text.expression import Atan2, Call, Expression, Number, Power, Product, Sum, Variable

# `univariate(f, value, length)` gives the Taylor coefficients in u of f(value + length u), where f is a formula in x.
Univariate = Callable[[Expression, float, float], np.ndarray]
_X = Variable("x")


class TaylorExpansion:
    """Expands formulas in the new variables u = (variable - `centre`) / `scales`.

    Each power of a variable adds its entry of `grades` to a term's grade, and terms above the grade `top` are dropped.
    """

    def __init__(
        self,
        names: Sequence[str],
        centre: np.ndarray,
        scales: np.ndarray,
        grades: np.ndarray,
        top: int,
        univariate: Univariate,
    ) -> None:
        self._places = {name: place for place, name in enumerate(names)}
        self._centre, self._scales, self._grades, self._top = centre, scales, grades, top
        self._univariate = univariate
        self._no_powers = np.zeros((1, len(names)), np.uint8)  # the powers of a constant term

    def of(self, expression: Expression) -> Polynomial:
        """The Taylor polynomial of `expression`."""
        match expression:
            case Number(value):
                return polynomial(self._no_powers, [value])
            case Variable(name):
                place = self._places[name]
                powers = np.outer([0, 1], np.arange(len(self._places)) == place)
                return polynomial(powers, [self._centre[place], self._scales[place]])
            case Sum(terms):
                # A force field has thousands of terms, and nearly all are monomials.
                monomials = [self._monomial(term) for term in terms]
                others = [self.of(term) for term, found in zip(terms, monomials, strict=True) if found is None]
                rows, values = zip((self._no_powers[0], 0.0), *filter(None, monomials), strict=True)
                joined = polynomial(np.array(rows), list(values))
                return total([joined.where(joined.dot(self._grades) <= self._top), *others])
            case Product(factors):
                return reduce(self._times, map(self.of, factors))
            case Power(base, Number(exponent)) if exponent >= 1 and not exponent % 1:
                return self._whole_power(self.of(base), int(exponent))
            case Power(base, Number() as exponent):
                return self._composed(Power(_X, exponent), self.of(base))
            case Power(base, exponent):
                return self.of(Call("exp", Product((exponent, Call("log", base)))))
            case Call(function, argument):
                return self._composed(Call(function, _X), self.of(argument))
            case Atan2(y, x):
                # In axes that are rotated to pass through the centre, the change of the angle is a plain arctangent.
                up, along = (self._split(self.of(part))[0] for part in (y, x))
                across = Sum((Product((Number(along), y)), Product((Number(-up), x))))
                outward = Sum((Product((Number(along), x)), Product((Number(up), y))))
                turn = Call("atan", Product((across, Power(outward, Number(-1.0)))))
                return self.of(Sum((Number(float(np.arctan2(up, along))), turn)))

    def _monomial(self, term: Expression) -> tuple[np.ndarray, float] | None:
        """The powers and the coefficient of a product of variables whose centres are zero. None for any other term."""
        powers, value = np.zeros(len(self._places), np.int64), 1.0
        for factor in term.factors if isinstance(term, Product) else (term,):
            match factor if isinstance(factor, Power | Number) else Power(factor, Number(1.0)):
                case Number(number):
                    value *= number
                case Power(Variable(name), Number(exponent)) if exponent in range(1, self._top + 2):
                    if self._centre[place := self._places[name]]:
                        return None
                    powers[place] += int(exponent)
                    value *= self._scales[place] ** exponent
                case _:
                    return None
        return np.minimum(powers, self._top + 1), value

    def _times(self, a: Polynomial, b: Polynomial, top: int | None = None) -> Polynomial:
        return product(a, b, self._grades, self._top if top is None else top)

    def _whole_power(self, base: Polynomial, exponent: int) -> Polynomial:
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        return self._times(self._times(half, half), base) if exponent % 2 else self._times(half, half)

    def _split(self, terms: Polynomial) -> tuple[float, Polynomial]:
        """The constant term of a polynomial, and its other terms."""
        varies = terms.powers.any(axis=1)
        return float(terms.coefficients[~varies].real.sum()), terms.where(varies)

    def _composed(self, function: Expression, argument: Polynomial) -> Polynomial:
        """A function of x, with the polynomial `argument` put for x.

        The function's Taylor series is summed by Horner's rule. An inner sum will be multiplied by more powers of the
        argument, so only its low grades are formed.
        """
        value, rest = self._split(argument)
        length = float(np.abs(rest.coefficients).max(initial=0.0)) or 1.0
        lowest = int(rest.dot(self._grades).min(initial=self._top + 1))
        series = self._univariate(function, value, length)[: self._top // lowest + 1]
        result = rest.where(rest.keys == 0)  # zero, since `rest` has no constant term
        for power, coefficient in reversed(list(enumerate(series))):
            inner = self._times(result, rest.times(1 / length), self._top - power * lowest)
            result = total([inner, polynomial(self._no_powers, [coefficient])])
        return result


def substituted(terms: Polynomial, matrix: np.ndarray) -> Polynomial:
    """The polynomial in new variables, where the old variables are `matrix` (old, new) times the new.

    The old variables are eliminated one at a time, by Horner's rule. Meanwhile the powers have columns for both sets.
    """
    old, new = matrix.shape
    width, grades = old + new, np.zeros(old + new, np.int64)
    terms = Polynomial(np.pad(terms.powers, ((0, 0), (0, new))), terms.coefficients)
    for variable in np.flatnonzero(terms.powers.any(axis=0)):
        form, powers = polynomial(np.eye(new, width, old), matrix[variable]), terms.powers[:, variable].copy()
        terms.powers[:, variable] = 0
        result = terms.where(powers == powers.max(initial=0))
        for power in reversed(range(powers.max(initial=0))):
            result = total([product(form, result, grades, 0), terms.where(powers == power)])
        terms = result
    return Polynomial(np.ascontiguousarray(terms.powers[:, old:]), terms.coefficients)
