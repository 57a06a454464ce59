"""The flow of H."""

from __future__ import annotations

from typing import Self

import numpy as np

from spectral_gda._flow.bracket import Bracket
from spectral_gda._flow.chart import Chart
from spectral_gda._flow.equation import Demand, Equation, State, as_jets, mode_sizes
from spectral_gda._flow.generators import Generator
from spectral_gda._flow.problem import Problem
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.products import add_up_products
from spectral_gda._numerics.series import root_mean_square


class HamiltonianFlow(Equation):
    """∂H/∂t = Σ_j (∂H/∂P_j ∂G/∂Q_j - ∂H/∂Q_j ∂G/∂P_j), with G_k = i w_k (k·∇H⁰) H_k.

    `reference` is the jet of H⁰, or None for the flow's own H_0.
    """

    def __init__(
        self,
        problem: Problem,
        chart: Chart,
        k: np.ndarray,
        generator: Generator,
        reference: np.ndarray | None,
        *,
        like: HamiltonianFlow | None = None,
    ) -> None:
        self.problem, self.chart, self.k = problem, chart, k
        self._generator, self._reference = generator, None if reference is None else reference[: chart.jets.size]
        self.parts = (0,) if problem.even else (0, 1)
        self.bracket: Bracket = Bracket(
            chart,
            k,
            problem.system.wave_vectors(k),
            even=problem.even,
            strong=problem.strongest,
            like=like.bracket if like else None,
        )
        self.lattice, self.cost = self.bracket.lattice, self.bracket.cost
        self.weights, self.essential = np.ones(len(k)), k[:1]
        self._waves, self._weigh = self.bracket.waves, generator(k)
        self._steering = None if self._reference is None else self._steer(chart.derivatives @ self._reference)
        self._g = np.empty((len(self.parts) * chart.jets.size, len(k)))  # G = i g
        self._scratch = np.empty((2, chart.jets.size, len(k)))

    def on(self, k: np.ndarray, degree: int) -> Self:
        return type(self)(self.problem, self.chart.lowered(degree), k, self._generator, self._reference, like=self)

    def slope(self, y: np.ndarray) -> np.ndarray:
        frequencies = self.chart.derivatives @ y[: self.chart.jets.size, 0]
        steering = self._steering or self._steer(frequencies)
        out = _generate(y, frequencies, *steering, self._waves, *self.chart.jets.product, self._scratch, self._g)
        self.bracket.add(y, self._g, out)
        return out

    def _steer(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The jets (dof, term) of ∇H⁰, and the weights that follow from them."""
        return frequencies, self._weigh(frequencies[:, 0] @ self._waves)

    def _rates(self, y: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the modes `k` at the torus: w k·∇H⁰, and k·∇H_0."""
        waves = self._waves.T if k is self.k else self.problem.system.wave_vectors(k)
        detuning = waves @ self.chart.gradient(y[: self.chart.jets.size, 0])
        steering = detuning if self._reference is None else waves @ self.chart.gradient(self._reference)
        weigh = self._weigh if k is self.k else self._generator(k)
        return steering * weigh(steering), detuning

    def decay(self, y: np.ndarray) -> np.ndarray:
        steering, detuning = self._rates(y, self.k)
        return np.maximum(steering * detuning, 0.0)

    def residual(self, y: np.ndarray) -> float:
        near = y.reshape(len(self.parts), -1, len(self.k))[:, : 1 + self.chart.dofs * self.chart.at_origin.any(), 1:]
        return root_mean_square(near)

    def demand(self, y: np.ndarray, term_weights: np.ndarray, horizon: float) -> Demand:
        inside = mode_sizes(y, term_weights)
        k, bins = self.lattice.neighbours(inside)
        steering, detuning = self._rates(y, k)
        forcing = self.bracket.spill(term_weights)[bins]
        return Demand(inside, k, forcing / np.maximum(steering * detuning, 1 / horizon))

    def state(self, time: float, y: np.ndarray) -> State:
        jets = as_jets(y, self.parts)
        mean = jets[:, 0].real
        steering, detuning = self._rates(y, self.k)
        residual, rate = (root_mean_square(values[1:]) for values in (jets[0], steering * jets[0]))
        reference = mean if self._reference is None else self._reference
        return State(time, self.k, jets, mean, residual, rate, jets, reference, steering * detuning)


@kernel
def _generate(
    h: np.ndarray,
    frequencies: np.ndarray,
    steering: np.ndarray,
    weights: np.ndarray,
    waves: np.ndarray,
    target: np.ndarray,
    starts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    ones: np.ndarray,
    scratch: np.ndarray,
    g: np.ndarray,
) -> np.ndarray:
    """Fill g_k = w_k (k·∇H⁰) H_k. Returns -(k·∇H_0) g_k, the share of the bracket that needs no transform."""
    terms, modes = scratch.shape[1:]
    for term in range(terms):
        for m in range(modes):
            scratch[0, term, m] = scratch[1, term, m] = 0.0
        for j in range(len(waves)):
            for m in range(modes):
                scratch[0, term, m] += steering[j, term] * waves[j, m] * weights[m]
                scratch[1, term, m] -= frequencies[j, term] * waves[j, m]
    out, table, unscaled = np.empty_like(h), (target, starts, first, second, ones), np.empty(0)
    for start in range(0, len(h), terms):
        part = slice(start, start + terms)
        add_up_products(*table, scratch[0], h[part], g[part], False, unscaled, 0, modes)
        add_up_products(*table, scratch[1], g[part], out[part], False, unscaled, 0, modes)
    return out
