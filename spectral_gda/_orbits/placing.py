"""Where points lie among the tori of a family: Z(Q; J) = point, solved for Q and J by Newton's method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.fourier_series import waves_at
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._orbits.surface import MOST_STEPS
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.family import Family
from spectral_gda._tori.floquet import INVARIANT
from spectral_gda._tori.start import FULL_ACCURACY

SLIDES = 2  # first steps that change only the angles, since near a separatrix a poor angle throws the actions far off
CHUNK = 1000  # points that are compared with a torus's samples at a time, which stay in the cache


class Places(NamedTuple):
    actions: np.ndarray  # (dof, point)
    angles: np.ndarray
    distance: np.ndarray  # the largest relative change from the family's own actions; 1 or more if no place was found


def place(
    family: Family, variables: np.ndarray, angles: np.ndarray | None = None, accuracy: float = FULL_ACCURACY
) -> Places:
    """The actions and angles of points (variable, point) in the user's variables, given any guess for the `angles`."""
    torus, reference = family.torus, family.problem.reference
    oscillates, points = torus.oscillates, family.problem.field.from_case(variables)
    slides, angles = (SLIDES, _first_angles(family, points)) if angles is None else (0, angles)
    series = np.ascontiguousarray(np.concatenate([torus.coefficients[None], family.slopes]).T)
    units, steps = np.where(oscillates, np.sqrt(reference), reference), (slides, MOST_STEPS)
    actions, angles, misfit = np.empty(angles.T.shape), np.array(angles.T, order="C"), np.empty(angles.shape[1])
    shape = np.ascontiguousarray(torus.k), series, torus.actions, oscillates
    _solve(*shape, units, family.sizes.ravel(), points.T.copy(), steps, accuracy, actions, angles, misfit)
    # Below the least action that can be resolved, the family holds all the way down to zero.
    held = np.where(oscillates, np.maximum(actions, family.least), actions)
    distance = (np.abs(held - torus.actions) / family.ranges).max(axis=1)
    # A point far outside the family has no place in it, yet its last step still leads towards its own torus.
    far = np.where(distance < np.inf, np.maximum(distance, 1), np.inf)
    return Places(actions.T, angles.T, np.where(misfit < max(INVARIANT, 2 * accuracy), distance, far))


@kernel
def _solve(
    k: np.ndarray,
    series: np.ndarray,
    own: np.ndarray,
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
    """Fills the last three. An oscillator steps in the plane of √J exp(iQ), which has no edge or singular point."""
    dofs, (slides, most) = len(own), steps
    radii, gap, jacobian = np.empty(dofs), np.empty(2 * dofs), np.empty((2 * dofs, 2 * dofs))
    for n in range(len(points)):
        for j in range(dofs):
            radii[j] = np.sqrt(abs(own[j])) if oscillates[j] else own[j]
        for count in range(most):
            _evaluate(k, series, own, oscillates, angles[n], radii, gap, jacobian)
            for row in range(2 * dofs):
                gap[row] = points[n, row] - gap[row]
                if row < dofs and not oscillates[row]:
                    gap[row] -= 2 * np.pi * np.rint(gap[row] / (2 * np.pi))
                gap[row] /= sizes[row]
                for j in range(dofs):
                    jacobian[row, j] *= (units[j] if oscillates[j] else 1.0) / sizes[row]
                    jacobian[row, dofs + j] *= units[j] / sizes[row] if count >= slides else 0.0
            step, left = _least_squares(jacobian, gap)
            length = np.abs(step).max()
            misfits[n] = left + length**2
            if not misfits[n] < np.inf:
                break
            for j in range(dofs):
                along, outward = step[j] / max(2 * length, 1.0), step[dofs + j] / max(2 * length, 1.0)  # a half at most
                if oscillates[j]:
                    moved = complex(radii[j] + units[j] * outward, units[j] * along)
                    along, radii[j] = np.arctan2(moved.imag, moved.real), max(abs(moved), EPSILON * units[j])
                else:
                    radii[j] += units[j] * outward
                angles[n, j] += along
            if count >= slides and length**2 <= accuracy:
                break
        for j in range(dofs):
            actions[n, j] = radii[j] ** 2 if oscillates[j] else radii[j]


@kernel
def _evaluate(
    k: np.ndarray,
    series: np.ndarray,
    own: np.ndarray,
    oscillates: np.ndarray,
    angles: np.ndarray,
    radii: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Z, as in `Embedding.along`, and its derivatives (row, 2 dof) along each angle and then across it.

    For an oscillator they are in √J Q and √J, and for an angle in Q and its action.
    """
    dofs, waves = len(own), waves_at(k, angles.reshape(-1, 1))
    change, stretch, lever, rate = radii - own, np.ones(dofs), np.ones(dofs), np.ones(dofs)
    values[:], jacobian[:] = 0.0, 0.0
    for j in range(dofs):
        if oscillates[j]:
            change[j], stretch[j] = radii[j] ** 2 - own[j], radii[j] / np.sqrt(own[j])
            lever[j], rate[j] = 1 / radii[j], 2 * radii[j]
        else:
            values[j], jacobian[j, j] = angles[j], 1.0
    for m in range(len(k)):
        wave = waves[m, 0] * (2.0 if m else 1.0)
        for j in range(dofs):
            wave *= stretch[j] if k[m, j] & 1 else 1.0
        for row in range(2 * dofs):
            term = series[m, row, 0] * wave
            for j in range(dofs):
                slope = series[m, row, 1 + j] * wave
                term += change[j] * slope
                jacobian[row, dofs + j] += rate[j] * slope.real
            values[row] += term.real
            for j in range(dofs):
                jacobian[row, j] -= k[m, j] * term.imag * lever[j]
                jacobian[row, dofs + j] += term.real * lever[j] if oscillates[j] and k[m, j] & 1 else 0.0


@kernel
def _least_squares(matrix: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, float]:
    """The step that best closes the gap, and the length of what it leaves, by Gram and Schmidt. It spoils both."""
    size = len(gap)
    triangle, step = np.zeros((size, size)), np.zeros(size)
    for j in range(size):
        for i in range(j + 1):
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
    return step, np.sqrt((gap**2).sum())


def _first_angles(family: Family, points: np.ndarray) -> np.ndarray:
    """The unperturbed angles of each point, or those of a sample of the torus if that is nearer."""
    torus, probes = family.torus, probe_angles(len(family.twist))
    x, y = np.split((points - torus.coefficients[:, :1].real) / family.sizes, 2)
    angles = np.where(torus.oscillates[:, None], np.arctan2(-y, x), x)
    own, samples = np.split(torus.points(np.hstack([angles, probes])), [points.shape[1]], axis=1)
    nearest = _distances(family, points, own)
    for start in range(0, points.shape[1], CHUNK):
        part = slice(start, start + CHUNK)
        others = _distances(family, points[:, part, None], samples[:, None])
        angles[:, part] = np.where(
            nearest[part] <= others.min(axis=1), angles[:, part], probes[:, others.argmin(axis=1)]
        )
    # A cyclic angle acts on nothing, so no sample need match it.
    cyclic = family.problem.field.cyclic
    angles[cyclic] = x[cyclic]
    return angles


def _distances(family: Family, points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In the family's units, and the short way round in each angle."""
    gap, field = points - others, family.problem.field
    gap[field.drivers] -= 2 * np.pi * np.round(gap[field.drivers] / (2 * np.pi))
    gap[field.cyclic] = 0.0
    return np.asarray(np.linalg.norm(gap / family.sizes.reshape(-1, *[1] * (gap.ndim - 1)), axis=0))
