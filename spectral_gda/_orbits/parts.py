"""The torus through a point of a whole case, put together from its *parts*.

A part is a set of coordinates that no term of H joins to the others, so each part has a torus of its own. This module
also reads the points that a user gives, and converts actions and angles to the user's units.
"""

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
from spectral_gda._tori.subsystems import subsystems
from spectral_gda._tori.trajectories.trajectory import Irregular

# If several parts have no torus, the whole orbit takes whichever of their kinds comes last here.
_KINDS_BY_PRECEDENCE = ("undecided", "chaotic", "escaping")


@interruptible()
@serial_blas()
def parts_through(case: Case, point: np.ndarray, effort: Effort, hint: Hint | None = None) -> Parts:
    """The torus of each part through `point`, which has the coordinates and then the momenta.

    A part starts from the neighbouring torus in `hint`, if there is one, and otherwise from its own trajectory.
    Raises `Irregular` if any part has no torus.
    """
    parts = subsystems(case)
    tori, failures = [], []
    for number, (indices, part) in enumerate(parts):
        own_point = point.reshape(2, -1)[:, indices].ravel()
        neighbour = hint[number] if hint else None
        try:
            located = from_neighbour(neighbour, own_point, effort) if neighbour else None
            tori.append(located or Orbit(part, own_point, effort).locate())
        except Irregular as failure:
            failures.append(failure)
    if failures:
        raise max(failures, key=lambda failure: _KINDS_BY_PRECEDENCE.index(failure.kind))
    return Parts([indices for indices, _ in parts], tori)


class Parts(NamedTuple):
    """The tori of a case's parts through one point."""

    indices: list[list[int]]  # for each part, which of the case's coordinates it has
    tori: list[Located]

    @property
    def resonance(self) -> np.ndarray | None:
        """The wave vector, over all the case's coordinates, that traps the first trapped part. None if none is."""
        for indices, part in zip(self.indices, self.tori, strict=True):
            if part.resonance is not None:
                return np.asarray(part.resonance @ np.eye(len(self.order), dtype=np.int64)[indices])
        return None

    @property
    def order(self) -> list[int]:
        """The indices of the angles in the order in which the user gets them, which puts the librations first."""
        librations = [
            indices[j]
            for indices, part in zip(self.indices, self.tori, strict=True)
            for j in part.found.field.librations
        ]
        return librations + [j for j in range(sum(map(len, self.indices))) if j not in librations]

    @property
    def actions_angles_frequencies(self) -> np.ndarray:
        """Three rows (3, dof) for the point, in the user's units and order."""
        rows = np.empty((3, len(self.order)))
        for indices, part in zip(self.indices, self.tori, strict=True):
            actions, angles = in_user_units(part, part.places.actions, part.places.angles)
            rows[:, indices] = actions[:, 0], angles[:, 0], part.frequencies * part.found.field.lengths
        return rows[:, self.order]

    @property
    def shortfall(self) -> str:
        """How the tori fall short of the tolerance, in words. It is empty if none does."""
        return " ".join(part.found.shortfall for part in self.tori if part.found.shortfall)

    def hint(self, earlier: Hint | None) -> Hint:
        """The tori from which a neighbouring point may start. A trapped part passes on the `earlier` hint instead."""
        families = zip(self.tori, earlier or [None] * len(self.tori), strict=True)
        return tuple(part.family if part.resonance is None else family for part, family in families)


# An angle is known to about this many radians. One that is so close to 0 is set to 0, or rounding could turn it into a
# whole period.
ANGLE_ACCURACY = 1e-11


def in_user_units(located: Located, actions: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert actions and angles (dof, point) from periods of 2π to the case's. Each angle ends up in one period."""
    lengths = located.found.field.lengths[:, None]
    angles = np.where(np.abs((angles + np.pi) % (2 * np.pi) - np.pi) < ANGLE_ACCURACY, 0.0, angles % (2 * np.pi))
    return actions / lengths, angles * lengths


def require_bound(case: Case, function: str) -> None:
    """Refuse a case with unbound motion, naming the public `function` that was called."""
    if not case._is_bound:
        raise CaseError(f"{function} needs bound motion, but the case has a coordinate of kind unbound")


def read_points(case: Case, q: Any, p: Any, function: str, *, finite: bool = True) -> np.ndarray:
    """Check the points that a user gave to `function`, and return them as (..., 2 dof)."""
    require_bound(case, function)
    return as_pairs(q, p, ("q", "p"), len(case.coordinates), finite=finite)


def described(case: Case, point: np.ndarray) -> str:
    """A point for a message, such as "(x, px) = (1, 0)"."""
    return f"({', '.join(case._variables)}) = {vector(point)}"
