"""The flow of S under a known generator: the paper's Eq. (36), at the points of a grid in q.

It has the same solution as Eq. (39). But with G taken from the flow of H it holds no derivative in q, so it is not
stiff, and its points do not interact.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import comb

import numpy as np
from scipy.special import factorial

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import mode_set, transfer_all
from spectral_gda._numerics.products import ProductTable, product_table, sum_products
from spectral_gda._numerics.stepper import STORED_ARRAYS

INTERPOLATION_POINTS = 10  # G is interpolated in time by a polynomial through this many of its samples


class GeneratorHistory:
    """The jets of G_k at any t, interpolated in log t between the `samples` of a flow of H.

    A mode is needed for as long as what it will yet add to S exceeds `accuracy`, as an energy. The modes are sorted by
    how long that is, so that those still needed at any time come first. Only the first `terms` of each jet are kept.
    """

    def __init__(self, problem: FlowProblem, samples: Sequence[State], terms: int, accuracy: float) -> None:
        self.times = np.array([state.time for state in samples])
        # The nodes are log(1 + t / origin): nearly linear in t over the first samples, which are evenly spaced.
        self._origin = self.times[min(INTERPOLATION_POINTS, len(samples) - 1)] or 1.0
        self._nodes = np.log1p(self.times / self._origin)
        k = mode_set(*{id(state.k): state.k for state in samples}.values())
        table = transfer_all([(state.generator[:terms], state.k) for state in samples], k)
        by_interval = np.abs(table[:-1]) * np.diff(self.times)[:, None, None]
        to_come = np.cumsum(by_interval[::-1], axis=0)[::-1]  # ∫ |G_k| dt from each sample on, as (sample, term, mode)
        weights = problem.energy_weights(k)
        matters = to_come[:, : 1 + problem.dofs].sum(axis=1) * weights > accuracy
        self._distances = 2 * to_come[:, 0] @ np.abs(problem.system.wave_vectors(k))
        self._changes = np.linalg.norm(to_come * weights, axis=2)
        self.counts = matters.sum(axis=1)  # of the modes that are needed in each interval between samples
        order = np.argsort(-matters.sum(axis=0), kind="stable")[: self.counts.max(initial=0)]
        self.k, self._table = k[order], np.ascontiguousarray(table[:, :, order])
        self._intervals = int(np.count_nonzero(self.counts))
        self.end = float(self.times[self._intervals])  # S stays as it is from then on

    def to_come(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on how far each action moves after `time`, and on how much each term of S changes, as an energy."""
        sample = min(int(self.times.searchsorted(time)), len(self._changes) - 1)
        return self._distances[sample], self._changes[sample]

    def __call__(self, time: float) -> np.ndarray:
        """The jets (term, mode) of G_k at `time`, for the first modes of `k`: those that are still needed then."""
        interval = min(int(self.times.searchsorted(time, "right")), self._intervals) - 1
        count = min(INTERPOLATION_POINTS, len(self.times))
        first = min(max(interval + 1 - count // 2, 0), len(self.times) - count)
        near = slice(first, first + count)
        return _interpolate(self._nodes[near], self._table[near], np.log1p(time / self._origin), self.counts[interval])


class HamiltonJacobiEquation:
    """Eq. (36), whose unknowns are the jets (term, point) of s = S - q·P on `grid`.

    G is wanted at Q = ∂S/∂P, which is itself a jet. So G is expanded in a Taylor series about the torus's own Q at each
    point, and the rest of the jet of Q is put into that series.
    """

    def __init__(self, problem: FlowProblem, variables: JetVariables, generator: GeneratorHistory, grid: Grid) -> None:
        self._generator, self._grid, self._even = generator, grid, problem.even
        self._modes = grid.coordinates(generator.k)
        rank, terms = len(grid.shape), variables.jets.size
        self._by_action = np.tensordot(problem.system.wave_vectors(grid.basis), variables.derivatives, 1)
        orders, self._terms, self._horner = _taylor_series(rank, variables.dofs, variables.degree)
        rows = len(orders) + 2 * len(self._modes) + (rank + STORED_ARRAYS) * terms
        require_memory(8.0 * rows * grid.size, 'Leave S out with evolve = ["H"], or loosen `tolerance`.')
        # 2 (ik)^α / α!, which takes G_k to its part of the Taylor coefficient α in Q. The 2 stands for the mode -k.
        self._factors = 2 * np.prod((1j * self._modes) ** orders[:, None] / factorial(orders[:, None]), axis=2)
        self._odd_rows = np.count_nonzero(orders.sum(axis=1) % 2)
        self._series, self._waves = np.empty((len(orders), grid.size)), np.empty((len(self._modes), 2, grid.size))

    def rhs(self, time: float, s: np.ndarray) -> np.ndarray:
        """Eq. (36): ∂S/∂t = G(∂S/∂P, P; t)."""
        shift = self._by_action @ s  # the jets of Q - q
        series = self._expand(self._generator(time), self._grid.angles + shift[:, 0])
        sum_products(self._horner, shift.reshape(-1, s.shape[1]), series, series, add=True)
        return series[self._odd_rows : self._odd_rows + len(s)].copy()

    def _expand(self, generator: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """The Taylor coefficients of G in Q and P, about each of these angles."""
        count, series, odd = generator.shape[1], self._series, self._odd_rows
        waves = _cosines_and_sines(self._modes[:count], angles, self._waves[:count])
        coefficients = self._factors[:, :count] * generator[self._terms]
        if self._even:  # G is a sine series, and its odd derivatives are cosine series
            np.matmul(coefficients[:odd].real.copy(), waves[:, 0], out=series[:odd])
            np.matmul(-coefficients[odd:].imag, waves[:, 1], out=series[odd:])
        else:
            np.matmul(coefficients.conj().view(float), waves.reshape(2 * count, -1), out=series)
        return series

    def rate(self, time: float, s: np.ndarray) -> float:
        """The root mean square of ∂S/∂t over the grid."""
        if time > self._generator.end or not len(self._modes):
            return 0.0
        on_torus = 2 * self._generator(time)[0].conj()
        angles = self._grid.angles + self._by_action[:, 0] @ s
        waves = _cosines_and_sines(self._modes[: len(on_torus)], angles, self._waves)
        return float(np.sqrt(self._grid.weights @ (on_torus.view(float) @ waves.reshape(-1, self._grid.size)) ** 2))


def evaluation_cost(rank: int, dofs: int, degree: int, modes: np.ndarray, points: int) -> np.ndarray:
    """The multiplications in one `rhs`, for each of these counts of `modes`. `rank` is the dimension of the grid.

    Those within a matrix product count a quarter each, since they run about four times faster than other loops.
    """
    return np.asarray(points * (comb(rank + dofs + degree, degree) * (modes / 4 + degree) + 4 * rank * modes))


@lru_cache(maxsize=16)
def _taylor_series(rank: int, dofs: int, degree: int) -> tuple[np.ndarray, np.ndarray, ProductTable]:
    """For each row of G's Taylor series, its powers α of Q and its term in P. Then the products that sum the series.

    Horner's rule does that from the highest α down: T_α += Σ_j δ_j T_(α + e_j), with j from α's last non-zero entry on.
    δ = Q - Q(at the torus) has no constant term, so T_α is needed only to the degree less |α|. The rows of odd |α| come
    first, and then T_0.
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
    turns, rows, left, right = np.hstack(entries)
    table = product_table(turns, left, right, np.ones(len(turns)))
    table = table._replace(target=rows[np.unique(turns, return_index=True)[1]])
    terms = np.concatenate([np.arange(count) for count in counts[alphas]])
    return np.repeat(powers.powers[alphas], counts[alphas], axis=0), terms, table


@kernel
def _interpolate(nodes: np.ndarray, table: np.ndarray, place: float, modes: int) -> np.ndarray:
    """Lagrange's polynomial through the first `modes` of `table` (node, term, mode)."""
    out = np.zeros((table.shape[1], modes), np.complex128)
    for i in range(len(nodes)):
        weight = 1.0
        for j in range(len(nodes)):
            weight *= (place - nodes[j]) / (nodes[i] - nodes[j]) if j != i else 1.0
        for term in range(len(out)):
            for m in range(modes):
                out[term, m] += weight * table[i, term, m]
    return out


@kernel
def _cosines_and_sines(k: np.ndarray, angles: np.ndarray, out: np.ndarray) -> np.ndarray:
    """cos k·θ and sin k·θ as (mode, 2, point), from a table of the harmonics of each angle."""
    rank, points = angles.shape
    for j in range(rank):
        highest = max(np.abs(k[:, j]).max(), 1)
        cos, sin = np.empty((highest + 1, points)), np.empty((highest + 1, points))
        for n in range(points):
            cos[0, n], sin[0, n], cos[1, n], sin[1, n] = 1.0, 0.0, np.cos(angles[j, n]), np.sin(angles[j, n])
        for h in range(2, highest + 1):
            for n in range(points):
                cos[h, n] = cos[h - 1, n] * cos[1, n] - sin[h - 1, n] * sin[1, n]
                sin[h, n] = sin[h - 1, n] * cos[1, n] + cos[h - 1, n] * sin[1, n]
        for m in range(len(k)):
            c, s, sign, real, imaginary = cos[abs(k[m, j])], sin[abs(k[m, j])], np.sign(k[m, j]), out[m, 0], out[m, 1]
            for n in range(points):
                x, y = (real[n], imaginary[n]) if j else (1.0, 0.0)
                real[n], imaginary[n] = x * c[n] - sign * y * s[n], sign * x * s[n] + y * c[n]
    return out[: len(k)]
