"""Frequency analysis of a trajectory: a Fourier series in a few angles, fitted to the lines of its spectrum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.frequency_analysis import amplitudes_at, basis_of, labelled, lines_of, window
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.trajectory import Trajectory

# A fit whose misfit is below this still looks like a torus, and is worth a try of Newton's method.
POOR_FIT = 0.1


class Fit(NamedTuple):
    """The series z(t) = mean + drift × t + Σ 2 Re(amplitudes exp(ik·ωt)), in the case's own variables.

    The lines are in order of falling strength. Only angles drift, and `rates` gives their drift.
    """

    k: np.ndarray  # (line, frequency): each line's frequency, as an integer combination of ω
    amplitudes: np.ndarray  # (variable, line)
    frequencies: np.ndarray  # ω, which are independent but in no particular basis
    mean: np.ndarray  # (variable,), at t = 0
    rates: np.ndarray  # (dof,): the drift of each angle, scaled to a period of 2π. It is 0 for an oscillator
    windings: np.ndarray  # (driver, frequency): the rates of the angles on which H depends, as combinations of ω
    misfit: float  # the rms error of the worst variable, as a fraction of that variable's own rms
    samples: int  # how many samples were fitted
    # (vector, variable, line + 1): the amplitudes of some tangent vectors, and in the last column their means.
    tangents: np.ndarray | None = None


# The misfit is measured at this many samples, spread over the whole trajectory.
MISFIT_SAMPLES = 32


def fit_of(field: Field, samples: np.ndarray, interval: float) -> Fit | None:
    """Fit a series to `samples` (variable, sample), which are `interval` apart in time.

    The series has at most one frequency for each degree of freedom that is not cyclic. Returns None if the spectrum has
    no line, or if an angle's rate is no combination of the frequencies found.
    """
    count, rotors, drivers = samples.shape[1], field.rotors, field.drivers
    times = (np.arange(count) - count // 2) * interval
    weights = window(count)

    # Take out each variable's mean and each angle's drift, and bring what is left to a common scale.
    mean = samples @ weights
    signals = samples - mean[:, None]
    drift = np.zeros(len(samples))
    drift[rotors] = signals[rotors] @ (weights * times) / (weights @ times**2)
    signals[rotors] -= drift[rotors, None] * times
    scales = _scales(field, np.sqrt(signals**2 @ weights), np.abs(mean) + np.abs(drift) * times[-1])
    signals /= scales[:, None]

    # Choose independent frequencies. The rates of the angles that turn are offered first, and clocks first of all.
    lines = lines_of(signals, interval)
    rates = drift[: field.dofs] / field.lengths
    turning = drivers[np.abs(rates[drivers]) > lines.resolution]
    turning = turning[np.argsort(~np.isin(turning, field.clocks), kind="stable")]
    candidates = np.append(rates[turning], lines.frequencies)
    if not len(candidates):
        return None
    basis = basis_of(candidates, lines.resolution, len(field.moving), len(turning) + lines.certain)

    # Write each angle's rate and each line as a combination of them, and refine them by weighted least squares.
    measured = np.append(rates[drivers], lines.frequencies)
    k, known = labelled(measured, basis, lines.resolution)
    if not known[: len(drivers)].all():
        return None
    strengths = np.append(np.ones(len(drivers)), np.linalg.norm(lines.amplitudes, axis=0)) * known
    basis = np.linalg.lstsq(k * strengths[:, None], measured * strengths)[0]
    windings, k = k[: len(drivers)], k[len(drivers) :]
    kept = known[len(drivers) :] & k.any(axis=1)
    kept[kept] = _plausible(k[kept], strengths[len(drivers) :][kept])
    k, amplitudes = k[kept], lines.amplitudes[:, kept]
    rates[drivers] = windings @ basis

    # The window hardly sees the ends of the trajectory, so the misfit there is a test of the frequencies.
    probes = np.linspace(0, count - 1, MISFIT_SAMPLES).astype(int)
    gaps = 2 * (amplitudes @ np.exp(1j * np.outer(k @ basis, times[probes]))).real - signals[:, probes]
    gaps[drivers] += np.outer((rates * field.lengths - drift[: field.dofs])[drivers] / scales[drivers], times[probes])
    misfit = float(np.sqrt(np.mean(gaps**2, axis=1).max()))

    # Undo the scaling, and move the origin of time from the middle sample to the first.
    amplitudes = amplitudes * scales[:, None] * np.exp(1j * (k @ basis) * times[0])
    return Fit(k, amplitudes, basis, mean + drift * times[0], rates, windings, misfit, count)


# Variation below this fraction of a variable's value may be rounding error, and is not magnified into lines.
NOISE_FLOOR = 1e-8
# An oscillator with less than this fraction of the largest action is magnified no more than one that has this fraction.
# One that is almost at rest therefore shows no line, and counts as at rest.
SMALL_ACTION = 1e-2


def _scales(field: Field, spreads: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """The unit in which each variable's lines are measured, given its rms variation and the size of its values."""
    scales = spreads + NOISE_FLOOR * magnitudes
    areas = np.prod(scales.reshape(2, -1), axis=0)
    ratios = np.where(field.oscillates & (areas > 0), areas / (SMALL_ACTION * areas[field.moving].max()), 1.0)
    return np.where(scales > 0, scales / np.tile(np.sqrt(np.minimum(ratios, 1.0)), 2), 1.0)


# A line of this strength, relative to its variables' rms, is always kept. A fainter one is dropped if a component of
# its k is more than `ORDER_JUMP` times the next value beyond those that the stronger lines reach.
STRONG_LINE = 1e-2
ORDER_JUMP = 3


def _plausible(k: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Flags for the lines that are strong, or not of far higher order than all stronger ones.

    A faint line that is two lines blended may match some combination by chance, and would spoil every derivative.
    """
    orders, flags = np.abs(k), np.ones(len(k), bool)
    while True:
        reached = np.maximum.accumulate(np.vstack([0 * orders[:1], (orders * flags[:, None])[:-1]]))
        jumps = flags & (orders > ORDER_JUMP * (1 + reached)).any(axis=1) & (strengths < STRONG_LINE)
        if not jumps.any():
            return flags
        flags &= ~jumps


def with_tangents(fit: Fit, trajectory: Trajectory) -> Fit:
    """The fit, with the lines of one tangent vector for each degree of freedom added.

    A tangent vector is a derivative of the torus by its actions, plus a shift along the torus that grows linearly in
    time. The tori of a thin island are so bent that Newton's method cannot guess those derivatives.
    """
    weights = window(fit.samples)
    frequencies = fit.k @ fit.frequencies
    to_start = np.exp(-1j * frequencies * (fit.samples // 2) * trajectory.interval)
    tangents = []
    for samples in trajectory.tangents(fit.samples):
        mean = samples @ weights
        amplitudes = amplitudes_at(samples - mean[:, None], trajectory.interval, frequencies)
        tangents.append(np.column_stack([amplitudes * to_start, mean]))
    return fit._replace(tangents=np.array(tangents))
