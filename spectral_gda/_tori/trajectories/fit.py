"""A Fourier series in a few angles, read off the lines of a trajectory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.frequency_analysis import amplitudes_at, basis_of, labelled, lines_of, window
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.trajectory import (
    ROUNDING,
    Trajectory,
)

PROBES = 32  # samples at which a series is compared with its trajectory
STRONG, LEAP = 1e-2, 3  # a line that is never doubted, and the factor in order at which a fainter one is
SMALL = 1e-2  # of the largest action: the lines of a smaller one are not magnified any further


class Fit(NamedTuple):
    """z(t) = mean + drift × t + Σ 2 Re(amplitudes exp(ik·ωt)), in the case's variables. The strongest line is first."""

    k: np.ndarray  # (line, frequency)
    amplitudes: np.ndarray  # (variable, line)
    frequencies: np.ndarray  # ω: independent ones, but in no particular basis
    mean: np.ndarray
    rates: np.ndarray  # of each coordinate of kind angle, in units of its period over 2π; 0 for an oscillator
    windings: np.ndarray  # (driver, frequency): the rates of the angles on which H depends, as combinations of ω
    misfit: float  # the root mean square, as a share of each variable's own
    samples: int
    # The amplitudes of some tangent vectors (vector, variable, line), and last their means. They tell ∂z/∂J.
    tangents: np.ndarray | None = None


def fit_of(field: Field, samples: np.ndarray, interval: float) -> Fit | None:
    """The series with at most one frequency for each angle that can have modes. None if the orbit shows no line."""
    count, rotors, drivers = samples.shape[1], field.rotors, field.drivers
    times, weights = (np.arange(count) - count // 2) * interval, window(count)
    mean, drift = samples @ weights, np.zeros(len(samples))
    signals = samples - mean[:, None]
    drift[rotors] = signals[rotors] @ (weights * times) / (weights @ times**2)
    signals[rotors] -= drift[rotors, None] * times
    scales = np.sqrt(signals**2 @ weights) + ROUNDING * (np.abs(mean) + np.abs(drift) * times[-1])
    # An oscillator that is all but at rest shows no line, and so counts as at rest.
    areas = np.prod(scales.reshape(2, -1), axis=0)
    shares = np.where(field.oscillates & (areas > 0), areas / (SMALL * areas[field.moving].max()), 1.0)
    scales = np.where(scales > 0, scales / np.tile(np.sqrt(np.minimum(shares, 1.0)), 2), 1.0)
    signals /= scales[:, None]

    lines, rates = lines_of(signals, interval), drift[: field.dofs] / field.lengths
    turning = drivers[np.abs(rates[drivers]) > lines.resolution]
    turning = turning[np.argsort(~np.isin(turning, field.clocks), kind="stable")]
    if not len(frequencies := np.append(rates[turning], lines.frequencies)):
        return None
    basis = basis_of(frequencies, lines.resolution, len(field.moving), len(turning) + lines.certain)
    k, known = labelled(np.append(rates[drivers], lines.frequencies), basis, lines.resolution)
    if not known[: len(drivers)].all():
        return None
    strengths = np.append(np.ones(len(drivers)), np.linalg.norm(lines.amplitudes, axis=0)) * known
    basis = np.linalg.lstsq(k * strengths[:, None], np.append(rates[drivers], lines.frequencies) * strengths)[0]
    windings, k, known = k[: len(drivers)], k[len(drivers) :], known[len(drivers) :] & k[len(drivers) :].any(axis=1)
    known[known] = _plausible(k[known], strengths[len(drivers) :][known])
    k, amplitudes = k[known], lines.amplitudes[:, known]
    rates[drivers] = windings @ basis

    # The ends of the trajectory, which the window hardly sees, test the frequencies.
    probes = np.linspace(0, count - 1, PROBES).astype(int)
    gaps = 2 * (amplitudes @ np.exp(1j * np.outer(k @ basis, times[probes]))).real - signals[:, probes]
    gaps[drivers] += np.outer((rates * field.lengths - drift[: field.dofs])[drivers] / scales[drivers], times[probes])
    amplitudes = amplitudes * scales[:, None] * np.exp(1j * (k @ basis) * times[0])
    misfit = float(np.sqrt(np.mean(gaps**2, axis=1).max()))
    return Fit(k, amplitudes, basis, mean + drift * times[0], rates, windings, misfit, count)


def with_tangents(fit: Fit, trajectory: Trajectory) -> Fit:
    """The fit with one tangent vector for each degree of freedom.

    Each is a derivative of the torus by its actions, plus a slide along it that grows evenly. The tori of a thin island
    are so bent that Newton's method cannot guess those derivatives.
    """
    weights, frequencies, tangents = window(fit.samples), fit.k @ fit.frequencies, []
    to_start = np.exp(-1j * frequencies * (fit.samples // 2) * trajectory.interval)
    for samples in trajectory.tangents(fit.samples):
        mean = samples @ weights
        amplitudes = amplitudes_at(samples - mean[:, None], trajectory.interval, frequencies)
        tangents.append(np.column_stack([amplitudes * to_start, mean]))
    return fit._replace(tangents=np.array(tangents))


def _plausible(k: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Flags for the lines that are strong, or not of far higher order than all stronger ones.

    A faint line that is two lines blended may match some combination by chance, and would spoil every derivative.
    """
    orders, flags = np.abs(k), np.ones(len(k), bool)
    while True:
        reached = np.maximum.accumulate(np.vstack([0 * orders[:1], (orders * flags[:, None])[:-1]]))
        leaps = flags & (orders > LEAP * (1 + reached)).any(axis=1) & (strengths < STRONG)
        if not leaps.any():
            return flags
        flags &= ~leaps


AFFORDABLE = 1 << 17  # samples, beyond which a spectrum that has failed once is not tried again
TURNS = 128, 512, 2048, 8192, 32768  # tried in this order. A frequency is resolved after about ten of its periods
GOOD_FIT, POOR_FIT = 3e-3, 0.1  # misfits from which Newton's method seldom fails, and at which it is still worth a try
