"""How far to raise the degree of jets: for H, for S, and for the tori of quantum levels."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.precision import EPSILON

# Terms that fall more slowly with their degree, or not at all, are taken to fall by this, so estimates stay finite.
SLOWEST_DECLINE = 0.7
# The degree is raised again only if the last rise cut the error to this fraction.
GAIN = 0.6


def next_degree(degree: int, excess: float, decline: float, dofs: int) -> int:
    """The degree to try after one whose truncation error is `excess` times what is allowed.

    `decline` is the factor by which each degree is expected to lessen that error. A rise is kept shorter where there
    are more degrees of freedom, since the cost then grows faster with the degree.
    """
    if not excess > 1:
        return degree
    return degree + min(degrees_needed(excess, decline), max(1, (degree + 8) // (dofs + 1)))


def degrees_needed(excess: float, decline: float) -> int:
    """How many more degrees, each of which multiplies an error by `decline`, divide it by `excess`."""
    decline = min(max(decline, EPSILON), SLOWEST_DECLINE)
    return int(np.ceil(np.log(np.clip(excess, 1.0, 1 / EPSILON)) / -np.log(decline)))
