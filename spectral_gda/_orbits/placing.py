"""The actions and angles of points that lie near a known torus.

A `Family` gives the tori Z(Q; J) about a known one, to first order in the change of J. To *place* a point is to solve
Z(Q; J) = point for Q and J, by Newton's method.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.fourier_series import waves_at
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.family import Family
from spectral_gda._tori.invariance import INVARIANT


class Places(NamedTuple):
    """Where some points lie in a family of tori."""

    actions: np.ndarray  # (dof, point)
    angles: np.ndarray  # (dof, point)
    # (point,): the largest relative change from the family's own actions. It is 1 or more if no place was found.
    distance: np.ndarray


# Without a guess for the angles, the first steps change only the angles. Near a separatrix a poor angle would otherwise
# throw the actions far off.
ANGLE_ONLY_STEPS = 2
# A step is cut to half a radian, so a far point needs many of them.
MOST_PLACING_STEPS = 30
# By default the iteration ends when the square of its step is below this, the best that a linear solve reaches.
PLACING_ACCURACY = 1e-11


def place(
    family: Family, variables: np.ndarray, angles: np.ndarray | None = None, accuracy: float = PLACING_ACCURACY
) -> Places:
    """Place points (variable, point), which are in the case's own variables. `angles` (dof, point) is a first guess."""
    torus, reference = family.torus, family.problem.reference
    oscillates = torus.oscillates
    points = family.problem.field.from_case(variables)
    angle_only_steps = 0
    if angles is None:
        angle_only_steps, angles = ANGLE_ONLY_STEPS, _first_angles(family, points)
    series = np.ascontiguousarray(np.concatenate([torus.coefficients[None], family.slopes]).T)
    units = np.where(oscillates, np.sqrt(reference), reference)
    angles = np.array(angles.T, order="C")
    actions, misfit = np.empty(angles.shape), np.empty(len(angles))
    tori = np.ascontiguousarray(torus.k), series, torus.actions, oscillates
    steps = angle_only_steps, MOST_PLACING_STEPS
    _solve(*tori, units, family.sizes.ravel(), points.T.copy(), steps, accuracy, actions, angles, misfit)
    # The family at the least action that can be resolved also serves for all smaller actions, down to zero.
    held = np.where(oscillates, np.maximum(actions, family.least), actions)
    distance = (np.abs(held - torus.actions) / family.ranges).max(axis=1)
    # A point far outside the family has no place in it, yet its last step still leads towards its own torus.
    far = np.where(distance < np.inf, np.maximum(distance, 1), np.inf)
    return Places(actions.T, angles.T, np.where(misfit < max(INVARIANT, 2 * accuracy), distance, far))


@kernel
def _solve(
    k: np.ndarray,
    series: np.ndarray,
    own_actions: np.ndarray,
    oscillates: np.ndarray,
    units: np.ndarray,
    sizes: np.ndarray,
    points: np.ndarray,
    steps: tuple[int, int],
    accuracy: float,
    actions: np.ndarray,
    angles: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """Newton's iteration for each of the `points` (point, row). It fills `actions`, `angles` and `misfits`.

    `series` (mode, row, 1 + dof) holds Z_k and its derivatives by the actions, at `own_actions`. `sizes` scale the rows
    of Z, and `units` scale the unknown *radii*, which are √J for an oscillator and J for an angle. An oscillator steps
    in the plane of √J exp(iQ), which has no edge or singular point at J = 0. `angles` holds the first guess on entry.
    """
    dofs = len(own_actions)
    angle_only_steps, most_steps = steps
    radii, gap, step, jacobian = np.empty(dofs), np.empty(2 * dofs), np.empty(2 * dofs), np.empty((2 * dofs, 2 * dofs))
    for n in range(len(points)):
        for j in range(dofs):
            radii[j] = np.sqrt(abs(own_actions[j])) if oscillates[j] else own_actions[j]
        for count in range(most_steps):
            _evaluate(k, series, own_actions, oscillates, angles[n], radii, gap, jacobian)
            for row in range(2 * dofs):
                gap[row] = points[n, row] - gap[row]
                if row < dofs and not oscillates[row]:
                    gap[row] -= 2 * np.pi * np.rint(gap[row] / (2 * np.pi))
                gap[row] /= sizes[row]
                for j in range(dofs):
                    jacobian[row, j] *= (units[j] if oscillates[j] else 1.0) / sizes[row]
                    jacobian[row, dofs + j] *= units[j] / sizes[row] if count >= angle_only_steps else 0.0
            left, length = _least_squares(jacobian, gap, step), 0.0
            for row in range(2 * dofs):
                if abs(step[row]) > length or math.isnan(step[row]):
                    length = abs(step[row])
            misfits[n] = left + length**2
            if not misfits[n] < np.inf:
                break
            damping = max(2 * length, 1.0)  # no component of a step may exceed a half
            for j in range(dofs):
                along, outward = step[j] / damping, step[dofs + j] / damping
                if oscillates[j]:
                    moved = complex(radii[j] + units[j] * outward, units[j] * along)
                    along, radii[j] = np.arctan2(moved.imag, moved.real), max(abs(moved), EPSILON * units[j])
                else:
                    radii[j] += units[j] * outward
                angles[n, j] += along
            if count >= angle_only_steps and length**2 <= accuracy:
                break
        for j in range(dofs):
            actions[n, j] = radii[j] ** 2 if oscillates[j] else radii[j]


@kernel
def _evaluate(
    k: np.ndarray,
    series: np.ndarray,
    own_actions: np.ndarray,
    oscillates: np.ndarray,
    angles: np.ndarray,
    radii: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Fill `values` with Z at one point, as `Embedding.along` gives it, and `jacobian` (row, 2 dof) with its slopes.

    The first columns are by the angles, and the last by the radii. An oscillator's angle is measured by its arc √J Q.
    A mode that is odd in an oscillator's angle is scaled as √J, which keeps Z regular at J = 0.
    """
    dofs = len(own_actions)
    change = np.empty(dofs)  # J less the family's own
    stretch = np.empty(dofs)  # the factor on the odd modes
    angle_per_arc, action_per_radius, column = np.empty(dofs), np.empty(dofs), np.empty((dofs, 1))
    for row in range(2 * dofs):
        values[row] = 0.0
        for j in range(2 * dofs):
            jacobian[row, j] = 0.0
    for j in range(dofs):
        column[j, 0] = angles[j]
        if oscillates[j]:
            change[j], stretch[j] = radii[j] ** 2 - own_actions[j], radii[j] / np.sqrt(own_actions[j])
            angle_per_arc[j], action_per_radius[j] = 1 / radii[j], 2 * radii[j]
        else:
            change[j], stretch[j], angle_per_arc[j], action_per_radius[j] = radii[j] - own_actions[j], 1.0, 1.0, 1.0
            values[j], jacobian[j, j] = angles[j], 1.0
    waves = waves_at(k, column)
    for m in range(len(k)):
        wave = waves[m, 0] * (2.0 if m else 1.0)
        for j in range(dofs):
            wave *= stretch[j] if k[m, j] & 1 else 1.0
        for row in range(2 * dofs):
            term = series[m, row, 0] * wave
            for j in range(dofs):
                slope = series[m, row, 1 + j] * wave
                term += change[j] * slope
                jacobian[row, dofs + j] += action_per_radius[j] * slope.real
            values[row] += term.real
            for j in range(dofs):
                jacobian[row, j] -= k[m, j] * term.imag * angle_per_arc[j]
                jacobian[row, dofs + j] += term.real * angle_per_arc[j] if oscillates[j] and k[m, j] & 1 else 0.0


@kernel
def _least_squares(matrix: np.ndarray, gap: np.ndarray, step: np.ndarray) -> float:
    """The least |matrix step − gap|, by Gram-Schmidt. It fills `step`, and overwrites the other two."""
    size, square = len(gap), 0.0
    triangle = np.empty((size, size))
    for j in range(size):
        step[j] = 0.0
        for i in range(j + 1):
            triangle[i, j] = 0.0
            for row in range(size):
                triangle[i, j] += matrix[row, i] * matrix[row, j]
            if i == j:
                triangle[j, j] = np.sqrt(triangle[j, j]) if triangle[j, j] else np.inf  # an empty column takes no step
            for row in range(size):
                matrix[row, j] = (
                    matrix[row, j] / triangle[j, j] if i == j else matrix[row, j] - triangle[i, j] * matrix[row, i]
                )
        for row in range(size):
            step[j] += matrix[row, j] * gap[row]
        for row in range(size):
            gap[row] -= step[j] * matrix[row, j]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            step[j] -= triangle[j, i] * step[i]
        step[j] /= triangle[j, j]
        square += gap[j] * gap[j]
    return math.sqrt(square)


# This many points are compared with the samples of a torus at a time, so that their distances stay in the cache.
POINTS_AT_ONCE = 1000


def _first_angles(family: Family, points: np.ndarray) -> np.ndarray:
    """A guess for each point's angles: its unperturbed ones, or those of a sample of the torus if that is nearer."""
    torus, probes = family.torus, probe_angles(len(family.twist))
    x, y = np.split((points - torus.coefficients[:, :1].real) / family.sizes, 2)
    angles = np.where(torus.oscillates[:, None], np.arctan2(-y, x), x)
    own, samples = np.split(torus.points(np.hstack([angles, probes])), [points.shape[1]], axis=1)
    nearest = _distances(family, points, own)
    for start in range(0, points.shape[1], POINTS_AT_ONCE):
        part = slice(start, start + POINTS_AT_ONCE)
        others = _distances(family, points[:, part, None], samples[:, None])
        angles[:, part] = np.where(
            nearest[part] <= others.min(axis=1), angles[:, part], probes[:, others.argmin(axis=1)]
        )
    # A cyclic angle acts on nothing, so no sample need match it.
    cyclic = family.problem.field.cyclic
    angles[cyclic] = x[cyclic]
    return angles


def _distances(family: Family, points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Distances between points in the family's units, the short way round each angle, and ignoring cyclic ones."""
    gap, field = points - others, family.problem.field
    gap[field.drivers] -= 2 * np.pi * np.round(gap[field.drivers] / (2 * np.pi))
    gap[field.cyclic] = 0.0
    return np.asarray(np.linalg.norm(gap / family.sizes.reshape(-1, *[1] * (gap.ndim - 1)), axis=0))
