"""Which well an orbit is in: that of the case's `start`, a copy of it under a period of H, or another.

A coordinate that the case calls an oscillator may be periodic all the same, as a pendulum's is. All its wells then
count as one, and a point is moved to that of the equilibrium, where the normal modes describe it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.equilibrium import equilibria
from spectral_gda._model.hamiltonian import Hamiltonian
from spectral_gda._text.expression import Call, Expression, children
from spectral_gda._text.messages import vector
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.pairs import start_at

# H is looked at in so many places between an orbit and the equilibrium, for a barrier.
WAYPOINTS = 32
# Two equilibria are the same if they are within this fraction of the orbit's distance from them.
SAME_PLACE = 1e-4


class Wells:
    """Tells whether the orbit through `point` is in another well. `start` is the linear motion at about its momenta."""

    def __init__(self, case: Case, point: np.ndarray, start: Start | None) -> None:
        self._case, self._point, self._start = case, point, start
        self.remark = ""  # a sentence for the user, if the last states were in another well

    def elsewhere(self, states: np.ndarray) -> np.ndarray:
        """Flags for the oscillators that never pass their equilibrium in these states, and circle another one."""
        self.remark, none = "", np.zeros(len(states) // 2, bool)
        if self._start is None or not _displaced(self._start.field, states).any():
            return none
        mean, places = self._point.copy(), self._start.field.places
        mean[places] = states[places].mean(axis=1)
        if self._is_downhill(self._start, mean) or not (start := start_at(self._case, self._point[len(none) :])):
            return none
        field, centre = start.field, self._equilibrium_near(mean, start.field)
        if centre is None:
            return none
        reach = np.linalg.norm(field.from_case(states)[places], axis=0).max()
        offset = np.linalg.norm(field.from_case(copies(field, centre)[0][:, None])[places])
        flags = _displaced(field, states) & ~_displaced(field, states - (centre - field.centre)[:, None])
        if offset <= SAME_PLACE * reach or not flags.any():
            return none
        names = ", ".join(field.system.names[j] for j in field.oscillators)
        self.remark = (
            f"{OTHER_WELL}, about ({names}) = {vector(centre[field.oscillators])}, and has that well's actions."
        )
        return np.asarray(flags)

    def _is_downhill(self, start: Start, mean: np.ndarray) -> bool:
        """Whether the equilibrium is a minimum with no drive, and no barrier stands between it and the orbit's mean."""
        field = start.field
        if len(field.drivers) or (start.frequencies[field.oscillators] < 0).any():
            return False
        way = np.repeat(mean[:, None], WAYPOINTS, axis=1)
        way[field.places] += np.outer((field.centre - mean)[field.places], np.linspace(0, 1, WAYPOINTS))
        rises = np.diff(field.hamiltonian(way)) > 0
        return not (rises[:-1] & ~rises[1:]).any()

    def _equilibrium_near(self, mean: np.ndarray, field: Field) -> np.ndarray | None:
        """The point with its oscillators at the equilibrium that a `start` at `mean` would stand for."""
        starts = mean.reshape(2, -1).T.tolist()
        pairs = tuple(
            replace(pair, start=tuple(start)) if oscillates else pair
            for pair, start, oscillates in zip(self._case.coordinates, starts, field.oscillates, strict=True)
        )
        with suppress(CaseError, StopIteration):
            centre = mean.copy()
            centre[field.places] = next(equilibria(replace(self._case, coordinates=pairs), mean[field.dofs :]))
            return centre
        return None


OTHER_WELL = "It oscillates in another well than that of `start`"


def _displaced(field: Field, states: np.ndarray) -> np.ndarray:
    """Flags for the oscillators whose normal coordinates keep one sign."""
    coordinates = field.inverse[: field.dofs] @ states
    centre = field.inverse[: field.dofs] @ field.centre
    return np.asarray(field.oscillates & ((coordinates.min(axis=1) > centre) | (coordinates.max(axis=1) < centre)))


def copies(field: Field, variables: np.ndarray) -> list[np.ndarray]:
    """The one or two copies of a point (variable,) that lie nearest to the field's centre, the nearest first.

    The second is given because a well may be lopsided, so that the nearest copy is not the one inside it. The periods
    are guessed from the formula's trigonometric functions, and each is checked against H.
    """
    own, found = field.oscillators, [variables]
    waves = _waves(field, variables)
    offset = variables[own] - field.centre[own]
    for rows in combinations(waves, np.linalg.matrix_rank(waves)) if len(waves) else ():
        # The square of a sine has the period π, so try the nearest multiples of both π and 2π, on either side.
        halves = np.array(rows) @ offset / np.pi
        for turns in product(*({np.floor(n / m) * m + up * m for m in (1, 2) for up in (0, 1)} for n in halves)):
            moved = variables.copy()
            moved[own] -= np.linalg.lstsq(np.array(rows), np.pi * np.array(turns))[0]
            if not any(np.allclose(moved, other, atol=0) for other in found) and _is_period(field, variables, moved):
                found.append(moved)
    return sorted(found, key=lambda point: np.linalg.norm(point[own] - field.centre[own]))[:2]


def _waves(field: Field, variables: np.ndarray) -> np.ndarray:
    """The gradients (wave, oscillator) of the arguments of the formula's sines, cosines and tangents.

    Only the longest waves are kept, two for each oscillator at most.
    """
    case = field.system.case
    gradients = [
        Hamiltonian(argument, case._variables).derivatives(variables[:, None], 1).gradient[field.oscillators, 0]
        for argument in dict.fromkeys(_arguments(case._hamiltonian))
    ]
    waves = np.unique(np.reshape(gradients, (len(gradients), len(field.oscillators))), axis=0)
    waves = waves[waves.any(axis=1) & np.isfinite(waves).all(axis=1)]
    return np.asarray(waves[np.argsort(np.linalg.norm(waves, axis=1))[: 2 * len(field.oscillators)]])


def _arguments(expression: Expression) -> Iterator[Expression]:
    """Yield the argument of each sine, cosine and tangent in an expression."""
    if isinstance(expression, Call) and expression.function in ("sin", "cos", "tan"):
        yield expression.argument
    for child in children(expression):
        yield from _arguments(child)


# H may agree at two points by chance, so it is compared at points scattered about both, with this relative step.
SCATTER = 0.02
# Values of H that agree to this relative error differ only by rounding.
SAME_ENERGY = 1e-11


def _is_period(field: Field, point: np.ndarray, moved: np.ndarray) -> bool:
    """Whether the shift from `point` to `moved` leaves H unchanged."""
    around = 1 + SCATTER * probe_angles(len(point))
    shifts = (moved - field.centre)[:, None] * (around - 1) + SCATTER * field.matrix @ (around - 1)
    here, there = (field.hamiltonian(each[:, None] + shifts) for each in (point, moved))
    return bool(np.abs(here - there).max() <= SAME_ENERGY * (np.abs(here).max() + np.ptp(here)))
