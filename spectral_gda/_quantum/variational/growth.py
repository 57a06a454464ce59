"""The loop that grows the basis until the levels settle."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spectral_gda._numerics.memory import fits_in_memory, require_memory
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._progress import Progress
from spectral_gda._quantum.request import require_few
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.checks import AxisCheck, LevelChecks
from spectral_gda._quantum.variational.eigen import SUBSPACE, purest
from spectral_gda._quantum.variational.grids import AxisGrid
from spectral_gda._quantum.variational.plan import BasisPlan
from spectral_gda._quantum.variational.product import ProductOperator, along
from spectral_gda._quantum.variational.solver import ADVICE, MOST_WORK, LevelSolver
from spectral_gda._quantum.variational.targets import LevelTargets

# The estimates of perturbation theory are multiplied by at least this, and by more if the growth shows them too small.
SAFETY = 4.0
MOST_ROUNDS = 40  # a long tail takes the most, about ten
CRUDE = 1e-2  # in quanta: a basis with larger errors says little about the grids, or about the size that is needed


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
    is_cut: bool  # whether the continuum begins below the last level asked for


class BasisGrowth:
    """Finds the levels of a plan.

    Each round diagonalises H, checks every coordinate's functions and grid, and enlarges those that limit a level.
    `latest` holds the last finished round, and `shortfall` says what ended the growth before the levels had settled.
    """

    def __init__(
        self, plan: BasisPlan, tolerance: float | None, threshold_below: Callable[[float], float], progress: Progress
    ) -> None:
        self._given, self._threshold_below, self._progress = tolerance, threshold_below, progress
        self._plan, self._threshold = plan, np.inf
        self._solver = LevelSolver(plan, 0.0)
        self.latest: Diagonalisation | None = None
        self.shortfall = ""

    def run(self) -> Diagonalisation:
        self._begin(self._plan)
        if all(self._round() for _ in range(MOST_ROUNDS)):
            self.shortfall = f"it had grown {MOST_ROUNDS} times"
        assert self.latest is not None
        return self.latest

    def _begin(self, plan: BasisPlan) -> None:
        self._plan, self._block_size = plan, plan.with_guards(plan.count)
        require_memory(self._memory(plan.sizes, plan.grids), ADVICE)
        self._bases = [reference.basis(grid) for reference, grid in zip(plan.references, plan.grids, strict=True)]
        self._sizes = [basis.whole_multiplets(plan.covering(j, basis)) for j, basis in enumerate(self._bases)]
        require_memory(self._memory(self._sizes, plan.grids), ADVICE)
        # In a skew valley the diagonal of H is far above the energies that perturbation theory should divide by.
        self._safety = self._least_safety = SAFETY / np.sqrt(min(reference.softening for reference in plan.references))
        self._solver, self._searched_at = LevelSolver(plan, self._solver.work), np.nan
        self._guess: np.ndarray | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # the last round's levels, and its raw estimates
        self._accuracy = 1e-4 * plan.quantum  # a basis that is far from enough need not be diagonalised well

    def _memory(self, sizes: Sequence[int], grids: Sequence[AxisGrid]) -> float:
        size, points = float(math.prod(sizes)), np.array([len(grid.points) for grid in grids], float)
        numbers = (
            (2 * SUBSPACE + 6) * self._block_size * size + 10 * size * (points / sizes).max() + 8 * points @ points
        )
        return float((8 if self._plan.is_real else 16) * numbers)

    def _targets(self, energies: np.ndarray) -> LevelTargets:
        return LevelTargets(self._plan, energies, self._threshold, self._given)

    def _solver_errors(self, energies: np.ndarray) -> np.ndarray:
        """The errors that the eigensolver may leave."""
        wanted = np.maximum(self._targets(energies).resolving(), 4 * EPSILON * (np.abs(energies) + self._plan.quantum))
        return np.asarray(np.maximum(wanted / (4 * self._safety), self._accuracy))

    def _round(self) -> bool:
        """Diagonalise, check and grow. False if there is nothing more to do."""
        plan = self._plan
        operator = ProductOperator(plan.terms, self._bases, self._sizes, is_capped=True)
        block = self._solver.lowest(operator, self._block_size, self._guess, self._solver_errors)
        energies, self._guess = block.values, block.vectors.reshape(-1, *self._sizes)
        self._threshold = self._threshold_below(energies[-1])
        targets, checks = self._targets(energies), LevelChecks(plan, self._bases, operator, block)
        self._solver.work += checks.work
        bound, rounding = targets.bound, checks.rounding

        raw = block.errors + sum(check.of_functions for check in checks.axes)
        self._calibrate(energies[:bound], raw[:bound], rounding[:bound])
        by_axis = np.array([self._safety * check.of_functions + check.of_grid.sum(axis=1) for check in checks.axes])
        errors = by_axis.sum(axis=0) + self._safety * block.errors
        self.latest = Diagonalisation(
            plan,
            self._bases,
            energies[:bound],
            purest(energies, block.vectors, rounding).reshape(self._guess.shape)[:bound],
            (errors + rounding)[:bound],
            self._given or max(targets.tolerance, 4 * rounding[:bound].max(initial=0.0)),
            int(by_axis[:, : max(bound, 1)].max(axis=1).argmax()),
            targets.is_cut,
        )
        excess = (errors / np.maximum(targets.allowed, rounding)).max()
        self._progress(" × ".join(map(str, self._sizes)) + " functions", 1 - np.log10(np.clip(excess, 1.0, 1e8)) / 8)

        if self._solver.work > MOST_WORK:
            self.shortfall = "it had reached its limit on work, about a minute's"
            return False
        if self._widen(energies, targets):
            return True
        needed = self._needed(energies, targets, checks, is_near=excess < 100)
        was_rough = self._accuracy > 0 and (self._safety * block.errors > targets.resolving() / 3 + rounding).any()
        is_crude = bool(raw[:bound].max(initial=0.0) > CRUDE * plan.quantum)
        self._accuracy = 1e-5 * plan.quantum * is_crude
        # Once the sum of the errors is small enough, no part is held to its share of it.
        needed *= 100 if (errors <= needed).all() else 1
        # A missed level is sought on the first basis that is not crude, where that is cheap, and again if levels move.
        if not is_crude and not abs(self._searched_at - energies[: max(bound, 1)].mean()) < 1e-3 * plan.quantum:
            if (more := self._solver.missed(operator, block, targets)) is not None:
                self._guess = np.vstack([block.vectors, more]).reshape(-1, *self._sizes)
                return True
            self._searched_at = energies[: max(bound, 1)].mean()
        return self._grow(checks.axes, needed, is_crude) or bool(was_rough)

    def _calibrate(self, energies: np.ndarray, raw: np.ndarray, rounding: np.ndarray) -> None:
        """Compare how far the growth moved the levels with what the last round's estimates foretold."""
        if self._last is not None and len(self._last[0]) == len(energies):
            moved, foretold = np.abs(self._last[0] - energies).sum(), (self._last[1] - raw).sum()
            if foretold > 100 * rounding.sum():
                self._safety = float(np.clip(3 * moved / foretold, self._least_safety, 300.0))
        self._last = energies, raw

    def _widen(self, energies: np.ndarray, targets: LevelTargets) -> bool:
        """Begin anew if the levels reach wells that the plan left out, or are more than it foresaw."""
        plan, is_full = self._plan, targets.bound + 2 > len(energies)
        require_few(targets.bound, plan.below)
        reach, is_short = min(targets.top, energies[-1]), is_full and plan.below is not None
        if is_short or not plan.has_wells_up_to(reach):
            self._begin(
                BasisPlan(plan.landscape, len(energies) * 3 // 2 if is_short else plan.count, plan.below, reach)
            )
            return True
        self._block_size = plan.with_guards(targets.bound + targets.is_cut)
        return is_full and len(energies) < min(self._block_size, math.prod(self._sizes))

    def _needed(self, energies: np.ndarray, targets: LevelTargets, checks: LevelChecks, *, is_near: bool) -> np.ndarray:
        """The error to aim at in each level, without its rounding. It is less beside a splitting that is in doubt.

        The two levels of a doublet share most of their error and their rounding, and only the difference spoils the
        splitting. That is judged once the levels are near their tolerance, and while the work so far is modest.
        """
        rounding = checks.rounding
        shifts = sum(check.quadrature - check.truncation for check in checks.axes)
        of_grids = sum(check.of_grid.sum(axis=1) for check in checks.axes)
        differences = self._safety * (np.abs(np.diff(shifts)) + np.abs(np.diff(of_grids)))
        is_spoilt = (differences > np.maximum(targets.for_gaps, rounding[1:] / 10)) & (np.diff(energies) > rounding[1:])
        is_spoilt &= is_near and self._solver.work < MOST_WORK / 6
        # With one coordinate it costs little to resolve every gap level by level.
        resolving = np.maximum(targets.resolving(is_spoilt | (len(self._sizes) == 1)), rounding / 10)
        return np.asarray(np.minimum(resolving, np.maximum(targets.allowed - rounding, rounding)))

    def _grow(self, checks: list[AxisCheck], needed: np.ndarray, is_crude: bool) -> bool:
        """Enlarge the bases and refine the grids that miss their shares of the errors. False if none could be."""
        sizes = [self._next_size(j, check, needed) for j, check in enumerate(checks)]
        grids = [
            basis.grid if is_crude and size > check.size else self._next_grid(j, check, needed, size > check.size)
            for j, (basis, check, size) in enumerate(zip(self._bases, checks, sizes, strict=True))
        ]
        changed = [j for j, basis in enumerate(self._bases) if not np.array_equal(grids[j].points, basis.grid.points)]
        if sizes == self._sizes and not changed:
            self.shortfall = "no grid could be refined further"
            return False
        if not fits_in_memory(self._memory(sizes, grids)):
            self.shortfall = "a larger one would not fit in memory"
            return False
        bases, states = list(self._bases), self._guess
        assert states is not None
        for j in changed:
            old, bases[j], self._last = bases[j], self._plan.references[j].basis(grids[j]), None
            self._solver.work += 10.0 * len(bases[j]) ** 3
            if len(sizes) > 1:  # a wider grid has more functions below the same energy
                reached = int(np.searchsorted(bases[j].energies, old.energies[sizes[j] - 1], "right"))
                sizes[j] = max(sizes[j], min(reached, sizes[j] + len(bases[j]) - len(old)))
            sizes[j] = bases[j].whole_multiplets(sizes[j])
        for j, size in enumerate(sizes):
            states = along(_overlaps(bases[j], size, self._bases[j], self._sizes[j]), states, j)
        self._bases, self._sizes, self._guess = bases, sizes, states
        return True

    def _next_size(self, axis: int, check: AxisCheck, needed: np.ndarray) -> int:
        basis, dofs = self._bases[axis], len(self._sizes)
        # A crude basis foretells badly, so the product grows at most fiftyfold in a round, or each factor twofold.
        size = min(check.size_for(needed / (2 * dofs * self._safety)), int(check.size * max(50 ** (1 / dofs), 2)))
        # If a level lives on the last functions, the next ones may hold another, though H does not couple the two.
        assert self._guess is not None
        last = np.moveaxis(self._guess, axis + 1, 1)[np.isfinite(needed), -2:]
        if (np.abs(last.reshape(len(last), -1)) ** 2).sum(axis=1).max() > 0.01:
            size = max(size, check.size + 2 + check.size // 4)
        if size == check.size:
            return size
        # The whole grid needs no check, which repays its last functions. After a crude basis they are likely needed.
        is_crude = check.of_functions.max() > CRUDE * self._plan.quantum
        return (
            len(basis)
            if (size / len(basis)) ** (dofs - 1) > (0.6 if is_crude else 0.9) and dofs > 1
            else basis.whole_multiplets(size)
        )

    def _next_grid(self, axis: int, check: AxisCheck, needed: np.ndarray, is_growing: bool) -> AxisGrid:
        grid, errors = self._bases[axis].grid, check.of_grid.copy()
        if is_growing:  # too few functions leave noise all over the grid, which is not its fault
            errors *= errors > 10 * check.of_functions[:, None]
        errors /= needed[:, None] / (2 * len(self._sizes))
        if errors.sum(axis=1).max() <= 1:
            return grid
        # If no part is too much alone, the worst ones are refined.
        excess = errors.max(axis=0)
        return self._plan.refined(axis, grid, excess * max(1.0, 3 / excess.max()))


def _overlaps(new: AxisBasis, size: int, old: AxisBasis, old_size: int) -> np.ndarray:
    """The matrix that carries amplitudes from one basis to another."""
    if new is old:
        return np.eye(size, old_size)
    values = old.grid.interpolation(new.grid.points) @ old.functions[:, :old_size]
    return np.asarray(new.functions[:, :size].conj().T @ (np.sqrt(new.grid.weights)[:, None] * values))
