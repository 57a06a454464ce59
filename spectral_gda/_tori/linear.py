"""The equations of an invariant torus, linearised about an embedding, and their solution by GMRES."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori import thresholds
from spectral_gda._tori.gmres import gmres
from spectral_gda._tori.invariance import Defect


class Step(NamedTuple):
    coefficients: np.ndarray
    frequencies: np.ndarray
    unsolved: float  # the share of the equations that is left
    cost: float  # in numbers transformed


class Linearisation:
    """ω·∂δZ/∂Q + δω·∂Z/∂Q - A(Q) δZ = R and δJ[δZ] = ΔJ, where A is the derivative of the vector field.

    Shifting the angles changes nothing, so D of the first equations follow from the others, and D directions of δZ are
    free. The equations for the actions take the places of those equations, and δω takes those of the directions.
    """

    def __init__(self, defect: Defect) -> None:
        self.defect, self.torus = defect, defect.torus
        problem, torus = defect.problem, defect.torus
        field = self.field = problem.field
        self._detuning = torus.k @ torus.frequencies
        self._spin = 1j * self._detuning
        self._kept_weights = defect.weights * defect.allowed
        self._k = torus.k.astype(float)
        self._turned = 1j * torus.coefficients
        x, y = np.split(torus.coefficients, 2)
        self._action_slope = np.vstack([2j * y.conj(), -2j * x.conj()])

        # The mean of A acts on the coefficients. Only the variables in what is left of it need transforms.
        mean = defect.hessian.mean(axis=1)
        self._mean = problem.share * field.linearised(mean) + (1 - problem.share) * problem.linear
        varying = np.ptp(defect.hessian, axis=1) > 0
        pairs = np.array(field.hamiltonian.pairs, int).reshape(-1, 2)[varying]
        places, local = np.unique(pairs, return_inverse=True)
        self._pairs = local.reshape(-1, 2)
        self._hessian = defect.hessian[varying] - mean[varying, None]
        self._to_variables = field.matrix[places]
        self._to_velocity = problem.share * field.to_velocity[:, places]
        if len(places):
            self._transform = Transform(defect.lattice, len(places))
            self._values, self._products = self._transform.plan.empty(), self._transform.plan.values
        self._transformed = (len(places) + 1) * defect.lattice.size
        self._prepare_inverse()

    def solve(
        self, modes: np.ndarray, actions: np.ndarray, reduction: float, most: int = thresholds.MOST_PRODUCTS
    ) -> Step:
        """δZ_k and δω for the defect `modes` and the change of `actions`, leaving the share `reduction` unsolved."""
        weights = self.defect.weights

        def product(vector: np.ndarray) -> np.ndarray:
            change = self._approximate_inverse(vector.view(complex).reshape(weights.shape) / weights)
            return self._packed(*self._apply(*change))

        target = self._packed(modes.copy(), actions)
        size = float(np.linalg.norm(target))
        vector, count, misfit = gmres(product, target, reduction * size, most)
        change, shift = self._approximate_inverse(vector.view(complex).reshape(weights.shape) / weights)
        # Keep the origin of each oscillator's angle where the fundamental of its own coordinate is greatest.
        own, phases = self.field.oscillators, np.zeros(len(shift))
        fundamentals = [
            (self.field.matrix[own] * z[:, 1 + own].T).sum(axis=1) for z in (change, self.torus.coefficients)
        ]
        phases[own] = -fundamentals[0].imag / fundamentals[1].real
        cost = count * (thresholds.OVERHEAD + self._transformed + count * change.size / thresholds.PASSES_A_TRANSFORM)
        return Step(change + (self._k @ phases) * self._turned, shift, misfit / (size or 1.0), cost)

    def _apply(self, change: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left sides of the equations."""
        modes = self._spin * change + (self._k @ shift) * self._turned - _mix(self._mean, change)
        if len(self._pairs):
            self._transform.values(_mix(self._to_variables, change), self._values)
            _multiply(self._pairs, self._hessian, self._values, self._products)
            modes -= _mix(self._to_velocity, self._transform.coefficients(self._products))
        actions = (self._action_slope * change).real.sum(axis=0) @ self._k
        for j in self.field.rotors:
            modes[j, 0] += shift[j]
            actions[j] += change[len(shift) + j, 0].real
        return modes, actions

    def _packed(self, modes: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Both kinds of equation as one real vector. Overwrites `modes`."""
        along = (modes[self._slots] * self._dual).sum(axis=0).real
        modes[self._slots] += (actions * self._action_weight - along) * self._direction
        modes *= self._kept_weights
        return modes.view(float).ravel()

    def _prepare_inverse(self) -> None:
        """Stand in for A a constant Λ with Λ² = -ω_j² in each pair of rows: (iν - Λ)⁻¹ = (iν + Λ) / (ω_j² - ν²).

        For an oscillator, Λ turns the ellipse of its fundamental v at its frequency. For the angles it is the shear.
        """
        torus, units, rotors = self.torus, self.defect.units, self.field.rotors
        dofs, oscillates = len(torus.actions), torus.oscillates
        rows = np.arange(2 * dofs).reshape(2, dofs)
        self._slots = rows, np.where(oscillates, 1 + np.arange(dofs), 0)
        v = self._direction = np.where(oscillates, torus.coefficients[self._slots], [[0.0], [1.0]])
        areas = np.where(oscillates, 2 * (v[0].conj() * v[1]).imag, 1.0)
        self._dual = np.where(oscillates, np.array([1j * v[1].conj(), -1j * v[0].conj()]) / areas, v)
        self._action_weight = units.rates * np.where(oscillates, 1 / (2 * areas), 1.0)
        own = np.where(oscillates, torus.frequencies, 0.0)
        self._constant = np.zeros((2 * dofs, 2 * dofs))
        self._constant[rows[:, None], rows] = 2 * (1j * own * v[:, None] * self._dual).real
        self._constant[np.ix_(rotors, dofs + rotors)] = self._mean[np.ix_(rotors, dofs + rotors)]

        least = thresholds.LEAST_DIVISOR * self.defect.problem.nonlinearity * units.rates[:, None]
        below, above = (
            np.copysign(np.maximum(np.abs(divisor), least), divisor)
            for divisor in (own[:, None] - self._detuning, own[:, None] + self._detuning)
        )
        self._divisors = np.tile(1 / np.where(oscillates[:, None], below * above, -(above**2)), (2, 1))
        self._spins = np.tile(1j * np.where(oscillates[:, None], self._detuning, above), (2, 1)) * self._divisors
        self._counter = oscillates / (2j * np.where(oscillates, own, 1.0))

    def _approximate_inverse(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """δZ_k and δω as if A were Λ, with the small divisors kept away from zero."""
        change = self._spins * modes + self._divisors * _mix(self._constant, modes)
        here = modes[self._slots]
        along, against = (here * self._dual).sum(axis=0), (here * self._dual.conj()).sum(axis=0)
        growth = along.real / self.defect.units.rates
        change[self._slots] = growth * self._direction + against * self._counter * self._direction.conj()
        change[:, 0] = change[:, 0].real
        shift = along.imag.copy()
        if len(rotors := self.field.rotors):
            shift[rotors] = here[0, rotors].real + self._constant[rotors] @ change[:, 0].real
        return change, shift


def _mix(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A real matrix times complex rows, at the price of real arithmetic."""
    return np.asarray(matrix @ rows.view(float)).view(complex)


@kernel
def _multiply(pairs: np.ndarray, entries: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """At each point, a symmetric matrix, given by its entries at `pairs`, times a vector."""
    out[:] = 0.0
    for row in range(len(pairs)):
        a, b = pairs[row]
        for n in range(out.shape[1]):
            out[a, n] += entries[row, n] * vector[b, n]
        if a != b:
            for n in range(out.shape[1]):
                out[b, n] += entries[row, n] * vector[a, n]
