"""Hamilton's equations in the variables in which a torus is held.

A point is Z = (X_1 … X_D, Y_1 … Y_D). An oscillator's pair is its normal mode's Cartesian one, which stays regular
where its action vanishes. An angle's pair is X = 2πq/L and Y = pL/2π.
"""

from __future__ import annotations

import copy

import numpy as np

from spectral_gda._model.hamiltonian import require_clock_momenta
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._model.system import System
from spectral_gda._numerics.modes import locate
from spectral_gda._tori.embedding import Embedding


class Field:
    """The vector field of a system in the variables Z. The case's own variables are `matrix` · Z + `centre`.

    A new field keeps each oscillator's own pair, and `about` gives the field in the normal modes. Every energy leaves
    out the `constant` term of H, which would only cost digits.
    """

    # For a torus in a resonance's island, the degrees of freedom whose angles go round the island's centre.
    librations: tuple[int, ...] = ()

    def __init__(self, system: System) -> None:
        require_clock_momenta(system.case)
        self.system = system
        self.dofs = dofs = system.dofs
        self.hamiltonian, self.constant = system.hamiltonian, system.offset
        self.pairs = np.array(self.hamiltonian.pairs, np.int64).reshape(-1, 2)  # where the Hessian is not zero
        self.oscillators, self.rotors = np.array(system.oscillators, int), np.array(system.others, int)
        self.oscillates = np.isin(np.arange(dofs), self.oscillators)
        # The `rotors` are the coordinates of kind "angle". Those on which H depends are `drivers`. The others are
        # `cyclic`, so their momenta are parameters. A driver is one of the `clocks` if it turns at a fixed rate, as
        # time does.
        self.drivers = np.array([j for j in system.others if self.hamiltonian.depends_on(j)], int)
        self.cyclic = np.setdiff1d(self.rotors, self.drivers)
        self.clocks = self.drivers[~np.isin(dofs + self.drivers, self.pairs)]
        self.places = np.concatenate([self.oscillators, dofs + self.oscillators])  # the oscillators' rows
        self.lengths = system.periods / (2 * np.pi)  # Q = length × angle, and P = action / length
        self._set(np.diag(np.concatenate([self.lengths, 1 / self.lengths])), np.zeros(2 * dofs))

    @property
    def moving(self) -> np.ndarray:
        """The degrees of freedom in whose angles a torus has modes."""
        return np.concatenate([self.drivers, self.oscillators])

    @property
    def periods(self) -> np.ndarray:
        """The period of each of the case's variables. It is infinite for momenta and for oscillators."""
        return np.append(np.where(self.oscillates, np.inf, self.system.periods), np.full(self.dofs, np.inf))

    def about(self, modes: NormalModes) -> Field:
        """The same field, with these normal modes as the oscillators' pairs."""
        matrix, centre = self.matrix.copy(), self.centre.copy()
        matrix[np.ix_(self.places, self.places)] = modes.matrix
        centre[self.places] = modes.centre
        field = copy.copy(self)
        field._set(matrix, centre)
        return field

    def _set(self, matrix: np.ndarray, centre: np.ndarray) -> None:
        self.matrix, self.centre = matrix, centre
        self.to_velocity = np.vstack([matrix.T[self.dofs :], -matrix.T[: self.dofs]])  # dZ/dt = to_velocity · ∇H
        # The matrix is symplectic, so its inverse is its transpose with the blocks rearranged.
        self.inverse = np.hstack([self.to_velocity[:, self.dofs :], -self.to_velocity[:, : self.dofs]])

    def to_case(self, points: np.ndarray) -> np.ndarray:
        """The user's coordinates, then momenta, at points Z (row, point)."""
        return np.asarray(self.matrix @ points + self.centre[:, None])

    def from_case(self, variables: np.ndarray) -> np.ndarray:
        """The inverse of `to_case`."""
        return np.asarray(self.inverse @ (variables - self.centre[:, None]))

    def motion(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H and dZ/dt at points Z."""
        energy, gradient, _ = self.hamiltonian.derivatives(self.to_case(points), 1)
        return energy, self.to_velocity @ gradient

    def rounding(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """The typical rounding errors of H, and of each row of dZ/dt, at these points."""
        sample = self.hamiltonian.rounding_errors(self.to_case(points), 1, inputs_too=True)
        errors = np.sqrt(np.mean(np.vstack([sample[0], self.to_velocity @ sample[1:]]) ** 2, axis=1))
        return float(errors[0]), errors[1:]

    def aligned(self, torus: Embedding) -> Embedding:
        """The torus with the conventional origin of its angles."""
        return torus.turned(-self.phases(torus))

    def phases(self, torus: Embedding) -> np.ndarray:
        """The conventional angles at the torus's own origin, and then their derivatives by each action.

        An oscillator's angle is 0 where the fundamental of its own coordinate is greatest. A rotor's angle differs from
        its coordinate by a function of zero mean. The result is (1 + dof, dof), as `Embedding.turned` takes it.
        """
        own = self.oscillators
        columns = locate(np.eye(self.dofs, dtype=np.int64)[own], torus.k)
        fundamentals = (self.matrix[own].T * torus.series[:, :, columns]).sum(axis=1)
        phases = torus.series[:, : self.dofs, 0].real.copy()
        phases[0, own] = np.angle(fundamentals[0])
        phases[1:, own] = (fundamentals[1:] / fundamentals[0]).imag
        return phases

    def linearised(self, hessian: np.ndarray) -> np.ndarray:
        """The matrices from a change of Z to that of dZ/dt, given values (..., pair) of the Hessian."""
        return np.asarray(self.to_velocity @ self.hamiltonian.matrix(hessian) @ self.matrix)
