"""A grid of finite elements, for walls, kinks, long tails and wells of unlike sizes."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spectral_gda._errors import CaseError
from spectral_gda._quantum.variational.grids import DEGREE, AxisGrid, Symbol, lobatto

# An H with such terms never gets elements, so only a dipole can ask for them.
BEYOND_SQUARES = "beside a wall, a kink or a long tail, a dipole may hold a momentum only up to its square"


class ElementRule(NamedTuple):
    """Nodes on [−1, 1] and the matrices that act on the values ψ there. Stacked, it describes a whole mesh."""

    nodes: np.ndarray
    weights: np.ndarray  # ∫ ψ² = Σ weight × ψ²
    coefficients: np.ndarray  # gives the Legendre coefficients of the polynomial φ = ψ / w
    slopes: np.ndarray  # gives w φ'


@lru_cache(maxsize=16)
def _end_rule(exponent: float) -> ElementRule:
    """The rule for ψ = w φ with w = (1 + x)^exponent. The node at −1 is idle.

    It is Radau's for the weight w² / (1 + x), so that it is exact for a Coulomb pole too.
    """
    # Golub's method: change the last entry of that weight's Jacobi matrix, so that 1 is an eigenvalue.
    n, power = np.arange(DEGREE), max(2 * exponent - 1, 0.0)
    beside = 2 * n[1:] * (n[1:] + power) / ((2 * n[1:] + power) * np.sqrt((2 * n[1:] + power) ** 2 - 1))
    diagonal = np.append(power / (power + 2), power**2 / ((2 * n[1:] + power) * (2 * n[1:] + power + 2)))
    matrix = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    matrix[-1, -1] = 1 + beside[-1] ** 2 * np.linalg.inv(matrix[:-1, :-1] - np.eye(DEGREE - 1))[-1, -1]
    nodes, vectors = np.linalg.eigh(matrix)
    nodes[-1] = 1.0
    factors, gaps = (1 + nodes) ** exponent, nodes[:, None] - nodes + np.eye(DEGREE)
    slopes = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    weights = 2 ** (power + 1) / (power + 1) * vectors[0] ** 2 / (1 + nodes) ** power
    coefficients = np.linalg.inv(legendre.legvander(nodes, DEGREE - 1)) / factors
    return ElementRule(
        np.append(-1.0, nodes),
        np.append(0.0, weights),
        np.pad(coefficients, ((0, 1), (1, 0))),
        np.pad(factors[:, None] * slopes / factors, ((1, 0), (1, 0))),
    )


class ElementGrid(AxisGrid):
    """Finite elements between the `edges`, with polynomials on Lobatto's points.

    Elements can be as unequal as walls, kinks and long tails need, but they carry no derivative above the second. The
    state is continuous. Unless the grid is periodic, it vanishes at each end as the distance to one of the `exponents`.
    `limits` are the walls, or infinite.
    """

    # An element at a wall is cut at this fraction of its length, Babuška's grading for a power of the distance.
    GRADING = 0.15
    # Where the exponent at a wall is not the state's own, the last coefficients there understate the error so much.
    WALL_FACTOR = 100.0

    def __init__(
        self,
        edges: np.ndarray,
        limits: tuple[float, float] = (-np.inf, np.inf),
        exponents: tuple[float, float] = (1.0, 1.0),
        *,
        is_periodic: bool = False,
    ) -> None:
        self.edges, self.limits, self.exponents, self.is_periodic = edges, limits, exponents, is_periodic
        self.kind = "periodic elements" if is_periodic else "elements"
        self.ends, self._halves = (float(edges[0]), float(edges[-1])), np.diff(edges) / 2
        rules = [ElementRule(*lobatto())] * len(self._halves)
        # For each end, its element and the sign that leads inwards.
        self._sides = [] if is_periodic else [(0, 1), (-1, -1)]
        if not is_periodic:
            nodes, weights, coefficients, slopes = _end_rule(exponents[1])
            signs = (-1.0) ** np.arange(DEGREE + 1)[:, None]
            rules[0] = _end_rule(exponents[0])
            rules[-1] = ElementRule(-nodes[::-1], weights[::-1], signs * coefficients[:, ::-1], -slopes[::-1, ::-1])
        self._rules = ElementRule(*map(np.array, zip(*rules, strict=True)))
        total = DEGREE * len(self._halves)
        # The point of each node (element, node). An idle node has the number of points.
        self._places = (
            DEGREE * np.arange(len(self._halves))[:, None] + np.arange(DEGREE + 1) - (not is_periodic)
        ) % total
        size = total - (not is_periodic)
        self.weights = np.bincount(self._places.ravel(), (self._halves[:, None] * self._rules.weights).ravel())[:size]
        self.points = (edges[:-1, None] + self._halves[:, None] * (1 + self._rules.nodes[:, :-1])).ravel()[
            total - size :
        ]
        self._scales = np.append(self.weights**-0.5, 0.0)[self._places]  # these turn a state's entries into ψ

    def _assembled(self, blocks: np.ndarray) -> np.ndarray:
        size = len(self.points)
        matrix = np.zeros((size + 1, size + 1))
        blocks = blocks * self._scales[:, :, None] * self._scales[:, None]
        np.add.at(matrix, (self._places[:, :, None], self._places[:, None]), blocks)
        return matrix[:size, :size]

    def _rows(self, elements: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        """Rows over the points, from rows (row, node) over the values ψ in one element each."""
        rows = np.zeros((len(elements), len(self.points) + 1))
        np.add.at(rows, (np.arange(len(elements))[:, None], self._places[elements]), by_node * self._scales[elements])
        return rows[:, :-1]

    def weyl(self, symbol: Symbol) -> np.ndarray:
        raise CaseError(BEYOND_SQUARES)

    def derivative(self, order: int) -> np.ndarray:
        if order > 2:
            raise CaseError(BEYOND_SQUARES)
        if order == 2:
            return -self.stiffness(np.ones(len(self.points)))
        blocks = self._rules.weights[:, :, None] * self._rules.slopes
        return self._assembled((blocks - blocks.transpose(0, 2, 1)) / 2)

    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        """In an element at an end, ∫ f (wφ)'² = ∫ f w² φ'² − ∫ (f w')' w φ² + [f w' w φ²]."""
        nodes, weights, _, slopes = self._rules
        values = np.append(factor, 0.0)[self._places]
        blocks = slopes.transpose(0, 2, 1) @ ((values * weights)[:, :, None] * slopes)
        for side, sign in self._sides:
            own = np.arange(DEGREE + 1)[::sign][1:]
            s, f, distances = self.exponents[side], values[side, own], 1 + sign * nodes[side, own]
            # At a wall f may be a power m of the distance times a smooth function g.
            m = (
                np.log(f[1] / f[0]) / np.log(distances[1] / distances[0])
                if self.ends[side] == self.limits[side]
                else 0.0
            )
            m = np.round(2 * np.nan_to_num(m)) / 2
            g = f / distances**m
            rates = (
                sign * slopes[side][np.ix_(own, own)] @ (distances**s * (g - g[0])) * distances ** (m - s)
                + m * f / distances
            )
            blocks[side, own, own] -= weights[side, own] * s * ((s - 1) * f / distances + rates) / distances
            blocks[side, own[-1], own[-1]] += s * f[-1] / 2
        return self._assembled(blocks / self._halves[:, None, None])

    def interpolation(self, positions: np.ndarray) -> np.ndarray:
        (low, high), count = self.ends, len(self._halves)
        positions = low + (positions - low) % (high - low) if self.is_periodic else np.clip(positions, low, high)
        elements = np.clip(np.searchsorted(self.edges, positions) - 1, 0, count - 1)
        local = np.clip((positions - self.edges[elements]) / self._halves[elements] - 1, -1.0, 1.0)
        rows = np.einsum("pc,pcn->pn", legendre.legvander(local, DEGREE), self._rules.coefficients[elements])
        for side, sign in self._sides:
            rows *= np.where(elements == side % count, (1 + sign * local) ** self.exponents[side], 1.0)[:, None]
        return self._rows(elements, rows)

    def probes(self, kinetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two highest Legendre coefficients of each element, and the slope at each end that is no wall."""
        count, middle = len(self._halves), DEGREE // 2
        _, weights, _, slopes = lobatto()
        # ħ²/2m over the half-length of each element.
        unit = kinetic[self._places[:, middle]] * self._halves * weights[middle] / (weights @ slopes[:, middle] ** 2)
        tops = self._rules.coefficients[:, -2:].copy()
        rows, elements, parts = [], [], []
        for side, sign in self._sides:
            tops[side] = self._rules.coefficients[side, -3:-1]
            if self.ends[side] == self.limits[side]:
                tops[side] *= np.sqrt(self.WALL_FACTOR)
            else:  # moving an end by L changes the energy by up to L ħ² ψ'² / 2m
                slope = (-sign) ** np.arange(DEGREE + 1) @ self._rules.coefficients[side]
                rows.append(slope * np.sqrt(unit[side] * (self.ends[1] - self.ends[0]) / (2 * self._halves[side])))
                elements.append(side % count)
                parts.append(-side)
        inner = np.repeat(np.arange(count), 2)
        by_node = np.vstack([*rows, tops.reshape(2 * count, -1) * np.sqrt(DEGREE * (DEGREE + 1) * unit[inner, None])])
        return self._rows(np.array([*elements, *inner]), by_node), np.array([*parts, *(inner + 2)])

    def refined(self, excess: np.ndarray) -> ElementGrid:
        edges, lengths, new = self.edges, 2 * self._halves, []
        # A shorter element would be lost in the rounding of its points.
        is_divisible = lengths > 1e-9 * np.maximum(
            np.abs(edges[:-1]), 1e-3 * np.median(lengths[lengths > 1e-6 * lengths.max()])
        )
        for element in np.flatnonzero((excess[2:] > 1) & is_divisible):
            at_wall = [edges[element + side] == self.limits[side] and not self.is_periodic for side in (0, 1)]
            cuts = self.GRADING ** np.arange(1, 2 + (excess[2 + element] > 1e2) + (excess[2 + element] > 1e5))
            fractions = cuts if at_wall[0] else 1 - cuts if at_wall[1] else np.array([0.5])
            new += list(edges[element] + lengths[element] * fractions)
        for side, sign in self._sides:
            if excess[-side] > 1:
                steps = max(2 * lengths[side], (edges[-1] - edges[0]) / 8) * np.array([1, 4])
                new += list(np.clip(edges[side] - sign * steps, *self.limits))
        return ElementGrid(np.union1d(edges, new), self.limits, self.exponents, is_periodic=self.is_periodic)
