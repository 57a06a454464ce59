"""How far a step of the search for an equilibrium may go without leaving its well.

The line of a step is sampled at many multiples of that step at once, and the search moves to the last sample before the
first that is too far. Samples alone could jump over a narrow barrier or a pole, so more are added about each of the
formula's landmarks that the line crosses (see `Hamiltonian.landmarks`).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._model.averaged import AveragedHamiltonian, QuadraticModel
from spectral_gda._model.curvature import Curvature
from spectral_gda._numerics.precision import EPSILON

# The multiples of Newton's step at which a line is sampled. They start near ε, because at an inflection the step is too
# long by any factor up to 1/ε. They end at 1024, because next to a pole the step is only a third of the distance from
# it, and many such steps would be needed to get away.
STEP_MULTIPLES = np.concatenate([[0.0], 2.0 ** np.arange(-56, -4), 2.0 ** (np.arange(-32, 81) / 8)])

# `too_far(multiples, points)` takes rising multiples of a step, and the points (variable, multiple) to which they lead.
# It gives a flag for each point after the first.
TooFar = Callable[[np.ndarray, np.ndarray], np.ndarray]


# After the cancellations of a typed formula, this fraction of a value of H may be rounding.
VALUE_ROUNDING = 1e-12


def first_minimum(
    averaged: AveragedHamiltonian, local: QuadraticModel, step: np.ndarray, rounding: float
) -> np.ndarray:
    """A point just short of the first minimum along `step`, which may lie far beyond the step's end.

    `rounding` is the rounding error of H. A rise that is smaller does not count.
    """

    def too_far(multiples: np.ndarray, points: np.ndarray) -> np.ndarray:
        values, slopes = averaged.slopes(points, step)
        falls = (slopes[1:] <= 0) & (np.diff(values) <= rounding + VALUE_ROUNDING * np.abs(values[:-1]))
        # Beyond Newton's step the samples are far apart. If the slope halves between two of them, it may also have
        # passed through zero unseen, so the search stops there.
        resolved = (multiples[1:] <= 1) | (slopes[1:] < slopes[:-1] / 2)
        return np.asarray(~(falls & resolved & np.isfinite(values[1:] + slopes[1:])))

    return _last_before(too_far, averaged, local.point, step, STEP_MULTIPLES)


# Two Hessians whose relative difference is below this belong to the same feature of H.
TRUSTED_CHANGE = 0.5


def within_trust(
    averaged: AveragedHamiltonian, local: QuadraticModel, step: np.ndarray, curvature: Curvature
) -> np.ndarray:
    """The furthest point of `step` in the trust region, which is where the Hessian stays like that at the start."""

    def too_far(_: np.ndarray, points: np.ndarray) -> np.ndarray:
        return ~(curvature.size(averaged.hessians(points[:, 1:]) - local.hessian) <= TRUSTED_CHANGE)

    return _last_before(too_far, averaged, local.point, step, STEP_MULTIPLES[STEP_MULTIPLES <= 1])


def passes_landmark(averaged: AveragedHamiltonian, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether a pole or the centre of a feature lies between two points."""
    return bool(_changes_sign(np.vstack(averaged.landmarks(np.column_stack([start, end])))).any())


# Samples are added at these multiples of a landmark's distance along the line, halving the gap to it from both sides. A
# barrier of any width rises over more than a factor of two in the gap, so one of them lands on its flank.
ABOUT_A_LANDMARK = 1 + np.outer([-1, 1], 2.0 ** np.arange(-53, 0)).ravel()
# Each round locates the landmarks by a secant step between the nearest samples, which squares the error of their
# places.
LANDMARK_ROUNDS = 6
# A round takes only this many crossings of each landmark, the nearest. A line that runs along a landmark crosses it
# by rounding at every other sample, and so would at those that are added.
CROSSINGS = 4


def _last_before(
    too_far: TooFar, averaged: AveragedHamiltonian, start: np.ndarray, step: np.ndarray, multiples: np.ndarray
) -> np.ndarray:
    """The last sample on the line before one that is too far, or that lies beyond a pole."""
    for _ in range(LANDMARK_ROUNDS):
        points = start[:, None] + step[:, None] * multiples
        poles, centres = averaged.landmarks(points)
        stops = too_far(multiples, points) | _changes_sign(poles).any(axis=0)
        last = int(np.argmax(stops)) if stops.any() else len(stops)
        multiples, marks = multiples[: last + 2], np.vstack([poles, centres])[:, : last + 2]
        # Find the landmarks up to the stop that are not yet bracketed to rounding, and sample more closely about them.
        widths = np.diff(multiples)
        crossed = _changes_sign(marks) & (widths > 4 * EPSILON * multiples[1:])
        rows, gaps = np.nonzero(crossed & (crossed.cumsum(axis=1) <= CROSSINGS))
        before, after = marks[rows, gaps], marks[rows, gaps + 1]
        zeros = multiples[gaps] + widths[gaps] * before / (before - after)
        closer = np.unique(zeros)[:, None] * ABOUT_A_LANDMARK
        if not len(closer):
            break
        multiples = np.union1d(multiples, closer[closer < multiples[-1]])
    return points[:, last]


def _changes_sign(rows: np.ndarray) -> np.ndarray:
    """Whether each row changes sign from each column to the next."""
    return np.asarray(np.sign(rows[:, 1:]) * np.sign(rows[:, :-1]) < 0)
