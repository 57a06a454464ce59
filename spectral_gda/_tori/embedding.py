"""A torus as a map from its own angles to the frame: Z(Q) = Σ_k Z_k exp(ik·Q), plus Q_j in the row X_j of an angle.

All angles here have period 2π, and the actions and frequencies are those that go with that period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spectral_gda._model.sampling import scattered
from spectral_gda._numerics.modes import mode_set, transfer
from spectral_gda._numerics.series import sum_at
from spectral_gda._tori import thresholds


@dataclass(frozen=True, eq=False)
class Embedding:
    k: np.ndarray  # a mode set that holds the unit vectors, so mode 1 + j is the fundamental of angle j
    coefficients: np.ndarray  # (row, mode), complex
    frequencies: np.ndarray
    actions: np.ndarray  # those that the torus is meant to have
    oscillates: np.ndarray  # for each degree of freedom: an oscillator, not an angle

    @classmethod
    def harmonic(cls, actions: np.ndarray, frequencies: np.ndarray, oscillates: np.ndarray) -> Embedding:
        """The unperturbed torus: X = √(2J) cos Q and Y = -√(2J) sin Q for an oscillator, Y = P for an angle."""
        dofs = len(actions)
        coefficients = np.zeros((2 * dofs, 1 + dofs), complex)
        radii = np.diag(np.sqrt(np.where(oscillates, actions, 0) / 2))
        coefficients[:, 1:] = np.vstack([radii, 1j * radii])
        coefficients[dofs:, 0] = np.where(oscillates, 0, actions)
        return cls(mode_set(np.eye(dofs, dtype=np.int64)), coefficients, frequencies, actions, oscillates)

    def on_modes(self, k: np.ndarray) -> Embedding:
        return replace(self, k=k, coefficients=transfer(self.coefficients, self.k, k))

    def moved(self, coefficients: np.ndarray, frequencies: np.ndarray) -> Embedding:
        """The torus after adding these changes."""
        return replace(self, coefficients=self.coefficients + coefficients, frequencies=self.frequencies + frequencies)

    def scaled(self, actions: np.ndarray) -> Embedding:
        """The torus stretched to other actions, as a harmonic one would be.

        Z_k is a smooth function of the actions times √J_j for each oscillator with odd k_j. This changes those roots.
        """
        ratios = np.sqrt(actions[self.oscillates] / self.actions[self.oscillates])
        coefficients = self.coefficients * np.where(self.k[:, self.oscillates] % 2, ratios, 1.0).prod(axis=1)
        coefficients[len(actions) :, 0] += np.where(self.oscillates, 0, actions - self.actions)
        return replace(self, coefficients=coefficients, actions=actions)

    def points(self, angles: np.ndarray) -> np.ndarray:
        """Z (row, point) at `angles` (dof, point)."""
        points = sum_at(self.k, self.coefficients, angles)
        points[: len(angles)][~self.oscillates] += angles[~self.oscillates]
        return points

    def velocities(self, angles: np.ndarray) -> np.ndarray:
        """ω·∂Z/∂Q, the velocity of a point whose angles advance evenly."""
        velocities = sum_at(self.k, 1j * (self.k @ self.frequencies) * self.coefficients, angles)
        velocities[: len(angles)] += np.where(self.oscillates, 0, self.frequencies)[:, None]
        return velocities

    def measured_actions(self) -> np.ndarray:
        """∮ Y·dX / 2π around each cycle, averaged over the other angles."""
        x, y = np.split(self.coefficients, 2)
        return np.asarray(2 * (x.conj() * y).imag.sum(axis=0) @ self.k + np.where(self.oscillates, 0, y[:, 0].real))


def probe_angles(dofs: int) -> np.ndarray:
    """Angles (dof, point) that cover the torus evenly, and lie on no lattice."""
    return 2 * np.pi * scattered(dofs, thresholds.PROBES)
