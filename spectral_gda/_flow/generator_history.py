"""The generator that a flow of H has left behind, at any time, and how much of it S needs."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from math import log1p

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.modes import mode_set, transfer_all

INTERPOLATION_POINTS = 10  # G is interpolated in time by a polynomial through this many of its samples


class GeneratorSamples:
    """The G_k in the `states` of a flow of H, and bounds on what they do to S from each of their times on."""

    def __init__(self, problem: FlowProblem, variables: JetVariables, states: Sequence[State]) -> None:
        self.problem, self._states, self.times = problem, states, np.array([state.time for state in states])
        self.k = mode_set(*{id(state.k): state.k for state in states}.values())
        to_come = self.to_come(self.table(1 + problem.dofs, self.k))
        self.sizes = to_come.sum(axis=1) * problem.energy_weights(self.k)  # (sample, mode), as energies
        self.influence = _influence(
            problem, variables, states[:-1], 2 * to_come[:, 0] @ np.abs(self.k * problem.wave_unit)
        )

    def table(self, terms: int, k: np.ndarray) -> np.ndarray:
        """The first `terms` of the jets of the modes `k`, as (sample, term, mode)."""
        return transfer_all([(state.generator[:terms], state.k) for state in self._states], k)

    def to_come(self, table: np.ndarray) -> np.ndarray:
        """∫ |G_k| dt from each sample but the last on."""
        by_interval = np.abs(table[:-1].imag if self.problem.even else table[:-1]) * np.diff(self.times)[:, None, None]
        return np.asarray(np.cumsum(by_interval[::-1], axis=0)[::-1])


def _influence(
    problem: FlowProblem, variables: JetVariables, states: Sequence[State], distances: np.ndarray
) -> np.ndarray:
    """How much each term of S matters (sample, term), if the actions have yet to move by `distances` (sample, dof).

    A term acts on the torus through a power of that distance. Nothing else is wanted of S, except that the check
    against H needs ∂S/∂P too, to the extent that H still varies.
    """
    distances, orders = distances / variables.action_radius, variables.jets.orders
    residuals = np.array([state.residual for state in states])[:, None]
    checked = residuals / problem.frequency_scale * (problem.wave_unit / variables.action_radius).max()
    through_check = (orders > 0) * checked * distances.max(axis=1, keepdims=True) ** np.maximum(orders - 1, 0)
    return np.asarray(np.maximum(np.prod(distances[:, None] ** variables.jets.powers, axis=2), through_check))


class GeneratorHistory:
    """The jets of G_k at any t, interpolated in log t between the `samples`.

    A mode is needed for as long as what it will yet add to S exceeds `accuracy`, as an energy. The modes are sorted by
    how long that is, so that those still needed at any time come first. Only the first `terms` of each jet are kept.
    """

    def __init__(self, samples: GeneratorSamples, terms: int, accuracy: float) -> None:
        self.times = samples.times.tolist()
        # The nodes are log(1 + t / origin): nearly linear in t over the first samples, which are evenly spaced.
        self._origin = self.times[min(INTERPOLATION_POINTS, len(self.times) - 1)] or 1.0
        self._nodes = np.log1p(samples.times / self._origin)
        matters = samples.sizes > accuracy
        self.counts = matters.sum(axis=1)  # of the modes that are needed in each interval between samples
        order = np.argsort(-matters.sum(axis=0), kind="stable")[: self.counts.max(initial=0)]
        self.k = samples.k[order]
        table, weights = samples.table(terms, self.k), samples.problem.energy_weights(self.k)
        self._table = table.view(float)
        self.changes = np.sqrt(samples.to_come(table) ** 2 @ weights**2)  # what will yet be added to each term of S
        self._intervals = int(np.count_nonzero(self.counts))
        self.end = self.times[self._intervals]  # S stays as it is from then on

    def __call__(self, time: float, terms: int) -> np.ndarray:
        """The first `terms` of the jets (term, mode) of G_k at `time`, for the modes that are still needed then."""
        interval = min(bisect_right(self.times, time), self._intervals) - 1
        count = min(INTERPOLATION_POINTS, len(self.times))
        first = min(max(interval + 1 - count // 2, 0), len(self.times) - count)
        out = np.empty((terms, self.counts.item(interval)), complex)
        _interpolate(self._nodes, self._table, first, count, log1p(time / self._origin), out.view(float))
        return out


@kernel
def _interpolate(nodes: np.ndarray, table: np.ndarray, first: int, count: int, place: float, out: np.ndarray) -> None:
    """Lagrange's polynomial through `count` entries of `table` (node, row, column), as far as `out` has room."""
    for i in range(first, first + count):
        weight = 1.0
        for j in range(first, first + count):
            weight *= (place - nodes[j]) / (nodes[i] - nodes[j]) if j != i else 1.0
        for row in range(len(out)):
            for m in range(out.shape[1]):
                out[row, m] = weight * table[i, row, m] + (out[row, m] if i > first else 0.0)
