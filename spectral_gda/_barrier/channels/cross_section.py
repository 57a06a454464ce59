"""The bound coordinates together: a basis of products for them, and the matrices of H in it at any x.

H is a sum of terms f(q) p_i p_j, f(q) p_i and f(q). In Weyl's order the first is the Hermitian part of
p_i f p_j − (ħ²/4) ∂_i ∂_j f, and the second that of f p_i.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from spectral_gda._barrier.channels.cuts import ADVICE, BoundCuts, common_functions
from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._errors import CaseError
from spectral_gda._numerics.memory import require_memory


class Separated(NamedTuple):
    """A term of H, as the Hermitian part of Σ_r (p_x^left factor_r(x) p_x^right) ⊗ matrix_r."""

    left: int
    right: int
    factors: np.ndarray  # (r, x)
    matrices: np.ndarray  # (r, function, function)


def check_separates(landscape: BarrierLandscape) -> None:
    """Raise `CaseError` unless H is quadratic in the momenta, and far out the motion along x is free."""
    if not all(term.is_polynomial and sum(term.powers) <= 2 for term in landscape.terms):
        raise CaseError("Coupled channels need an H that is at most quadratic in the momenta.")
    points, speed = landscape.valley.points, landscape.dofs + landscape.axis
    if not (landscape.inverse_masses(points)[landscape.axis] > 0).all():
        raise CaseError(f"Coupled channels need a positive mass all along {landscape.name}.")
    for side, sign in ((0, "-"), (-1, "+")):
        widths = landscape.widths(points[:, [side]])[:, 0]
        units = np.append(widths, landscape.case.hbar / widths)[:, None]
        probes = points[:, [side]] + 0.3 * units * np.random.default_rng(0).uniform(-1, 1, (len(points), 4))
        probes[landscape.axis], probes[speed] = points[landscape.axis, side], points[speed, side] + units[speed]
        velocities = landscape.hamiltonian.derivatives(probes, 1).gradient[speed]
        if np.ptp(velocities) > 1e-9 * np.abs(velocities).max():
            raise CaseError(
                f"As {landscape.name} goes to {sign}infinity, its velocity still depends on the bound coordinates or "
                "on their momenta. Coupled channels need coordinates in which the motions separate far out."
            )


class CrossSection:
    """Products of the bound coordinates' functions, for the states up to the energy `top` and `extra` quanta more.

    At any one x, the lowest eigenstates in this basis are the channels. `counts[n]` of them are open, or at most n
    quanta above an open one.
    """

    def __init__(self, landscape: BarrierLandscape, cuts: list[BoundCuts], top: float, extra: int) -> None:
        self._landscape, states = landscape, [cut.states(top, extra) for cut in cuts]
        self._grids = [each.grid for each in states]
        ground = float((landscape.valley.energies + sum(each.energies[:, 0] for each in states)).min())
        ladders = [(each.energies - each.energies[:, :1]).min(axis=0) for each in states]
        ladders = [
            ladder[: np.count_nonzero(ladder <= max(top - ground, 0.0)) + extra * cut.stride]
            for ladder, cut in zip(ladders, cuts, strict=True)
        ]
        require_memory(40.0 * np.prod([float(len(ladder)) for ladder in ladders]), ADVICE)
        is_open = np.asarray(reduce(np.add.outer, ladders, np.zeros(())) <= max(top - ground, 0.0))
        is_wanted, self.counts = is_open, np.full(extra + 1, is_open.sum())
        for quanta in range(1, extra + 1):
            is_wanted = _grown(is_wanted, [cut.stride for cut in cuts])
            self.counts[quanta] = is_wanted.sum()
        bases = [
            common_functions(each, len(ladder), cut.stride)
            for each, ladder, cut in zip(states, ladders, cuts, strict=True)
        ]
        self._functions = [functions for functions, _ in bases]
        self._products = np.argwhere(is_wanted[np.ix_(*(stages for _, stages in bases))])  # (product, coordinate)
        self.size = len(self._products)

    def _table(self, derivative: int | None) -> np.ndarray:
        """The products (grid point, product), differentiated by the coordinate in this place if it is a bound one."""
        table = np.ones((1, self.size))
        for j, grid, functions, chosen in zip(
            self._landscape.bound, self._grids, self._functions, self._products.T, strict=True
        ):
            factor = (grid.derivative(1) @ functions if j == derivative else functions)[:, chosen]
            table = (table[:, None] * factor).reshape(-1, self.size)
        return table

    def terms(self, x: np.ndarray) -> list[Separated]:
        """H at these x."""
        landscape, shape = self._landscape, tuple(len(grid.points) for grid in self._grids)
        require_memory(8.0 * np.prod(shape, dtype=float) * ((3 + len(shape)) * self.size + 4 * len(x)), ADVICE)
        tables = {j: self._table(j) for j in (None, *landscape.bound)}
        tables[landscape.axis] = tables[None]
        terms = []
        for left, right, values in self._coefficients(x):
            if not np.isfinite(values).all():
                raise CaseError(f"H is not finite somewhere within reach of the valley along {landscape.name}.")
            # A formula is a short sum of products of a function of x and one of the rest, which the SVD finds.
            along, sizes, across = np.linalg.svd(values.reshape(len(values), -1), full_matrices=False)
            rank = int((sizes > 1e-15 * sizes[0]).sum())
            rows = np.broadcast_to(across[:rank].reshape(rank, *values.shape[1:]), (rank, *shape))
            matrices = np.array([tables[left].T @ (row.reshape(-1, 1) * tables[right]) for row in rows])
            factors = np.broadcast_to((along[:, :rank] * sizes[:rank]).T, (rank, len(x)))
            if rank:
                terms.append(Separated(int(left == landscape.axis), int(right == landscape.axis), factors, matrices))
        return terms

    def _coefficients(self, x: np.ndarray) -> Iterator[tuple[int | None, int | None, np.ndarray]]:
        """Each term as ∂_left† f ∂_right: the places of its two derivatives, and f over x and the grids."""
        landscape, hbar = self._landscape, self._landscape.case.hbar
        mesh = np.meshgrid(x, *(grid.points for grid in self._grids), indexing="ij", sparse=True)
        values = dict(zip([landscape.axis, *landscape.bound], mesh, strict=True))
        one = np.ones((1,) * landscape.dofs)
        for term in landscape.terms:
            match np.repeat(np.arange(landscape.dofs), term.powers).tolist():
                case [i, j]:
                    yield i, j, hbar**2 * one * term.factor(values)
                    if {i, j} <= {*term.factor.variables}:
                        yield None, None, -(hbar**2) / 4 * one * term.factor.second_derivative(i, j, values)
                case [j]:
                    yield None, j, -1j * hbar * one * term.factor(values)
                case _:
                    yield None, None, one * term.factor(values)

    def labels(self) -> np.ndarray:
        """A number for each product, by which degenerate channels are told apart and put in order."""
        return np.asarray(self._products @ np.sqrt(1 + np.arange(len(self._grids)) / np.pi))


def _grown(flags: np.ndarray, strides: list[int]) -> np.ndarray:
    """The states, over a grid of quantum numbers, that are flagged or are one quantum above a flagged one."""
    grown = flags.copy()
    for axis, stride in enumerate(strides):
        for step in range(1, stride + 1):
            np.moveaxis(grown, axis, 0)[step:] |= np.moveaxis(flags, axis, 0)[:-step]
    return grown
