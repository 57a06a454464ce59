"""How far a step of the search for an equilibrium may go without leaving its well."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._model import thresholds
from spectral_gda._model.averaged import AveragedHamiltonian, Local
from spectral_gda._model.curvature import Curvature
from spectral_gda._numerics.precision import EPSILON

# From rising shares of a step, and the points (variable, share) to which they lead: whether each after the first is
# too far.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def first_minimum(averaged: AveragedHamiltonian, local: Local, step: np.ndarray, rounding: float) -> np.ndarray:
    """A point just short of the first minimum along `step`, which may lie far beyond its end. H has this `rounding`."""

    def too_far(shares: np.ndarray, points: np.ndarray) -> np.ndarray:
        values, slopes = averaged.slopes(points, step)
        falls = (slopes[1:] <= 0) & (np.diff(values) <= rounding + thresholds.ROUNDING * np.abs(values[:-1]))
        # Beyond Newton's step the samples thin out, and a slope that halves between two may vanish unseen.
        resolved = (shares[1:] <= 1) | (slopes[1:] < slopes[:-1] / 2)
        return np.asarray(~(falls & resolved & np.isfinite(values[1:] + slopes[1:])))

    return _last_before(too_far, averaged, local.point, step, thresholds.SHARES)


def within_trust(averaged: AveragedHamiltonian, local: Local, step: np.ndarray, curvature: Curvature) -> np.ndarray:
    """The furthest point of `step` up to which the Hessian stays like the one at its start."""

    def too_far(_: np.ndarray, points: np.ndarray) -> np.ndarray:
        return ~(curvature.size(averaged.hessians(points[:, 1:]) - local.hessian) <= thresholds.SIMILAR)

    return _last_before(too_far, averaged, local.point, step, thresholds.SHARES[thresholds.SHARES <= 1])


def passes_landmark(averaged: AveragedHamiltonian, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether a pole or the centre of a feature lies between two points."""
    return bool(_changes_sign(np.vstack(averaged.landmarks(np.column_stack([start, end])))).any())


def _last_before(
    too_far: Rule, averaged: AveragedHamiltonian, start: np.ndarray, step: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The last sample before one that is too far or beyond a pole. Samples close in on each landmark on the way."""
    for _ in range(thresholds.LANDMARK_ROUNDS):
        points = start[:, None] + step[:, None] * shares
        poles, centres = averaged.landmarks(points)
        stops = too_far(shares, points) | _changes_sign(poles).any(axis=0)
        last = int(np.argmax(stops)) if stops.any() else len(stops)
        shares, marks = shares[: last + 2], np.vstack([poles, centres])[:, : last + 2]
        widths = np.diff(shares)
        rows, gaps = np.nonzero(_changes_sign(marks) & (widths > 4 * EPSILON * shares[1:]))
        before, after = marks[rows, gaps], marks[rows, gaps + 1]
        zeros = shares[gaps] + widths[gaps] * before / (before - after)
        closer = np.unique(zeros)[:, None] * thresholds.ABOUT_A_LANDMARK
        if not len(closer):
            break
        shares = np.union1d(shares, closer[closer < shares[-1]])
    return points[:, last]


def _changes_sign(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sign(rows[:, 1:]) * np.sign(rows[:, :-1]) < 0)
