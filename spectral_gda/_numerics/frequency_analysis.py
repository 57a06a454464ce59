"""Frequency analysis: the spectral lines of quasi-periodic signals, and their labels k in a basis of frequencies.

Everything is measured three times, under an early, a middle and a late window. On a quasi-periodic signal the three
agree, unless lines are too close to be told apart, so their *drift* measures the error. A *bin* is the spacing of a
window's discrete spectrum.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from spectral_gda._numerics.modes import modes_up_to


class Windows:
    """Three overlapping windows over about `count` samples, which are `interval` apart.

    Each covers three quarters of the samples, with the taper exp(β(√(1 - x²) - 1)). Under it a line is 2β/π bins wide,
    and its side lobes have the relative power exp(-2β).
    """

    def __init__(self, count: int, interval: float, beta: float) -> None:
        self.length = length = fft.next_fast_len(3 * count // 4)
        self.shift = length // 6
        self.count, self.interval = length + 2 * self.shift, interval
        self.bin = 2 * np.pi / (length * interval)
        self.spacing = self.shift * interval  # from the centre of one window to that of the next
        self.side_lobes = float(np.exp(-2 * beta))
        places = np.arange(1 - length, length, 2) / length
        taper = np.exp(beta * (np.sqrt(1 - places**2) - 1))
        self.taper = taper / np.sqrt(taper @ taper)
        self.weights = self.taper**2

    def parts(self, signals: np.ndarray) -> np.ndarray:
        """A view (..., window, sample) of the signals (..., sample) under each window."""
        *others, step = signals.strides
        shape = (*signals.shape[:-1], 3, self.length)
        return np.lib.stride_tricks.as_strided(signals, shape, (*others, self.shift * step, step), writeable=False)

    def middle(self, signals: np.ndarray) -> np.ndarray:
        """The signals (..., sample) under the middle window."""
        return signals[..., self.shift : self.shift + self.length]

    def means(self, signals: np.ndarray) -> np.ndarray:
        """Weighted means (..., window). Their errors fall far faster with the length than those of plain means."""
        return np.asarray(self.parts(signals) @ self.weights)

    def rates(self, increments: np.ndarray) -> np.ndarray:
        """The mean rates (..., window) of quantities, from their increments (..., sample) between samples."""
        return self.means(increments) / self.interval


def drift(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the first and the second difference of values (..., window), from window to window."""
    early, middle, late = values[..., 0], values[..., 1], values[..., 2]
    return np.abs(late - early) / 2, np.abs(early + late - 2 * middle)


class Lines(NamedTuple):
    """The lines A exp(iνt) of complex signals, the strongest first. A line that two signals have is listed twice."""

    rows: np.ndarray  # the signal that each is in
    frequencies: np.ndarray  # (line, window)
    powers: np.ndarray  # (line, window): |A|²
    is_certain: np.ndarray  # whether it is too strong to be an alias
    aliasing: float  # the fraction of all the power that lies next to the Nyquist frequency


# A peak is a line if it has this many times the power of the side lobes, of which several may add up.
CLEAR = 30
# No more lines than this are listed. Labelling more would take longer than the trajectory does.
MOST_LINES = 6000


def lines_of(signals: np.ndarray, windows: Windows) -> Lines:
    """The lines of complex signals (row, sample).

    The power spectrum is cut at each of its minima. A piece's sum is its line's power and its centroid is the line's
    frequency, both to within the side lobes. Lines that blend count as one, so no power is lost.
    """
    length = windows.length
    spectrum = fft.fft(windows.parts(signals) * windows.taper, overwrite_x=True)
    power = fft.fftshift(spectrum.real**2 + spectrum.imag**2, axes=-1)  # (row, window, bin)
    total = power.sum(axis=1)
    is_start = np.ones(total.shape, bool)
    is_start[:, 1:-1] = (total[:, 1:-1] <= total[:, :-2]) & (total[:, 1:-1] < total[:, 2:])
    starts = np.flatnonzero(is_start)
    flat = power.transpose(1, 0, 2).reshape(3, -1)
    bins = np.tile(np.arange(length, dtype=float) - length // 2, len(signals))
    powers, moments = np.add.reduceat(flat, starts, axis=1).T, np.add.reduceat(flat * bins, starts, axis=1).T
    rows, sizes = starts // length, powers.sum(axis=1)
    (listed,) = np.nonzero(sizes > CLEAR * windows.side_lobes * total.sum(axis=1)[rows])
    listed = listed[np.argsort(-sizes[listed], kind="stable")[:MOST_LINES]]
    # An alias can hardly be stronger than the eighth of the spectrum that lies next to the Nyquist frequency.
    edge = 1 + length // 16
    alias_level = total[:, :edge].sum(axis=1) + total[:, -edge:].sum(axis=1)
    return Lines(
        rows=rows[listed],
        frequencies=moments[listed] / powers[listed] * windows.bin,
        powers=powers[listed] / length,
        is_certain=sizes[listed] > alias_level[rows[listed]],
        aliasing=float(alias_level.sum() / total.sum()),
    )


class Labelling(NamedTuple):
    """The integer vectors k with k·basis at some frequencies."""

    k: np.ndarray  # (line, basis)
    rival: np.ndarray  # the next best, where that fits nearly as well or `k` may fit by chance; otherwise `k` again
    is_explained: np.ndarray  # whether `k` fits better than chance would


# A line is explained only by a k·basis within this many bins, which allows for a blend with a weaker line,
NEAR_MISS = 0.5
# and only if the probability that an unrelated frequency would fit as well is below this.
CHANCE = 0.05
# A label is in doubt if another has less than this many times its cost.
RIVALRY = 4
# The costs of so many pairs of a line and a label are held at a time, which keeps them in the cache.
PAIRS_AT_ONCE = 1 << 16


def labelled(frequencies: np.ndarray, basis: np.ndarray, bin_width: float) -> Labelling:
    """Label lines, whose frequencies are (line, window), in a `basis` of frequencies.

    Amplitudes fall steeply with the order of k. So a label's cost is its miss times |k|⁴, where a miss counts as no
    less than the line's own drift.
    """
    lead = int(np.abs(basis).argmax())
    speed, others = basis[lead], np.delete(basis, lead)
    # A candidate fixes every entry but the lead's, which follows by rounding. About one to a bin can be told apart.
    rest = _multiples(len(others))[: 24 + int(abs(speed) / bin_width) * len(others)]
    offsets, squares = rest @ others / speed, 1.0 + (rest**2).sum(axis=1)
    places = frequencies[:, 1] / speed
    blurs = (np.ptp(frequencies, axis=1) + 1e-4 * bin_width) / abs(speed)  # 1e-4 bins is about a clean line's error
    choices, costs = np.zeros((2, len(places)), int), np.empty((2, len(places)))
    for start in range(0, len(places), step := 1 + PAIRS_AT_ONCE // len(rest)):
        part = slice(start, start + step)
        leads = places[part, None] - offsets
        whole = np.rint(leads)
        cost = (np.abs(leads - whole) + blurs[part, None]) * (squares + whole**2) ** 2
        lines = np.arange(len(cost))
        for rank in range(2):
            choices[rank, part] = best = cost.argmin(axis=1)
            costs[rank, part] = cost[lines, best]
            cost[lines, best] = np.inf
    leads = places - offsets[choices]
    k = np.empty((2, len(places), len(basis)), np.int64)
    k[..., :lead], k[..., lead], k[..., lead + 1 :] = rest[choices, :lead], np.rint(leads), rest[choices, lead:]
    misses = np.abs(leads[0] - k[0, :, lead])
    is_explained = (misses * abs(speed) < NEAR_MISS * bin_width) & (2 * misses * (1 + choices[0]) < CHANCE)
    is_clear = is_explained & (costs[1] > RIVALRY * costs[0])
    return Labelling(k[0], np.where(is_clear[:, None], k[0], k[1]), is_explained)


@lru_cache(maxsize=8)
def _multiples(length: int) -> np.ndarray:
    """Integer vectors of this `length`, with both signs, by rising order: as many as are ever worth trying."""
    if length == 0:
        return np.zeros((1, 0), np.int64)
    half = np.arange(400)[:, None] if length == 1 else modes_up_to(length, 32)[:1200]
    return np.stack([half, -half], axis=1).reshape(-1, length)[1:]


def circulates(detunings: np.ndarray, noise: np.ndarray, spacing: float) -> np.ndarray:
    """Whether phases that advance at these rates (phase, window) are seen to go round, and not to librate.

    A phase φ near a resonance is a pendulum, with δ = dφ/dt and dδ/dt = -Ω² sin φ. It goes round if Ω < δ/2. The first
    and the second difference of δ between windows give Ω² sin φ and Ω² cos φ, so less than a period of φ can show
    that. Over many periods a librating phase has the rate 0. Whatever is below the `noise` counts as 0.
    """
    first, second = drift(detunings)
    rates = np.abs(detunings[:, 1])
    angles = np.minimum(rates * spacing, 2.0)  # by which φ advances from window to window, up to where that saturates
    return np.asarray(
        (rates > noise) & (first - noise < rates * angles / 8) & (second - noise < rates * angles**2 / 16)
    )


# The phase factors of so many samples are formed at once, and shifted from block to block.
BLOCK = 512


def amplitudes_at(signals: np.ndarray, times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Σ_t signal(t) exp(-iνt) as (row, line), for real signals (row, sample) at evenly spaced `times`."""
    padded = np.pad(signals, ((0, 0), (0, -len(times) % BLOCK))).reshape(len(signals), -1, BLOCK)
    sums = []
    for start in range(0, len(frequencies), BLOCK):
        part = frequencies[start : start + BLOCK]
        within = np.exp(-1j * np.outer(np.arange(BLOCK) * ((times[-1] - times[0]) / (len(times) - 1)), part))
        blocks = (padded @ within.view(float)).view(complex)
        sums.append(np.einsum("rbl,bl->rl", blocks, np.exp(-1j * np.outer(times[::BLOCK], part))))
    return np.hstack([np.zeros((len(signals), 0)), *sums])
