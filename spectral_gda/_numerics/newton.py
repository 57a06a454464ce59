"""Newton's iteration for many independent equations at once, one for each point.

Four searches keep loops of their own, because between steps they do more than test for convergence: that for a torus
changes its modes, that for an equilibrium searches along a line, that for a driven orbit watches its matrix, and that
for a flow's actions halves a step that failed. The placing of points on a torus is a compiled kernel.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def iterate(advance: Callable[[np.ndarray], np.ndarray], count: int, most_steps: int) -> np.ndarray:
    """Step `count` points until each has settled, and give a flag for those that did within `most_steps`.

    `advance` takes the indices of the points that are still moving, moves each by one step in the caller's own arrays,
    and gives a flag for those that need no further step. A point that has become NaN should be among them.
    """
    moving = np.arange(count)
    for _ in range(most_steps):
        if not len(moving):
            break
        moving = moving[~advance(moving)]
    settled = np.ones(count, bool)
    settled[moving] = False
    return settled


def parabola_step(value: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step to the root at which value + slope x + curvature x²/2 is rising, and the square of the slope there.

    Where the parabola has no root, that square is negative and the step goes to the vertex. One step solves H = E
    exactly for the momentum of an ordinary kinetic energy. Each branch is written so that nothing cancels.
    """
    with np.errstate(all="ignore"):
        square = slope**2 - 2 * value * curvature
        rising = np.sqrt(np.maximum(square, 0.0))
        return np.where((square > 0) & (slope > 0), -2 * value / (slope + rising), (rising - slope) / curvature), square
