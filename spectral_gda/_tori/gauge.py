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

COARSE = 1e-4  # Newton's method converges from here; a defect that was still falling may be this large
LOW_ORDER = 8  # a resonance up to this order rules a torus out as soon as it matters to the energy
FAINT = 1e-3  # the assumed decay with each order, for modes that are still zero
GAUGE_HARMONICS = 20  # of an exact resonance, in which a torus is smoothed. Higher ones fall to that filter


def exact_resonances(torus: Embedding) -> np.ndarray:
    """The torus's modes of low order whose detuning is lost in the errors of a coarse torus."""
    low = torus.k[1:][np.abs(torus.k[1:]).sum(axis=1) <= LOW_ORDER]
    return np.asarray(low[np.abs(low @ torus.frequencies) < COARSE * np.abs(low) @ np.abs(torus.frequencies)])


def smoothest(torus: Embedding, sizes: np.ndarray) -> Embedding:
    """The torus and its derivatives, with the orbits moved so that each differs least from the next, to first order."""
    if not len(exact := exact_resonances(torus)):
        return torus
    k, sizes, series = torus.k, sizes.reshape(-1, 1), torus.series.copy()
    basis = sublattice(exact)[0]
    speeds = np.hypot(1, k @ torus.frequencies / np.abs(torus.frequencies).max())  # the sharp turns count for more
    # Of the directions that lead across the orbits, those in which the torus changes least.
    spread = (k.T * speeds * (np.abs(series[0] / sizes) ** 2).sum(axis=0)) @ k
    across = np.linalg.pinv(spread) @ basis.T
    tangents = torus.tangents()
    moves, norms = [], []
    for wave in (np.arange(1, GAUGE_HARMONICS + 1)[:, None, None] * basis).reshape(-1, k.shape[1]):
        directions = np.concatenate([tangents, np.tensordot(wave, series[1:], 1)[None]])
        up, down = (_at(directions, k, k + sign * wave) for sign in (-1, 1))
        moves += [up + down, 1j * (up - down)]
        # A move counts in full, though much of it may fall outside the torus's modes.
        weights = 2 * speeds * (((k @ across) ** 2).sum(axis=1) + ((wave @ across) ** 2).sum())
        norms += 2 * [(np.abs(directions / sizes) ** 2).sum(axis=1) @ weights]
    scales = np.sqrt(speeds) * np.linalg.norm(k @ across, axis=1) / sizes
    changes, norms = np.concatenate(moves), np.sqrt(np.concatenate(norms))[:, None]
    matrix = np.multiply(changes, scales, order="C").reshape(len(changes), -1).view(float) / norms
    products = matrix @ matrix.T
    np.fill_diagonal(products, np.maximum(products.diagonal(), 1.0) + FAINT)
    overlaps = matrix @ np.multiply(series, scales, order="C").reshape(len(series), -1).view(float).T
    amounts = np.zeros_like(overlaps)
    amounts[:, 0] = np.linalg.solve(products, overlaps[:, 0])
    slides = np.flatnonzero(np.arange(len(changes)) % len(series) < len(tangents))  # ∂Z/∂J must keep Ω(L, N) = 1
    amounts[slides, 1:] = np.linalg.solve(products[np.ix_(slides, slides)], overlaps[slides, 1:])
    return replace(torus, series=series - np.tensordot((amounts / norms).T, changes, 1))


def _at(series: np.ndarray, k: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The coefficients of a real series at wave vectors of either sign."""
    signs = leading_sign(wanted)
    rows = locate(wanted * signs[:, None], k)
    values = series[..., rows] * (rows >= 0)
    return np.asarray(values.real + 1j * signs * values.imag)
