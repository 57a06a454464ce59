"""The flow of the generating function S on its own: the paper's Eq. (39)."""

from __future__ import annotations

from typing import Self

import numpy as np

from spectral_gda._flow.equations.base import Equation, Growth, State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.stepper import STORED_ARRAYS
from spectral_gda._numerics.transform import Transform

# S may be off by this many tolerances, counted as an energy, because its error reaches the energy only at second order.
S_TOLERANCE = 30.0
# The decay rates of S vary over q, and are sampled at about this many points. They steer the steps and need few digits.
RATE_SAMPLES = 32


class GeneratingEquation(Equation):
    """The unknowns are the jets of the Fourier coefficients over q of s = S - q·P."""

    phase = 1j
    tolerance_factor = S_TOLERANCE

    def __init__(
        self, problem: FlowProblem, variables: JetVariables, lattice: Lattice, reference: np.ndarray | None
    ) -> None:
        super().__init__(problem, variables, lattice, reference)
        dofs, terms, size = variables.dofs, variables.jets.size, lattice.size
        # Where H is even in q, s is odd, so the values at half of the points give the rest.
        self._grid = Grid(lattice, symmetric=problem.even)
        self._points = self._grid.size
        require_memory(
            8.0 * terms * (3 * size + (dofs + 2) ** 2 * self._points + STORED_ARRAYS * self.columns * len(self.k)),
            'Leave S out with evolve = ["H"], lower `degree` or `cutoff`, or loosen `tolerance`.',
        )
        self.weights = problem.energy_weights(self.k)
        self._inverse, self._forward = Transform(lattice, dofs * terms), Transform(lattice, terms)
        self._energy = problem.system.at_angles(self._grid.angles)
        self._actions = np.array([variables.momentum(j) for j in range(dofs)])
        self._diffusion: tuple[np.ndarray, np.ndarray] | None = None
        self._mean_energy, self._variance = np.full(terms, np.nan), np.nan
        products = (dofs + 2) ** 2 * len(variables.jets.pairs[0])
        self.cost = self._points * products + size * np.log2(size) * 2 * (dofs + 1) * terms

    def on(self, lattice: Lattice) -> Self:
        moved = super().on(lattice)
        moved._diffusion, moved._mean_energy = self._diffusion, self._mean_energy
        return moved

    def rhs(self, y: np.ndarray) -> np.ndarray:
        """Eq. (39): ∂S/∂t = ∇H⁰ · (∂²S/∂P∂q)⁻¹ ∂/∂q H(q, ∂S/∂q; 0), with ∇ = ∂/∂P."""
        jets, by_action = self.variables.jets, self.variables.derivatives
        p = self._actions + self._by_q(self.unpack(y))
        h = self._energy(jets, p)
        jacobian = by_action @ p[:, None]  # ∂p_j/∂P_i, which is also ∂Q_i/∂q_j
        self._sample_diffusion(jacobian, h)
        self._h = self._grid.coefficients(self._forward, h - h[:, :1], odd=False)
        self._h_transformed = self._forward.plan.values.copy()
        by_new_angle, determinant = jets.solve([list(row) for row in jacobian], list(self._by_q(self._h)))
        if not determinant[0].min() > 0:
            return np.full_like(y, np.nan)  # the torus has folded over, so q no longer labels its points
        self._average(h, determinant)
        frequencies = by_action @ self._reference_jet()
        rate = np.hstack([jets.multiplier(frequency) for frequency in frequencies]) @ np.vstack(by_new_angle)
        return self.pack(self._grid.coefficients(self._forward, rate, odd=True))

    def _by_q(self, coefficients: np.ndarray) -> np.ndarray:
        """The derivatives by q (dof, term, point) of the Fourier series with these coefficients (term, mode)."""
        derivatives = (1j * self.waves.T[:, None] * coefficients).reshape(-1, len(self.k))
        return self._grid.values(self._inverse, derivatives).reshape(self.variables.dofs, -1, self._points)

    def _average(self, h: np.ndarray, determinant: np.ndarray) -> None:
        """Find H_0 and the variance of H. They are means over Q, which is why the determinant weighs the points."""
        weights = self._grid.weights
        level = h @ weights
        self._mean_energy = level + self.variables.jets.multiply(h - level[:, None], determinant) @ weights
        self._variance = float((h[0] - self._mean_energy[0]) ** 2 * determinant[0] @ weights)

    def _reference_jet(self) -> np.ndarray:
        return self._mean_energy if self.reference is None else self.reference

    def _sample_diffusion(self, jacobian: np.ndarray, h: np.ndarray) -> None:
        """Keep ∂Q/∂q and ∂H/∂P at a few points of the torus, from which `decay` finds its rates."""
        sample = slice(None, None, self._points // RATE_SAMPLES + 1)
        matrices, velocities = jacobian[:, :, 0, sample].T.copy(), self.variables.gradient(h[:, sample]).T
        if np.isfinite(velocities).all():
            self._diffusion = matrices, velocities

    def decay(self, y: np.ndarray) -> np.ndarray:
        """Linearised, Eq. (39) is a diffusion: ∂s/∂t = (a·∂/∂q)(b·∂/∂q) s, with a = (∂Q/∂q)⁻¹ ∇H⁰ and b = ∂H/∂p.

        A mode's rate (a·k)(b·k) therefore varies over q, but the stepper takes one number. Its corrector converges
        fastest with the value halfway between the mean and the largest.
        """
        if self._diffusion is None:
            self.rhs(y)
        if self._diffusion is None:
            return np.zeros(len(self.k))
        jacobian, velocities = self._diffusion
        frequencies = np.broadcast_to(self.variables.gradient(self._reference_jet()), velocities.shape)
        a, b = np.linalg.solve(jacobian, np.stack([frequencies, velocities], axis=2)).transpose(2, 0, 1)
        rates = (a @ self.waves.T) * (b @ self.waves.T)
        return np.asarray(np.maximum(rates.max(axis=0) + rates.mean(axis=0), 0.0) / 2)

    def _detunings(self, k: np.ndarray) -> list[np.ndarray]:
        """k·∇H⁰ and k·∇H_0 on the torus."""
        waves = self.problem.system.wave_vectors(k)
        return [waves @ self.variables.gradient(jet) for jet in (self._reference_jet(), self._mean_energy)]

    def residual(self, y: np.ndarray) -> float:
        return float(np.sqrt(self._variance))

    def growth(self, y: np.ndarray, decay: np.ndarray, weights: np.ndarray, span: float) -> Growth:
        """A mode counts as at least as large as it is in H(q, ∂S/∂q), which `rhs` differentiates on the kept modes."""
        forcing = self._forward.amplitudes(self._forward.plan.values, weights)
        in_h = self._forward.amplitudes(self._h_transformed, weights)

        def of_modes(k: np.ndarray, bins: np.ndarray) -> np.ndarray:
            rates = np.maximum(np.multiply(*self._detunings(k)), 1 / span)
            return np.asarray(np.maximum(in_h[bins], forcing[bins] * self.problem.energy_weights(k) / rates))

        return of_modes

    def state(self, time: float, y: np.ndarray, *, with_generator: bool = True) -> State:
        generator = self.unpack(self.rhs(y))
        reference, detuning = self._detunings(self.k)
        # The tests for stopping need the H_k, which are estimated as G_k / (k·∇H⁰). But G is known here as a series in
        # q, not Q, so each mode leaks into its neighbours, and a small divisor would magnify that leak. Twice the
        # coefficient of H(q, ∂S/∂q) therefore caps the estimate. At an exact resonance that coefficient replaces it.
        moves = np.abs(reference) > self.problem.exact_resonance
        factors = np.fmin(1 / np.abs(reference), 2 * np.abs(self._h[0] / generator[0]))
        estimate = np.where(moves, generator * factors, self._h)
        mean, residual = self._mean_energy, float(np.sqrt(max(self._variance, 0.0)))
        decay = reference * detuning
        return State(time, self.k, self.unpack(y), estimate, generator, mean, self._reference_jet(), decay, residual)
