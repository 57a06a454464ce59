"""Jet arithmetic, against Taylor coefficients in closed form and products written out term by term."""

from math import comb, factorial, prod

import numpy as np
import pytest
from scipy.special import binom

from spectral_gda._numerics.jets import jet_algebra

SHAPES = [(1, 0), (1, 9), (2, 6), (3, 4), (5, 2)]
SLOPES = np.array([0.7, -1.3, 0.4, 1.1, -0.6])
VALUES = np.array([0.3, 1.0, 2.5])

# A function of a jet, and the function's n-th derivative.
FUNCTIONS = {
    "exp": (lambda jets, a: jets.exp(a), lambda n, x: np.exp(x)),
    "root": (lambda jets, a: jets.power(a, 0.5), lambda n, x: binom(0.5, n) * factorial(n) * x ** (0.5 - n)),
    "inverse": (lambda jets, a: jets.power(a, -1.0), lambda n, x: (-1) ** n * factorial(n) / x ** (n + 1)),
}


def plain_product(powers, a, b):
    """The truncated product of two jets (term, ...), one pair of terms at a time."""
    rows = {tuple(power): row for row, power in enumerate(powers)}
    out = np.zeros(np.broadcast_shapes(a.shape, b.shape), np.result_type(a, b))
    for first, left in zip(powers, a, strict=True):
        for second, right in zip(powers, b, strict=True):
            if (row := rows.get(tuple(first + second))) is not None:
                out[row] += left * right
    return out


@pytest.mark.parametrize(("variables", "degree"), SHAPES)
def test_a_lower_degree_is_a_prefix(variables, degree):
    low, high = jet_algebra(variables, degree), jet_algebra(variables, degree + 1)
    assert len({tuple(power) for power in low.powers}) == low.size == comb(variables + degree, degree)
    assert np.array_equal(high.powers[: low.size], low.powers)
    assert np.array_equal(low.index(high.powers), [*range(low.size), *[-1] * (high.size - low.size)])


@pytest.mark.parametrize(("variables", "degree"), SHAPES)
@pytest.mark.parametrize("points", [1, 7, 300])
def test_the_product_is_the_plain_one(variables, degree, points):
    jets = jet_algebra(variables, degree)
    a, b = np.random.default_rng(points).normal(size=(2, jets.size, points))
    assert jets.multiply(a, b) == pytest.approx(plain_product(jets.powers, a, b), abs=1e-13)
    assert jets.multiplier(a[:, 0]) @ b == pytest.approx(plain_product(jets.powers, a[:, :1], b), abs=1e-13)


@pytest.mark.parametrize(("variables", "degree"), SHAPES)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_have_their_taylor_coefficients(name, variables, degree):
    """The coefficient of uᵐ in f(x + c·u) is f⁽ⁿ⁾(x) cᵐ / m!, with n = Σm."""
    function, derivative = FUNCTIONS[name]
    jets, slopes = jet_algebra(variables, degree), SLOPES[:variables]
    argument = jets.constant(VALUES) + sum(c * jets.variable(j, 0 * VALUES) for j, c in enumerate(slopes))
    exact = [derivative(int(m.sum()), VALUES) * prod(slopes**m) / prod(map(factorial, m)) for m in jets.powers]
    assert function(jets, argument) == pytest.approx(np.array(exact), rel=1e-12, abs=0)


def test_linear_systems_of_jets():
    jets, random = jet_algebra(2, 4), np.random.default_rng(0)
    matrix, vector = 0.1 * random.normal(size=(3, 3, jets.size, 5)), random.normal(size=(3, jets.size, 5))
    matrix[:, :, 0] += np.eye(3)[:, :, None]
    solution, determinant = jets.solve([list(row) for row in matrix.copy()], list(vector.copy()))

    def times(a, b):
        return plain_product(jets.powers, a, b)

    assert np.array([sum(map(times, row, solution)) for row in matrix]) == pytest.approx(vector, abs=1e-13)
    a, b, c = matrix
    minors = [times(b[i - 2], c[i - 1]) - times(b[i - 1], c[i - 2]) for i in range(3)]
    assert determinant == pytest.approx(sum(map(times, a, minors)), abs=1e-14)
