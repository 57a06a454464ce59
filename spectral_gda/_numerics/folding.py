"""A real transform of N points as a complex one of N/2, for which FFTW has vector code that is twice as fast.

The values at the points 2m and 2m + 1 are the real and the imaginary part of one complex number z_m. The coefficient
c of the residue r then adds c (1 + i exp(2πi r/N)) to the harmonic r mod N/2 of z. That factor is the residue's *turn*.
Only the modes in use are folded in or out, and they are far fewer than the points.

N/2 is split into its odd part and a power of two. These have no common factor, so the transform is one in two
dimensions, with no twiddle factors between them (Good's algorithm). The price is that the points come in another order.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._numerics.compiled import kernel

# The places of the modes k and -k in the complex transform, and their turns. Each array is (mode, 2).
Folds = tuple[np.ndarray, np.ndarray]


def complex_shape(size: int) -> tuple[int, int]:
    """The odd part of N/2, and the rest."""
    half = size // 2
    power = half & -half
    return (half // power, power) if half > 16 else (1, half)  # FFTW does any of the shortest in one piece


def point_order(size: int) -> np.ndarray:
    """The number n of the point 2πn/N that stands at each place in a row of values."""
    odd, power = complex_shape(size)
    pairs = (np.arange(odd)[:, None] * power + np.arange(power) * odd) % (size // 2)
    return (2 * pairs[:, :, None] + np.arange(2)).ravel()


# The folds of all the residues are kept for lattices of up to this size, which is over a megabyte for each.
_KEPT_SIZE = 2**15


def folds_of(residues: np.ndarray, size: int) -> Folds:
    """The folds of these residues, which are from 0 to N - 1."""
    if size > _KEPT_SIZE:
        return _folds(residues, size)
    slots, turns = _all_folds(size)
    return slots.take(residues, axis=0), turns.take(residues, axis=0)


@lru_cache(maxsize=32)
def _all_folds(size: int) -> Folds:
    return _folds(np.arange(size), size)


def _folds(residues: np.ndarray, size: int) -> Folds:
    (odd, power), both = complex_shape(size), residues[:, None] * np.array([1, -1])
    waves = np.exp(2j * np.pi / size * residues)
    # Unsigned indices spare numba its check for negative ones.
    return (both % odd * power + both % power).astype(np.uint32), 1 + 1j * np.column_stack([waves, waves.conj()])


@kernel
def fold(parts: np.ndarray, folds: Folds, out: np.ndarray) -> None:
    """Fill `out` with the harmonics of z, from the real and imaginary `parts` (2, mode) of the first coefficients.

    Mode 0 is the mean.
    """
    slots, turns = folds
    for n in range(len(out)):
        out[n] = 0.0
    out[0] = parts[0, 0] * turns[0, 0]
    for m in range(1, parts.shape[1]):
        value = complex(parts[0, m], parts[1, m])
        out[slots[m, 0]] += value * turns[m, 0]
        out[slots[m, 1]] += value.conjugate() * turns[m, 1]


@kernel
def unfold(harmonics: np.ndarray, folds: Folds, parts: np.ndarray) -> None:
    """The inverse of `fold`, for the `harmonics` that an unnormalised forward transform of z gives."""
    (slots, turns), factor = folds, 0.25 / len(harmonics)
    for m in range(parts.shape[1]):
        value = harmonics[slots[m, 0]] * turns[m, 0].conjugate() + harmonics[slots[m, 1]].conjugate() * turns[m, 1]
        parts[0, m], parts[1, m] = factor * value.real, factor * value.imag
