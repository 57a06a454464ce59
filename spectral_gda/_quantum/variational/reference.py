"""The Hamiltonian of one coordinate alone, whose states are that coordinate's basis functions.

Any such reference gives a complete basis. A good one gives a small basis, and decides nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectral_gda._quantum.variational.basis import AxisBasis, real_if_nearly, sampled, term_matrix, with_potential
from spectral_gda._quantum.variational.eigen import lowest_dense
from spectral_gda._quantum.variational.grids import AxisGrid
from spectral_gda._quantum.variational.terms import Values, WeylTerm
from spectral_gda._quantum.variational.wells import Landscape


class AxisReference:
    """The kinetic energy of one coordinate in the lowest well, and the mean of the cuts of H through the `wells`.

    Momenta count from `offsets`. Two things can be set to suit the states. Wells with a thick barrier between them
    go into different `groups`, and the potential is then the least of the groups' means. Where a valley runs askew,
    a cut is much stiffer than the states are narrow, and `softening` scales it down and levels it off at the `plateau`.
    """

    def __init__(
        self, landscape: Landscape, terms: Sequence[WeylTerm], offsets: np.ndarray, axis: int, wells: np.ndarray
    ) -> None:
        self.landscape, self.axis, self.domain, dofs = landscape, axis, landscape.domains[axis], landscape.dofs
        self._terms, self.offset = [term for term in terms if axis in term.momenta], offsets[axis]
        self.wells, self.widths = landscape.wells[:, wells], landscape.widths[axis, wells]
        self.quanta = landscape.quanta[axis, wells]
        self.quantum = float(self.quanta.min())
        self._bottom = dict(enumerate(self.wells[:, 0] - np.append(np.zeros(dofs), offsets)))
        # How H depends on this coordinate's momentum.
        self.is_polynomial = all(dofs + axis not in term.factor.variables for term in self._terms)
        self.is_quadratic = self.is_polynomial and all(term.powers[axis] <= 2 for term in self._terms)
        self.groups, self.softening = np.zeros(len(wells), int), 1.0
        self.plateau = np.inf

    def cuts(self, positions: np.ndarray) -> np.ndarray:
        """H (well, position) on the line through each well, with this coordinate's momentum at its offset."""
        points = np.repeat(self.wells[:, : None if self.landscape.dofs > 1 else 1, None], len(positions), axis=2)
        points[self.axis], points[self.landscape.dofs + self.axis] = positions, self.offset
        return self.landscape.hamiltonian(points.reshape(len(points), -1)).reshape(points.shape[1:])

    def potential(self, positions: np.ndarray) -> np.ndarray:
        cuts, lowest = self.cuts(positions), self.landscape.energies[0]
        means = np.array(
            [cuts[self.groups[: len(cuts)] == group].mean(axis=0) for group in np.unique(self.groups[: len(cuts)])]
        )
        least = np.fmin.reduce(means, axis=0)
        if len(means) > 1:  # a soft minimum, which has no kink
            least -= self.quantum * np.log(np.maximum(np.nansum(np.exp((least - means) / self.quantum), axis=0), 1.0))
        if self.softening == 1:
            return np.asarray(least)
        heights = np.nan_to_num(self.softening * (least - lowest), nan=np.inf)
        return np.asarray(lowest + self.plateau * np.tanh(heights / self.plateau))

    def kinetic(self, positions: np.ndarray, momenta: np.ndarray | float) -> np.ndarray:
        """What a momentum adds to the classical H, from its offset."""
        dofs, total = self.landscape.dofs, np.zeros(np.broadcast_shapes(positions.shape, np.shape(momenta)))
        for sign, momentum in ((1, momenta), (-1, 0.0)):
            values = self._bottom | {self.axis: positions, dofs + self.axis: momentum}
            for term in self._terms:
                if sign > 0 or not term.powers[self.axis]:
                    total += (
                        sign * term.factor(values) * math.prod(values[dofs + j] ** n for j, n in enumerate(term.powers))
                    )
        return total

    def typical(self, positions: np.ndarray) -> np.ndarray:
        """H above the lowest well, on the cut through it and at a typical momentum. It has all H's features."""
        kinetic = self.kinetic(positions, self.landscape.hbar / self.widths[0])
        return np.asarray(self.cuts(positions)[0] - self.landscape.energies[0] + kinetic)

    def exponent(self, side: int) -> float:
        """The power s of the distance d as which a state leaves a wall.

        If H tends to a dᵐ (p² + ħ² c/d²) there, then in Weyl's order s = (1 − m)/2 + √(c + (1 − m)/4).
        """
        wall, width, hbar = self.domain.limits[side], self.widths.min(), self.landscape.hbar
        distances = 1e-5 * min(width, np.abs(self.wells[self.axis] - wall).min()) * np.array([1.0, 2.0, 4.0])
        positions = wall + (1 - 2 * side) * distances
        kinetic = self.kinetic(positions, np.array([[1.0], [-1.0]]) * hbar / width).mean(axis=0) * width**2
        strengths = self.cuts(positions).min(axis=0) * (positions - wall) ** 2 / kinetic
        strength, power = np.array([8, -6, 1]) @ strengths / 3, np.round(2 * np.log2(kinetic[1] / kinetic[0])) / 2
        # Any other pole is left to the refinement of the grid.
        if not (np.ptp(strengths) < 1e-2 * max(abs(strength), 0.1) and abs(strength) < 12 and power < 2):
            return 1.0
        # The root magnifies an error of c where it vanishes, and a weaker pole than 1/d² leaves a trace in c.
        square = strength * (abs(strength) > 1e-4) + (1 - power) / 4
        return float((1 - power) / 2 + np.sqrt(square if square > 1e-6 else 0.0))

    def basis(self, grid: AxisGrid) -> AxisBasis:
        """All the states on a grid."""
        hbar, momentum = self.landscape.hbar, self.landscape.dofs + self.axis
        kinetic = np.sum([term_matrix(term, self.axis, grid, hbar, self._bottom) for term in self._terms], axis=0)
        for term in self._terms:
            if not term.powers[self.axis]:  # its value at rest is in the potential already
                at_rest: Values = {**self._bottom, self.axis: grid.points, momentum: 0.0}
                others = math.prod(at_rest[self.landscape.dofs + j] ** n for j, n in enumerate(term.powers))
                kinetic[np.diag_indices(len(kinetic))] -= others * term.factor(at_rest)
        matrix = with_potential(real_if_nearly(kinetic), sampled(self.potential, grid))
        energies, functions = lowest_dense(matrix, len(matrix), self.landscape.energies[0], self.quantum)
        # Each function is made positive at its last notable point, as Hermite's are.
        sizes = np.abs(functions[::-1])
        last = functions[::-1][(sizes > 0.1 * sizes.max(axis=0)).argmax(axis=0), np.arange(len(energies))]
        return AxisBasis(grid, hbar, energies, functions * (np.abs(last) / last), np.abs(kinetic.diagonal()))
