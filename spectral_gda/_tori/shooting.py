"""A start for Newton's method from a trajectory that has the wanted actions, for a torus that continuation missed."""

from __future__ import annotations

import numpy as np

from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.fit import fit_of
from spectral_gda._tori.trajectories.ladder import Effort, Periodic, read_trajectory
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.trajectory import Irregular, Trajectory

# The point is moved at most so many times, until its actions are within this fraction of those that are wanted.
MOST_SHOTS, CLOSE = 10, 3e-5
# Each shot is read roughly and briefly, so that a torus that does not exist is soon given up. The last is read finely.
ROUGH, FINE = Effort(accuracy=CLOSE / 3, patience=0.1), Effort()


def shot_torus(start: Start, nearest: Embedding, actions: np.ndarray) -> Embedding | None:
    """The series of a regular trajectory with these `actions`, or None if no such trajectory is found.

    The trajectories start from the torus `nearest`, stretched to trial actions. Broyden's method finds the trial for
    which the trajectory's true actions are the wanted ones.
    """
    field = start.field
    free = np.setdiff1d(field.moving, field.clocks)
    scales = np.where(field.oscillates, actions, np.abs(actions[free]).sum())[free]
    trial, slopes = actions.copy(), np.eye(len(free))
    earlier: tuple[np.ndarray, np.ndarray] | None = None
    for _ in range(MOST_SHOTS):
        point = field.to_case(nearest.at_actions(trial).points(np.zeros((field.dofs, 1))))[:, 0]
        if (reading := _regular(start, point, ROUGH)) is None:
            return None
        place, miss = trial[free] / scales, (reading.actions - actions)[free] / scales
        if (np.abs(miss) * scales).max() < max(CLOSE, reading.error) * scales.sum():
            reading = _regular(start, point, FINE)
            return None if reading is None else field.aligned(fit_of(reading, start).torus).at_actions(actions)
        if earlier is not None:
            step, change = place - earlier[0], miss - earlier[1]
            slopes += np.outer(change - slopes @ step, step) / (step @ step)
        earlier = place, miss
        # No trial action changes by more than half, which keeps an oscillator's positive.
        step = -np.linalg.lstsq(slopes, miss)[0]
        trial[free] += (
            step
            * scales
            / max(1.0, 2 * np.abs(step * scales / np.where(field.oscillates[free], trial[free], scales)).max())
        )
    return None


def _regular(start: Start, point: np.ndarray, effort: Effort) -> Reading | None:
    try:
        reading = read_trajectory(Trajectory(start.field, point, effort.step_tolerance), effort)
    except (Irregular, Periodic):
        return None
    return None if reading.librations else reading
