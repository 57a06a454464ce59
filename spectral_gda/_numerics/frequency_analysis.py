"""Frequency analysis: the lines of quasi-periodic signals, and the few frequencies of which all are combinations.

Under a Gaussian window every line is a Gaussian with no side lobes. So each peak of the spectrum is a line, and the
parabola through the logarithms of three bins gives its frequency exactly.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from spectral_gda._numerics.modes import modes_up_to, sublattice

_HALF_LENGTH = 5.5  # of the window, in standard deviations. Its cut edges then make less than `FAINTEST`
FAINTEST = 1e-6  # line, in the units of the signals
_BLENDED = 0.1  # the relative change in a peak's width at which it is taken for two lines
_RELATED, _MATCHED = 0.02, 0.1  # bins by which a line may miss a combination: to extend the basis, and to be labelled
_CHANCE = 0.01  # that a relation between frequencies is an accident
_HIGHEST_DIVISOR = 60  # a finer comb of lines than this is not resolved by any trajectory that is affordable
_TRIES = 6  # at lines that fit no basis, before the rest are given up


def window(count: int) -> np.ndarray:
    """The weights of `count` even samples. They add up to 1."""
    weights = np.exp(-0.5 * np.linspace(-_HALF_LENGTH, _HALF_LENGTH, count) ** 2)
    return np.asarray(weights / weights.sum())


class Lines(NamedTuple):
    """Signals ≈ Σ 2 Re(amplitudes exp(iνt)), with t = 0 at the middle sample. The strongest line comes first."""

    frequencies: np.ndarray
    amplitudes: np.ndarray  # (row, line), complex
    resolution: float  # 2π over the duration
    certain: int  # how many of the lines are too strong to be aliases


def lines_of(signals: np.ndarray, interval: float) -> Lines:
    """The lines of signals (row, sample) that have an odd number of samples and no mean."""
    spectrum, size, expected = _spectrum(signals)
    logs = np.log((spectrum.real**2 + spectrum.imag**2).sum(axis=0) + 1e-300) / 2
    left, middle, right = logs[:-2], logs[1:-1], logs[2:]
    curvature = 2 * middle - left - right
    peaks = (middle > left) & (middle >= right) & (middle > np.log(FAINTEST))
    (bins,) = np.nonzero(peaks & (np.abs(curvature / expected - 1) < _BLENDED))
    bins = bins[np.argsort(-middle[bins], kind="stable")]
    offsets = (right - left)[bins] / (2 * curvature[bins])
    return Lines(
        (bins + 1 + offsets) * (2 * np.pi / (size * interval)),
        spectrum[:, bins + 1] * np.exp(expected * offsets**2 / 2),
        2 * np.pi / ((signals.shape[1] - 1) * interval),
        int((middle[bins] > logs[len(logs) * 7 // 8 :].max() + 1).sum()),
    )


def amplitudes_at(signals: np.ndarray, interval: float, frequencies: np.ndarray) -> np.ndarray:
    """The amplitudes (row, line) at the middle sample, of lines at known frequencies that may grow evenly in time."""
    spectrum, size, width = _spectrum(signals)
    places = np.abs(frequencies) * (size * interval / (2 * np.pi))
    bins = np.minimum(places.astype(int), spectrum.shape[1] - 2)
    share = places - bins
    below, above = (spectrum[:, bins + up] * np.exp(width * (share - up) ** 2 / 2) for up in (0, 1))
    amplitudes = (1 - share) * below + share * above
    return np.where(frequencies < 0, amplitudes.conj(), amplitudes)


def _spectrum(signals: np.ndarray) -> tuple[np.ndarray, int, float]:
    """The windowed transform, its length, and the curvature of the logarithm of a line from bin to bin."""
    count, size = signals.shape[1], fft.next_fast_len(signals.shape[1], real=True)
    padded = np.zeros((len(signals), size))
    padded[:, np.arange(count) - count // 2] = signals * window(count)
    return fft.rfft(padded), size, (np.pi * (count - 1) / (size * _HALF_LENGTH)) ** 2


def basis_of(frequencies: np.ndarray, resolution: float, rank: int, certain: int) -> np.ndarray:
    """Up to `rank` frequencies of which the others are whole combinations.

    Earlier ones are trusted more, and only the first `certain` may overturn a full basis.
    """
    basis, waiting = frequencies[:1], np.arange(1, len(frequencies))
    for _ in range(_TRIES + rank):
        if not len(waiting := waiting[~labelled(frequencies[waiting], basis, resolution)[1]]):
            break
        if len(basis) == rank and waiting[0] >= certain:
            break
        line, waiting = frequencies[waiting[0]], waiting[1:]
        if (relation := _relation(line, basis, resolution)) is not None:
            # The triangular basis is taken from the last entry, so the first frequency only ever gets divided.
            divisor, multiples = relation
            vectors = np.vstack([divisor * np.eye(len(basis), dtype=np.int64), multiples])
            basis = sublattice(vectors[:, ::-1])[0][::-1, ::-1] @ basis / divisor
        elif len(basis) < rank:
            basis = np.append(basis, line)
    return basis


def labelled(frequencies: np.ndarray, basis: np.ndarray, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """The k (line, basis) of lowest order with k·basis at each frequency, and whether there is one."""
    tolerance = _MATCHED * resolution
    # With more candidates, a line that belongs to none would often meet one.
    rest = _multiples(len(basis) - 1)[: 1 + int(abs(basis[0]) / (16 * tolerance))]
    first = (frequencies[:, None] - rest @ basis[1:]) / basis[0]
    matches = np.abs(first - np.rint(first)) * abs(basis[0]) < tolerance
    best = matches.argmax(axis=1)
    k = np.column_stack([np.rint(first[np.arange(len(best)), best]).astype(np.int64), rest[best]])
    return k, matches.any(axis=1)


def _relation(line: float, basis: np.ndarray, resolution: float) -> tuple[int, np.ndarray] | None:
    """d and m with d × line = m·basis, if they fit better than chance would let them."""
    divisors, rest = np.arange(1, _HIGHEST_DIVISOR + 1)[:, None], _multiples(len(basis) - 1)[: 2 * _HIGHEST_DIVISOR]
    first = (divisors * line - rest @ basis[1:]) / basis[0]
    misses = np.abs(first - np.rint(first)) + 1e-12 * np.abs(first)
    chances = 2 * misses * divisors * np.arange(1, len(rest) + 1)
    chances[misses * abs(basis[0]) > _RELATED * resolution * divisors] = np.inf
    row, column = np.unravel_index(chances.argmin(), chances.shape)
    if chances[row, column] > _CHANCE:
        return None
    relation = np.array([row + 1, round(first[row, column]), *rest[column]], np.int64)
    relation //= np.gcd.reduce(relation)
    return int(relation[0]), relation[1:]


@cache
def _multiples(length: int) -> np.ndarray:
    """Integer vectors by rising order, with both signs: about two thousand."""
    if length == 0:
        return np.zeros((1, 0), np.int64)
    half = np.arange(1000)[:, None] if length == 1 else modes_up_to(length, 32)
    return np.stack([half, -half], axis=1).reshape(-1, length)[1:]
