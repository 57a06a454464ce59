"""Where points lie among the tori of a family: Z(Q; J) = point, solved for Q and J."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.series import waves_at
from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.family import Family


class Places(NamedTuple):
    actions: np.ndarray  # (dof, point)
    angles: np.ndarray
    distance: np.ndarray  # the largest relative change from the family's own actions; infinite if no place was found


def place(family: Family, variables: np.ndarray) -> Places:
    """The actions and angles of points (variable, point) in the user's variables."""
    points = family.problem.field.from_case(variables)
    chunk = 1 + thresholds.CHUNK // len(family.torus.k)
    angles = probe_angles(len(family.problem.reference))
    samples = angles, family.torus.points(angles)
    parts = [_place(family, points[:, start : start + chunk], samples) for start in range(0, points.shape[1], chunk)]
    return Places(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def _place(family: Family, points: np.ndarray, samples: tuple[np.ndarray, np.ndarray]) -> Places:
    torus = family.torus
    oscillates = torus.oscillates[:, None]
    angles = _first_angles(family, points, samples)
    # An oscillator steps in the plane of √J exp(iQ), which has no edge and no singular point at J = 0.
    radii = np.where(oscillates, np.sqrt(np.abs(torus.actions[:, None])), torus.actions[:, None]) + 0 * angles
    units = np.where(oscillates, np.sqrt(family.problem.reference[:, None]), family.problem.reference[:, None])
    misfit = np.full(angles.shape[1], np.inf)
    active = np.arange(angles.shape[1])
    for count in range(thresholds.MOST_STEPS):
        values, jacobian = _evaluate(family, angles[:, active], radii[:, active])
        gap = _gap(family, points[:, active], values)
        misfit[active] = np.linalg.norm(gap, axis=0)
        jacobian = np.nan_to_num(jacobian * np.vstack([np.where(oscillates, units, 1.0), units]).T / family.sizes)
        if count < thresholds.SLIDES:
            jacobian[:, :, len(units) :] = 0.0
        step = (np.linalg.pinv(jacobian) @ np.nan_to_num(gap).T[:, :, None])[:, :, 0].T
        length = np.abs(step).max(axis=0)
        along, outward = np.split(step / np.maximum(2 * length, 1.0), 2)  # at most half a radian, or half the size
        moved = radii[:, active] + units * (outward + 1j * along * oscillates)
        angles[:, active] += np.where(oscillates, np.angle(moved), along)
        radii[:, active] = np.where(oscillates, np.maximum(np.abs(moved), EPSILON * units), moved.real)
        if count >= thresholds.SLIDES and not len(active := active[length > thresholds.FULL_ACCURACY]):
            break
    actions = np.where(oscillates, radii**2, radii)
    # Below the least action that can be resolved, the family holds all the way down to zero.
    held = np.where(oscillates, np.maximum(actions, family.least[:, None]), actions)
    distance = (np.abs(held - torus.actions[:, None]) / family.ranges[:, None]).max(axis=0)
    # A point far outside the family has no place in it, yet its last step still leads towards its own torus.
    far = np.maximum(np.nan_to_num(distance, nan=np.inf), 1)
    return Places(actions, angles, np.where(misfit < thresholds.INVARIANT, distance, far))


def _evaluate(family: Family, angles: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z (row, point), and its derivatives (point, row, 2 dof) along each angle and then across it.

    Z_k is `Embedding.along`. For an oscillator the derivatives are in √J Q and √J, for an angle in Q and its action.
    """
    torus = family.torus
    dofs, oscillates = len(torus.actions), torus.oscillates
    odd = (torus.k % 2 * oscillates).astype(bool)
    change = np.where(oscillates[:, None], radii**2, radii) - torus.actions[:, None]
    factors = waves_at(torus.k, np.ascontiguousarray(angles)) * np.where(torus.k.any(axis=1), 2.0, 1.0)[:, None]
    for j in np.flatnonzero(oscillates).tolist():
        factors[odd[:, j]] *= radii[j] / np.sqrt(torus.actions[j])
    terms = np.concatenate([torus.coefficients[None], family.slopes])
    weights = np.vstack([np.ones(angles.shape[1]), change])[:, None]

    def summed(multiplier: np.ndarray | float) -> np.ndarray:
        return np.asarray(
            ((terms * multiplier).reshape(-1, len(torus.k)) @ factors).real.reshape(1 + dofs, 2 * dofs, -1)
        )

    plain = summed(1.0)
    values = (weights * plain).sum(axis=0)
    along = np.array([(weights * summed(1j * torus.k[:, j])).sum(axis=0) for j in range(dofs)])
    across = plain[1:].copy()
    for j in range(dofs):
        if oscillates[j]:
            along[j] /= radii[j]
            across[j] = 2 * radii[j] * across[j] + (weights * summed(odd[:, j])).sum(axis=0) / radii[j]
        else:
            values[j] += angles[j]
            along[j, j] += 1
    return values, np.concatenate([along, across]).T


def _gap(family: Family, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`points` less `values`, in the family's units, and the short way round in each angle."""
    gap = points - values
    rotors = np.flatnonzero(~family.torus.oscillates)
    gap[rotors] -= 2 * np.pi * np.round(gap[rotors] / (2 * np.pi))
    return np.asarray(gap / family.sizes.reshape(-1, *[1] * (gap.ndim - 1)))


def _first_angles(family: Family, points: np.ndarray, samples: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The unperturbed angles of each point, or those of a sample of the torus if that is nearer."""
    x, y = np.split(points / family.sizes, 2)
    angles = np.where(family.torus.oscillates[:, None], np.arctan2(-y, x), x)
    own = np.linalg.norm(_gap(family, points, family.torus.points(angles)), axis=0)
    others = np.linalg.norm(_gap(family, points[:, :, None], samples[1][:, None]), axis=0)
    return np.where(own <= others.min(axis=1), angles, samples[0][:, others.argmin(axis=1)])
