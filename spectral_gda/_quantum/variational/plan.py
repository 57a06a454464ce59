"""The first basis for some levels, from the wells and from WKB estimates. It also tells what they will cost."""

from __future__ import annotations

import math

import numpy as np

from spectral_gda._model.hamiltonian import terms_of
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.elements import ElementGrid
from spectral_gda._quantum.variational.grids import AxisGrid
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
        self.landscape, self.below, case, dofs = landscape, below, landscape.case, landscape.dofs
        zero_points = landscape.quanta.sum(axis=0)
        # The zero-point energy of a well whose axes are skew is below that sum, but not by this much.
        self._least_levels = landscape.energies + 0.3 * zero_points / np.sqrt(dofs)
        ground = (landscape.energies + zero_points).argmin()
        span = below or 2 * float(np.exp(np.log(landscape.quanta[:, ground]).mean())) * count ** (1 / dofs)
        self.wells = np.flatnonzero(
            self._least_levels <= max(landscape.energies[ground] + zero_points[ground] + span, reach)
        )
        self.offsets = self._offsets()
        varying = add(term for term in terms_of(case._hamiltonian) if not isinstance(term, Number))
        self.terms = split_terms(varying, case._variables, self.offsets.tolist())
        self.is_real = all(term.is_polynomial and sum(term.powers) % 2 == 0 for term in self.terms)
        self.references = [AxisReference(landscape, self.terms, self.offsets, j, self.wells) for j in range(dofs)]
        self.quantum = 2 * min(reference.quantum for reference in self.references)
        # The least binding energy that is sought. A long grid costs little for one coordinate and more for several. It
        # costs most in a channel that runs askew, since the states are narrow across it all the way.
        is_askew = any(np.count_nonzero(channel.slopes) > 1 for channel in landscape.channels)
        self.faintest_binding = self.quantum * (1e-10 if dofs == 1 else 1e-2 if is_askew else 1e-4)
        self._open_axes = set() if is_askew else {channel.axis for channel in landscape.channels}

        self._profiles = list(map(AxisProfile, self.references, find_valleys(landscape, self.wells)))
        most = count + 1 if below is None else limits.LEVELS + 1
        ladders = [profile.ladder(most + len(self.wells)) for profile in self._profiles]
        excitations = _lowest_sums([ladder - ladder[0] for ladder in ladders], most, below or np.inf)
        if below is not None:  # the continuum has no end of levels
            threshold = min((channel.energy for channel in landscape.channels), default=np.inf)
            count = max(
                count, int(np.searchsorted(excitations, 0.95 * (threshold - landscape.energies[0] - zero_points[0])))
            )
        self.count, span = count, below or float(excitations[-1])
        top = max(landscape.energies[ground] + zero_points[ground] + span, reach)
        self._tops, self.sizes = [], []
        for reference, profile, ladder in zip(self.references, self._profiles, ladders, strict=True):
            highest = ladder[min(np.searchsorted(ladder, ladder[0] + span) + len(self.wells) // 2, len(ladder) - 1)]
            if dofs > 1:  # every well gets its own first functions, however high it lies
                depths = np.clip(top - landscape.energies[self.wells], 0.0, 2 * reference.quanta)
                highest = max(min(highest, ladder[0] + 1.5 * span), (profile.bottoms + depths).max())
                profile.shape_reference(highest)
            self._tops.append(float(highest))
            self.sizes.append(min(int(np.searchsorted(ladder, highest)), count + len(self.wells)) + 3)
        self.spacing = float(excitations[: self.count][-1] / (self.count - 1)) if self.count > 1 else self.quantum
        self.grids = [profile.grid(top) for profile, top in zip(self._profiles, self._tops, strict=True)]

    @property
    def cost(self) -> float:
        """The amplitudes that the levels are expected to have in the end, and a like measure of the grids' matrices."""
        # A coupled coordinate mostly needs three functions more than it begins with.
        products = math.prod(float(size + 3) for size in self.sizes) * (self.count + 3)
        return products * (len(self.sizes) > 1) + sum(len(grid.points) ** 2 for grid in self.grids)

    def with_guards(self, count: int) -> int:
        """More levels are followed than are wanted, since a larger basis may bring one of them down among those."""
        return count + 2 + count // 8 + min(len(self.wells) - 1, 2)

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
            is_long = len(finer.points) > 2 * first + (30 if axis in self._open_axes else 150)
            if reference.is_quadratic and (is_through_wall or is_long):
                return self._profiles[axis].grid(self._tops[axis], np.clip(finer.ends, low, high))
            finer = grid if is_through_wall else finer
        # A grid of this size takes seconds to diagonalise.
        return finer if len(finer.points) <= max(2000, 3 * first) else grid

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
