"""Which levels of another order or window are the same as some given ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._numerics.modes import locate
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.search import FlowedHamiltonian, Levels, LevelSearch

# Finds the levels that hold some states (state, dof), of which the ground state is the first.
StateSearch = Callable[[np.ndarray], Levels | None]


def levels_holding(hamiltonian: FlowedHamiltonian, states: np.ndarray) -> Levels | None:
    """The `StateSearch` of a flowed H."""
    return LevelSearch(hamiltonian, LevelRequest(len(states), states=states)).run()


def matching_energies(levels: Levels, known: Levels | None, search: StateSearch, share: float = 1.0) -> np.ndarray:
    """For each level, the energy of its match among some other levels, or NaN if it has none.

    Some of the others may be `known` already, and `search` finds the rest. For `share`, see `best_matches`.
    """
    energies, is_open = np.full(len(levels.energy), np.nan), np.ones(len(levels.energy), bool)
    if known is not None:
        places, is_open = best_matches(levels, known, share)
        energies = np.append(known.energy, np.nan)[places]
    if is_open.any() and (found := search(leading_states(levels, is_open))) is not None:
        energies[is_open] = np.append(found.energy, np.nan)[best_matches(levels, found, share)[0][is_open]]
    return energies


def leading_states(levels: Levels, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The ground state, and then the heaviest states of the chosen levels, each once."""
    leading = levels.basis[np.abs(levels.vectors[:, chosen]).argmax(axis=0)]
    return np.unique(np.concatenate([np.zeros_like(leading[:1]), leading]), axis=0)


# Two levels with less than this weight in common are not the same level.
LEAST_OVERLAP = 0.01


def best_matches(levels: Levels, others: Levels, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The place in `others` of each level's match, or −1; and whether a level that they lack could overlap it more.

    The match is the nearest in energy of those that have at least this `share` of the greatest overlap.
    """
    rows = locate(levels.basis, others.basis)
    overlaps = np.abs(levels.vectors[rows >= 0].conj().T @ others.vectors[rows[rows >= 0]]) ** 2
    best = overlaps.max(axis=1)
    distances = np.where(overlaps >= share * best[:, None], abs(levels.energy[:, None] - others.energy), np.inf)
    return np.where(best > LEAST_OVERLAP, distances.argmin(axis=1), -1), best < 1 - overlaps.sum(axis=1)
