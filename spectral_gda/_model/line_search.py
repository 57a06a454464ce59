"""How far a step of the search for an equilibrium may go without leaving its well."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._model.averaged import AveragedHamiltonian, Local
from spectral_gda._model.curvature import Curvature
from spectral_gda._numerics.precision import EPSILON

SIMILAR = 0.5  # Hessians that differ by less than this share belong to the same feature of H
ROUNDING = 1e-12  # the share of a value that may be rounding, after the cancellations of a typed formula
# The shares of Newton's step at which a line is sampled. By an inflection the step is too long by any factor up to
# 1/ε, and by a pole it is a third of the distance from it, so a thousand steps are taken as one.
SHARES = np.concatenate([[0.0], 2.0 ** np.arange(-56, -4), 2.0 ** (np.arange(-32, 81) / 8)])
# The same about a landmark, in its own share. A barrier of any width rises over more than a factor of two in distance.
ABOUT_A_LANDMARK = 1 + np.outer([-1, 1], 2.0 ** np.arange(-53, 0)).ravel()
LANDMARK_ROUNDS = 6  # each squares the error of a landmark's place

# From rising shares of a step, and the points (variable, share) to which they lead: whether each after the first is
# too far.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def first_minimum(averaged: AveragedHamiltonian, local: Local, step: np.ndarray, rounding: float) -> np.ndarray:
    """A point just short of the first minimum along `step`, which may lie far beyond its end. H has this `rounding`."""

    def too_far(shares: np.ndarray, points: np.ndarray) -> np.ndarray:
        values, slopes = averaged.slopes(points, step)
        falls = (slopes[1:] <= 0) & (np.diff(values) <= rounding + ROUNDING * np.abs(values[:-1]))
        # Beyond Newton's step the samples thin out, and a slope that halves between two may vanish unseen.
        resolved = (shares[1:] <= 1) | (slopes[1:] < slopes[:-1] / 2)
        return np.asarray(~(falls & resolved & np.isfinite(values[1:] + slopes[1:])))

    return _last_before(too_far, averaged, local.point, step, SHARES)


def within_trust(averaged: AveragedHamiltonian, local: Local, step: np.ndarray, curvature: Curvature) -> np.ndarray:
    """The furthest point of `step` up to which the Hessian stays like the one at its start."""

    def too_far(_: np.ndarray, points: np.ndarray) -> np.ndarray:
        return ~(curvature.size(averaged.hessians(points[:, 1:]) - local.hessian) <= SIMILAR)

    return _last_before(too_far, averaged, local.point, step, SHARES[SHARES <= 1])


def passes_landmark(averaged: AveragedHamiltonian, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether a pole or the centre of a feature lies between two points."""
    return bool(_changes_sign(np.vstack(averaged.landmarks(np.column_stack([start, end])))).any())


def _last_before(
    too_far: Rule, averaged: AveragedHamiltonian, start: np.ndarray, step: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The last sample before one that is too far or beyond a pole. Samples close in on each landmark on the way."""
    for _ in range(LANDMARK_ROUNDS):
        points = start[:, None] + step[:, None] * shares
        poles, centres = averaged.landmarks(points)
        stops = too_far(shares, points) | _changes_sign(poles).any(axis=0)
        last = int(np.argmax(stops)) if stops.any() else len(stops)
        shares, marks = shares[: last + 2], np.vstack([poles, centres])[:, : last + 2]
        widths = np.diff(shares)
        rows, gaps = np.nonzero(_changes_sign(marks) & (widths > 4 * EPSILON * shares[1:]))
        before, after = marks[rows, gaps], marks[rows, gaps + 1]
        zeros = shares[gaps] + widths[gaps] * before / (before - after)
        closer = np.unique(zeros)[:, None] * ABOUT_A_LANDMARK
        if not len(closer):
            break
        shares = np.union1d(shares, closer[closer < shares[-1]])
    return points[:, last]


def _changes_sign(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sign(rows[:, 1:]) * np.sign(rows[:, :-1]) < 0)
