"""Frequency analysis: the spectral lines of quasi-periodic signals, and the basic frequencies that they combine.

Under a Gaussian window every line is a Gaussian with no side lobes. So each peak of the spectrum is a line, and the
parabola through the logarithms of three bins gives its frequency exactly. `lines_of` finds the lines, `basis_of` finds
a basis of frequencies for them, and `labelled` gives each line its integer vector k in that basis.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from spectral_gda._numerics.modes import modes_up_to, sublattice

# The window reaches this many standard deviations each way. Cutting it off there makes side lobes below `FAINTEST`.
_HALF_LENGTH = 5.5
# The amplitude of the faintest line that is reported, in the units of the signals.
FAINTEST = 1e-6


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


# A peak whose curvature differs from that of a single line by this fraction is a blend of lines, and is left out.
_BLENDED = 0.1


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
    # An alias can hardly be stronger than the top eighth of the spectrum, next to the Nyquist frequency.
    alias_level = logs[len(logs) * 7 // 8 :].max()
    return Lines(
        frequencies=(bins + 1 + offsets) * (2 * np.pi / (size * interval)),
        amplitudes=spectrum[:, bins + 1] * np.exp(expected * offsets**2 / 2),
        resolution=2 * np.pi / ((signals.shape[1] - 1) * interval),
        certain=int((middle[bins] > alias_level + 1).sum()),
    )


def amplitudes_at(signals: np.ndarray, interval: float, frequencies: np.ndarray) -> np.ndarray:
    """The amplitudes (row, line) at the middle sample, of lines at known frequencies.

    Each is read from the two nearest bins and interpolated, which cancels the effect of a linear growth in time.
    """
    spectrum, size, curvature = _spectrum(signals)
    places = np.abs(frequencies) * (size * interval / (2 * np.pi))
    bins = np.minimum(places.astype(int), spectrum.shape[1] - 2)
    fraction = places - bins
    below, above = (spectrum[:, bins + up] * np.exp(curvature * (fraction - up) ** 2 / 2) for up in (0, 1))
    amplitudes = (1 - fraction) * below + fraction * above
    return np.where(frequencies < 0, amplitudes.conj(), amplitudes)


def _spectrum(signals: np.ndarray) -> tuple[np.ndarray, int, float]:
    """The windowed transform, its length, and the curvature of the logarithm of a line from bin to bin."""
    count, size = signals.shape[1], fft.next_fast_len(signals.shape[1], real=True)
    padded = np.zeros((len(signals), size))
    padded[:, np.arange(count) - count // 2] = signals * window(count)
    return fft.rfft(padded), size, (np.pi * (count - 1) / (size * _HALF_LENGTH)) ** 2


# Beyond one line for each frequency of the basis, this many lines that do not fit it are tried. The rest are ignored.
_EXTRA_TRIES = 6


def basis_of(frequencies: np.ndarray, resolution: float, rank: int, certain: int) -> np.ndarray:
    """Up to `rank` frequencies of which all of `frequencies` are integer combinations.

    Lines are taken in order, so earlier ones are trusted more. One that the basis does not explain either refines it,
    if it is a rational combination of the basis, or else joins it. Only the first `certain` may refine a full basis.
    """
    basis, waiting = frequencies[:1], np.arange(1, len(frequencies))
    for _ in range(_EXTRA_TRIES + rank):
        _, explained = labelled(frequencies[waiting], basis, resolution)
        waiting = waiting[~explained]
        if not len(waiting):
            break
        if len(basis) == rank and waiting[0] >= certain:
            break
        line, waiting = frequencies[waiting[0]], waiting[1:]
        if (relation := _relation(line, basis, resolution)) is not None:
            # The new basis spans the old one and the line. Its triangular form is built from the last entry backwards,
            # so that the first frequency is only ever divided, and never mixed with the others.
            divisor, multiples = relation
            vectors = np.vstack([divisor * np.eye(len(basis), dtype=np.int64), multiples])
            basis = sublattice(vectors[:, ::-1])[0][::-1, ::-1] @ basis / divisor
        elif len(basis) < rank:
            basis = np.append(basis, line)
    return basis


# A line gets the label k if it is within this many bins of the spectrum from k·basis.
_LABEL_MISS = 0.1


def labelled(frequencies: np.ndarray, basis: np.ndarray, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """The k (line, basis) of lowest order with k·basis at each frequency, and whether there is one."""
    tolerance = _LABEL_MISS * resolution
    # Each candidate fixes all entries of k but the first, which follows by rounding. Their number is limited, since
    # with more of them an unrelated line would often match one by chance.
    rest = _multiples(len(basis) - 1)[: 1 + int(abs(basis[0]) / (16 * tolerance))]
    first = (frequencies[:, None] - rest @ basis[1:]) / basis[0]
    matches = np.abs(first - np.rint(first)) * abs(basis[0]) < tolerance
    best = matches.argmax(axis=1)
    k = np.column_stack([np.rint(first[np.arange(len(best)), best]).astype(np.int64), rest[best]])
    return k, matches.any(axis=1)


# A relation may change the basis only if the line misses it by less than this many bins of the spectrum.
_RELATION_MISS = 0.02
# A relation is believed only if the probability that unrelated frequencies would fit as well is below this.
_CHANCE = 0.01
# A frequency of the basis is divided by at most this. No affordable trajectory resolves a finer comb of lines.
_HIGHEST_DIVISOR = 60


def _relation(line: float, basis: np.ndarray, resolution: float) -> tuple[int, np.ndarray] | None:
    """The integers d and m with d × line = m·basis, or None if no such relation fits better than chance would."""
    divisors, rest = np.arange(1, _HIGHEST_DIVISOR + 1)[:, None], _multiples(len(basis) - 1)[: 2 * _HIGHEST_DIVISOR]
    first = (divisors * line - rest @ basis[1:]) / basis[0]
    misses = np.abs(first - np.rint(first)) + 1e-12 * np.abs(first)
    # The chance of an accident is the width of the miss times the number of candidates that are at least as simple.
    chances = 2 * misses * divisors * np.arange(1, len(rest) + 1)
    chances[misses * abs(basis[0]) > _RELATION_MISS * resolution * divisors] = np.inf
    row, column = np.unravel_index(chances.argmin(), chances.shape)
    if chances[row, column] > _CHANCE:
        return None
    relation = np.array([row + 1, round(first[row, column]), *rest[column]], np.int64)
    relation //= np.gcd.reduce(relation)
    return int(relation[0]), relation[1:]


@cache
def _multiples(length: int) -> np.ndarray:
    """About two thousand integer vectors of this `length`, with both signs, by rising order."""
    if length == 0:
        return np.zeros((1, 0), np.int64)
    half = np.arange(1000)[:, None] if length == 1 else modes_up_to(length, 32)
    return np.stack([half, -half], axis=1).reshape(-1, length)[1:]
