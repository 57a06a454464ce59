"""The floor of H along each coordinate, where all the others have relaxed. It shows how far the states reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._quantum.variational.wells import Landscape

# The distances from a well, in its widths, at which the floor is found. It is taken to run straight between them.
STEPS = np.array([1.0, 2, 3, 4.5, 6, 8, 11, 15, 20, 28, 40, 64, 128, 512, 1e4])


class Valley(NamedTuple):
    """A path (variable, step) through one well, and the other coordinates' zero-point energy along it."""

    path: np.ndarray
    zero_points: np.ndarray


def find_valleys(landscape: Landscape, wells: np.ndarray) -> list[list[Valley]]:
    """For each coordinate, a valley through each of the `wells`."""
    dofs, steps = landscape.dofs, np.concatenate([-STEPS[::-1], [0.0], STEPS])
    starts = np.broadcast_to(landscape.wells[:, None, wells, None], (2 * dofs, dofs, len(wells), len(steps))).copy()
    held = np.zeros(starts.shape, bool)
    for j, domain in enumerate(landscape.domains):
        starts[j, j] += landscape.widths[j, wells, None] * steps
        held[j, j] = held[dofs + j, j] = True
        if domain.walls:
            low, high = np.array(domain.limits)[:, None] * 0.999 + 0.001 * landscape.wells[j, wells]
            starts[j, j] = np.clip(starts[j, j], low[:, None], high[:, None])
    paths, zero_points = starts.reshape(2 * dofs, -1), np.zeros(starts.shape[1:])
    if dofs > 1:
        # The harmonic valley is the better start where a cut runs into a wall.
        harmonic = (starts + _harmonic_steps(landscape, wells, starts)).reshape(paths.shape)
        paths = np.where(landscape.energy(harmonic) < landscape.energy(paths), harmonic, paths)
        paths = landscape.relaxed(paths, held.reshape(paths.shape))
        hessians = landscape.hamiltonian.matrix(landscape.hamiltonian.derivatives(paths, 2).hessian.T)
        by_q, by_p = np.hsplit(np.maximum(hessians.diagonal(axis1=1, axis2=2), 0.0), 2)
        each = np.nan_to_num(landscape.hbar / 2 * np.sqrt(by_q * by_p), posinf=0.0).T.reshape(dofs, *starts.shape[1:])
        zero_points = (each * ~held[:dofs]).sum(axis=0)
    found = paths.reshape(starts.shape)
    return [[Valley(found[:, j, w], zero_points[j, w]) for w in range(len(wells))] for j in range(dofs)]


def _harmonic_steps(landscape: Landscape, wells: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How far the other coordinates would follow each one to its `starts`, if the wells were harmonic."""
    dofs, bottoms, widths = landscape.dofs, landscape.wells[:, wells], landscape.widths[:, wells].T
    hessians = landscape.raised.matrix(landscape.raised.derivatives(bottoms, 2).hessian.T)[:, :dofs, :dofs]
    inverses = np.linalg.pinv(np.nan_to_num(hessians * widths[:, :, None] * widths[:, None], posinf=0.0, neginf=0.0))
    # A force on one coordinate moves them all by its column of the inverse.
    slopes = inverses * widths[:, :, None] / (inverses.diagonal(axis1=1, axis2=2) * widths)[:, None] - np.eye(dofs)
    steps = np.zeros(starts.shape)
    for j in range(dofs):
        steps[:dofs, j] = np.nan_to_num(slopes[:, :, j].T)[:, :, None] * (starts[j, j] - bottoms[j, :, None])
    return steps


def valley_floor(
    landscape: Landscape, valleys: list[Valley], axis: int, positions: np.ndarray, momentum: float
) -> np.ndarray:
    """The least H over the valleys of one coordinate, with the change of the zero-point energy across them."""
    points = np.empty((2 * landscape.dofs, len(valleys), len(positions)))
    changes, domain = np.empty(points.shape[1:]), landscape.domains[axis]
    for number, (path, zero_points) in enumerate(valleys):
        centre, places = path[axis, len(STEPS)], positions
        if domain.is_circle:
            places = centre + (positions - centre + domain.limits[1]) % (2 * domain.limits[1]) - domain.limits[1]
        points[:, number] = [np.interp(places, path[axis], row) for row in path]
        # The estimate is rough, so only half of a rise is counted on.
        change = zero_points - zero_points[len(STEPS)]
        changes[number] = np.interp(places, path[axis], np.minimum(change, change / 2))
    points[axis], points[landscape.dofs + axis] = positions, momentum
    values = landscape.hamiltonian(points.reshape(len(points), -1)).reshape(changes.shape)
    return np.asarray(np.fmin.reduce(values + changes, axis=0))
