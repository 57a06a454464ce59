"""The flow of H: the paper's Eq. (14)."""

from __future__ import annotations

import numpy as np

from spectral_gda._flow.equations.base import Equation, Growth, State
from spectral_gda._flow.equations.bracket import Bracket
from spectral_gda._flow.generators import GENERATORS, Weights
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.fourier_series import root_mean_square
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.products import add_up_products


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
        # Jets of k·∇ are (term, column). A mode's two columns have the same wave vector.
        self._column_waves = self.waves.T.repeat(self.columns, axis=1)
        self._column_weights = self._generator(problem, self.k.repeat(self.columns, axis=0))
        self._product = tuple(variables.jets.product)
        self._reference_detuning = None if self.reference is None else self._detuning(self.reference[:, None].copy())

    def rhs(self, y: np.ndarray) -> np.ndarray:
        """Eq. (14): ∂H_k/∂t = i Σ_m [(m·∇H_(k-m)) G_m - ((k - m)·∇G_m) H_(k-m)], with ∇ = ∂/∂P and G = i g.

        The term m = k is -(k·∇H_0) g_k, the linear decay. The other terms are the bracket of H - H_0 with G.
        """
        return self.bracket.add(y, *self._generator_and_decay(y))

    def _generator_and_decay(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eq. (34), with a weight for each mode: G_k = i g_k = i w_k (k·∇H⁰) H_k. Returns g and the linear decay."""
        detuning, g, linear = self._detuning(y), np.empty(y.shape), np.empty(y.shape)
        reference = detuning if self._reference_detuning is None else self._reference_detuning
        _multiply_in_turn(self._product, y, self._column_weights(reference[0]), reference, g, detuning, linear)
        return g, linear

    def _detuning(self, y: np.ndarray) -> np.ndarray:
        """The jets of k·∇ of the first column of y, which is the mean."""
        out = np.empty((len(y), self._column_waves.shape[1]))
        _along_waves(self.variables.derivatives, y, self._column_waves, out)
        return out

    def decay(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(self._rates(y, self._column_waves, self._column_weights)[:: self.columns], 0.0)

    def _rates(self, y: np.ndarray, waves: np.ndarray, weights: Weights) -> np.ndarray:
        """The decay rates w_k (k·∇H⁰)(k·∇H_0) on the torus, for the wave vectors (dof, mode)."""
        detuning = self.variables.gradient(y[:, 0]).dot(waves)
        reference = detuning if self.reference is None else self.variables.gradient(self.reference).dot(waves)
        rates: np.ndarray = weights(reference) * reference * detuning
        return rates

    def residual(self, y: np.ndarray) -> float:
        return root_mean_square(y[: 1 + self.variables.dofs * self.variables.near_zero, self.columns :])

    def growth(self, y: np.ndarray, decay: np.ndarray, weights: np.ndarray, span: float) -> Growth:
        forcing = self.bracket.spectrum(weights)

        def of_modes(k: np.ndarray, bins: np.ndarray) -> np.ndarray:
            problem = self.problem
            rates = decay if k is self.k else self._rates(y, (k * problem.wave_unit).T, self._generator(problem, k))
            # A forced mode levels off at forcing / rate, unless the time runs out first.
            return np.asarray(forcing[bins] / np.maximum(rates, 1 / span))

        return of_modes

    def state(self, time: float, y: np.ndarray, *, with_generator: bool = True) -> State:
        jets, mean = self.unpack(y), y[:, 0].copy()
        generator = 1j * self.unpack(self._generator_and_decay(y)[0]) if with_generator else jets[:0]
        reference = mean if self.reference is None else self.reference
        residual = root_mean_square(y[0, self.columns :])
        decay = self._rates(y, self._column_waves, self._column_weights)[:: self.columns]
        return State(time, self.k, jets, jets, generator, mean, reference, decay, residual)


@kernel
def _along_waves(derivatives: np.ndarray, y: np.ndarray, waves: np.ndarray, out: np.ndarray) -> None:
    """Σ_j waves_j ∂/∂P_j of the jet in the first column of y."""
    jet = np.empty(len(y))
    for term in range(len(y)):
        jet[term] = y[term, 0]
    for term in range(len(y)):
        for m in range(out.shape[1]):
            out[term, m] = 0.0
        for j in range(len(waves)):
            frequency = 0.0
            for other in range(len(jet)):
                frequency += derivatives[j, term, other] * jet[other]
            for m in range(out.shape[1]):
                out[term, m] += frequency * waves[j, m]


@kernel
def _multiply_in_turn(
    product: tuple[np.ndarray, ...],
    y: np.ndarray,
    weights: np.ndarray,
    reference: np.ndarray,
    g: np.ndarray,
    detuning: np.ndarray,
    linear: np.ndarray,
) -> None:
    """g = weights × reference × y, and linear = -detuning × g, where `product` is the table that multiplies jets."""
    (target, starts, first, second, ones), minus_one = product, np.empty(len(weights))
    for m in range(len(weights)):
        minus_one[m] = -1.0
    add_up_products(target, starts, first, second, ones, reference, y, g, False, weights, 0, len(weights))
    add_up_products(target, starts, first, second, ones, detuning, g, linear, False, minus_one, 0, len(weights))
