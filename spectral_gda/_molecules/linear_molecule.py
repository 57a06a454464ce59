"""Restore the cylindrical symmetry of a linear molecule's force constants.

Programs find the constants by finite differences, which break the symmetry slightly. Levels that should be degenerate
would then split.
"""

from __future__ import annotations

import itertools
import math
import warnings
from typing import Any

import numpy as np

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._molecules.terms import Derivatives

# A rotation about the axis mixes only the constants of one block. A block has one entry for each differentiation:
# either a stretch, (i,), or a degenerate pair of bends, (a, b).
_Block = tuple[tuple[int, ...], ...]

# A change of the constants below this many cm⁻¹ is put down to their rounding in print, and gives no warning.
_SILENT_CHANGE = 1e-2


def make_cylindrical(
    constants: Derivatives, pairs: list[tuple[int, int]], couplings: list[list[Any]], name: str
) -> Derivatives:
    """The constants nearest to the given ones that do not change when the molecule is rotated about its axis.

    `pairs` lists the degenerate bends. `couplings` holds the Coriolis rows [axis, i, j, ζ], whose signs tell in which
    sense each pair rotates. `name` names the file in the warning that a large change gives.
    """
    zetas = {(i, j): zeta for _, i, j, zeta in couplings} | {(j, i): -zeta for _, i, j, zeta in couplings}
    oriented = [(a, b) if zetas.get((a, b), 1.0) > 0 else (b, a) for a, b in pairs]
    pair_of = {mode: pair for pair in oriented for mode in pair}
    symmetric: Derivatives = {}
    for block in {tuple(sorted(pair_of.get(mode, (mode,)) for mode in modes)) for modes in constants}:
        symmetric |= _fit_block(block, constants)
    change = max((abs(symmetric.get(modes, 0.0) - value) for modes, value in constants.items()), default=0.0)
    if change > _SILENT_CHANGE:
        message = (
            f"The force constants of {name} break the symmetry of a linear molecule. They were made symmetric, which "
            f"changed them by up to {change:.3g} cm-1."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return dict(sorted(symmetric.items()))


# A singular value below this fraction of the largest is rounding error, and so is a fitted constant below this many
# cm⁻¹. Both count as zero.
_RANK_CUTOFF = 1e-9
_ZERO_CONSTANT = 1e-9


def _fit_block(block: _Block, constants: Derivatives) -> Derivatives:
    """Fit a combination of the block's invariant tensors to its printed constants, by least squares.

    A constant that is not printed is taken for zero, unless it joins four different normal modes. Those are never
    computed, so they are left for the symmetry to determine.
    """
    components = [tuple(sorted(modes)) for modes in itertools.product(*block)]
    distinct = list(dict.fromkeys(components))
    # The order of differentiation does not matter, so the components that differ only in it are averaged.
    membership = np.array([[component == modes for component in components] for modes in distinct], float)
    multiplicities = membership.sum(axis=1)
    invariants = membership / multiplicities[:, None] @ _invariant_tensors(block)
    is_known = [len(set(modes)) < 4 or modes in constants for modes in distinct]
    weights = np.sqrt(multiplicities) * is_known
    printed = np.array([constants.get(modes, 0.0) for modes in distinct])
    fitted = invariants @ np.linalg.pinv(invariants * weights[:, None], _RANK_CUTOFF) @ (printed * weights)
    return {modes: float(value) for modes, value in zip(distinct, fitted, strict=True) if abs(value) > _ZERO_CONSTANT}


# A quartic term varies with the angle of rotation as cos 4θ at most, so its mean over five even steps is exact.
_ANGLE_COUNT = 5


def _invariant_tensors(block: _Block) -> np.ndarray:
    """A basis of the block's tensors that no rotation changes, of shape (component, invariant)."""
    rotations = [_rotation(block, 2 * math.pi * step / _ANGLE_COUNT) for step in range(_ANGLE_COUNT)]
    # The mean of all rotations projects onto the invariants, so its singular values are 1 for them and otherwise 0.
    vectors, singular_values, _ = np.linalg.svd(np.mean(rotations, axis=0))
    return vectors[:, singular_values > 0.5]


def _rotation(block: _Block, angle: float) -> np.ndarray:
    """The matrix by which a rotation about the molecule's axis acts on the block's components."""
    matrix: np.ndarray = np.ones((1, 1))
    for modes in block:
        if len(modes) == 2:
            matrix = np.kron(matrix, [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return matrix
