"""The flow of H: the paper's Eq. (14)."""

from __future__ import annotations

import numpy as np

from spectral_gda._flow.equations.base import Equation, Growth, State
from spectral_gda._flow.equations.bracket import Bracket
from spectral_gda._flow.generators import GENERATORS, Weights
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.fourier_series import root_mean_square
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.products import sum_products


class HamiltonianEquation(Equation):
    """∂H/∂t = ∂H/∂P · ∂G/∂Q - ∂H/∂Q · ∂G/∂P. The unknowns are the jets of H_k(P)."""

    phase = 1

    def __init__(
        self, problem: FlowProblem, variables: JetVariables, lattice: Lattice, reference: np.ndarray | None
    ) -> None:
        super().__init__(problem, variables, lattice, reference)
        self.bracket = Bracket(variables, lattice, self.waves, even=problem.even)
        self.weights = np.ones(len(self.k))
        self.cost = self.bracket.cost
        self._generator = GENERATORS[problem.generator]
        self._column_waves = np.repeat(self.waves.T, self.columns, axis=1)
        self._column_weights = self._generator(problem, np.repeat(self.k, self.columns, axis=0))
        self._minus_one = np.full(self._column_waves.shape[1], -1.0)
        self._reference_detuning = None if self.reference is None else self._detuning(self.reference)

    def rhs(self, y: np.ndarray) -> np.ndarray:
        """Eq. (14): ∂H_k/∂t = i Σ_m [(m·∇H_(k-m)) G_m - ((k - m)·∇G_m) H_(k-m)], with ∇ = ∂/∂P and G = i g.

        The term m = k is -(k·∇H_0) g_k, the linear decay. The other terms are the bracket of H - H_0 with G.
        """
        detuning = self._detuning(y[:, 0])
        g = self._g(y, detuning)
        return self.bracket.add(y, g, self._times(self._minus_one, detuning, g))

    def _g(self, y: np.ndarray, detuning: np.ndarray) -> np.ndarray:
        """Eq. (34), with a weight for each mode: G_k = i g_k = i w_k (k·∇H⁰) H_k."""
        reference = detuning if self._reference_detuning is None else self._reference_detuning
        return self._times(self._column_weights(reference[0]), reference, y)

    def _detuning(self, jet: np.ndarray) -> np.ndarray:
        """The jets (term, column) of k·∇ of a function of the actions."""
        return np.asarray(self.variables.by_action(jet).T.dot(self._column_waves))

    def _times(self, factors: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """In each column, a number times the product of two jets."""
        return sum_products(self.variables.jets.product, a, b, np.empty_like(a), scale=factors)

    def decay(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(self._rates(y, self._column_waves, self._column_weights)[:: self.columns], 0.0)

    def _rates(self, y: np.ndarray, waves: np.ndarray, weights: Weights) -> np.ndarray:
        """The decay rates w_k (k·∇H⁰)(k·∇H_0) on the torus, for the wave vectors (dof, mode)."""
        detuning = self.variables.gradient(y[:, 0]).dot(waves)
        reference = detuning if self.reference is None else self.variables.gradient(self.reference).dot(waves)
        return np.asarray(weights(reference) * reference * detuning)

    def residual(self, y: np.ndarray) -> float:
        return root_mean_square(y[: 1 + self.variables.dofs * self.variables.near_zero, self.columns :])

    def growth(self, y: np.ndarray, weights: np.ndarray, span: float) -> Growth:
        forcing = self.bracket.spectrum(weights)

        def of_modes(k: np.ndarray, bins: np.ndarray) -> np.ndarray:
            if k is self.k:
                rates = self.decay(y)
            else:
                rates = self._rates(y, self.problem.system.wave_vectors(k).T, self._generator(self.problem, k))
            # A forced mode levels off at forcing / rate, unless the time runs out first.
            return np.asarray(forcing[bins] / np.maximum(rates, 1 / span))

        return of_modes

    def state(self, time: float, y: np.ndarray) -> State:
        jets, mean = self.unpack(y), y[:, 0].copy()
        generator = 1j * self.unpack(self._g(y, self._detuning(mean)))
        reference = mean if self.reference is None else self.reference
        residual = root_mean_square(y[0, self.columns :])
        decay = self._rates(y, self._column_waves, self._column_weights)[:: self.columns]
        return State(time, self.k, jets, jets, generator, mean, reference, decay, residual)
