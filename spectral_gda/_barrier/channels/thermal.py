"""∫ N(E) exp(−E/kT) dE by adaptive quadrature, which sees a resonance however narrow it is.

A resonance may lie between the nodes with no trace in N. But the scattering phase rises by π across it, and stays
risen. So a panel is accepted only when that phase is smooth on it too, or when it is too narrow to matter.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

# Clenshaw and Curtis's rule, which has both ends among its nodes, so that no step can hide between two panels.
DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE)).T
_MEANS = _TO_SERIES[:, ::2] @ (1 / (1 - np.arange(0, DEGREE + 1, 2) ** 2.0))
# The phase is smooth if its last Chebyshev terms are below this. A step of π makes one of them at least 0.09.
SMOOTH_PHASE = 0.04
# The integrand's last terms overstate the error of its integral, in which the next ones nearly cancel. This fraction of
# them is counted.
TAIL_FRACTION = 0.1
# The quadrature starts with this many panels, and ends when it has made the second number.
FIRST_PANELS, MOST_PANELS = 4, 4000


class ThermalIntegral(NamedTuple):
    """One entry for each temperature."""

    logarithms: np.ndarray
    errors: np.ndarray  # relative, of the quadrature
    beyond: np.ndarray  # the fraction that lies above the highest energy, if N stays as it is there
    too_narrow: np.ndarray  # the part of the errors from resonances that are narrower than the rounding of the energy


def thermal_integral(
    solve: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: float,
    high: float,
    cusps: np.ndarray,
    kT: np.ndarray,
    tolerance: float,
) -> ThermalIntegral:
    """The integral from `low` on. `solve` gives N and the phase at energies up to `high`.

    At the `cusps`, where a channel opens, they go as a square root.
    """
    edges = np.linspace(low, high, FIRST_PANELS + 1)
    starts, stops, beta, made = edges[:-1], edges[1:], 1 / kT[:, None], 0
    with np.errstate(divide="ignore"):
        beyond = np.log(solve(edges[-1:])[0] * kT) - high / kT
        total, (errors, too_narrow) = beyond, np.full((2, len(kT)), -np.inf)  # these are all logarithms
        while len(starts):
            energies, slopes = _nodes(starts, stops, cusps)
            passing, phases = (each.reshape(energies.shape) for each in solve(energies.ravel()))
            exponents = np.log(passing * slopes) - beta[:, :, None] * energies
            units = np.maximum(exponents.max(axis=2), -1e300)
            integrands = np.exp(exponents - units[:, :, None])
            parts, doubts = units + np.log(integrands @ _MEANS), units + np.log(TAIL_FRACTION * _tail(integrands))
            # Within a panel, resonances can add no more than N = 1 all over it.
            hidden = np.log((_tail(phases) > SMOOTH_PHASE) * (stops - starts)) - beta * starts
            doubts, made = np.logaddexp(doubts, hidden), made + len(starts)
            so_far = np.logaddexp(total, np.logaddexp.reduce(parts, axis=1))
            is_done = (doubts <= so_far[:, None] + np.log(tolerance / 10)).all(axis=0)
            is_least = stops - starts < 100 * np.spacing(np.abs(stops))
            is_done |= is_least | (made > MOST_PANELS)
            too_narrow = np.logaddexp(too_narrow, np.logaddexp.reduce(doubts[:, is_least], axis=1))
            total = np.logaddexp(total, np.logaddexp.reduce(parts[:, is_done], axis=1))
            errors = np.logaddexp(errors, np.logaddexp.reduce(doubts[:, is_done], axis=1))
            starts, stops = starts[~is_done], stops[~is_done]
            cuts = _cuts(starts, stops, cusps)
            starts, stops = np.append(starts, cuts), np.append(cuts, stops)
    with np.errstate(invalid="ignore", over="ignore"):
        return ThermalIntegral(total, *np.nan_to_num(np.exp(np.array([errors, beyond, too_narrow]) - total)))


def _tail(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(values @ _TO_SERIES[:, -3:]).max(axis=-1))


def _nodes(starts: np.ndarray, stops: np.ndarray, cusps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies (panel, node), and dE/dt for t from 0 to 1. At a cusp dE/dt is 0, which smooths the square root."""
    t = np.clip((1 + _NODES) / 2, 1e-12, 1 - 1e-12)
    first, last = (np.isin(ends, cusps)[:, None].astype(float) for ends in (starts, stops))
    # This is Hermite's cubic, with the slope 0 at a cusp, and a parabola if there is one cusp.
    left, right = (1 - first) * (1 + last), (1 - last) * (1 + first)
    square, cubic, widths = 3 - 2 * left - right, left + right - 2, (stops - starts)[:, None]
    fractions = np.clip(t * (left + t * (square + t * cubic)), 1e-12, 1 - 1e-12)
    return starts[:, None] + widths * fractions, widths * np.abs(left + t * (2 * square + 3 * t * cubic))


def _cuts(starts: np.ndarray, stops: np.ndarray, cusps: np.ndarray) -> np.ndarray:
    """Where to divide each panel: at the cusp inside it that is nearest to its middle, or else at the middle."""
    middles = (starts + stops) / 2
    nearest = cusps[np.abs(cusps - middles[:, None]).argmin(axis=1)]
    # The two sides' thresholds often differ only by rounding.
    return np.where(np.abs(nearest - middles) < (0.5 - 1e-6) * (stops - starts), nearest, middles)
