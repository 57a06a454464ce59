"""Descent to the minima of H from many points at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._model.hamiltonian import Hamiltonian

# The multiples of Newton's step that are tried. Three times the step reaches the bottom of a quartic, and the longer
# ones get down an exponential wall.
LENGTHS = np.array([1.0, 3.0, 2.0, 8.0, 50.0, 0.4, 0.1, 1e-2, 1e-3, 1e-5])
MOST_STEPS = 80  # a narrow, curved valley takes about half as many


def descend(
    hamiltonian: Hamiltonian,
    energy: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    units: np.ndarray,
    quantum: float,
    runaway: float,
    held: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's method takes the `starts` (variable, point), and whether each came to rest.

    Every curvature counts as positive, so that H falls. `energy` is H with its walls, and `units` are the variables'
    scales. A point is left once it has moved by `runaway` units. The variables marked in `held` do not move.
    """
    points, values = starts.copy(), energy(starts)
    free = np.ones(starts.shape) if held is None else 1.0 - held
    is_at_rest, active = np.zeros(len(values), bool), np.flatnonzero(np.isfinite(values))
    for _ in range(MOST_STEPS):
        if not len(active):
            break
        here = points[:, active]
        local = hamiltonian.derivatives(here, 2)
        hessians = hamiltonian.matrix(local.hessian.T)
        curvatures = np.maximum(np.abs(hessians.diagonal(axis1=1, axis2=2)), 1e-30 * quantum / units**2)
        scales = free[:, active].T / np.sqrt(curvatures)
        scaled = hessians * scales[:, :, None] * scales[:, None]
        scaled[~np.isfinite(scaled)] = 0.0
        sizes, axes = np.linalg.eigh(scaled)
        slopes = ((local.gradient.T * scales)[:, None] @ axes)[:, 0] / np.maximum(np.abs(sizes), 1e-13)
        steps = -(scales * (axes @ slopes[:, :, None])[:, :, 0]).T
        # Where H is nearly linear the step is far too long, so it is cut to 100 times the way come so far.
        reach = 100 * (1 + np.abs((here - starts[:, active]) / units[:, None]).max(axis=0))
        reach = np.inf if held is not None else reach + np.abs((here - starts[:, :1]) / units[:, None]).max(axis=0)
        steps /= np.maximum(1.0, np.abs(steps / units[:, None]).max(axis=0) / reach)
        trials = here[:, :, None] + steps[:, :, None] * LENGTHS
        reached = energy(trials)
        rows, best = np.arange(len(active)), reached.argmin(axis=1)
        gains = values[active] - reached[rows, best]
        moved = gains > 0
        points[:, active[moved]], values[active[moved]] = trials[:, rows, best][:, moved], reached[rows, best][moved]
        is_at_rest[active] = ~(gains > 1e-9 * quantum + 1e-13 * np.abs(values[active]))
        gone = np.abs((points[:, active] - starts[:, active]) / units[:, None]).max(axis=0) > 2 * runaway
        active = active[~is_at_rest[active] & ~gone]
    return points, is_at_rest
