"""The flow of H."""

from __future__ import annotations

from typing import Self

import numpy as np

from spectral_gda._core.products import sum_products
from spectral_gda._flow.bracket import Bracket
from spectral_gda._flow.chart import Chart
from spectral_gda._flow.equation import Demand, Equation, State, as_jets, mode_sizes
from spectral_gda._flow.generators import Generator
from spectral_gda._flow.problem import Problem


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
        self._bracket = Bracket(
            chart,
            k,
            problem.system.wave_vectors(k),
            even=problem.even,
            strong=problem.strongest,
            like=like and like._bracket,
        )
        self.lattice, self.cost = self._bracket.lattice, self._bracket.cost
        self.weights, self.essential = np.ones(len(k)), k[:1]
        self._waves, self._weigh = self._bracket.waves, generator(k)
        self._steering = None if self._reference is None else self._detunings(self._reference)
        if self._steering is not None:
            self._steering *= self._weigh(self._steering[0])

    def on(self, k: np.ndarray, degree: int) -> Self:
        return type(self)(self.problem, self.chart.lowered(degree), k, self._generator, self._reference, like=self)

    def slope(self, y: np.ndarray) -> np.ndarray:
        product, bracket = self.chart.jets.product, self._bracket
        h, g = bracket.h, bracket.g  # G = i g
        h[:] = y.reshape(h.shape)
        detuning = self._detunings(h[0, :, 0])
        steering = detuning * self._weigh(detuning[0]) if self._steering is None else self._steering
        out = np.empty_like(h)
        np.negative(detuning, out=detuning)
        for part in self.parts:
            sum_products(product, steering, h[part], g[part])
            # H_0 does not depend on Q, so its share of the bracket needs no transform.
            sum_products(product, detuning, g[part], out[part])
        bracket.add_to(out)
        return out.reshape(y.shape)

    def _detunings(self, jet: np.ndarray) -> np.ndarray:
        """The jets of k·∇f (term, mode)."""
        return np.asarray((self.chart.derivatives @ jet).T @ self._waves)

    def _rates(self, y: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the modes `k` at the torus: w k·∇H⁰, and k·∇H_0."""
        waves = self.problem.system.wave_vectors(k)
        detuning = waves @ self.chart.gradient(y[: self.chart.jets.size, 0])
        steering = detuning if self._reference is None else waves @ self.chart.gradient(self._reference)
        weigh = self._weigh if k is self.k else self._generator(k)
        return steering * weigh(steering), detuning

    def decay(self, y: np.ndarray) -> np.ndarray:
        steering, detuning = self._rates(y, self.k)
        return np.maximum(steering * detuning, 0.0)

    def residual(self, y: np.ndarray) -> float:
        near = y.reshape(len(self.parts), -1, len(self.k))[:, : 1 + self.chart.dofs * self.chart.at_origin.any(), 1:]
        return float(np.sqrt(2) * np.linalg.norm(near))

    def demand(self, y: np.ndarray, term_weights: np.ndarray, horizon: float) -> Demand:
        inside = mode_sizes(y, term_weights)
        k, bins = self.lattice.neighbours(inside)
        steering, detuning = self._rates(y, k)
        forcing = self._bracket.spill(term_weights)[bins]
        return Demand(inside, k, forcing / np.maximum(steering * detuning, 1 / horizon))

    def state(self, time: float, y: np.ndarray) -> State:
        jets = as_jets(y, self.parts)
        mean = jets[:, 0].real
        steering, detuning = self._rates(y, self.k)
        residual, rate = (float(np.sqrt(2) * np.linalg.norm(values[1:])) for values in (jets[0], steering * jets[0]))
        reference = mean if self._reference is None else self._reference
        return State(time, self.k, jets, mean, residual, rate, jets, reference, steering * detuning)
