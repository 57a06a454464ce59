"""Grids of one coordinate, each a discrete variable representation (DVR).

A state is a vector of √weight × ψ at the grid's points, so the basis is orthonormal and a function of the coordinate is
a diagonal matrix. A grid also measures how well it holds a state, in *parts* that can be refined one by one. Parts 0
and 1 are its two ends, and the others its interior.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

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
    exponents = 1.0, 1.0  # the powers of the distance as which a state vanishes at the ends

    @abstractmethod
    def derivative(self, order: int) -> np.ndarray:
        """The matrix of (d/dq)^order."""

    @abstractmethod
    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        """The matrix of −d/dq f d/dq, for a function f with these values at the points."""

    @abstractmethod
    def weyl(self, symbol: Symbol) -> np.ndarray:
        """The matrix of any function of q and p, in Weyl's order."""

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

    # The fraction of the wavenumbers, at the top, whose weight measures the error of the spacing. More waves than the
    # second number would reach those that a high level holds classically.
    TOP_BAND, MOST_WAVES = 0.12, 10

    def __init__(self, low: float, high: float, size: int) -> None:
        self.ends, self.spacing = (low, high), (high - low) / size
        self.points = (low + high) / 2 + self.spacing * (np.arange(size) - (size - 1) / 2)
        self.weights = np.full(size, self.spacing)

    def stiffness(self, factor: np.ndarray) -> np.ndarray:
        least, slope = factor.min(), self.derivative(1)
        return np.asarray(slope.T @ ((factor - least)[:, None] * slope) - least * self.derivative(2))

    def aliasing(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The error of a function's diagonal matrix, which comes from summing over the points in place of integrating.

        The sum over the points midway between them has the opposite error.
        """
        middles = (self.points + self.spacing / 2)[: None if self.is_periodic else -1]
        between = self.interpolation(middles) * np.sqrt(self.spacing)
        values = np.nan_to_num(function(np.append(self.points, middles)), posinf=0.0, neginf=0.0)
        at_points, at_middles = np.split(values, [len(self.points)])
        return np.asarray(np.diag(at_points) - between.T @ (at_middles[:, None] * between)) / 2

    def plane_waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The wavenumbers and the states (point, wave) of the plane waves that the points can carry."""
        steps = np.arange(len(self.points)) - (len(self.points) - 1) / 2
        waves = np.exp(2j * np.pi / len(steps) * np.outer(steps, steps)) / np.sqrt(len(steps))
        return 2 * np.pi * steps / (self.ends[1] - self.ends[0]), waves

    def _top_band(self, kinetic: np.ndarray) -> np.ndarray:
        size = len(self.points)
        waves = size // 2 - np.arange(np.clip(round(self.TOP_BAND * size / 2), 2, self.MOST_WAVES))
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
        # Moving an end by L changes the energy by up to L ħ² ψ'² / 2m. This takes L as half the grid.
        edges[np.arange(4), outer] = np.sqrt(kinetic[outer] * len(self.points) / 30)
        return np.vstack([edges, band]), np.repeat([0, 1, 2], [2, 2, len(band)])

    def wrapping(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The error of a function of the wavenumber, which is summed over plane waves as if the ends were joined.

        It is what `aliasing` is to a function of the position: the function reaches from one end around to the other.
        """
        wavenumbers, waves = self.plane_waves()
        step = wavenumbers[1] - wavenumbers[0]
        between = waves[:, :-1] * np.exp(0.5j * step * (self.points - self.points.mean()))[:, None]
        at_waves = (waves * function(wavenumbers)) @ waves.conj().T
        return np.asarray(at_waves - (between * function(wavenumbers[:-1] + step / 2)) @ between.conj().T) / 2

    def refined(self, excess: np.ndarray) -> SincGrid:
        (low, high), size = self.ends, len(self.points)
        left, right = (max(self._finer(part) - 1, 3 / size * (part > 1)) * 0.6 * (high - low) for part in excess[:2])
        # A state that is cut off at an end has short waves for that reason alone.
        cells = (
            size * (1 + (left + right) / (high - low)) * self._finer(excess[2] * (excess[2] > 0.1 * excess[:2].max()))
        )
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
