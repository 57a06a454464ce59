"""The torus through a point of a whole case, put together from its *parts*.

A part is a set of coordinates that no term of H joins to the others, so each part has a torus of its own. This module
also reads the points and the accuracy that a user gives.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.points import as_pairs
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._orbits.locate import Orbit
from spectral_gda._text import values
from spectral_gda._text.messages import vector
from spectral_gda._tori.subsystems import subsystems
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.trajectory import Irregular

# If several parts have no torus, the whole orbit takes whichever of their kinds comes last here.
_KINDS_BY_PRECEDENCE = ("undecided", "chaotic", "escaping")


@interruptible()
@serial_blas()
def parts_through(case: Case, point: np.ndarray, effort: Effort, *, whole: bool = False) -> Parts:
    """The orbit of each part through `point`, which has the coordinates and then the momenta.

    With `whole`, Newton's method is asked for the torus of each. Raises `Irregular` if any part has no torus.
    """
    parts = subsystems(case)
    orbits, failures = [], []
    for indices, part in parts:
        try:
            orbits.append(
                Orbit(part, point.reshape(2, -1)[:, indices].ravel(), effort, whole=whole, needs_points=whole)
            )
        except Irregular as failure:
            failures.append(failure)
    if failures:
        raise max(failures, key=lambda failure: _KINDS_BY_PRECEDENCE.index(failure.kind))
    return Parts([indices for indices, _ in parts], orbits)


class Parts(NamedTuple):
    """The orbits of a case's parts through one point."""

    indices: list[list[int]]  # for each part, which of the case's coordinates it has
    orbits: list[Orbit]

    @property
    def readings(self) -> list[tuple[list[int], Reading]]:
        return [(indices, orbit.reading) for indices, orbit in zip(self.indices, self.orbits, strict=True)]

    @property
    def resonance(self) -> np.ndarray | None:
        """The wave vector, over all the case's coordinates, that traps the first trapped part. None if none is."""
        for indices, reading in self.readings:
            if reading.resonance is not None:
                return np.asarray(reading.resonance @ np.eye(len(self.order), dtype=np.int64)[indices])
        return None

    @property
    def order(self) -> list[int]:
        """The indices of the angles in the order in which the user gets them, which puts the librations first."""
        librations = [indices[j] for indices, reading in self.readings for j in reading.librations]
        return librations + [j for j in range(sum(map(len, self.indices))) if j not in librations]

    @property
    def numbers(self) -> dict[str, np.ndarray]:
        """The point's actions, angles and frequencies, and their errors, in the user's units and order."""
        rows = np.empty((5, sum(map(len, self.indices))))
        for indices, reading in self.readings:
            lengths = reading.lengths
            rows[:, indices] = (
                reading.actions / lengths,
                in_one_period(reading.angles) * lengths,
                reading.frequencies * lengths,
                reading.actions_error / lengths,
                reading.frequencies_error * lengths,
            )
        names = ("actions", "angles", "frequencies", "actions_error", "frequencies_error")
        return dict(zip(names, rows[:, self.order], strict=True))

    def shortfall(self, allowed: float) -> str:
        """A sentence if the error of an action is over the fraction `allowed` of Σ|J|, and otherwise nothing."""
        total = sum(np.abs(reading.actions / reading.lengths)[reading.counted].sum() for _, reading in self.readings)
        errors = [
            ((reading.actions_error - 2 * reading.floor) / reading.lengths)[reading.counted].max(initial=0.0)
            for _, reading in self.readings
        ]
        if max(errors) <= allowed * total:
            return ""
        turns = self.orbits[int(np.argmax(errors))].reading.turns
        cause = f" Its spectrum has lines that {turns:,.0f} turns do not tell apart." if turns else ""
        return (
            f"Its actions may be off by {max(errors) / max(total, *errors):.1e} of their sum, above {allowed:g}.{cause}"
        )

    @property
    def remarks(self) -> list[str]:
        return [reading.remark for _, reading in self.readings if reading.remark]


# An angle is known to about this many radians. One that is so close to 0 is set to 0, or rounding could turn it into a
# whole period.
ANGLE_ACCURACY = 1e-11


def in_one_period(angles: np.ndarray) -> np.ndarray:
    """The angles, from 0 up to 2π."""
    return np.where(np.abs((angles + np.pi) % (2 * np.pi) - np.pi) < ANGLE_ACCURACY, 0.0, angles % (2 * np.pi))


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


def read_effort(accuracy: Any) -> Effort:
    """The effort for the user's `accuracy`, which is a fraction of the actions or None."""
    if accuracy is None:
        return Effort()
    if (accuracy := values.positive(accuracy, "accuracy")) >= 1:
        raise CaseError(f"accuracy is a fraction of the actions, so it must be below 1, not {accuracy:g}")
    return Effort(accuracy)
