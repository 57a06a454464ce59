"""Hamilton's equations in the frame in which a torus is held.

A point of the frame is Z = (X_1 … X_D, Y_1 … Y_D). An oscillator's pair is its normal mode's Cartesian one, which stays
regular where its action vanishes. An angle's pair is X = 2πq/L and Y = pL/2π.
"""

from __future__ import annotations

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.expression import Expression, add
from spectral_gda._model.program import Program
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.terms import constant_of, terms_of, variables_of

_CHUNK = 40_000  # numbers in one jet at a time, so that a formula's intermediate values stay in the cache
_MAGNIFIED = 32  # rounding is measured by making it this much larger


class Derivatives(NamedTuple):
    """H and its derivatives in the user's variables, at some points."""

    energy: np.ndarray  # (point,)
    gradient: np.ndarray  # (variable, point)
    hessian: np.ndarray  # (pair, point), for the pairs of variables in `Field.pairs`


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
        self.constant = constant_of(case._hamiltonian)
        self._parts = _parts(case)
        used = {place for places, _ in self._parts for place in places}
        self.cyclic = [j for j in system.others if j not in used]  # the angles that H does not depend on
        pairs = {(a, b) for places, _ in self._parts for a in places for b in places if a <= b}
        self.pairs = {pair: row for row, pair in enumerate(sorted(pairs))}

    def to_case(self, points: np.ndarray) -> np.ndarray:
        """The user's coordinates, then momenta, at points (row, point) of the frame."""
        return np.asarray(self.matrix @ points + self.centre[:, None])

    def from_case(self, variables: np.ndarray) -> np.ndarray:
        """The inverse of `to_case`."""
        inverse = np.hstack([self.to_velocity[:, self.dofs :], -self.to_velocity[:, : self.dofs]])
        return np.asarray(inverse @ (variables - self.centre[:, None]))

    def derivatives(self, variables: np.ndarray, *, second: bool = False, jitter: float = 0.0) -> Derivatives:
        """H, its gradient and, if asked, its `second` derivatives, at the user's `variables` (row, point)."""
        points = variables.shape[1]
        energy, gradient = np.zeros(points), np.zeros(variables.shape)
        hessian = np.zeros((len(self.pairs) if second else 0, points))
        for places, program in self._parts:
            jets = jet_algebra(len(places), 2 if second else 1)
            pairs = [(a, b) for a in places for b in places if a <= b] if second else []
            chunk = max(256, _CHUNK // jets.size)
            for start in range(0, points, chunk):
                part = slice(start, start + chunk)
                inputs = [jets.variable(i, variables[place, part]) for i, place in enumerate(places)]
                jet = program(jets, inputs, jitter=jitter)
                energy[part] += jet[0]
                for place, slope in zip(places, jet[1:], strict=False):
                    gradient[place, part] += slope
                for (a, b), term in zip(pairs, jet[1 + len(places) :], strict=True):
                    hessian[self.pairs[a, b], part] += 2 * term if a == b else term
        return Derivatives(energy, gradient, hessian)

    def motion(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H and dZ/dt at points of the frame."""
        energy, gradient, _ = self.derivatives(self.to_case(points))
        return energy, self.to_velocity @ gradient

    def rounding(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """The typical rounding errors of H, and of each row of dZ/dt, at these points of the frame."""
        variables, jitter = self.to_case(points), _MAGNIFIED * EPSILON
        shaken = variables * (1 + jitter * np.random.default_rng(0).standard_normal(variables.shape))
        plain, rough = self.derivatives(variables), self.derivatives(shaken, jitter=jitter)
        changes = np.vstack([rough.energy - plain.energy, self.to_velocity @ (rough.gradient - plain.gradient)])
        errors = np.sqrt(np.mean(np.nan_to_num(changes, posinf=0, neginf=0) ** 2, axis=1)) / _MAGNIFIED
        return float(errors[0]), errors[1:]

    def linearised(self, hessian: np.ndarray) -> np.ndarray:
        """The matrix from a change of Z to that of dZ/dt, given one value for each of `pairs`."""
        full = np.zeros_like(self.matrix)
        for (a, b), row in self.pairs.items():
            full[a, b] = full[b, a] = hessian[row]
        return np.asarray(self.to_velocity @ full @ self.matrix)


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


def _parts(case: Case) -> list[tuple[list[int], Program]]:
    """H as a sum of parts, each with the places of its variables. Jets in few variables cost far less than in all."""
    names = case._variables
    terms = [(variables_of(term), term) for term in terms_of(case._hamiltonian)]
    groups: dict[frozenset[str], list[Expression]] = {}
    for used, term in sorted(terms, key=lambda entry: -len(entry[0])):
        if used:
            groups.setdefault(next((group for group in groups if used <= group), used), []).append(term)
    parts = []
    for used, members in groups.items():
        places = [place for place, name in enumerate(names) if name in used]
        parts.append((places, Program(add(members), [names[place] for place in places])))
    return parts
