"""A torus as a Fourier series.

It is a map from its own angles to the variables of a `Field`:

    Z(Q) = Σ_k Z_k exp(ik·Q), plus Q_j in the row X_j of an angle.

A row is one of the variables Z = (X_1 … X_D, Y_1 … Y_D). All angles here have period 2π, and the actions J and
frequencies ω are those that go with that period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from spectral_gda._model.sampling import scattered
from spectral_gda._numerics.fourier_series import sum_at
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import transfer


@dataclass(frozen=True, eq=False)
class Embedding:
    """The Fourier series of a torus, invariant or not, and of its derivatives by the actions."""

    k: np.ndarray  # (mode, dof), a mode set
    series: np.ndarray  # (1 + dof, row, mode), complex: Z_k, and then an estimate of ∂Z_k/∂J_j for each action
    frequencies: np.ndarray
    oscillates: np.ndarray  # for each degree of freedom, whether it is an oscillator and not an angle
    lattice: Lattice | None = None  # set by `with_lattice`. Its modes are `k`, and then candidates for new ones

    @property
    def coefficients(self) -> np.ndarray:
        """Z_k as (row, mode)."""
        return np.asarray(self.series[0])

    @cached_property
    def actions(self) -> np.ndarray:
        """∮ Y·dX / 2π around each cycle, averaged over the other angles."""
        dofs = len(self.frequencies)
        x, y = self.coefficients[:dofs], self.coefficients[dofs:]
        # NumPy adds a row in pairs. A running sum, as in a matrix product, would round each faint mode away.
        areas = np.multiply((x.conj() * y).imag.sum(axis=0), self.k.T, order="C").sum(axis=1)
        return np.asarray(2 * areas + ~self.oscillates * y[:, 0].real)

    def tangents(self) -> np.ndarray:
        """∂Z_k/∂Q as (dof, row, mode)."""
        tangents, angles = 1j * self.k.T[:, None] * self.coefficients, np.flatnonzero(~self.oscillates)
        tangents[angles, angles, 0] = 1.0
        return np.asarray(tangents)

    def fundamental_areas(self) -> np.ndarray:
        """How the action in each oscillator's fundamental, the mode k = e_j, is split among the oscillators' pairs.

        The entry (i, j) is half the area over 2π that the fundamental j encloses in the plane (X_i, Y_i). The matrix is
        diagonal for a torus about the normal modes of a linear system.
        """
        own = np.flatnonzero(self.oscillates)
        fundamentals = np.abs(self.k[:, own]).sum(axis=1) == 1
        x, y = self.coefficients[:, fundamentals].reshape(2, len(self.frequencies), -1)[:, own]
        return np.asarray((x.conj() * y).imag @ self.k[fundamentals][:, own])

    def change_of_actions(self, change: np.ndarray) -> np.ndarray:
        """The change of the actions, to first order, that this change of Z_k makes."""
        (x, y), (dx, dy) = np.split(self.coefficients, 2), np.split(change, 2)
        return np.asarray(
            2 * (dx.conj() * y + x.conj() * dy).imag.sum(axis=0) @ self.k + ~self.oscillates * dy[:, 0].real
        )

    def on_modes(self, k: np.ndarray) -> Embedding:
        """The same series on the mode set `k`. New modes start from zero, and those not in `k` are dropped."""
        if k is self.k:
            return self
        return Embedding(k, transfer(self.series, self.k, k), self.frequencies, self.oscillates)

    def moved(self, coefficients: np.ndarray, frequencies: np.ndarray) -> Embedding:
        """The torus after adding these changes to Z_k and ω."""
        series = self.series.copy()
        series[0] += coefficients
        return replace(self, series=series, frequencies=self.frequencies + frequencies)

    def stretched(self, ratios: np.ndarray) -> Embedding:
        """The torus with each oscillator's action multiplied by its ratio, as a harmonic one would be.

        Z_k is a smooth function of the actions times √J_j for each oscillator with odd k_j. Only those roots are
        scaled, which takes the singularity at J_j = 0 out of any extrapolation in the actions.
        """
        roots = np.where(self.k.T & 1, np.sqrt(np.where(self.oscillates, ratios, 1.0))[:, None], 1.0)
        factors = roots.prod(axis=0)
        return replace(
            self, series=self.series * np.vstack([factors, factors / np.where(roots, roots, 1.0) ** 2])[:, None]
        )

    def slopes(self) -> np.ndarray:
        """∂Z_k/∂J as (dof, row, mode), less what `stretched` accounts for."""
        rates = np.divide(0.5, self.actions, out=np.zeros(len(self.actions)), where=self.oscillates)
        return np.asarray(self.series[1:] - ((self.k.T & 1) * rates[:, None])[:, None] * self.coefficients)

    def along(self, change: np.ndarray, twist: np.ndarray) -> Embedding:
        """The torus after this change of its actions, to first order."""
        moved = self.moved(np.tensordot(change, self.slopes(), 1), twist @ change)
        return moved.stretched(1 + change / np.where(self.oscillates, self.actions, 1.0))

    def at_actions(self, actions: np.ndarray) -> Embedding:
        """The torus stretched to these actions, with the mean momenta of its angles shifted to suit."""
        torus = self.stretched(actions / np.where(self.oscillates, self.actions, 1.0))
        series = torus.series.copy()
        series[0, len(actions) :, 0] += np.where(self.oscillates, 0.0, actions - torus.actions)
        return replace(self, series=series)

    def turned(self, phases: np.ndarray) -> Embedding:
        """The same torus, with the origin of its angles moved to `phases[0]`.

        `phases` is (1 + dof, dof). Its other rows are the derivatives of the first by each action.
        """
        series = self.series.copy()
        series[1:] += 1j * (phases[1:] @ self.k.T)[:, None] * self.coefficients
        series *= np.exp(1j * (self.k @ phases[0]))
        series[:, : phases.shape[1], 0] += ~self.oscillates * phases
        return replace(self, series=series)

    def points(self, angles: np.ndarray) -> np.ndarray:
        """Z (row, point) at `angles` (dof, point)."""
        points = sum_at(self.k, self.coefficients, angles)
        points[: len(angles)] += ~self.oscillates[:, None] * angles
        return points

    def motion(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, and ω·∂Z/∂Q: the velocity of a point whose angles advance evenly."""
        series = np.array([self.coefficients, 1j * (self.k @ self.frequencies) * self.coefficients])
        points, velocities = sum_at(self.k, series, angles)
        points[: len(angles)] += ~self.oscillates[:, None] * angles
        velocities[: len(angles)] += (~self.oscillates * self.frequencies)[:, None]
        return points, velocities


PROBES = 64  # So many scattered points give the size of a function to about a tenth.


@cache
def probe_angles(dofs: int) -> np.ndarray:
    """Angles (dof, point) that cover the torus evenly, and lie on no lattice."""
    return 2 * np.pi * scattered(dofs, PROBES)
