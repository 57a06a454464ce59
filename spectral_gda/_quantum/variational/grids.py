"""Grids of one coordinate, each a discrete variable representation (DVR).

A state is a vector of √weight × ψ at the grid's points, so the basis is orthonormal and a function of the coordinate is
a diagonal matrix. A grid also measures how well it holds a state, in *parts* that can be refined one by one. Parts 0
and 1 are its two ends, and the others its interior.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

Symbol = Callable[[np.ndarray, np.ndarray], np.ndarray]  # a function of the position and the wavenumber p/ħ


class AxisGrid(ABC):
    """What all grids have."""

    kind: str  # its name in a saved spectrum
    points: np.ndarray
    weights: np.ndarray
    ends: tuple[float, float]
    is_periodic: bool

    @abstractmethod
    def derivative(self, order: int) -> np.ndarray:
        """The matrix of (d/dq)^order."""

    @abstractmethod
    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        """The matrix of −d/dq f d/dq, for a function f with these values at the points."""

    def weyl(self, symbol: Symbol) -> np.ndarray:
        """The matrix of any function of q and p, in Weyl's order. Only evenly spaced grids have it."""
        raise NotImplementedError

    @abstractmethod
    def interpolation(self, positions: np.ndarray) -> np.ndarray:
        """The matrix (position, point) from a state to its values ψ."""

    @abstractmethod
    def probes(self, kinetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows (row, point) that measure the grid's errors, and the part that each row belongs to.

        The squares of their products with a state add up to about the error of its energy. `kinetic` is the diagonal
        of the matrix of the kinetic energy.
        """

    @abstractmethod
    def refined(self, excess: np.ndarray) -> AxisGrid:
        """A better grid, given each part's error over the error allowed."""


class EvenGrid(AxisGrid):
    """Evenly spaced points, in the middles of `size` cells between the `ends`."""

    # The fraction of the wavenumbers, at the top, whose weight measures the error of the spacing.
    TOP_BAND = 0.12

    def __init__(self, low: float, high: float, size: int) -> None:
        self.ends, self.spacing = (low, high), (high - low) / size
        self.points = (low + high) / 2 + self.spacing * (np.arange(size) - (size - 1) / 2)
        self.weights = np.full(size, self.spacing)

    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        least, slope = factor.min(), self.derivative(1)
        return np.asarray(slope.T @ ((factor - least)[:, None] * slope) - least * self.derivative(2))

    def _top_band(self, kinetic: np.ndarray) -> np.ndarray:
        size = len(self.points)
        waves = size // 2 - np.arange(max(2, round(self.TOP_BAND * size / 2)))
        phases = 2 * np.pi / size * np.outer(waves, np.arange(size))
        # The shortest wave has three times the mean kinetic energy.
        return np.asarray(np.vstack([np.cos(phases), np.sin(phases)]) * np.sqrt(6 * np.median(kinetic) / size))

    @staticmethod
    def _finer(excess: float) -> float:
        """The factor on the number of points. It supposes that the error falls tenfold with each 6% more of them."""
        return float(np.clip(1.1 + 0.06 * np.log10(excess), 1.15, 1.6)) if excess > 1 else 1.0


class SincGrid(EvenGrid):
    """Colbert and Miller's grid on a line: a sinc function at each point, and no state beyond the ends."""

    kind, is_periodic = "sinc", False

    def derivative(self, order: int) -> np.ndarray:
        # Integrate (ik)^order exp(ikd) over |k| < π by parts, one order at a time.
        steps = np.arange(1, len(self.points))
        signs, column = 1.0 - 2 * (steps % 2), np.zeros(len(steps))
        for n in range(1, order + 1):
            column = (n % 2 * (-1) ** (n // 2) * np.pi ** (n - 1) * signs - n * column) / steps
        centre = 0.0 if order % 2 else (-1) ** (order // 2) * np.pi**order / (order + 1)
        column = np.append(centre, column) / self.spacing**order
        return np.asarray(linalg.toeplitz(column, (-1) ** order * column))

    def weyl(self, symbol: Symbol) -> np.ndarray:
        """⟨a|H|b⟩ is the Fourier transform in p of the symbol at the midpoint of a and b."""
        size = len(self.points)
        middles = self.points[0] + self.spacing / 2 * np.arange(2 * size - 1)
        waves = 2 * np.pi * np.fft.fftfreq(2 * size + 1, self.spacing)
        values = np.broadcast_to(symbol(middles[:, None], waves), (len(middles), len(waves)))
        a, b = np.ogrid[:size, :size]
        return np.asarray(np.fft.ifft(values, axis=1)[a + b, a - b])

    def interpolation(self, positions: np.ndarray) -> np.ndarray:
        inside = (positions >= self.ends[0]) & (positions <= self.ends[1])
        steps = (np.clip(positions, *self.ends)[:, None] - self.points) / self.spacing
        return np.asarray(np.sinc(steps) * inside[:, None] / np.sqrt(self.spacing))

    def probes(self, kinetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outer, band = [0, 1, -2, -1], self._top_band(kinetic)
        edges = np.zeros((4, len(self.points)))
        edges[np.arange(4), outer] = np.sqrt(kinetic[outer])
        return np.vstack([edges, band]), np.repeat([0, 1, 2], [2, 2, len(band)])

    def refined(self, excess: np.ndarray) -> SincGrid:
        (low, high), size = self.ends, len(self.points)
        left, right = (max(self._finer(part) - 1, 3 / size * (part > 1)) * 0.6 * (high - low) for part in excess[:2])
        cells = size * (1 + (left + right) / (high - low)) * self._finer(excess[2])
        return SincGrid(low - left, high + right, 2 * int(np.ceil(cells / 2)))


class FourierGrid(EvenGrid):
    """Plane waves on a circle, as values at an odd number of points."""

    kind, is_periodic = "fourier", True

    def derivative(self, order: int) -> np.ndarray:
        waves = 2 * np.pi * np.fft.fftfreq(len(self.points), self.spacing)
        column = np.fft.ifft((1j * waves) ** order).real
        return np.asarray(linalg.circulant((column + (-1) ** order * np.roll(column[::-1], 1)) / 2))

    def weyl(self, symbol: Symbol) -> np.ndarray:
        """Between two plane waves, it is the Fourier coefficient of the symbol at the mean of their momenta."""
        size, unit = len(self.points), 2 * np.pi / (self.ends[1] - self.ends[0])
        positions = self.points[0] + self.spacing / 2 * np.arange(2 * size)
        means = unit / 2 * np.arange(1 - size, size)
        values = np.broadcast_to(symbol(positions, means[:, None]), (len(means), len(positions)))
        m, n = np.ogrid[:size, :size]
        waves = np.exp(2j * np.pi / size * (m * (n - size // 2) % size)) / np.sqrt(size)
        return np.asarray(waves @ np.fft.fft(values, axis=1)[m + n, m - n] @ waves.conj().T / (2 * size))

    def interpolation(self, positions: np.ndarray) -> np.ndarray:
        size = len(self.points)
        turns = ((positions[:, None] - self.points) / (size * self.spacing) + 0.5) % 1 - 0.5
        return np.asarray(np.sinc(size * turns) / np.sinc(turns) / np.sqrt(self.spacing))

    def probes(self, kinetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Wells that repeat m times couple only every m-th wave, so a narrow band may be empty by symmetry. The caller
        # has to ask for enough points that it is not.
        band = self._top_band(kinetic)
        return band, np.full(len(band), 2)

    def refined(self, excess: np.ndarray) -> FourierGrid:
        return FourierGrid(*self.ends, int(len(self.points) * self._finer(excess[2]) + 2) | 1)


# The degree of the polynomials on an element. A lower one needs more points for a smooth state, and a higher one wastes
# them on the small elements beside a singularity.
DEGREE = 14


@cache
def lobatto(degree: int = DEGREE) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Lobatto's nodes and weights on [−1, 1], and the matrices from values to Legendre coefficients and to slopes."""
    top = legendre.Legendre.basis(degree)
    inner = top.deriv().roots().real
    inner -= top.deriv()(inner) / top.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
    values = top(nodes)
    slopes = values[:, None] / values / (nodes[:, None] - nodes + np.eye(degree + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    return nodes, 2 / (degree * (degree + 1) * values**2), np.linalg.inv(legendre.legvander(nodes, degree)), slopes


class ElementGrid(AxisGrid):
    """Finite elements between the `edges`, with polynomials on Lobatto's points.

    The state is continuous, and is zero at both ends unless the grid is periodic. Elements can be as unequal as walls,
    kinks and long tails need, but they carry no derivative above the second. `limits` are the walls, or infinite.
    """

    kind = "elements"
    # An element at a wall is cut at this fraction of its length, Babuška's grading for a power of the distance.
    GRADING = 0.15

    def __init__(
        self, edges: np.ndarray, limits: tuple[float, float] = (-np.inf, np.inf), *, is_periodic: bool = False
    ) -> None:
        self.edges, self.limits, self.is_periodic = edges, limits, is_periodic
        self.ends, self._halves = (float(edges[0]), float(edges[-1])), np.diff(edges) / 2
        nodes, weights, *_ = lobatto()
        total = DEGREE * len(self._halves)
        # The point of each node (element, node). An end at which the state is zero has the number of points.
        self._places = (DEGREE * np.arange(len(self._halves))[:, None] + np.arange(DEGREE + 1)) % total
        self._places = self._places if is_periodic else (self._places - 1) % total
        size = total - (not is_periodic)
        self.weights = np.bincount(self._places.ravel(), np.outer(self._halves, weights).ravel())[:size]
        self.points = (edges[:-1, None] + np.outer(self._halves, 1 + nodes[:-1])).ravel()[total - size :]

    @cached_property
    def _scales(self) -> np.ndarray:
        """What turns a state's entry into ψ, at each node (element, node)."""
        return np.asarray(np.append(self.weights**-0.5, 0.0)[self._places])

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

    def derivative(self, order: int) -> np.ndarray:
        if order == 2:
            return -self.stiffness(np.ones(len(self.points)))
        _, weights, _, slopes = lobatto()
        block = weights[:, None] * slopes
        return self._assembled((block - block.T)[None] / 2)

    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        nodes, weights, _, slopes = lobatto()
        values = np.append(factor, 0.0)[self._places]
        if not self.is_periodic:  # f is not given at the ends, where it may be singular, so it is extrapolated
            carried = legendre.legvander(nodes[:1], DEGREE - 2) @ np.linalg.inv(
                legendre.legvander(nodes[1:-1], DEGREE - 2)
            )
            for element, inner in ((0, values[0, 1:-1]), (-1, values[-1, -2:0:-1])):
                change = (carried @ (inner - inner[0])).item()
                values[element, element] = inner[0] + np.clip(change, -abs(inner[0]), abs(inner[0]))
        weighted = values * weights / self._halves[:, None]
        return self._assembled(slopes.T @ (weighted[:, :, None] * slopes))

    def interpolation(self, positions: np.ndarray) -> np.ndarray:
        low, high = self.ends
        positions = low + (positions - low) % (high - low) if self.is_periodic else np.clip(positions, low, high)
        elements = np.clip(np.searchsorted(self.edges, positions) - 1, 0, len(self._halves) - 1)
        local = (positions - self.edges[elements]) / self._halves[elements] - 1
        inside = self.is_periodic | ((positions > low) & (positions < high))
        return self._rows(elements, legendre.legvander(local, DEGREE) @ lobatto()[2] * inside[:, None])

    def probes(self, kinetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two highest Legendre coefficients of each element, and the slope at each end that is no wall."""
        _, weights, coefficients, slopes = lobatto()
        count, middle = len(self._halves), DEGREE // 2
        # ħ²/2m over the half-length of each element.
        unit = kinetic[self._places[:, middle]] * self._halves * weights[middle] / (weights @ slopes[:, middle] ** 2)
        elements = np.repeat(np.arange(count), 2)
        rows = np.tile(coefficients[-2:], (count, 1)) * np.sqrt(DEGREE * (DEGREE + 1) * unit[elements, None])
        sides = [side for side in (0, -1) if not self.is_periodic and self.ends[side] != self.limits[side]]
        rows = np.vstack([slopes[sides] * np.sqrt(4 * unit[sides, None]), rows])
        ends = np.array(sides, int)
        return self._rows(np.append(ends % count, elements), rows), np.append(-ends, elements + 2)

    def refined(self, excess: np.ndarray) -> ElementGrid:
        edges, lengths, new = self.edges, 2 * self._halves, []
        for element in np.flatnonzero(excess[2:] > 1):
            at_wall = [edges[element + side] == self.limits[side] for side in (0, 1)]
            cuts = self.GRADING ** np.arange(1, 2 + (excess[2 + element] > 1e4))
            fractions = cuts if at_wall[0] else 1 - cuts if at_wall[1] else np.array([0.5])
            new += list(edges[element] + lengths[element] * fractions)
        for side, sign in ((0, -1), (-1, 1)):
            if excess[-side] > 1:
                steps = lengths[side] * np.array([2, 8] if excess[-side] > 1e4 else [2])
                new += list(np.clip(edges[side] + sign * steps, *self.limits))
        return ElementGrid(np.union1d(edges, new), self.limits, is_periodic=self.is_periodic)
