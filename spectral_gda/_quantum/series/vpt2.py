"""The levels of order 4, which a force field's spectrum shows beside its own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._numerics.modes import locate
from spectral_gda._quantum.search import Levels


def matching_excitations(
    levels: Levels, fourth: Levels | None, search: Callable[[np.ndarray], Levels | None]
) -> np.ndarray:
    """For each level, the excitation of the level of order 4 that overlaps it most, or NaN if there is none.

    `fourth` holds the levels of order 4 that are known already. `search` finds those that hold some given states.
    """
    excitations, is_open = _best_matches(levels, fourth)
    if is_open.any():
        leading = levels.basis[np.abs(levels.vectors[:, is_open]).argmax(axis=0)]
        states = np.unique(np.concatenate([np.zeros_like(leading[:1]), leading]), axis=0)
        excitations[is_open] = _best_matches(levels, search(states))[0][is_open]
    return excitations


# A level of order 4 with less than this weight in common with a level is not the same level.
LEAST_OVERLAP = 0.01


def _best_matches(levels: Levels, fourth: Levels | None) -> tuple[np.ndarray, np.ndarray]:
    """The excitations of the best matches in `fourth`, and whether a level outside it could match better."""
    if fourth is None:
        return np.full(len(levels.energy), np.nan), np.ones(len(levels.energy), bool)
    rows = locate(levels.basis, fourth.basis)
    overlaps = np.abs(levels.vectors[rows >= 0].conj().T @ fourth.vectors[rows[rows >= 0]]) ** 2
    best = overlaps.max(axis=1)
    excitations = np.where(best > LEAST_OVERLAP, fourth.energy[overlaps.argmax(axis=1)] - fourth.energy[0], np.nan)
    return excitations, best < 1 - overlaps.sum(axis=1)
