"""Jets: Taylor polynomials in several variables, truncated at a total degree.

A jet at many points is a C-contiguous array (term, point). Terms come by rising degree: the value first, then the first
derivatives in the order of the variables. The terms of a lower degree are therefore a prefix of those of a higher one.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from spectral_gda._numerics.modes import locate
from spectral_gda._numerics.products import ProductTable, product_table, sum_products


@lru_cache(maxsize=64)
def jet_algebra(variables: int, degree: int) -> JetAlgebra:
    """The algebra of jets, with its tables built once."""
    return JetAlgebra(variables, degree)


class JetAlgebra:
    """Arithmetic on jets in `variables` variables, up to `degree`.

    A jet has `size` terms. `powers` (term, variable) gives the monomial of each term, and `orders` its total degree.
    The entries of a jet are Taylor coefficients, which are the derivatives divided by the factorials of the powers.
    """

    def __init__(self, variables: int, degree: int) -> None:
        self.variables, self.degree = variables, degree
        monomials = [m for n in range(degree + 1) for m in combinations_with_replacement(range(variables), n)]
        self.size = len(monomials)
        self.powers = np.array([[m.count(j) for j in range(variables)] for m in monomials], np.int64)
        self.powers = self.powers.reshape(self.size, variables)
        self.orders = self.powers.sum(axis=1)
        self._power_tables: dict[float, ProductTable] = {}

    def index(self, powers: np.ndarray) -> np.ndarray:
        """The terms with these powers, or -1 for those that the algebra does not hold."""
        return locate(powers, self.powers)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The multiplication table (target, first, second): the monomials `first` and `second` multiply to `target`.

        It lists every ordered pair of terms whose product is within the degree.
        """
        partners = np.searchsorted(self.orders, self.degree - self.orders, side="right")
        first = np.repeat(np.arange(self.size), partners)
        second = np.concatenate([np.arange(count) for count in partners])
        return self.index(self.powers[first] + self.powers[second]), first, second

    @cached_property
    def product(self) -> ProductTable:
        """`pairs`, arranged for `sum_products`."""
        return product_table(*self.pairs, np.ones(len(self.pairs[0])))

    def variable(self, j: int, value: np.ndarray) -> np.ndarray:
        """The jet of variable `j`, about `value` at each point."""
        jet = self.constant(value)
        if self.degree:
            jet[1 + j] = 1.0
        return jet

    def constant(self, value: np.ndarray) -> np.ndarray:
        """The jet that has this `value` at each point, and no other terms."""
        jet = np.zeros((self.size, len(value)))
        jet[0] = value
        return jet

    def multiply(self, a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The truncated product of two jets. `out` must be neither of them."""
        return sum_products(self.product, a, b, np.empty_like(a) if out is None else out)

    def multiplier(self, jet: np.ndarray) -> np.ndarray:
        """The matrix that multiplies by a jet which is the same at all points."""
        target, first, second = self.pairs
        matrix = np.zeros((self.size, self.size))
        matrix[target, second] = jet[first]
        return matrix

    # Functions of a jet follow from Euler's operator E, which multiplies each term by its degree: E f(a) = f'(a) E a.
    # That gives the terms of f degree by degree, for the price of one product.

    def power(self, a: np.ndarray, exponent: float) -> np.ndarray:
        """a^exponent, from a E f = exponent f E a. The value of `a` must not be zero."""
        if exponent not in self._power_tables:
            if len(self._power_tables) > 16:
                self._power_tables.clear()
            self._power_tables[exponent] = self._chain._replace(weight=(exponent + 1) * self._chain.weight - 1)
        f = np.empty_like(a)
        f[0] = a[0] ** exponent
        return sum_products(self._power_tables[exponent], a, f, f, scale=1 / a[0])

    def exp(self, a: np.ndarray) -> np.ndarray:
        """exp(a), from E f = f E a."""
        f = np.empty_like(a)
        f[0] = np.exp(a[0])
        return sum_products(self._chain, a, f, f)

    @cached_property
    def chain_rule(self) -> np.ndarray:
        """The products that make up the chain rule E f = f' E a, as rows (target, first, second, weight).

        Term `target` of f is the sum of weight × a[first] × f'[second], and needs only terms of f' of a lower degree.
        """
        target, first, second = (index[self.pairs[1] > 0] for index in self.pairs)
        return np.array([target, first, second, self.orders[first] / self.orders[target]])

    @cached_property
    def _chain(self) -> ProductTable:
        return product_table(*self.chain_rule)

    def solve(self, matrix: list[list[np.ndarray]], vector: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """The jets x with `matrix x = vector`, and the jet of the determinant.

        This is Gaussian elimination without pivoting. It overwrites both arguments.
        """
        count = len(vector)
        determinant = matrix[0][0]
        for i in range(count):
            if i:
                determinant = self.multiply(determinant, matrix[i][i])
            inverse = self.power(matrix[i][i], -1.0)
            vector[i] = self.multiply(vector[i], inverse)
            for j in range(i + 1, count):
                matrix[i][j] = self.multiply(matrix[i][j], inverse)
            for row in range(i + 1, count):
                vector[row] -= self.multiply(matrix[row][i], vector[i])
                for j in range(i + 1, count):
                    matrix[row][j] -= self.multiply(matrix[row][i], matrix[i][j])
        for i in reversed(range(count)):
            for j in range(i + 1, count):
                vector[i] -= self.multiply(matrix[i][j], vector[j])
        return vector, determinant
