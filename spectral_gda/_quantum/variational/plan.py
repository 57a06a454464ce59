"""The first basis for some levels, from the wells and from WKB estimates. It also tells what they will cost."""

from __future__ import annotations

import math

import numpy as np

from spectral_gda._model.hamiltonian import terms_of
from spectral_gda._quantum.request import require_few
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.elements import ElementGrid
from spectral_gda._quantum.variational.grids import AxisGrid, SincGrid
from spectral_gda._quantum.variational.profile import AxisProfile
from spectral_gda._quantum.variational.reference import AxisReference
from spectral_gda._quantum.variational.terms import split_terms
from spectral_gda._quantum.variational.valleys import find_valleys
from spectral_gda._quantum.variational.wells import Landscape
from spectral_gda._text import limits
from spectral_gda._text.expression import Number, add

FIRST_PRODUCTS = 150  # fewer would be diagonalised no sooner


class BasisPlan:
    """The references, grids and sizes for the lowest `count` levels, or for those `below` an excitation.

    It covers every well that may hold one of them, or a level up to the energy `reach`.
    """

    def __init__(self, landscape: Landscape, count: int, below: float | None = None, reach: float = -np.inf) -> None:
        self.landscape, self.below, dofs = landscape, below, landscape.dofs
        # The wells are chosen by harmonic estimates. The zero-point energy of a well whose axes are skew is below the
        # sum of its quanta, but not by the factor here.
        zero_points = landscape.quanta.sum(axis=0)
        self._least_levels = landscape.energies + 0.3 * zero_points / np.sqrt(dofs)
        lowest = (landscape.energies + zero_points).argmin()
        ground = float(landscape.energies[lowest] + zero_points[lowest])
        span = below or 2 * float(np.exp(np.log(landscape.quanta[:, lowest]).mean())) * count ** (1 / dofs)
        self.wells = np.flatnonzero(self._least_levels <= max(ground + span, reach))

        self.offsets = self._offsets()
        varying = add(term for term in terms_of(landscape.expression) if not isinstance(term, Number))
        self.terms = split_terms(varying, landscape.case._variables, self.offsets.tolist())
        self.is_real = all(term.is_polynomial and sum(term.powers) % 2 == 0 for term in self.terms)
        self.references = [AxisReference(landscape, self.terms, self.offsets, j, self.wells) for j in range(dofs)]
        self.quantum = 2 * min(reference.quantum for reference in self.references)
        self._profiles = list(map(AxisProfile, self.references, find_valleys(landscape, self.wells)))

        # The levels are estimated as if the coordinates were independent.
        most = limits.LEVELS + 2 if below else count + 1 + 2 * (dofs == 1)
        ladders = [profile.ladder(most + len(self.wells)) for profile in self._profiles]
        excitations = _lowest_sums([ladder - ladder[0] for ladder in ladders], most, below or np.inf)
        if below:  # the continuum has no end of levels, and they do not count
            depth = min(profile.limit - ladder[0] for profile, ladder in zip(self._profiles, ladders, strict=True))
            count = max(count, int(np.searchsorted(excitations, 0.99 * depth)))
            # A Coulomb tail has no end of bound levels either, which crowd ever closer to the threshold.
            crowd = np.diff(np.searchsorted(excitations, depth * (1 - np.array([1e-4, 1e-6])))).item()
            require_few(most if crowd > 50 and below >= depth else count, below)
        self.count, span = count, below or float(excitations[-1])
        self.spacing = float(excitations[:count][-1] / (count - 1)) if count > 1 else self.quantum
        # The least binding energy that is sought. A long grid costs little for one coordinate, and more for several.
        fraction = 1e-9 if dofs == 1 else 1e-2 if landscape.has_skew_channel else 2e-3
        self.faintest_binding = fraction * min(self.quantum, max(self.spacing, 1e-2 * self.quantum))

        self._tops = [self._top(j, ladder, span, max(ground + span, reach)) for j, ladder in enumerate(ladders)]
        counts = [int(np.searchsorted(ladder, top)) for ladder, top in zip(ladders, self._tops, strict=True)]
        self.sizes = [min(each, count + len(self.wells)) + 3 for each in counts]
        if dofs > 1:
            for profile, top in zip(self._profiles, self._tops, strict=True):
                profile.shape_reference(top)
        self.grids = [profile.grid(top) for profile, top in zip(self._profiles, self._tops, strict=True)]

    def _top(self, axis: int, ladder: np.ndarray, span: float, highest_level: float) -> float:
        """The energy up to which one coordinate's first grid holds the states of its valleys."""
        top = ladder[min(np.searchsorted(ladder, ladder[0] + span) + len(self.wells) // 2, len(ladder) - 1)]
        if self.landscape.dofs == 1:
            return float(min(top, self._profiles[0].limit))
        # Every well gets its own first functions, however high it lies.
        profile, depths = self._profiles[axis], highest_level - self.landscape.energies[self.wells]
        in_wells = profile.bottoms + np.clip(depths, 0.0, 2 * self.references[axis].quanta)
        return float(
            min(max(min(top, ladder[0] + 1.5 * span), in_wells.max()), profile.limit - 10 * self.faintest_binding)
        )

    @property
    def amplitudes(self) -> float:
        """How many the levels are expected to have in the end. The work is about in proportion."""
        # A coupled coordinate mostly needs three functions more than it begins with.
        return math.prod(float(size + 3) for size in self.sizes) * (self.count + 3)

    def with_guards(self, count: int) -> int:
        """More levels are followed than are wanted, since a larger basis may bring one of them down among those."""
        return count + 2 + count // 8 * (self.landscape.dofs > 1) + min(len(self.wells) - 1, 2)

    def has_wells_up_to(self, energy: float) -> bool:
        return bool(np.count_nonzero(self._least_levels <= energy) <= len(self.wells))

    def covering(self, axis: int, basis: AxisBasis) -> int:
        """The functions of one coordinate with which to begin."""
        if len(self.sizes) == 1:
            return self.with_guards(self.count) + 2
        # Each well's bottom must be within the functions' classical range, in position and in momentum.
        reference = self.references[axis]
        positions, momenta = reference.wells[axis], reference.wells[len(self.sizes) + axis] - reference.offset
        bottoms = reference.potential(positions) + reference.kinetic(positions, momenta)
        top = (bottoms + self._tops[axis] - self._profiles[axis].bottoms).max()
        return max(
            int(np.searchsorted(basis.energies, top)) + 3,
            self.sizes[axis],
            int(FIRST_PRODUCTS ** (1 / len(self.sizes))),
        )

    def refined(self, axis: int, grid: AxisGrid, excess: np.ndarray) -> AxisGrid:
        """A better grid for one coordinate, or the same one if it has reached its limits."""
        reference, first = self.references[axis], len(self.grids[axis].points)
        finer, (low, high) = grid.refined(excess), reference.domain.limits
        if not isinstance(grid, ElementGrid):
            # An even grid that keeps growing has met a kink or a long tail, and one that crosses a wall cannot serve.
            is_through_wall = not grid.is_periodic and (finer.ends[0] < low or finer.ends[1] > high)
            is_open = (
                self._profiles[axis].limit < self._tops[axis] + 2 * self.quantum and not self.landscape.has_skew_channel
            )
            is_long = len(finer.points) > 2 * first + (30 if is_open else 150)
            if reference.is_quadratic and (is_through_wall or is_long):
                return self._profiles[axis].grid(self._tops[axis], np.clip(finer.ends, low, high))
            if is_through_wall:
                finer = SincGrid(max(finer.ends[0], low), min(finer.ends[1], high), len(finer.points))
        # A grid of this size takes seconds to diagonalise.
        return finer if len(finer.points) <= max(2000 if reference.is_quadratic else 800, 3 * first) else grid

    def _offsets(self) -> np.ndarray:
        """The momenta about which the wells lie, where they are not small. An angle's must be one of its own."""
        landscape, hbar = self.landscape, self.landscape.hbar
        momenta = landscape.wells[landscape.dofs :, self.wells]
        offsets = (momenta.min(axis=1) + momenta.max(axis=1)) / 2
        for j, domain in enumerate(landscape.domains):
            if domain.is_circle:
                step = np.pi * hbar / domain.limits[1]
                offsets[j] = step * np.round(offsets[j] / step)
        return np.where(np.abs(offsets) * landscape.widths[:, 0] > 0.9 * hbar, offsets, 0.0)


def _lowest_sums(ladders: list[np.ndarray], count: int, below: float) -> np.ndarray:
    """The lowest sums of one rung from each ladder."""
    sums = np.zeros(1)
    for ladder in ladders:
        # Among the lowest, the rung n goes with fewer than count/n of the sums so far.
        parts = [rung + sums[: count // n] for n, rung in enumerate(ladder[ladder < below][:count], start=1)]
        sums = np.sort(np.concatenate(parts))[:count]
        sums = sums[sums < below]
    return sums
