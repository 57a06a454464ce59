"""The flow of S under a known generator: the paper's Eq. (36), at the points of a grid in q.

It has the same solution as Eq. (39). But with G taken from the flow of H it holds no derivative in q, so it is not
stiff, and its points do not interact.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.generator_history import GeneratorHistory
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.products import ProductTable, product_table, sum_products
from spectral_gda._numerics.stepper import STORED_ARRAYS

# The points are taken in blocks whose Taylor series hold about this many numbers, to stay in the processor's cache.
BLOCK = 30_000


class HamiltonJacobiEquation:
    """Eq. (36), whose unknowns are the jets (term, point) of s = S - q·P on `grid`.

    G is wanted at Q = ∂S/∂P, which is itself a jet. So G is expanded in a Taylor series about the torus's own Q at each
    point, and the rest of the jet of Q is put into that series. The grid's angles are `basis` (rank, dof) times q, and
    `harmonics` are the generator's modes in those angles.
    """

    def __init__(
        self,
        problem: FlowProblem,
        variables: JetVariables,
        generator: GeneratorHistory,
        grid: Grid,
        basis: np.ndarray,
        harmonics: np.ndarray,
    ) -> None:
        self._generator, self._grid, self._even, self._harmonics = generator, grid, problem.even, harmonics
        rank, terms = len(basis), variables.jets.size
        self._by_action = (basis * problem.wave_unit) @ variables.derivatives.reshape(variables.dofs, -1)
        self._by_action = self._by_action.reshape(rank * terms, terms)
        self._taylor = taylor = _taylor_series(rank, variables.dofs, variables.degree)
        rows = len(taylor.rows)
        require_memory(
            8.0 * STORED_ARRAYS * terms * grid.size, 'Leave S out with evolve = ["H"], or loosen `tolerance`.'
        )
        parts = -(-grid.size // max(BLOCK // rows, 64))
        self._block = -(-grid.size // parts)
        self._series, self._waves = np.empty(rows * self._block), np.empty(2 * len(harmonics) * self._block)
        self._monomials = np.ones((len(taylor.powers), len(harmonics)))  # k^α / α!
        for along, powers in zip(harmonics.T, taylor.powers.T, strict=True):
            self._monomials *= (np.vander(1.0 * along, variables.degree + 1, True).T / taylor.factorials)[powers]

    def rhs(self, time: float, s: np.ndarray) -> np.ndarray:
        """Eq. (36): ∂S/∂t = G(∂S/∂P, P; t)."""
        generator, taylor, out = self._generator(time, len(s)), self._taylor, np.empty(s.shape)
        factors = np.empty((len(taylor.rows), generator.shape[1] * (1 if self._even else 2)))
        _factors_of_waves(generator, self._monomials, taylor.rows, factors)
        for start in range(0, s.shape[1], self._block):
            points = slice(start, start + self._block)
            shift = self._by_action @ s[:, points]  # the jets of Q - q, one above the other
            series = self._expand(factors, self._waves_at(shift[:: len(s)], points, generator.shape[1]))
            out[:, points] = sum_products(taylor.horner, shift, series, series, add=True)[taylor.odd :][: len(s)]
        return out

    def _waves_at(self, shift: np.ndarray, points: slice, modes: int) -> np.ndarray:
        """cos k·Q and sin k·Q, as (mode, 2, point), where Q - q is `shift`."""
        waves = self._waves[: 2 * modes * shift.shape[1]].reshape(modes, 2, -1)
        _cosines_and_sines(self._harmonics, self._grid.angles[:, points] + shift, waves)
        return waves

    def _expand(self, factors: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """The Taylor coefficients of G in Q and P, about the angles of the `waves`."""
        series, odd = self._series[: len(factors) * waves.shape[2]].reshape(len(factors), -1), self._taylor.odd
        if self._even:  # G is a sine series, and its odd derivatives are cosine series
            np.matmul(factors[:odd], waves[:, 0], out=series[:odd])
            np.matmul(factors[odd:], waves[:, 1], out=series[odd:])
        else:
            np.matmul(factors, waves.reshape(-1, waves.shape[2]), out=series)
        return series

    def rate(self, time: float, s: np.ndarray) -> float:
        """The root mean square of ∂S/∂t over the grid."""
        if time > self._generator.end:
            return 0.0
        on_torus, shift, total = self._generator(time, 1)[0].conj(), self._by_action[:: len(s)].dot(s), 0.0
        for start in range(0, s.shape[1], self._block):
            points = slice(start, start + self._block)
            waves = self._waves_at(shift[:, points], points, len(on_torus))
            total += self._grid.weights[points].dot(on_torus.view(float).dot(waves.reshape(-1, waves.shape[2])) ** 2)
        return 2 * float(total) ** 0.5


def evaluation_cost(rank: int, dofs: int, degree: int, modes: np.ndarray, points: float) -> np.ndarray:
    """The multiplications in one `rhs`, for each of these counts of `modes`. `rank` is the dimension of the grid.

    Those within a matrix product count a quarter each, since they run about four times faster than other loops.
    """
    return np.asarray(points * (comb(rank + dofs + degree, degree) * (modes / 4 + degree) + 4 * rank * modes))


class _TaylorSeries(NamedTuple):
    """The layout of G's Taylor series in Q and P. A row holds the coefficient of one power α of Q and one term in P."""

    powers: np.ndarray  # (α, rank)
    factorials: np.ndarray  # (degree + 1, 1)
    rows: np.ndarray  # (row, 3): its α, |α| and its term
    odd: int  # so many rows of odd |α| come first, and then those of α = 0
    horner: ProductTable  # the products that sum the series into the rows of α = 0


@lru_cache(maxsize=16)
def _taylor_series(rank: int, dofs: int, degree: int) -> _TaylorSeries:
    """Horner's rule sums from the highest α down: T_α += Σ_j δ_j T_(α + e_j), with j from α's last non-zero entry on.

    δ = Q - Q(at the torus) has no constant term, so T_α is needed only to the degree less |α|.
    """
    jets, powers = jet_algebra(dofs, degree), jet_algebra(rank, degree)
    alphas = np.argsort(-(powers.orders % 2), kind="stable")
    counts = np.searchsorted(jets.orders, degree - powers.orders, side="right")
    starts = np.zeros(powers.size, np.int64)
    starts[alphas] = np.cumsum(counts[alphas]) - counts[alphas]
    target, first, second = (index[jets.pairs[1] > 0] for index in jets.pairs)
    entries = [np.zeros((4, 0), np.int64)]
    for step, alpha in enumerate(np.flatnonzero(powers.orders < degree)[::-1]):
        held = target < counts[alpha]
        for j in range(np.flatnonzero(powers.powers[alpha]).max(initial=0), rank):
            child = powers.index(powers.powers[alpha : alpha + 1] + np.eye(rank, dtype=np.int64)[j])[0]
            turn, row = step * jets.size + target[held], starts[alpha] + target[held]
            entries.append(np.array([turn, row, j * jets.size + first[held], starts[child] + second[held]]))
    turns, sums, left, right = np.hstack(entries)
    table = product_table(turns, left, right, np.ones(len(turns)))
    table = table._replace(target=sums[np.unique(turns, return_index=True)[1]])
    rows = np.array([(alpha, powers.orders[alpha], term) for alpha in alphas for term in range(counts[alpha])])
    factorials = np.array([[float(factorial(n))] for n in range(degree + 1)])
    return _TaylorSeries(powers.powers, factorials, rows, int(starts[0]), table)


@kernel
def _factors_of_waves(generator: np.ndarray, monomials: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """The factors of cos k·Q and sin k·Q in each row: those of 2 (ik)^α G_k / α!, where the 2 stands for the mode -k.

    If `out` has only one column for a mode, then H is even, and one of the two is zero.
    """
    for row in range(len(rows)):
        alpha, order, term, turn = rows[row, 0], rows[row, 1], rows[row, 2], 2 + 0j
        for _ in range(order % 4):
            turn *= 1j
        for m in range(generator.shape[1]):
            value, monomial = turn * generator[term, m], monomials[alpha, m]
            if out.shape[1] == generator.shape[1]:
                out[row, m] = monomial * (value.real - value.imag)
            else:
                out[row, 2 * m], out[row, 2 * m + 1] = monomial * value.real, -monomial * value.imag


@kernel
def _cosines_and_sines(k: np.ndarray, angles: np.ndarray, out: np.ndarray) -> None:
    """cos k·θ and sin k·θ for as many modes as `out` (mode, 2, point) holds, from a table of each angle's harmonics."""
    rank, points = angles.shape
    for j in range(rank):
        highest = 1
        for m in range(len(out)):
            highest = max(highest, abs(k[m, j]))
        cos, sin = np.empty((highest + 1, points)), np.empty((highest + 1, points))
        for n in range(points):
            cos[0, n], sin[0, n] = 1.0, 0.0
        for n in range(points):
            cos[1, n], sin[1, n] = _cosine_and_sine(angles[j, n])
        for h in range(2, highest + 1):
            for n in range(points):
                cos[h, n] = cos[h - 1, n] * cos[1, n] - sin[h - 1, n] * sin[1, n]
            for n in range(points):
                sin[h, n] = sin[h - 1, n] * cos[1, n] + cos[h - 1, n] * sin[1, n]
        for m in range(len(out)):
            harmonic = k[m, j]
            c, s, real, imaginary = cos[abs(harmonic)], sin[abs(harmonic)], out[m, 0], out[m, 1]
            sign = 1.0 if harmonic > 0 else -1.0
            for n in range(points):
                x, y = (real[n], imaginary[n]) if j else (1.0, 0.0)
                real[n], imaginary[n] = x * c[n] - sign * y * s[n], sign * x * s[n] + y * c[n]


@kernel
def _cosine_and_sine(angle: float) -> tuple[float, float]:
    """From the Taylor series at a quarter of the angle. Unlike the library's functions, this vectorises."""
    x = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))) / 4
    cosine = sine = 1.0
    for n in range(16, 0, -2):
        cosine, sine = 1 - cosine * (x * x) * (1 / (n * (n - 1))), 1 - sine * (x * x) * (1 / (n * (n + 1)))
    sine *= x
    for _ in range(2):
        cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
    return cosine, sine
