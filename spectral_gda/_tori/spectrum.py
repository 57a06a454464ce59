"""Which Fourier modes a torus has, and the lattice on which it is sampled."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import keys, locate
from spectral_gda._tori.embedding import Embedding

# Modes that are still zero are taken to fall by this factor with each order.
FAINT = 1e-3
# A lattice has at least so many points for each angle. On fewer, the modes of a resonance alias and go unseen.
LEAST_POINTS = 128
# With three angles and up to so many modes, a lattice free of aliasing is found in milliseconds.
FEW_MODES = 500
# Beyond that a lattice has so many points for each mode, which keeps aliasing rare.
POINTS_A_MODE = 8


def with_lattice(torus: Embedding, sizes: np.ndarray) -> Embedding:
    """The torus with a lattice that has room around its modes. `sizes` are the scales of its rows."""
    if torus.lattice is not None:
        return torus
    k, dofs = torus.k, len(torus.frequencies)
    rank = int(k.any(axis=0).sum())
    # No product aliases if there are few angles or modes. Otherwise that costs too much, and holds only for products
    # with the frame's main modes, which shift each mode by two fundamentals.
    exact = rank <= 2 or (rank == 3 and len(k) <= FEW_MODES)
    strong, room = (None, 0) if exact else (k[np.abs(k).sum(axis=1) <= 2], POINTS_A_MODE * len(k))
    points = max(LEAST_POINTS * min(rank, 4), room)
    _require_room(points, dofs)  # before the search, which with many angles takes long
    lattice = Lattice(k, strong=strong, points=points)
    _require_room(lattice.size, dofs)
    # A torus that has yet to move, as a rotor's at first, is taken to decay with the order.
    strength = np.linalg.norm(torus.coefficients / sizes.reshape(-1, 1), axis=0)
    strength = np.maximum(strength, FAINT ** np.abs(k).sum(axis=1).clip(max=32))
    return replace(torus, lattice=lattice.filled(strength, *_parents(k, strength, torus.oscillates)))


def _require_room(points: int, dofs: int) -> None:
    require_memory(8.0 * points * dofs * (24 + 14 * dofs), "Raise the tolerance, or lower the actions.")


# So many parents for each angle find nearly all of the next modes. More only lengthen the search.
PARENTS = 16


def _parents(k: np.ndarray, strength: np.ndarray, oscillates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The modes whose sums with the torus's own are its likeliest new ones, and their strengths.

    They are the strongest, and a few of every lesser size, which reach further. A symmetry may leave the torus with odd
    modes only, while the steps between them are even. So each parent also comes with its sums with the fundamentals.
    """
    count, rank = len(k) - 1, int(k.any(axis=0).sum())
    places = (max(count, 1) ** _evenly(PARENTS * rank)).astype(int)
    rows = 1 + np.argsort(-strength[1:], kind="stable")[np.unique(places[places <= count]) - 1]
    units = np.eye(k.shape[1], dtype=np.int64)[oscillates]
    steps = np.vstack([0 * k[:1], units, -units])
    factors = np.append(1.0, np.tile(strength[locate(units, k)], 2))
    parents, strengths = (k[rows, None] + steps).reshape(-1, k.shape[1]), np.outer(strength[rows], factors).ravel()
    order = np.argsort(-strengths, kind="stable")
    order = order[np.unique(np.abs(keys(parents[order])), return_index=True)[1]]
    return parents[order], strengths[order]


@cache
def _evenly(count: int) -> np.ndarray:
    return np.linspace(0.0, 1.0, count)


def largest(sizes: np.ndarray, allowed: float, most: int) -> np.ndarray:
    """Flags for the fewest entries without which the norm of `sizes` is at most `allowed`, up to `most`."""
    rising = np.sort(sizes)
    dropped = max(int(np.searchsorted(np.cumsum(rising**2), allowed**2, "right")), len(sizes) - most)
    return np.asarray(sizes >= np.append(rising, np.inf)[dropped])
