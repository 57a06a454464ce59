"""Fourier series of functions of several angles: finding their modes, and summing them anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import keys, mode_set
from spectral_gda._numerics.transform import Transform


class FourierSeries(NamedTuple):
    """Real functions, as the coefficients of one of each pair of modes ±k."""

    k: np.ndarray  # a mode set
    coefficients: np.ndarray  # (row, mode), complex
    dropped: float  # the largest coefficient that had to be left out although it is above the threshold


# The finest grid along one angle, unless the caller gives `probes`.
_AXIS_POINTS = 8192
# The angles that are not yet expanded are held at this many random values, since a mode could vanish at one by chance.
_SLICES = 3
# A coefficient below this fraction of the sum of them all is rounding error.
_ROUNDING = 2e-15


def expand(
    function: Callable[[np.ndarray], np.ndarray],
    dofs: int,
    threshold: float,
    *,
    most: int,
    cutoff: int | None = None,
    probes: np.ndarray | None = None,
) -> FourierSeries:
    """The modes above `threshold` of a real function from angles (dof, point) to values (row, point).

    This is a dimension-incremental sparse FFT. Angles are taken in one at a time, with the rest held at random values.
    The candidates at each stage are the modes found so far, combined with the harmonics of the next angle, and a rank-1
    lattice gives their coefficients. So the cost follows the number of modes that there are, and not the size of a box
    around them.

    At most about `most` modes are kept, with no |k_j| above `cutoff`. A function that is flat in most places needs
    `probes` (dof, point), at which it is not flat, in place of the random values.
    """
    slices = np.random.default_rng(dofs).uniform(-np.pi, np.pi, (_SLICES, dofs)) if probes is None else probes.T
    longest = _AXIS_POINTS if probes is None else 4 * most
    k, dropped = np.zeros((1, 0), np.int64), 0.0
    for j in range(dofs):
        along = _axis_sizes(function, slices, j, threshold, longest)
        threshold = max(threshold, _ROUNDING * along.sum())
        # Far more than `most` candidates may be tried along the last axes, since most of them turn out empty.
        limit = min(longest // 4, max(2, 8 * most // len(k)))
        dropped = max(dropped, along[limit + 1 :].max(initial=0.0))
        along[0] = np.inf
        entries = np.flatnonzero(along[: limit + 1] > threshold)
        if j:
            entries = np.union1d(entries, -entries)
        k = mode_set(np.column_stack([np.repeat(k, len(entries), axis=0), np.tile(entries, len(k))]))
        if 0 < j < dofs - 1:
            lattice = Lattice(k, products=False)
            sizes = np.max([_sizes(_project(function, lattice, held[j + 1 :])) for held in slices], axis=0)
            keep, lost = _strongest(sizes, threshold / 2, most)
            k, dropped = k[keep], max(dropped, lost)
    coefficients = _project(function, Lattice(k, products=False), np.empty(0))
    sizes = _sizes(coefficients)
    if cutoff is not None:
        beyond = np.abs(k).max(axis=1) > cutoff
        dropped = max(dropped, sizes[beyond].max(initial=0.0))
        sizes[beyond] = 0.0
    keep, lost = _strongest(sizes, threshold, most)
    dropped = max(dropped, lost)
    return FourierSeries(k[keep], np.ascontiguousarray(coefficients[:, keep]), dropped if dropped > threshold else 0.0)


def _sizes(coefficients: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(coefficients, axis=0))


def _strongest(sizes: np.ndarray, threshold: float, most: int) -> tuple[np.ndarray, float]:
    """Flags for k = 0 and for up to `most` modes above `threshold`, and the largest size that `most` cut off."""
    floor = np.partition(sizes, -most - 1)[-most - 1] if len(sizes) > most else 0.0
    keep = sizes > max(threshold, floor)
    keep[0] = True
    return keep, float(floor)


def _axis_sizes(
    function: Callable[[np.ndarray], np.ndarray], slices: np.ndarray, j: int, threshold: float, longest: int
) -> np.ndarray:
    """The size of each harmonic of angle `j`, on a grid that is refined until the upper half of them is empty."""
    points = 32
    while True:
        # Each line has one more point, at a random place. A high harmonic that aliases to a low one on the grid gives
        # the wrong value there.
        angles = np.repeat(slices.T[:, :, None], points + 1, axis=2)
        angles[j, :, :-1] = 2 * np.pi * np.fft.fftfreq(points)
        values = function(angles.reshape(len(angles), -1)).reshape(-1, len(slices), points + 1)
        harmonics = np.fft.rfft(values[:, :, :-1], norm="forward")
        waves = np.exp(1j * slices[:, j, None] * np.arange(points // 2 + 1))
        misfit = np.abs(2 * (harmonics * waves).real.sum(axis=2) - harmonics[:, :, 0].real - values[:, :, -1]).max()
        sizes = _sizes(harmonics).max(axis=0)
        threshold = max(threshold, _ROUNDING * sizes.sum())
        if points >= longest or (sizes[points // 4 + 1 :].max() <= threshold and misfit <= points * threshold):
            return np.asarray(sizes)
        points *= 2


def _project(function: Callable[[np.ndarray], np.ndarray], lattice: Lattice, held: np.ndarray) -> np.ndarray:
    """The coefficients (row, mode) in the lattice's angles, with the remaining angles fixed at `held`."""
    values = function(np.vstack([lattice.angles, np.repeat(held[:, None], lattice.size, axis=1)]))
    return Transform(lattice, len(values)).coefficients(values)


def root_mean_square(coefficients: np.ndarray) -> float:
    """The rms of the real function with these coefficients, by Parseval's theorem.

    There must be one coefficient for each pair ±k, and none for k = 0.
    """
    return (2 * float(np.vdot(coefficients, coefficients).real)) ** 0.5


def sum_on_grid(k: np.ndarray, coefficients: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Σ f_k exp(ik·θ) over all ±k, on the tensor grid of the angles `axes`: (..., mode) to (..., *grid)."""
    # The axes are summed from the last to the first. At each, the modes that agree in their earlier entries (their
    # `head`) are summed by one matrix product. The values are (series, head, point).
    values = (coefficients * np.where(k.any(axis=1), 2.0, 1.0)).reshape(-1, len(k), 1)
    for j in reversed(range(len(axes))):
        _, firsts, head = np.unique(keys(k[:, :j]), return_index=True, return_inverse=True)
        entries, entry = np.unique(k[:, j], return_inverse=True)
        # The first axis has the most work, and needs only the real part: cosines and sines then get a row each.
        parts = (values,) if j else (values.real, -values.imag)
        table = np.zeros((len(values), len(firsts), len(parts), len(entries), values.shape[2]), parts[0].dtype)
        for n, part in enumerate(parts):
            table[:, head, n, entry] = part
        table = table.reshape(-1, len(parts) * len(entries), values.shape[2])
        sums = np.empty((len(table), len(axes[j]), table.shape[2]), table.dtype)
        # A long box has very many harmonics, so the matrix of waves is formed in pieces.
        for start in range(0, len(axes[j]), step := max(1, 2**21 // len(entries))):
            waves = np.exp(1j * np.outer(axes[j][start : start + step], entries))
            waves = waves if j else np.hstack([waves.real, waves.imag])
            if table.shape[2] == 1:  # one product, in place of one for each series and head
                np.matmul(table[:, :, 0], waves.T, out=sums[:, start : start + step, 0])
            else:
                np.matmul(waves, table, out=sums[:, start : start + step])
        values, k = sums.reshape(len(values), len(firsts), -1), k[firsts]
    return values.reshape(*coefficients.shape[:-1], *(len(axis) for axis in axes))


# This many values of exp(ik·θ) are formed at a time, which is about a megabyte.
_WAVES_PER_CHUNK = 60_000


def sum_at(k: np.ndarray, coefficients: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Σ f_k exp(ik·θ) over all ±k at scattered `angles` (dof, point): (..., mode) to (..., point)."""
    rows = (coefficients * np.where(k.any(axis=1), 2.0, 1.0)).reshape(-1, len(k))
    values = np.empty((len(rows), angles.shape[1]))
    chunk = max(32, _WAVES_PER_CHUNK // len(k))
    for start in range(0, angles.shape[1], chunk):
        part = slice(start, start + chunk)
        values[:, part] = (rows @ waves_at(np.ascontiguousarray(k), np.ascontiguousarray(angles[:, part], float))).real
    return values.reshape(*coefficients.shape[:-1], angles.shape[1])


@kernel
def waves_at(k: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """exp(ik·θ) as (mode, point), from a table of the harmonics of each angle."""
    product = np.empty((len(k), angles.shape[1]), np.complex128)
    for m in range(len(k)):
        for n in range(angles.shape[1]):
            product[m, n] = 1.0
    for j in range(len(angles)):
        highest = count = 0
        for m in range(len(k)):
            highest = max(highest, abs(k[m, j]))
        rows, table = (
            np.empty(highest + 1, np.int64),
            np.empty((min(highest + 1, len(k)), angles.shape[1]), np.complex128),
        )
        for harmonic in range(len(rows)):
            rows[harmonic] = -1
        for m in range(len(k)):
            harmonic, sign = abs(k[m, j]), 1.0 if k[m, j] > 0 else -1.0
            if harmonic and rows[harmonic] < 0:
                rows[harmonic], count = count, count + 1
                # A harmonic is the product of its two halves, if they are in the table. That costs a tenth of a sine
                # and a cosine, and is no less accurate than their rounded argument would be.
                low, high = rows[harmonic // 2], rows[harmonic - harmonic // 2]
                for n in range(angles.shape[1]):
                    if min(low, high) >= 0:
                        table[count - 1, n] = table[low, n] * table[high, n]
                    else:
                        table[count - 1, n] = complex(np.cos(harmonic * angles[j, n]), np.sin(harmonic * angles[j, n]))
            row = rows[harmonic]
            for n in range(angles.shape[1] if harmonic else 0):
                product[m, n] *= complex(table[row, n].real, sign * table[row, n].imag)
    return product
