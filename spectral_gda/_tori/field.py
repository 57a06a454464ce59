"""Hamilton's equations in the frame in which a torus is held.

A point of the frame is Z = (X_1 … X_D, Y_1 … Y_D). An oscillator's pair is its normal mode's Cartesian one, which stays
regular where its action vanishes. An angle's pair is X = 2πq/L and Y = pL/2π.
"""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.system import System
from spectral_gda._tori.terms import variables_of


class Field:
    """The vector field of a case, for tori near `actions`. Energies leave out the formula's `constant`."""

    def __init__(self, case: Case, actions: np.ndarray) -> None:
        self.system = system = _system_about_equilibrium(case, actions)
        self.dofs = dofs = system.dofs
        self.oscillators, self.rotors = np.array(system.oscillators, int), np.array(system.others, int)
        self.oscillates = np.isin(np.arange(dofs), self.oscillators)
        self.lengths = system.periods / (2 * np.pi)  # Q = length × angle, and P = action / length
        self.matrix = np.diag(np.concatenate([self.lengths, 1 / self.lengths]))
        self.centre = np.zeros(2 * dofs)
        rows = np.concatenate([self.oscillators, dofs + self.oscillators])
        self.matrix[np.ix_(rows, rows)], self.centre[rows] = system.frame.matrix, system.frame.centre
        # dZ/dt = to_velocity · ∇H
        self.to_velocity = np.vstack([self.matrix.T[dofs:], -self.matrix.T[:dofs]])
        self.hamiltonian, self.constant = system.hamiltonian, system.offset
        used = variables_of(case._hamiltonian)
        self.cyclic = [j for j in system.others if system.names[j] not in used]  # angles that H does not depend on

    def to_case(self, points: np.ndarray) -> np.ndarray:
        """The user's coordinates, then momenta, at points (row, point) of the frame."""
        return np.asarray(self.matrix @ points + self.centre[:, None])

    def from_case(self, variables: np.ndarray) -> np.ndarray:
        """The inverse of `to_case`."""
        inverse = np.hstack([self.to_velocity[:, self.dofs :], -self.to_velocity[:, : self.dofs]])
        return np.asarray(inverse @ (variables - self.centre[:, None]))

    def motion(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H and dZ/dt at points of the frame."""
        energy, gradient, _ = self.hamiltonian.derivatives(self.to_case(points), 1)
        return energy, self.to_velocity @ gradient

    def rounding(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """The typical rounding errors of H, and of each row of dZ/dt, at these points of the frame."""
        sample = self.hamiltonian.rounding_errors(self.to_case(points), 1, inputs_too=True)
        errors = np.sqrt(np.mean(np.vstack([sample[0], self.to_velocity @ sample[1:]]) ** 2, axis=1))
        return float(errors[0]), errors[1:]

    def linearised(self, hessian: np.ndarray) -> np.ndarray:
        """The matrix from a change of Z to that of dZ/dt, given one value for each of the Hessian's pairs."""
        return np.asarray(self.to_velocity @ self.hamiltonian.matrix(hessian) @ self.matrix)


def _system_about_equilibrium(case: Case, actions: np.ndarray) -> System:
    """The normal modes of H itself, where it has them. `unperturbed` then only says which equilibrium is meant."""
    system = System(case, actions)
    if case._unperturbed is not None and system.oscillators:
        starts = dict(zip(system.oscillators, system.frame.centre.reshape(2, -1).T.tolist(), strict=True))
        coordinates = tuple(
            dataclasses.replace(pair, start=tuple(starts[j])) if j in starts else pair
            for j, pair in enumerate(case.coordinates)
        )
        with contextlib.suppress(CaseError):
            return System(dataclasses.replace(case, coordinates=coordinates, _unperturbed=None), actions)
    return system
