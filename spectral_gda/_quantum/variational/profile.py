"""One coordinate in the WKB approximation, which gives its first grid and the shape of its reference."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from spectral_gda._numerics.memory import require_memory
from spectral_gda._quantum.variational.elements import ElementGrid
from spectral_gda._quantum.variational.grids import DEGREE, AxisGrid, FourierGrid, SincGrid
from spectral_gda._quantum.variational.reference import AxisReference
from spectral_gda._quantum.variational.valleys import Valley, valley_floor

# A state is followed until it has decayed by exp(−DECAY), where its weight is below the default tolerance.
DECAY = 13.0
# An open side first reaches this many times the size of the wells. The solver goes further if a level needs that.
FIRST_REACH = 30.0
# An element spans at most this phase of the fastest wave, which its polynomials follow to seven digits.
ELEMENT_PHASE = 8.0


class AxisProfile:
    """The floor of a coordinate's valleys, on a scan that is dense near each well, wall and landmark."""

    def __init__(self, reference: AxisReference, valleys: list[Valley]) -> None:
        self._reference, domain, axis = reference, reference.domain, reference.axis
        landscape, self._centres, width = reference.landscape, reference.wells[axis], reference.widths.min()
        marks = np.concatenate([self._centres, domain.landmarks, domain.walls])
        # Each mark is scanned as far as the second next, and the outermost ones to any distance.
        steps = width * 2.0 ** np.arange(-4, 30, 0.125)
        marks, gaps = np.unique(marks), np.diff(np.unique(marks), prepend=-np.inf, append=np.inf)
        x = np.concatenate(
            [marks, (marks[:, None] - steps)[steps < gaps[:-1, None]], (marks[:, None] + steps)[steps < gaps[1:, None]]]
        )
        x = np.union1d(x, np.linspace(*domain.limits, 129)) if np.isfinite(domain.limits).all() else np.unique(x)
        x = x[(x > domain.limits[0]) & (x < domain.limits[1])]
        # H is about floor + stiffness (k − drift)² in the wavenumber k, over the range of one width.
        momenta = reference.wells[landscape.dofs + axis] - reference.offset
        centre = 0.0 if reference.is_quadratic else momenta[0]
        middle, up, down = reference.kinetic(x, centre + landscape.hbar / width * np.array([[0], [1], [-1]]))
        stiffness = np.abs(up + down - 2 * middle) / 2 * width**2
        drift = (down - up) * width / (4 * stiffness) * reference.is_quadratic
        # The last term is Langer's correction.
        rest = middle - stiffness * drift**2 + sum(stiffness / (4 * (x - wall) ** 2) for wall in domain.walls)
        floor = (
            valley_floor(landscape, valleys if landscape.dofs > 1 else valleys[:1], axis, x, reference.offset) + rest
        )
        known = np.isfinite(floor) & (stiffness > 0) & np.isfinite(stiffness)
        self._x, self._floor, self._stiffness, self._rest = x[known], floor[known], stiffness[known], rest[known]
        self._drift = np.abs(drift[known]) + (0.0 if reference.is_quadratic else np.abs(momenta).max() / landscape.hbar)
        self.limit = float(self._floor[[0, -1]][np.isinf(domain.limits)].min(initial=np.inf))  # of the floor, far out
        self._lengths = np.gradient(self._x)
        self.bottoms = np.interp(self._centres, self._x, self._floor)

    def _wavenumbers(self, excess: np.ndarray) -> np.ndarray:
        """The classical wavenumber along the scan, or minus the rate of decay, given the energy above the floor."""
        return np.asarray(np.sign(excess) * np.sqrt(np.abs(excess) / self._stiffness))

    def ladder(self, count: int) -> np.ndarray:
        """The lowest levels, by Bohr and Sommerfeld's rule."""
        energies = self.bottoms.min() + self._reference.quantum * 2.0 ** np.arange(-3, 2 * np.log2(count) + 8, 0.25)
        energies = np.union1d(energies, self.bottoms[:, None] + self._reference.quanta[:, None] * [0.0, 1.0, 3.0])
        # Beside a continuum the levels crowd up to its threshold.
        limit = min(self.limit, energies[-1])
        energies = np.union1d(energies, limit - abs(limit - energies[0]) * 2.0 ** np.arange(-24, 0))
        near = self._floor < energies[-1]
        actions = (
            np.sqrt(np.maximum(energies[:, None] - self._floor[near], 0.0) / self._stiffness[near])
            @ self._lengths[near]
        )
        return np.asarray(np.interp(np.pi * (np.arange(count) + 0.5), actions, energies))

    def _range(self, waves: np.ndarray) -> tuple[float, float]:
        """Where the states have decayed on each side, or else the wall, or the first reach."""
        x, reference, ends = self._x, self._reference, []
        allowed = np.flatnonzero((waves > 0) | np.isin(x, self._centres))
        reach = FIRST_REACH * (np.ptp(self._centres) + reference.widths.max())
        for sign, turning, limit in zip((-1, 1), allowed[[0, -1]], reference.domain.limits, strict=True):
            beyond, rates = x[turning::sign], -np.minimum(waves[turning::sign], 0.0)
            decay = np.append(0.0, np.cumsum(np.sqrt(rates[1:] * rates[:-1]) * np.abs(np.diff(beyond))))
            end = float(np.interp(DECAY, decay, beyond)) if decay[-1] > DECAY else limit
            edge = sign * (sign * self._centres).max()
            if np.isfinite(limit):  # a grid that nearly reaches the wall could not be widened
                ends.append(limit if abs(limit - end) < 0.1 * abs(limit - edge) else end)
            else:
                ends.append(
                    end
                    if abs(end - edge) < reach * (3 if reference.landscape.has_skew_channel else 1e3)
                    else edge + sign * min(reach, abs(beyond[-1] - edge))
                )
        return float(ends[0]), float(ends[1])

    def shape_reference(self, energy: float) -> None:
        """Set the reference's groups and its softening, for states up to an energy."""
        reference, waves = self._reference, self._wavenumbers(energy - self._floor)
        decay = np.interp(self._centres, self._x, np.cumsum(np.clip(-waves * self._lengths, 0.0, 2 * DECAY)))
        order = np.argsort(decay)
        # A kink of the reference does no harm where the states have decayed by half of DECAY from either side.
        reference.groups[order] = np.cumsum(np.diff(decay[order], prepend=-np.inf) > DECAY)
        if reference.domain.is_circle or reference.domain.walls:
            return
        # The highest functions should reach the ends of the valley as they reach the shortest wave.
        cut = np.nan_to_num(reference.potential(self._x) + self._rest, nan=np.inf)
        height = max(energy - self.bottoms.min(), 2 * reference.quantum)
        own, needed = self._range(self._wavenumbers(cut.min() + height - cut)), self._range(waves)
        heights = np.interp([own, needed], self._x, np.minimum(cut, 1e300)) - cut.min()
        ratios = heights[0] / heights[1]
        if ratios.min() < 0.7:
            reference.softening, reference.plateau = float(np.clip(ratios.max(), 1e-3, 0.99)), 4 * heights[0].min()

    def grid(self, energy: float, ends: np.ndarray | None = None) -> AxisGrid:
        """A grid for the states up to an energy: an even one, unless finite elements are needed or far smaller.

        With `ends` it is of elements, in place of an even grid that did not serve.
        """
        reference, x, domain = self._reference, self._x, self._reference.domain
        waves = self._wavenumbers(energy - self._floor)
        low, high = domain.limits if domain.is_circle else self._range(waves) if ends is None else ends.tolist()
        within = ((waves > 0) & (x >= low) & (x <= high)) | np.isin(x, self._centres)
        # Beyond the classical wavenumber a state falls off as Airy's function does. A high level needs more of that
        # tail, since its energy is many spacings.
        fastest, spread = np.maximum(waves[within], 0.0).max(), 1 / reference.widths.min()
        margin = (5.3 + min(fastest / spread / 6, 5.0)) * spread * (spread / max(fastest, spread)) ** (1 / 3)
        top = self._drift[within].max() + fastest + margin
        size = max(int(np.ceil((high - low) * top / (2 * np.pi))), 12) * 2
        marks = domain.landmarks[(domain.landmarks > low) & (domain.landmarks <= high)]
        rough = marks[[not self._is_smooth(mark - 1 / top, mark + 1 / top, mark) for mark in marks]]
        is_even = not (ends is not None or len(rough) or low in domain.walls or high in domain.walls)
        if reference.is_quadratic and (not is_even or size > 200):
            mesh = self._mesh(low, high, np.maximum(waves, 0.0) + self._drift, rough)
            if not is_even or DEGREE * len(mesh) < size:
                left, right = (
                    reference.exponent(side) if end in domain.walls else 1.0 for side, end in enumerate((low, high))
                )
                return ElementGrid(mesh, domain.limits, (left, right), is_periodic=domain.is_circle)
        require_memory(64.0 * size**2, "Ask for fewer levels.")
        size = min(size * (8 if len(rough) else 1), max(size, 1000))
        return FourierGrid(low, high, size + 1) if domain.is_circle else SincGrid(low, high, size)

    def _is_smooth(self, low: float, high: float, mark: float) -> bool:
        """Whether a polynomial follows H between two points, however close to the `mark` one looks."""
        nodes, fit = _chebyshev()
        offsets = np.outer([low - mark, high - mark], 2.0 ** -np.arange(0.5, 40)).ravel()
        positions = np.append((low + high) / 2 + (high - low) / 2 * nodes, mark + offsets)
        reference, width = self._reference, self._reference.widths.min()
        values = (reference.cuts(positions) + reference.kinetic(positions, reference.landscape.hbar / width)).T
        local = (2 * positions[len(nodes) :] - low - high) / (high - low)
        guesses = np.cos(np.arccos(np.clip(local, -1, 1))[:, None] * np.arange(len(nodes))) @ fit @ values[: len(nodes)]
        misses = np.abs(guesses - values[len(nodes) :]) - 1e-11 * np.abs(values[: len(nodes)]).max()
        return not (misses.T * np.abs(offsets) > 1e-11 * reference.quantum * width).any()

    def _mesh(self, low: float, high: float, waves: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """Edges that close in geometrically on each well and each rough place, and resolve the waves between."""
        reference = self._reference
        sizes = [*(2 * reference.widths)]
        for mark in rough:
            sizes.append(reference.widths.min())
            while not all(
                self._is_smooth(min(mark, end), max(mark, end), mark) for end in (mark - sizes[-1], mark + sizes[-1])
            ):
                sizes[-1] /= 4
        anchors, edges = np.append(self._centres, rough), np.union1d([low, high], rough)
        phases = np.cumsum(waves * self._lengths)
        while len(edges) < 1e4:  # more would never fit in memory
            lengths = np.diff(edges)
            distances = np.maximum(np.maximum(edges[:-1, None] - anchors, anchors - edges[1:, None]), 0.0)
            is_long = lengths > (2 * distances + sizes).min(axis=1)
            is_long |= np.diff(np.interp(edges, self._x, phases)) > ELEMENT_PHASE
            if not is_long.any() and len(edges) > 3:
                break
            edges = np.union1d(edges, (edges[:-1] + lengths / 2)[is_long | ~is_long.any()])
        return edges


@cache
def _chebyshev() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's points, and the matrix from values there to the coefficients of the polynomial through them."""
    nodes = chebyshev.chebpts1(DEGREE)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, DEGREE - 1))
