"""H as a function of the oscillators alone: averaged over the other coordinates, at given values of their momenta."""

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

BACKGROUND_LATTICE = 509, 151  # points and multiplier of a Korobov lattice, exact for low harmonics of a few angles
ROUNDING_SAMPLES = 16  # they give the size of a rounding error to a fifth


class Local(NamedTuple):
    """The averaged H to second order about one point (q_1 … q_n, p_1 … p_n)."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.hessian).all())


def background(kinds: Sequence[CoordinateKind], periods: Sequence[float] | np.ndarray) -> dict[int, np.ndarray]:
    """For each coordinate that is no oscillator, the positions over which H is averaged."""
    # A Korobov lattice: exact for all low harmonics of a few angles at once.
    points, multiplier = BACKGROUND_LATTICE
    others = [j for j, kind in enumerate(kinds) if not kind.harmonic]
    return {
        j: kinds[j].background(pow(multiplier, i, points) * np.arange(points) % points / points, periods[j])
        for i, j in enumerate(others)
    }


@dataclass(frozen=True)
class AveragedHamiltonian:
    """Equal ones compare equal, so what is found from one is kept for all. Arrays of points are (variable, point)."""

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
        """That of the case's `unperturbed` formula if it has one, or else of its H."""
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

    def at(self, point: np.ndarray) -> Local:
        rows = self._mean(2, point[:, None])
        return Local(point, float(rows[0, 0]), rows[1 + self._places, 0], self._matrices(rows)[0])

    def slopes(self, points: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at these points, and the derivatives along `direction`."""
        rows = self._mean(1, points)
        return rows[0], direction @ rows[1 + self._places]

    def hessians(self, points: np.ndarray) -> np.ndarray:
        """(point, variable, variable)."""
        return self._matrices(self._mean(2, points))

    def unaveraged_hessians(self, point: np.ndarray) -> np.ndarray:
        """The Hessian at each position of the background."""
        return self._matrices(self.formula.tape(2)(self._variables(point[:, None], self._fixed))[:, 0])

    def second_derivatives(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Along each direction (variable, direction). What cancels inside the formula does so before it is squared."""
        count, jets = directions.shape[1], jet_algebra(1, 2)
        inputs = np.zeros((len(self._fixed), jets.size, count * self._fixed.shape[1]))
        inputs[:, 0] = self._variables(np.repeat(point[:, None], count, axis=1), self._fixed)
        inputs[:, 1] = self._variables(directions, np.zeros_like(self._fixed))
        return np.asarray(2 * self.formula.on_jets(jets, list(inputs))[2].reshape(count, -1).mean(axis=1))

    def landmarks(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Hamiltonian.landmarks`, at the first position of the background."""
        return self.formula.landmarks(self._variables(points, self._fixed[:, :1]))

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
    def _fixed(self) -> np.ndarray:
        """The formula's variables over the background. One position is enough if the formula is the same at all."""
        positions = background(self.kinds, self.periods)
        count = BACKGROUND_LATTICE[0] if self.drives else 1
        variables = np.zeros((2 * len(self.kinds), count))
        for (j, row), momentum in zip(positions.items(), self.momenta, strict=True):
            variables[j], variables[len(self.kinds) + j] = row[:count], momentum
        return variables

    def _variables(self, points: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        variables = np.empty((len(fixed), points.shape[1], fixed.shape[1]))
        variables[:], variables[self._places] = fixed[:, None], points[:, :, None]
        return variables.reshape(len(fixed), -1)

    def _mean(self, order: int, points: np.ndarray) -> np.ndarray:
        rows = self.formula.tape(order)(self._variables(points, self._fixed))[:, 0]
        return np.asarray(rows.reshape(len(rows), points.shape[1], -1).mean(axis=2) if self.drives else rows)

    def _errors(self, order: int, point: np.ndarray) -> np.ndarray:
        """The errors at single positions of the background. They may share a bias, which averaging would keep."""
        columns = np.arange(ROUNDING_SAMPLES) * self._fixed.shape[1] // ROUNDING_SAMPLES
        variables = self._variables(point[:, None], self._fixed[:, columns])
        return self.formula.rounding_errors(variables, order, inputs_too=True)

    def _matrices(self, rows: np.ndarray) -> np.ndarray:
        return self.formula.matrix(rows[1 + len(self._fixed) :].T)[:, self._places[:, None], self._places]
