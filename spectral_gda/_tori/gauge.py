"""The smoothest of the many tori that an exact resonance allows.

If k·ω = 0 and H does not excite k, as in Kepler's problem, every orbit is closed, and can be moved by its own
amount: slid along the torus, or carried along ∂Z/∂J in the direction k, which keeps its energy. The result is as
invariant as before. Left to drift, such moves make neighbouring orbits unlike, and the torus needs ever more modes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._numerics.modes import leading_sign, locate, sublattice
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import COARSE

# Exact resonances are looked for up to this order. At high orders, some detuning is always small by chance.
EXACT_ORDER = 8
# A torus is smoothed in so many harmonics of an exact resonance. Continuation prunes the higher ones away.
GAUGE_HARMONICS = 20
# This is added to the diagonal of the normal equations, which is about 1, since some moves nearly repeat others.
REGULARISATION = 1e-3


def exact_resonances(torus: Embedding) -> np.ndarray:
    """The torus's modes of low order whose detuning is lost in the errors of a coarse torus."""
    low = torus.k[1:][np.abs(torus.k[1:]).sum(axis=1) <= EXACT_ORDER]
    return np.asarray(low[np.abs(low @ torus.frequencies) < COARSE * np.abs(low) @ np.abs(torus.frequencies)])


def smoothest(torus: Embedding, sizes: np.ndarray) -> Embedding:
    """The torus and its derivatives, with the orbits moved so that each differs least from the next.

    The moves are taken to first order, so this is linear least squares: it minimises the torus's derivative across the
    orbits. `sizes` are the scales of the rows of Z.
    """
    exact = exact_resonances(torus)
    if not len(exact):
        return torus
    k, sizes, series = torus.k, sizes.reshape(-1, 1), torus.series.copy()
    basis = sublattice(exact)[0]
    speeds = np.hypot(1, k @ torus.frequencies / np.abs(torus.frequencies).max())  # fast modes count for more
    # Many directions in Q lead from one orbit to the next. Take those along which the torus changes least.
    spread = (k.T * speeds * (np.abs(series[0] / sizes) ** 2).sum(axis=0)) @ k
    across = np.linalg.pinv(spread) @ basis.T
    tangents = torus.tangents()

    # A move is a direction times the cosine or the sine of a harmonic of the resonance, which is fixed on each orbit.
    moves, norms = [], []
    for wave in (np.arange(1, GAUGE_HARMONICS + 1)[:, None, None] * basis).reshape(-1, k.shape[1]):
        directions = np.concatenate([tangents, np.tensordot(wave, series[1:], 1)[None]])
        up, down = (_at(directions, k, k + sign * wave) for sign in (-1, 1))
        moves += [up + down, 1j * (up - down)]
        # A move counts in full, though much of it may fall outside the torus's modes.
        weights = 2 * speeds * (((k @ across) ** 2).sum(axis=1) + ((wave @ across) ** 2).sum())
        norms += 2 * [(np.abs(directions / sizes) ** 2).sum(axis=1) @ weights]

    # Solve the normal equations for the amount of each move: for the torus, and then for its derivatives.
    scales = np.sqrt(speeds) * np.linalg.norm(k @ across, axis=1) / sizes
    changes, norms = np.concatenate(moves), np.sqrt(np.concatenate(norms))[:, None]
    matrix = np.multiply(changes, scales, order="C").reshape(len(changes), -1).view(float) / norms
    products = matrix @ matrix.T
    np.fill_diagonal(products, np.maximum(products.diagonal(), 1.0) + REGULARISATION)
    overlaps = matrix @ np.multiply(series, scales, order="C").reshape(len(series), -1).view(float).T
    amounts = np.zeros_like(overlaps)
    amounts[:, 0] = np.linalg.solve(products, overlaps[:, 0])
    # The derivatives may only slide along the torus, or they would lose Ω(L, N) = 1.
    slides = np.flatnonzero(np.arange(len(changes)) % len(series) < len(tangents))
    amounts[slides, 1:] = np.linalg.solve(products[np.ix_(slides, slides)], overlaps[slides, 1:])
    return replace(torus, series=series - np.tensordot((amounts / norms).T, changes, 1))


def _at(series: np.ndarray, k: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The coefficients of a real series at wave vectors of either sign."""
    signs = leading_sign(wanted)
    rows = locate(wanted * signs[:, None], k)
    values = series[..., rows] * (rows >= 0)
    return np.asarray(values.real + 1j * signs * values.imag)
