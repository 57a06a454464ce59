"""A point's orbit in a whole case: one torus for each part that no term of H joins to the others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.points import as_pairs
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._orbits.approach import Effort, Located, from_neighbour
from spectral_gda._orbits.locate import Orbit
from spectral_gda._text.messages import vector
from spectral_gda._tori.family import Hint
from spectral_gda._tori.start import FULL_ACCURACY
from spectral_gda._tori.terms import subsystems
from spectral_gda._tori.trajectories.trajectory import Irregular

_TELLING = ("undecided", "chaotic", "escaping")  # where the parts differ, the later kind is that of the whole


class Parts(NamedTuple):
    places: list[list[int]]  # of each part's coordinates in the case
    tori: list[Located]

    @property
    def resonance(self) -> np.ndarray | None:
        """The first that traps any part."""
        for places, part in zip(self.places, self.tori, strict=True):
            if part.resonance is not None:
                return np.asarray(part.resonance @ np.eye(len(self.order), dtype=np.int64)[places])
        return None

    @property
    def order(self) -> list[int]:
        """The places of the angles as the user gets them: the librations first."""
        first = [
            places[j] for places, part in zip(self.places, self.tori, strict=True) for j in part.found.field.librations
        ]
        return first + [j for j in range(sum(map(len, self.places))) if j not in first]

    @property
    def numbers(self) -> np.ndarray:
        """The actions, the angles and the frequencies, as rows, in the user's units."""
        rows = np.empty((3, len(self.order)))
        for places, part in zip(self.places, self.tori, strict=True):
            actions, angles = in_user_units(part, part.places.actions, part.places.angles)
            rows[:, places] = actions[:, 0], angles[:, 0], part.frequencies * part.found.field.lengths
        return rows[:, self.order]

    @property
    def shortfall(self) -> str:
        return " ".join(part.found.shortfall for part in self.tori if part.found.shortfall)

    def hint(self, earlier: Hint | None) -> Hint:
        """For a neighbour. A part that is not regular hands on what it was given."""
        families = zip(self.tori, earlier or [None] * len(self.tori), strict=True)
        return tuple(part.family if part.resonance is None else family for part, family in families)


@interruptible()
@serial_blas()
def parts_through(case: Case, point: np.ndarray, effort: Effort, hint: Hint | None = None) -> Parts:
    """The tori through `point`, which has the coordinates and then the momenta. Raises `Irregular`."""
    parts, tori, failures = subsystems(case), [], []
    for number, (places, part) in enumerate(parts):
        own, family = point.reshape(2, -1)[:, places].ravel(), hint[number] if hint else None
        try:
            tori.append((family and from_neighbour(family, own, effort)) or Orbit(part, own, effort).locate())
        except Irregular as failure:
            failures.append(failure)
    if failures:
        raise max(failures, key=lambda failure: _TELLING.index(failure.kind))
    return Parts([places for places, _ in parts], tori)


def in_user_units(located: Located, actions: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Actions and angles (dof, point), with each angle from 0 up to its period."""
    lengths = located.found.field.lengths[:, None]
    # Rounding must not turn the angle 0 into a whole period.
    angles = np.where(np.abs((angles + np.pi) % (2 * np.pi) - np.pi) < FULL_ACCURACY, 0.0, angles % (2 * np.pi))
    return actions / lengths, angles * lengths


def require_bound(case: Case, function: str) -> None:
    if not case._is_bound:
        raise CaseError(f"{function} needs bound motion, but the case has a coordinate of kind unbound")


def read_points(case: Case, q: Any, p: Any, function: str, *, finite: bool = True) -> np.ndarray:
    """A user's points as (..., 2 dof)."""
    require_bound(case, function)
    return as_pairs(q, p, ("q", "p"), len(case.coordinates), finite=finite)


def described(case: Case, point: np.ndarray) -> str:
    return f"({', '.join(case._variables)}) = {vector(point)}"
