"""Newton's method for an invariant torus, on a mode set that follows the defect's spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import mode_set, modes_up_to
from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import Defect, Problem, Units
from spectral_gda._tori.linear import Linearisation


@dataclass
class Budget:
    """The work left, counted in numbers transformed."""

    left: float


class Attempt(NamedTuple):
    defect: Defect  # of the best torus seen
    least_residual: Defect  # of the torus on which H varies least, and so a resonance shows most plainly
    end: Literal["reached", "stalled", "exhausted"]  # exhausted: still improving when the modes or the work ran out


def refine(defect: Defect, goal: float, budget: Budget, *, most_modes: int = thresholds.MODES[0]) -> Attempt:
    """Improve a torus until its defect is below `goal`, no longer falls, or would take too many modes or too long."""
    best, flattest = defect, defect
    idle, mark = 0, defect.size  # the steps since the defect last halved, and its size then
    factor, most = thresholds.GROWTH
    while defect.size > goal:
        if idle >= thresholds.PATIENCE or not np.isfinite(defect.size):
            return Attempt(best, flattest, "stalled")
        if budget.left <= 0:
            return Attempt(best, flattest, "stalled" if idle else "exhausted")
        if defect.unresolved > max(goal / 2, min(factor * defect.resolved, most) * defect.resolved):
            if len(defect.torus.k) < (1 - thresholds.DROPPED) * most_modes:
                defect = measure(defect.problem, defect.torus.on_modes(_grown(defect, goal, most_modes)), budget)
            elif defect.unresolved > defect.resolved:
                return Attempt(best, flattest, "exhausted")
        if (stepped := _step(defect, goal, budget)) is None:
            return Attempt(best, flattest, "stalled")
        defect = stepped
        best = min(best, defect, key=lambda candidate: candidate.size)
        flattest = min(flattest, defect, key=lambda candidate: candidate.residual)
        idle, mark = (0, defect.size) if defect.size < mark / 2 else (idle + 1, mark)
    return Attempt(defect, flattest, "reached")


def polish(defect: Defect, goal: float, budget: Budget) -> Defect:
    """One more step on the modes at hand. It still improves the frequencies when all other modes are at rounding."""
    stepped = _step(defect, goal, budget) if defect.resolved > goal else None
    return stepped if stepped and stepped.resolved < defect.resolved else defect


def measure(problem: Problem, torus: Embedding, budget: Budget, lattice: Lattice | None = None) -> Defect:
    """The defect of `torus`, on a new lattice unless one is given."""
    dofs, pairs = problem.field.dofs, len(problem.field.hamiltonian.pairs)
    rows, room = 2 * dofs, thresholds.POINTS_A_MODE * len(torus.k) if dofs > thresholds.FEW_ANGLES else 0
    lattice = lattice or Lattice(torus.k, points=max(thresholds.LEAST_POINTS * min(dofs, 4), room))
    require_memory(
        8.0 * (lattice.size * (8 * rows + 3 * pairs) + len(torus.k) * rows * thresholds.MOST_PRODUCTS),
        "Raise the tolerance, or lower the actions.",
    )
    budget.left -= 4 * (thresholds.OVERHEAD + rows * lattice.size)  # two transforms, H, and the Hessian
    return Defect(problem, torus, lattice, Units(problem, torus), second=True)


def _step(defect: Defect, goal: float, budget: Budget) -> Defect | None:
    """The defect after one Newton step, shortened if need be. None if no such step helps."""
    size = defect.resolved
    if not np.isfinite(size):
        return None
    if size <= goal / 4:
        return defect
    reduction = float(np.clip(max(size, goal / 4 / size), *thresholds.REDUCTION))
    # Far from a torus the small divisors are still wrong, so a long solve that resolves them is wasted.
    most = thresholds.MOST_PRODUCTS // (1 if size < thresholds.COARSE else 4)
    change, shift, _, cost = Linearisation(defect).solve(defect.modes, defect.missing_actions, reduction, most)
    budget.left -= cost
    for length in thresholds.STEP_LENGTHS:
        trial = measure(defect.problem, defect.torus.moved(length * change, length * shift), budget, defect.lattice)
        if trial.resolved < (3 if length == 1 and size < thresholds.UPHILL else 1) * size:
            return trial
    return None


def _grown(defect: Defect, goal: float, most_modes: int) -> np.ndarray:
    """The mode set with the modes of the unresolved defect, and without those that carry nothing."""
    torus, units = defect.torus, defect.units
    allowed = max(goal / 4, thresholds.LEFT_OUT * defect.unresolved)
    modes, sizes, _ = defect.missing_modes
    wanted = _largest(sizes * units.weights(modes), allowed, most_modes - len(torus.k))
    speeds = 1 + np.abs(torus.k @ torus.frequencies) / units.rates.max()
    held = defect.amplitudes * speeds * units.weights(torus.k) + np.linalg.norm(defect.modes * defect.weights, axis=0)
    kept = _largest(held, thresholds.DROPPED * allowed, len(held))
    return mode_set(low_modes(len(torus.actions)), torus.k[kept], modes[wanted])


def _largest(sizes: np.ndarray, allowed: float, most: int) -> np.ndarray:
    """The fewest entries without which the norm of `sizes` is at most `allowed`, but no more than `most`."""
    order = np.argsort(sizes)
    return order[max(int(np.searchsorted(np.cumsum(sizes[order] ** 2), allowed**2, "right")), len(order) - most) :]


def low_modes(dofs: int) -> np.ndarray:
    """The modes up to second order, which every mode set holds."""
    return modes_up_to(dofs, 2)
