"""H as a function of the oscillators alone: averaged over the other coordinates, at given values of their momenta.

The equilibrium and the normal modes are those of this function. The *background* is the set of positions of the other
coordinates over which the average is taken.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import Hamiltonian, hamiltonian_of
from spectral_gda._model.kinds import CoordinateKind
from spectral_gda._numerics.jets import jet_algebra


class QuadraticModel(NamedTuple):
    """The averaged H to second order about one point (q_1 … q_n, p_1 … p_n)."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.hessian).all())


# The number of points and the multiplier of a Korobov lattice. A mean over it is exact for all low harmonics of a few
# angles at once.
BACKGROUND_LATTICE = 509, 151


def background(kinds: Sequence[CoordinateKind], periods: Sequence[float] | np.ndarray) -> dict[int, np.ndarray]:
    """For each coordinate that is no oscillator, the positions over which H is averaged."""
    points, multiplier = BACKGROUND_LATTICE
    others = [j for j, kind in enumerate(kinds) if not kind.harmonic]
    return {
        j: kinds[j].background(pow(multiplier, i, points) * np.arange(points) % points / points, periods[j])
        for i, j in enumerate(others)
    }


# This many samples give the size of a rounding error to within about a fifth.
ROUNDING_SAMPLES = 16


@dataclass(frozen=True)
class AveragedHamiltonian:
    """The averaged H and its derivatives. Arrays of points are (variable, point), over the oscillators' q and p.

    Instances with equal fields compare equal, so the equilibrium that was found for one is cached for all.
    """

    formula: Hamiltonian
    kinds: tuple[CoordinateKind, ...]
    periods: tuple[float, ...]
    momenta: tuple[float, ...]  # of the coordinates that are no oscillators
    all_names: tuple[str, ...]
    start: tuple[float, ...]

    @classmethod
    def of(
        cls, case: Case, actions: np.ndarray, kinds: Sequence[CoordinateKind], periods: Sequence[float] | np.ndarray
    ) -> AveragedHamiltonian:
        """The average of the case's `unperturbed` formula if it has one, or else of its H."""
        starts = [pair.start for pair, kind in zip(case.coordinates, kinds, strict=True) if kind.harmonic]
        momenta = [float(action) for action, kind in zip(actions, kinds, strict=True) if starts and not kind.harmonic]
        names, start = tuple(pair.name for pair in case.coordinates), tuple(np.ravel(starts, "F").tolist())
        return cls(hamiltonian_of(case, unperturbed=True), tuple(kinds), tuple(periods), tuple(momenta), names, start)

    @cached_property
    def names(self) -> list[str]:
        """The oscillators' coordinates."""
        return [name for name, kind in zip(self.all_names, self.kinds, strict=True) if kind.harmonic]

    @cached_property
    def drives(self) -> list[str]:
        """The angles on which the formula depends."""
        return [self.all_names[j] for j, kind in enumerate(self.kinds) if kind.periodic and self.formula.depends_on(j)]

    def at(self, point: np.ndarray) -> QuadraticModel:
        """The value, gradient and Hessian at one point."""
        rows = self._mean(2, point[:, None])
        return QuadraticModel(point, float(rows[0, 0]), rows[1 + self._places, 0], self._matrices(rows)[0])

    def slopes(self, points: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at these points, and the derivatives along `direction`."""
        rows = self._mean(1, points)
        return rows[0], direction @ rows[1 + self._places]

    def hessians(self, points: np.ndarray) -> np.ndarray:
        """The Hessians (point, variable, variable) at these points."""
        return self._matrices(self._mean(2, points))

    def unaveraged_hessians(self, point: np.ndarray) -> np.ndarray:
        """The Hessian at each position of the background."""
        return self._matrices(self.formula.tape(2)(self._variables(point[:, None], self._background))[:, 0])

    def second_derivatives(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The second derivative along each of `directions` (variable, direction), from a jet along that direction.

        This is more accurate than projecting the Hessian: what cancels in the formula does so before it is squared.
        """
        count, jets = directions.shape[1], jet_algebra(1, 2)
        inputs = np.zeros((len(self._background), jets.size, count * self._background.shape[1]))
        inputs[:, 0] = self._variables(np.repeat(point[:, None], count, axis=1), self._background)
        inputs[:, 1] = self._variables(directions, np.zeros_like(self._background))
        return np.asarray(2 * self.formula.on_jets(jets, list(inputs))[2].reshape(count, -1).mean(axis=1))

    def landmarks(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Hamiltonian.landmarks`, at the first position of the background."""
        return self.formula.landmarks(self._variables(points, self._background[:, :1]))

    def gradient_errors(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Samples of the rounding errors of the value (sample,) and of the gradient (variable, sample)."""
        errors = self._errors(1, point)
        return errors[0], errors[1 + self._places]

    def hessian_errors(self, point: np.ndarray) -> np.ndarray:
        """Samples (sample, variable, variable) of the rounding error of the Hessian."""
        return self._matrices(self._errors(2, point))

    @cached_property
    def _places(self) -> np.ndarray:
        """The oscillators' places among the formula's variables."""
        return np.flatnonzero([kind.harmonic for kind in 2 * self.kinds])

    @cached_property
    def _background(self) -> np.ndarray:
        """The formula's variables (variable, position) over the background, with zeros for the oscillators.

        One position is enough if the formula depends on no angle.
        """
        positions = background(self.kinds, self.periods)
        count = BACKGROUND_LATTICE[0] if self.drives else 1
        variables = np.zeros((2 * len(self.kinds), count))
        for (j, row), momentum in zip(positions.items(), self.momenta, strict=True):
            variables[j], variables[len(self.kinds) + j] = row[:count], momentum
        return variables

    def _variables(self, points: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The formula's variables (variable, point × position) for each of `points` at each position of `fixed`."""
        variables = np.empty((len(fixed), points.shape[1], fixed.shape[1]))
        variables[:], variables[self._places] = fixed[:, None], points[:, :, None]
        return variables.reshape(len(fixed), -1)

    def _mean(self, order: int, points: np.ndarray) -> np.ndarray:
        """The outputs (output, point) of the formula's tape of this `order`, averaged over the background."""
        rows = self.formula.tape(order)(self._variables(points, self._background))[:, 0]
        return np.asarray(rows.reshape(len(rows), points.shape[1], -1).mean(axis=2) if self.drives else rows)

    def _errors(self, order: int, point: np.ndarray) -> np.ndarray:
        """Samples (output, sample) of the rounding errors, each at a single position of the background.

        They are not averaged, because real errors may have a common bias that averaging would not reduce.
        """
        columns = np.arange(ROUNDING_SAMPLES) * self._background.shape[1] // ROUNDING_SAMPLES
        variables = self._variables(point[:, None], self._background[:, columns])
        return self.formula.rounding_errors(variables, order, inputs_too=True)

    def _matrices(self, rows: np.ndarray) -> np.ndarray:
        """The oscillators' Hessians (point, variable, variable), from the outputs of a tape of second order."""
        return self.formula.matrix(rows[1 + len(self._background) :].T)[:, self._places[:, None], self._places]
