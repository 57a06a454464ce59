"""The flow of H."""

from __future__ import annotations

from typing import Self

import numpy as np

from spectral_gda._core.lattice import Lattice
from spectral_gda._core.products import sum_products
from spectral_gda._core.transform import Transform
from spectral_gda._flow.chart import Chart, derivative_product
from spectral_gda._flow.equation import Demand, Equation, State, as_jets, mode_sizes
from spectral_gda._flow.generators import Generator
from spectral_gda._flow.memory import require_memory
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.reference import EXACT_RESONANCE


class HamiltonianFlow(Equation):
    """∂H/∂t = Σ_j (∂H/∂P_j ∂G/∂Q_j - ∂H/∂Q_j ∂G/∂P_j), with G_k = i w_k (k·∇H⁰) H_k.

    `reference` is the jet of H⁰, or None for the flow's own H_0.
    """

    def __init__(
        self, problem: Problem, chart: Chart, k: np.ndarray, generator: Generator, reference: np.ndarray | None
    ) -> None:
        self.problem, self.chart, self.k = problem, chart, k
        self._generator, self._reference = generator, reference
        self.parts = (0,) if problem.even else (0, 1)
        self.lattice = Lattice(k)
        terms, points = chart.jets.size, self.lattice.size
        require_memory(
            8.0 * terms * (6 * points + 50 * len(self.parts) * len(k)),
            "Lower `degree` or `cutoff`, or loosen `tolerance`.",
        )
        self.transform = Transform(self.lattice, terms)
        self.weights, self.essential = np.ones(len(k)), k[:1]
        self._waves = np.ascontiguousarray(problem.system.wave_vectors(k).T)
        self._weigh = generator(k)
        self._tables = [derivative_product(chart.dofs, chart.degree, j) for j in range(chart.dofs)]
        self._steering = None if reference is None else self._detunings(reference)
        self._movable = k.any(axis=1)
        if self._steering is not None:
            self._movable = np.abs(self._steering[0]) > EXACT_RESONANCE * problem.frequency_scale
        self._left, self._right, self._product = (self.transform.empty() for _ in range(3))
        self._fields = np.empty((6, terms, len(k)))
        products = sum(len(table.weight) for table in self._tables)
        self.cost = len(self.parts) * points * (products + 10 * terms * (chart.dofs + 2))

    def on(self, k: np.ndarray) -> Self:
        return type(self)(self.problem, self.chart, k, self._generator, self._reference)

    def slope(self, y: np.ndarray) -> np.ndarray:
        jets, terms = self.chart.jets, self.chart.jets.size
        h = y.reshape(-1, terms, len(self.k))
        detuning = self._detunings(h[0, :, 0])
        steering = detuning if self._steering is None else self._steering
        steering = steering * self._weigh(steering[0])
        g = self._fields[: len(h)]  # G = i g
        for part in range(len(h)):
            jets.multiply(steering, h[part], g[part])
        out = np.empty_like(h)
        self._bracket(h, g, out)
        # H_0 does not depend on Q, so its share of the bracket needs no transform.
        np.negative(detuning, out=detuning)
        for part in range(len(h)):
            sum_products(jets.product, detuning, g[part], out[part], add=True)
        return out.reshape(y.shape)

    def _bracket(self, h: np.ndarray, g: np.ndarray, out: np.ndarray) -> None:
        """The bracket of H - H_0 with G = i g, on the lattice."""
        oscillating, scaled = self._fields[2], self._fields[3]
        oscillating[:] = h[0]
        oscillating[:, 0] = 0.0
        if len(h) == 2:
            np.negative(g[1], out=scaled)
            self._add_products((oscillating, h[1]), (scaled, g[0]), 1.0, first=True)
            self._add_products((scaled, g[0]), (oscillating, h[1]), -1.0, first=False)
            factor = 1.0
        else:
            # H is even in Q and G is odd, so the bracket is the even part of ∂(H + G)/∂P ∂(G - H)/∂Q: half the work.
            # G is brought to the size of H first, or the rounding of one would swamp the other.
            factor = float(np.sqrt(np.vdot(g[0], g[0]) / (np.vdot(oscillating, oscillating) or 1.0)))
            np.multiply(g[0], 1 / (factor or 1.0), out=scaled)
            np.negative(oscillating, out=self._fields[1])
            self._add_products((oscillating, scaled), (self._fields[1], scaled), 1.0, first=True)
        self.transform.analyse(self._product)
        self._spill_factor = factor
        for part in range(len(h)):
            self.transform.part(part, out[part], factor)

    def _add_products(
        self, a: tuple[np.ndarray, np.ndarray], b: tuple[np.ndarray, np.ndarray], sign: float, *, first: bool
    ) -> None:
        """Add sign Σ_j ∂a/∂P_j ∂b/∂Q_j to the product, for fields given by their real and imaginary coefficients."""
        chart, rescaled = self.chart, self._fields[4:]
        self.transform.to_points(*a, self._left)
        if first:
            self._product[:] = 0.0
        for j, table in enumerate(self._tables):
            # ∂/∂P = (du/dP) ∂/∂u. The table holds ∂/∂u, and du/dP goes with b, while that is still a short array of modes.
            if chart.roots[j]:
                real, imaginary = (np.matmul(chart.rescalings[j], b[part], out=rescaled[part]) for part in (0, 1))
                self.transform.to_points(real, imaginary, self._right, sign * self._waves[j])
            else:
                self.transform.to_points(*b, self._right, sign / chart.radius[j] * self._waves[j])
            sum_products(table, self._left, self._right, self._product, add=True)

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

    def unsettled(self, y: np.ndarray) -> float:
        return float(np.linalg.norm(y[:: self.chart.jets.size, self._movable]))

    def demand(self, y: np.ndarray, term_weights: np.ndarray, horizon: float) -> Demand:
        inside = mode_sizes(y, term_weights)
        k, bins = self.lattice.neighbours(inside)
        steering, detuning = self._rates(y, k)
        forcing = self._spill_factor * self.transform.spill(self.parts, term_weights)[bins]
        return Demand(inside, k, forcing / np.maximum(steering * detuning, 1 / horizon))

    def state(self, time: float, y: np.ndarray) -> State:
        jets = as_jets(y, self.parts)
        mean = jets[:, 0].real
        steering, detuning = self._rates(y, self.k)
        residual, rate = (float(np.sqrt(2) * np.linalg.norm(values[1:])) for values in (jets[0], steering * jets[0]))
        reference = mean if self._reference is None else self._reference
        return State(time, self.k, jets, mean, residual, rate, jets, reference, steering * detuning)
