"""A start for Newton's method from trajectories, for a torus of two oscillators with too many modes to be followed.

A point is moved until its trajectory has about the wanted actions. That trajectory gives a first ring of the torus,
which `ring.py` closes and sweeps out.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import COARSE
from spectral_gda._tori.ring import Ring, closed, extrapolated, ring_through, swept
from spectral_gda._tori.trajectories.detuning import depths, detuned
from spectral_gda._tori.trajectories.ladder import Effort, Periodic, read_trajectory
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.trajectory import Irregular, Trajectory

# If every orbit is closed, no trajectory fills its torus. So the orbits are made to precess by about the first of these
# fractions of a turn, and the ring is extrapolated to 0 through the others.
DETUNINGS = 0.05, 0.04, 0.02, 0.01, 0.004
# The last ring must close so well. A gap leaves a jump in each trajectory, which spreads over all the modes.
CLOSED = 1e-12


def shot_torus(field: Field, nearest: Embedding, actions: np.ndarray, most: int) -> Embedding | None:
    """The torus of these `actions`, with up to `most` modes, or None. The search starts from the torus `nearest`."""
    long, short = sorted(field.oscillators, key=lambda j: -np.abs(nearest.k[:, j]).max())
    is_closed = abs(np.sin(np.pi * nearest.frequencies[short] / nearest.frequencies[long])) < COARSE
    if (shot := _aimed(field, nearest, actions, DETUNINGS[0] * is_closed)) is None:
        return None
    reading, strength = shot
    wanted, ring = actions[[long, short]], ring_through(reading, long, short)
    known: dict[float, Ring] = {}
    for detuning, following in pairwise([*DETUNINGS, 0.0]) if is_closed else ():
        if not (ring := ring and closed(detuned(field, strength * detuning / DETUNINGS[0]), ring, wanted, CLOSED)):
            return None
        known[detuning] = ring
        ring = extrapolated(known, following)
    ring = ring and closed(field, ring, wanted, CLOSED)
    return swept(field, ring, long, short, most) if ring else None


# The point is moved at most so many times, until each action is within this fraction of the one that is wanted.
MOST_SHOTS, NEAR = 20, 3e-3
# The steps in its logarithms: the one for a derivative, which is far above a reading's error, and the longest.
PROBE, LONGEST_STEP = 3e-3, 0.5
SHOT = Effort(accuracy=1e-4, patience=0.5)


def _aimed(field: Field, nearest: Embedding, actions: np.ndarray, detuning: float) -> tuple[Reading, float] | None:
    """The reading of a regular trajectory with about these actions, and the strength with which H was detuned for it.

    Each trajectory starts like that from the corner of `nearest`, where both oscillators turn, but further out.
    Newton's method finds the two distances, in logarithms. A step that gains nothing is halved.
    """
    own, corner = field.oscillators, nearest.points(np.zeros((field.dofs, 1)))

    def shot_at(place: np.ndarray) -> tuple[np.ndarray, tuple[Reading, float] | None]:
        point = corner.copy()
        point[own, 0] *= np.exp(place)
        shot = _regular(field, field.to_case(point)[:, 0], detuning)
        return np.log(shot[0].actions[own] / actions[own]) if shot else np.full(2, np.nan), shot

    place, step = np.zeros(2), None
    miss, shot = shot_at(place)
    for _ in range(MOST_SHOTS):
        if np.abs(miss).max() < NEAR:
            return shot
        if step is None:
            slopes = np.array([(miss - shot_at(place - PROBE * unit)[0]) / PROBE for unit in np.eye(2)]).T
            if not np.isfinite(slopes).all():
                break
            step = -np.linalg.lstsq(slopes, miss)[0]
            step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
        new_miss, new_shot = shot_at(place + step)
        if np.linalg.norm(new_miss) < np.linalg.norm(miss):
            place, miss, shot, step = place + step, new_miss, new_shot, None
        else:
            step /= 2
    return None


def _regular(field: Field, point: np.ndarray, detuning: float) -> tuple[Reading, float] | None:
    try:
        trajectory, strength = Trajectory(field, point, SHOT.step_tolerance), 0.0
        if detuning:
            strength = detuning / depths(field, trajectory.seen.states).max()
            trajectory = Trajectory(detuned(field, strength), point, SHOT.step_tolerance)
        reading = read_trajectory(trajectory, SHOT)
    except (Irregular, Periodic, ArithmeticError):
        return None
    return None if reading.librations else (reading, strength)
