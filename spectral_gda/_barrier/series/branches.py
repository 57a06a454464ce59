"""From each state's energy E_n(s), as a function of the unstable action ħs, to its probability and its flux.

A state passes with the probability P = 1 / (1 + exp(−2πs)), at the s where E_n(s) = E. Its *branch* is the stretch
about s = 0 on which E_n rises and the series holds. Nothing passes below the branch's lower end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit, exprel, log_expit

# The values of s at which E_n is tabulated, from where P underflows to where 1 − P is below rounding. Interpolation
# between them makes P err by 2e-9. Where states are sampled every third is enough, with this error.
NODES, COARSE_ERROR = 2 * np.sinh(0.03 * np.arange(-159, 64)), 2e-7
# Four Gauss points in each cell integrate dP/ds, whose poles are at ±i/2, better than that.
_GAUSS_POINTS, _GAUSS_WEIGHTS = leggauss(4)
# The size c and the rate r of the error from a barrier's finite depth: exactly for Eckart's, and with bound modes. The
# second pair is empirical, from shallow barriers set beside the channels.
ALONE, COUPLED = (1 / np.pi, 2 * np.pi), (0.18, 3.6)


class Curves(NamedTuple):
    """A function of s for each state, as arrays (state, node)."""

    values: np.ndarray
    slopes: np.ndarray


class StateSums(NamedTuple):
    """What each state adds to N(E) or to the thermal integral, and how far that may be off."""

    values: np.ndarray
    shallow: np.ndarray  # the error that no order removes, from the barrier's finite depth
    unreached: np.ndarray  # what would pass below the branch's end if it went on at the harmonic slope


class Branches:
    """The branches of some states. `energies` is tabulated at `nodes`, and can be trusted where it `holds`.

    `quantum` is ħλ, the harmonic dE/ds. No branch goes below the energy `threshold`. A saddle `is_coupled` if it has
    any bound mode.
    """

    def __init__(
        self,
        nodes: np.ndarray,
        energies: Curves,
        holds: np.ndarray,
        quantum: float,
        threshold: float,
        *,
        is_coupled: bool,
    ) -> None:
        self._is_coupled = is_coupled
        self._nodes, self._quantum, self._threshold = nodes, quantum, threshold
        self._states, middle = np.arange(len(holds)), int(np.searchsorted(nodes, 0.0))
        self.levels = energies.values[:, middle]
        rises = holds & (energies.slopes > 0)
        first = middle - np.cumprod(rises[:, :middle][:, ::-1], axis=1).sum(axis=1)
        last = middle + np.cumprod(rises[:, middle + 1 :], axis=1).sum(axis=1)
        # Above its upper end a branch is continued at the harmonic slope, so that P still tends to 1.
        self._continued = np.maximum(nodes - nodes[last, None], 0.0)
        straight = energies.values[self._states, last, None] + quantum * self._continued
        self._values = np.where(self._continued > 0, straight, energies.values)
        self._slopes = np.where(self._continued > 0, quantum, energies.slopes)
        # Where it turns between two nodes, the lower end is at the zero of the slope.
        self._first_cell = cell = np.maximum(first - 1, 0)
        below, above = self._slopes[self._states, cell], self._slopes[self._states, first]
        turns = (below <= 0) & (above > 0)
        fraction = np.divide(above, above - below, out=np.zeros(len(first)), where=turns)
        self._ends = nodes[first] - fraction * (nodes[first] - nodes[cell])
        self.lowest = self._at(self._states, cell, self._ends)[0]
        if (is_cut := self.lowest < threshold).any():
            self._first_cell[is_cut], self._ends[is_cut] = self._solve(self._states[is_cut], np.array(threshold))
            self.lowest = np.maximum(self.lowest, threshold)

    def _at(self, state: np.ndarray, cell: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E and dE/ds within a cell between two nodes, by Hermite's cubic."""
        width = self._nodes[cell + 1] - self._nodes[cell]
        t, start = (s - self._nodes[cell]) / width, self._values[state, cell]
        mean, slope = (self._values[state, cell + 1] - start) / width, self._slopes[state, cell]
        cubic = slope + self._slopes[state, cell + 1] - 2 * mean
        square = mean - slope - cubic
        return start + width * t * (slope + t * (square + t * cubic)), slope + t * (2 * square + 3 * t * cubic)

    def _solve(self, state: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the s at which branches have these energies, which must not lie below their ends."""
        cell, beyond = self._first_cell[state], np.full(len(state), len(self._nodes) - 1)
        while (beyond - cell > 1).any():
            middle = (cell + beyond) // 2
            is_below = (self._values[state, middle] <= energy) | (middle == cell)
            cell, beyond = np.where(is_below, middle, cell), np.where(is_below, beyond, middle)
        low, high = np.maximum(self._nodes[cell], self._ends[state]), self._nodes[cell + 1]
        # Newton's method from the upper end. It takes three steps, or more next to a turning point.
        s, moving, energy = high.copy(), np.arange(len(state)), np.broadcast_to(energy, state.shape)
        for _ in range(30):
            value, slope = self._at(state[moving], cell[moving], s[moving])
            before = s[moving]
            step = (value - energy[moving]) / np.maximum(slope, 1e-9 * self._quantum)
            s[moving] = np.clip(before - step, low[moving], high[moving])
            if not len(moving := moving[np.abs(s[moving] - before) > 1e-8]):
                break
        return cell, s

    def _shifts(self, state: np.ndarray, cell: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The error of s that no order removes, from the barrier's finite depth.

        For Eckart's barrier, whose branch ends at its threshold, the exact P differs from the formula above by the
        shift c [exp(−r (s − s_end)) + exp(r s_end)]. Where a branch is only continued, half of the
        distance is added.
        """
        ends, (size, rate) = self._ends[state], COUPLED if self._is_coupled else ALONE
        finite_depth = size * (np.exp(-rate * (s - ends)) + np.exp(rate * ends))
        return np.asarray(finite_depth + np.minimum(self._continued[state, cell] / 2, 1.0))

    def probabilities(self, energies: np.ndarray) -> StateSums:
        """P, as (energy, state)."""
        depths = self.lowest - energies[:, None]
        row, state = np.nonzero(depths < 0)
        cell, s = self._solve(state, energies[row])
        shift = self._shifts(state, cell, s)
        passing, changes = np.zeros((2, *depths.shape))
        passing[row, state], small = expit(2 * np.pi * s), -np.abs(s)  # `small` is the s of the lesser of P and 1 − P
        changes[row, state] = expit(2 * np.pi * (small + shift)) - expit(2 * np.pi * small)
        is_unreached = (depths >= 0) & (energies[:, None] > self._threshold)
        return StateSums(passing, changes, is_unreached * expit(2 * np.pi * (self._ends - depths / self._quantum)))

    def fluxes(self, kT: np.ndarray) -> tuple[StateSums, np.ndarray]:
        """∫ P exp(−E/kT) dE / kT, as (temperature, state), and the logarithm of each temperature's unit for it.

        By parts it is P exp(−E/kT) at the branch's end, plus ∫ exp(−E_n(s)/kT) (dP/ds) ds over the branch.
        """
        # Cells are passed over where even at the lowest temperature the integrand is e⁻³⁰ of what it is at s = 0.
        bounds = 2 * np.pi * np.minimum(self._nodes[1:], 0.0) - (self._values[:, :-1] - self.levels[:, None]) / kT.min()
        counts = (bounds > -30) | (self._nodes[1:] >= 0)
        state, cell = np.nonzero(counts & (np.arange(len(self._nodes) - 1) >= self._first_cell[:, None]))
        low, high = np.maximum(self._nodes[cell], self._ends[state]), self._nodes[cell + 1]
        s = (low + high) / 2 + (high - low) / 2 * _GAUSS_POINTS[:, None]
        energies = np.maximum(self._at(state, cell, s)[0], self._threshold)
        lengths = (high - low) / 2 * _GAUSS_WEIGHTS[:, None]
        densities = np.log(2 * np.pi * lengths + 1e-300) + log_expit(2 * np.pi * s) + log_expit(-2 * np.pi * s)
        # An error of s changes P by dP/ds times itself, which is integrated over dE = slope ds.
        middles, at_ends = (low + high) / 2, log_expit(2 * np.pi * self._ends)
        shifts = self._at(state, cell, middles)[1] * self._shifts(state, cell, middles)
        # With no threshold to stop at, the branch is taken to go on as far again.
        has_floor = np.isfinite(self._threshold)
        further = self.lowest - self._threshold if has_floor else self._quantum * np.maximum(-self._ends, 1.0)
        sums, units = np.zeros((3, len(kT), len(self._states))), np.zeros(len(kT))
        for row, beta in enumerate(1 / kT):
            inside, ends = densities - beta * energies, at_ends - beta * self.lowest
            units[row] = max(inside.max(), ends.max())
            parts, jumps = np.exp(inside - units[row]).sum(axis=0), np.exp(ends - units[row])
            sums[0, row] = np.bincount(state, parts, len(jumps)) + jumps
            sums[1, row] = beta * np.bincount(state, parts * shifts, len(jumps))
            growth = (beta - 2 * np.pi / self._quantum) * further
            largest = np.exp(np.minimum(ends - units[row] + np.maximum(growth, 0.0), 300.0))
            sums[2, row] = largest * beta * further * exprel(-np.abs(growth))
        return StateSums(*sums), units
