"""The loop that grows the basis until the levels settle."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._numerics.memory import fits_in_memory, require_memory
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._progress import Progress
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.checks import AxisCheck, check_axis, grid_errors, means
from spectral_gda._quantum.variational.eigen import SUBSPACE, Eigenblock, davidson, purest, stored_eigenpairs
from spectral_gda._quantum.variational.elements import ElementGrid
from spectral_gda._quantum.variational.plan import BasisPlan
from spectral_gda._quantum.variational.product import ProductOperator, along
from spectral_gda._quantum.variational.terms import WeylTerm
from spectral_gda._text import limits

DEFAULT_TOLERANCE = 1e-8  # of the mean spacing
SPLITTING_ERROR = 2e-3  # the fraction of its size to which each gap between two levels is resolved, down to rounding
# A level above the last one wanted need only be known to this fraction of the gap between them.
GAP_FRACTION = 1 / 8
# The estimates of perturbation theory are multiplied by at least this, and by more if the growth shows them too small.
SAFETY = 4.0
# The most multiplications for one call, which take about a minute, and the most rounds of growth.
MOST_WORK, MOST_ROUNDS = 6e11, 40
ADVICE = 'Ask for fewer levels, or take method = "series" for one well of many oscillators.'


@dataclass(frozen=True)
class Diagonalisation:
    """The levels on one basis. Energies leave out H's constant term."""

    plan: BasisPlan
    bases: list[AxisBasis]
    energies: np.ndarray
    states: np.ndarray  # (level, *axes)
    errors: np.ndarray
    tolerance: float
    weakest: int  # the coordinate that adds most to the errors
    threshold: float  # of the continuum, if it left out levels that were wanted. Otherwise infinite


def mean_spacing(energies: np.ndarray, count: int, quantum: float) -> float:
    """That of the first `count` levels. One level or one multiplet has none, and takes it from the `quantum`."""
    return float(max(np.ptp(energies[:count]) / (count - 1), 1e-3 * quantum)) if count > 1 else quantum


class BasisGrowth:
    """Finds the lowest `count` levels, or those `below` an excitation.

    Each round diagonalises H, checks every coordinate's functions and grid, and enlarges those that limit a level.
    `latest` holds the last finished round, and `shortfall` says what ended the growth before the levels had settled.
    """

    def __init__(
        self, plan: BasisPlan, tolerance: float | None, threshold: Callable[[float], float], progress: Progress
    ) -> None:
        self._plan, self._given, self._threshold_below, self._progress = plan, tolerance, threshold, progress
        self._count, self._threshold, self._safety, self._work = plan.count, np.inf, SAFETY, 0.0
        self.latest: Diagonalisation | None = None
        self.shortfall = ""

    def run(self) -> Diagonalisation:
        self._begin(self._plan)
        for _ in range(MOST_ROUNDS):
            if not self._round():
                break
        else:
            self.shortfall = f"the basis had grown {MOST_ROUNDS} times"
        assert self.latest is not None
        return self.latest

    def _begin(self, plan: BasisPlan) -> None:
        self._plan, self._block_size = plan, self._with_guards(self._count)
        require_memory(self._memory(plan.sizes, [len(grid.points) for grid in plan.grids]), ADVICE)
        self._bases = [reference.basis(grid) for reference, grid in zip(plan.references, plan.grids, strict=True)]
        self._sizes = [basis.whole_multiplets(plan.covering(j, basis)) for j, basis in enumerate(self._bases)]
        self._guess: np.ndarray | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # the last round's levels, and its raw estimates
        self._accuracy = 1e-5 * plan.quantum  # a basis that is far from enough need not be diagonalised well

    def _with_guards(self, count: int) -> int:
        """More levels are followed than are wanted, since a larger basis may bring one of them down among those."""
        return count + 2 + count // 8 + min(len(self._plan.wells) - 1, 2)

    def _memory(self, sizes: Sequence[int], points: Sequence[int]) -> float:
        size = float(math.prod(sizes))
        widest = size * max(whole / part for whole, part in zip(points, sizes, strict=True))
        numbers = (2 * SUBSPACE + 6) * self._block_size * size + 10 * widest + 8 * sum(n**2 for n in points)
        return (8 if self._plan.is_real else 16) * numbers

    def _operator(self, terms: Sequence[WeylTerm], sizes: Sequence[int]) -> ProductOperator:
        tops = sum(basis.energies[n - 1] - basis.energies[0] for basis, n in zip(self._bases, sizes, strict=True))
        return ProductOperator(terms, self._bases, sizes, 10 * (tops + self._plan.quantum))

    def _wanted(self, energies: np.ndarray) -> tuple[int, int]:
        """How many of these levels are asked for, and how many of those are bound."""
        below = self._plan.below
        count = self._count if below is None else int(np.searchsorted(energies, energies[0] + below))
        return count, min(count, int(np.searchsorted(energies, self._threshold)))

    def _allowed(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each level's allowed error, the smaller one that would resolve its gaps, and the tolerance."""
        plan, (count, bound) = self._plan, self._wanted(energies)
        spacing = mean_spacing(energies, max(bound, 1), plan.quantum)
        tolerance = self._given or DEFAULT_TOLERANCE * spacing
        top = energies[0] + plan.below if plan.below else energies[count - 1] if count <= len(energies) else np.inf
        allowed = np.maximum((energies - min(top, self._threshold)) * GAP_FRACTION, tolerance)
        allowed[:bound] = tolerance
        # The first level of the continuum shows whether another would be bound on a wider grid. The others do nothing.
        continuum = np.flatnonzero(energies >= self._threshold)
        allowed[continuum] = np.maximum(allowed[continuum], plan.faintest_binding)
        allowed[continuum[1:]] = np.inf
        gaps = np.diff(energies[:bound], prepend=-np.inf, append=np.inf)
        fine = allowed.copy()
        if not self._given:
            fine[:bound] = np.minimum(tolerance, SPLITTING_ERROR * np.minimum(gaps[1:], gaps[:-1]))
        return allowed, fine, tolerance

    def _diagonalise(self, operator: ProductOperator) -> Eigenblock:
        plan, size, count = self._plan, operator.size, min(self._block_size, operator.size)
        # Up to this size LAPACK takes less time than the iteration.
        if size <= max(300, 16 * count) and fits_in_memory(64.0 * size**2):
            self._work += size * operator.work + size**3
            return stored_eigenpairs(operator(np.eye(size)).T, count, plan.landscape.energies[0], plan.quantum)

        def may_go_on(new: int, held: int) -> bool:
            self._work += (
                new * operator.work + (4 * new + 2 * count) * held * size * (operator.dtype.itemsize // 8) ** 2 + 3e6
            )
            return self._work < MOST_WORK

        def allowed(energies: np.ndarray) -> np.ndarray:
            least = 4 * EPSILON * (np.abs(energies) + plan.quantum)
            return np.asarray(
                np.maximum(np.maximum(self._allowed(energies)[1], least) / (10 * self._safety), self._accuracy)
            )

        # The lowest product states are always among the first vectors, so that no class of symmetry can be lost.
        start = np.zeros((count * (2 if self._guess is None else 1), size), operator.dtype)
        start[np.arange(len(start)), np.argsort(operator.diagonal, kind="stable")[: len(start)]] = 1.0
        if self._guess is not None:
            start = np.vstack([self._guess.reshape(len(self._guess), size), start])
        return davidson(operator, operator.diagonal, start, count, allowed, plan.quantum, may_go_on)

    def _round(self) -> bool:
        """Diagonalise, check and grow. False if there is nothing more to do."""
        plan, sizes = self._plan, self._sizes
        operator = self._operator(plan.terms, sizes)
        block = self._diagonalise(operator)
        energies, states = block.values, block.vectors.reshape(-1, *sizes)
        self._guess = states
        self._threshold = self._threshold_below(energies[-1])
        count, bound = self._wanted(energies)
        allowed, fine, tolerance = self._allowed(energies)

        checks = [self._check(operator, block, j) for j in range(len(sizes))]
        of_grids = [grid_errors(*pair, states) for pair in zip(plan.references, self._bases, strict=True)]
        rounding = self._rounding(energies, states)
        for check in checks:
            check.quadrature[np.abs(check.quadrature) < 2 * rounding] = 0.0
        raw = block.errors + sum(check.error for check in checks)
        self._calibrate(energies[:bound], raw[:bound], rounding[:bound])
        of_basis, of_grid = np.array([check.error for check in checks]), np.array([e.sum(axis=1) for e in of_grids])
        by_axis = self._safety * of_basis + of_grid
        errors = by_axis.sum(axis=0) + self._safety * block.errors
        if not self._given:
            tolerance = max(tolerance, 4 * rounding[:bound].max(initial=0.0))
        is_cut = bound < count or (plan.below is not None and energies[0] + plan.below > self._threshold)
        self.latest = Diagonalisation(
            plan,
            self._bases,
            energies[:bound],
            purest(energies, block.vectors, rounding).reshape(states.shape)[:bound],
            (errors + rounding)[:bound],
            tolerance,
            int(by_axis[:, : max(bound, 1)].max(axis=1).argmax()),
            self._threshold if is_cut else np.inf,
        )
        allowed = np.maximum(allowed - rounding, rounding)
        self._progress(
            " × ".join(map(str, sizes)) + " functions", 1 - np.log10(np.clip((errors / allowed).max(), 1.0, 1e8)) / 8
        )

        # The two levels of a doublet share most of their error and of their rounding, and only the difference spoils
        # the splitting. With one coordinate it costs little to resolve each level that well.
        fine = np.maximum(np.minimum(fine, allowed), rounding / 10)
        shifts = sum(check.quadrature - check.truncation for check in checks)
        differences = self._safety * (np.abs(np.diff(shifts)) + np.abs(np.diff(of_grid.sum(axis=0))))
        is_spoilt = (differences > np.maximum(fine[1:], fine[:-1])) & (np.diff(energies) > rounding[1:])
        is_spoilt &= (errors < 100 * allowed).all() and self._work < MOST_WORK / 6
        needed = np.where(np.append(is_spoilt, False) | np.append(False, is_spoilt) | (len(sizes) == 1), fine, allowed)
        was_rough = self._accuracy > 0 and (self._safety * block.errors > fine / 4).any()
        self._accuracy = 1e-6 * plan.quantum * (raw[:bound].max(initial=0.0) > 1e-2 * plan.quantum)
        if self._work > MOST_WORK:
            self.shortfall = "the limit on work, about a minute's, was reached"
            return False
        if self._widen(energies, count, bound):
            return True
        if (errors <= needed).all():  # no part is then held to its share
            needed = 100 * needed
        return self._grow(states, checks, of_grids, needed) or bool(was_rough)

    def _check(self, operator: ProductOperator, block: Eigenblock, axis: int) -> AxisCheck:
        whole, sizes = len(self._bases[axis]), list(operator.shape)
        terms = [term for term in self._plan.terms if axis in term.axes]
        if all(len(term.axes) == 1 for term in terms):  # nothing is coupled to it, so its functions are exact
            return AxisCheck(np.zeros(len(block.values)), np.zeros((len(block.values), whole)), sizes[axis])
        if sizes[axis] == whole:
            return check_axis(operator, operator, operator.diagonal, block, axis, self._plan.quantum)
        narrow, wide = (self._operator(terms, [*sizes[:axis], n, *sizes[axis + 1 :]]) for n in (sizes[axis], whole))
        self._work += len(block.values) * (narrow.work + wide.work)
        return check_axis(narrow, wide, operator.diagonal, block, axis, self._plan.quantum)

    def _rounding(self, energies: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The levels' rounding errors. The matrix elements on a grid are as large as its kinetic diagonal."""
        sizes = np.abs(energies)
        for j, basis in enumerate(self._bases):
            sizes += means(basis.projected("kinetic", basis.kinetic.copy, self._sizes[j]), states, j)
        return np.asarray(4 * EPSILON * sizes + self._plan.landscape.rounding)

    def _calibrate(self, energies: np.ndarray, raw: np.ndarray, rounding: np.ndarray) -> None:
        """Compare how far the growth moved the levels with what the last round's estimates foretold."""
        if self._last is not None and len(self._last[0]) == len(energies):
            moved, foretold = np.abs(self._last[0] - energies).sum(), (self._last[1] - raw).sum()
            if foretold > 100 * rounding.sum():
                self._safety = float(np.clip(3 * moved / foretold, SAFETY, 300.0))
        self._last = energies, raw

    def _widen(self, energies: np.ndarray, count: int, bound: int) -> bool:
        """Begin anew if the levels reach wells that the plan left out, or are more than it foresaw."""
        plan = self._plan
        if bound > limits.LEVELS:
            raise CaseError(f"more than {limits.LEVELS} levels lie below {plan.below:g}; choose some `states`")
        top = energies[min(count, len(energies)) - 1] if plan.below is None else energies[0] + plan.below
        is_short = plan.below is not None and bound + 2 > len(energies)
        if is_short:
            self._count = 2 * len(energies)
        if is_short or not plan.has_wells_up_to(min(top, self._threshold)):
            self._begin(BasisPlan(plan.landscape, self._count, plan.below, reach=min(top, self._threshold)))
            return True
        self._block_size = self._with_guards(bound + (bound < count))
        return self._block_size > len(energies) and len(energies) < math.prod(self._sizes) and bound + 2 > len(energies)

    def _grow(
        self,
        states: np.ndarray,
        checks: list[AxisCheck],
        of_grids: Sequence[np.ndarray],
        needed: np.ndarray,
    ) -> bool:
        """Enlarge the bases and refine the grids that miss their shares of the errors. False if none could be."""
        plan, dofs = self._plan, len(checks)
        sizes, grids = [], []
        for j, (basis, check, errors) in enumerate(zip(self._bases, checks, of_grids, strict=True)):
            size = check.size_for(needed / (2 * dofs * self._safety))
            # If a level lives on the last functions, the next ones may hold another, though H does not couple the two.
            last = np.moveaxis(states[np.isfinite(needed)], j + 1, 1)[:, -2:]
            if (np.abs(last.reshape(len(last), -1)) ** 2).sum(axis=1).max() > 0.01:
                size = max(size, check.size + 2 + check.size // 4)
            sizes.append(
                size if size == check.size else basis.whole_multiplets(size) if size < 0.9 * len(basis) else len(basis)
            )
            # Too few functions leave noise far from the wells, which is not the grid's fault.
            noisy = slice(None) if isinstance(basis.grid, ElementGrid) else slice(2)
            errors[:, noisy] *= errors[:, noisy] > 30 * check.error[:, None] * (sizes[j] > check.size)
            excess = (errors / needed[:, None]).max(axis=0) * 3 * dofs
            if (errors.sum(axis=1) / needed).max() * 3 * dofs > 1:
                excess *= min(max(1.0, 3 / excess.max()), len(excess))
                grids.append(plan.refined(j, basis.grid, excess))
            else:
                grids.append(basis.grid)
        changed = [j for j in range(dofs) if not np.array_equal(grids[j].points, self._bases[j].grid.points)]
        if sizes == self._sizes and not changed:
            self.shortfall = "no grid could be refined further"
            return False
        if not fits_in_memory(self._memory(sizes, [len(grid.points) for grid in grids])):
            self.shortfall = "a larger basis would not fit in memory"
            return False
        bases = list(self._bases)
        for j in changed:
            bases[j] = plan.references[j].basis(grids[j])
            self._work += 10.0 * len(bases[j]) ** 3
            # A wider grid has more functions below the same energy.
            reached = np.searchsorted(bases[j].energies, self._bases[j].energies[sizes[j] - 1], "right")
            sizes[j] = bases[j].whole_multiplets(
                max(sizes[j], min(int(reached), sizes[j] + len(bases[j]) - len(self._bases[j])))
                if dofs > 1
                else sizes[j]
            )
            self._last = None
        for j in range(dofs):
            states = along(_overlaps(bases[j], sizes[j], self._bases[j], self._sizes[j]), states, j)
        self._bases, self._sizes, self._guess = bases, sizes, states
        return True


def _overlaps(new: AxisBasis, size: int, old: AxisBasis, old_size: int) -> np.ndarray:
    """The matrix that carries amplitudes from one basis to another."""
    if new is old:
        return np.eye(size, old_size)
    values = old.grid.interpolation(new.grid.points) @ old.functions[:, :old_size]
    return np.asarray(new.functions[:, :size].conj().T @ (np.sqrt(new.grid.weights)[:, None] * values))
