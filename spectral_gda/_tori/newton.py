"""Newton's method for an invariant torus, on a mode set that grows with the defect's spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import mode_set, modes_up_to
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import Defect, Problem, Units
from spectral_gda._tori.linear import MOST_PRODUCTS, OVERHEAD, Linearisation

_LEAST_POINTS = 256  # for each angle: a smaller lattice is no faster, and shows less of the spill
_ROOM = 12  # points for each mode, above three angles, where lattices do not keep products apart
_PATIENCE = 4  # steps in a row that may bring no gain
_REACH = 1e-4  # the share of the spill that one growth of the mode set leaves out


@dataclass
class Effort:
    """The work left, counted in numbers transformed so that results do not depend on the clock."""

    left: float


class Outcome(NamedTuple):
    defect: Defect  # of the best torus seen
    flattest: Defect  # of the one with the least residual, on which a resonance shows most plainly
    end: Literal["reached", "stalled", "full"]  # full: still improving when the modes or the work ran out


def refine(defect: Defect, goal: float, effort: Effort, *, most_modes: int) -> Outcome:
    """Improve a torus until its defect is below `goal`, no longer falls, or would take too many modes or too long."""
    problem, best, flattest = defect.problem, defect, defect
    idle, mark = 0, defect.size
    while defect.size > goal:
        if idle >= _PATIENCE or not np.isfinite(defect.size):
            return Outcome(best, flattest, "stalled")
        if effort.left <= 0:
            return Outcome(best, flattest, "stalled" if idle else "full")
        if defect.outside > max(goal / 2, min(0.3, 10 * defect.inside) * defect.inside):
            if len(defect.torus.k) < 0.9 * most_modes:
                defect = measure(problem, defect.torus.on_modes(_grown(defect, goal, most_modes)), effort)
            elif defect.outside > defect.inside:
                return Outcome(best, flattest, "full")
        if (stepped := _step(defect, goal, effort)) is None:
            return Outcome(best, flattest, "stalled")
        defect = stepped
        best = min(best, defect, key=lambda candidate: candidate.size)
        flattest = min(flattest, defect, key=lambda candidate: candidate.residual)
        # While the modes at hand are solved for easily, a slow gain only means that the spectrum is wide.
        enough = 0.9 if defect.outside > 3 * defect.inside else 0.5
        idle, mark = (0, defect.size) if defect.size < enough * mark else (idle + 1, mark)
    return Outcome(defect, flattest, "reached")


def polish(defect: Defect, goal: float, effort: Effort) -> Defect:
    """One more step on the modes at hand, which gains even where their spill is lost in rounding."""
    stepped = _step(defect, goal, effort) if defect.inside > goal else None
    return stepped if stepped and stepped.inside < defect.inside else defect


def measure(problem: Problem, torus: Embedding, effort: Effort, lattice: Lattice | None = None) -> Defect:
    """The defect of `torus`, on a new lattice unless one is given."""
    dofs, pairs = problem.field.dofs, len(problem.field.hamiltonian.pairs)
    rows, room = 2 * dofs, _ROOM * len(torus.k) if dofs > 3 else 0
    lattice = lattice or Lattice(torus.k, points=max(_LEAST_POINTS * min(dofs, 4), room))
    require_memory(
        8.0 * (lattice.size * (8 * rows + 3 * pairs) + len(torus.k) * rows * MOST_PRODUCTS),
        "Raise the tolerance, or lower the actions.",
    )
    effort.left -= 5 * (OVERHEAD + rows * lattice.size)
    return Defect(problem, torus, lattice, Units(problem, torus), second=True)


def _step(defect: Defect, goal: float, effort: Effort) -> Defect | None:
    """The defect after one Newton step, shortened if need be. None if no such step helps."""
    if not np.isfinite(defect.inside):
        return None
    if defect.inside <= goal / 4:
        return defect
    reduction = float(np.clip(max(defect.inside, 0.2 * goal / defect.inside), 1e-3, 0.03))
    # Far from a torus, the many small divisors that a long solve would resolve are not yet where they will be.
    most = MOST_PRODUCTS if defect.inside < 1e-4 else MOST_PRODUCTS // 5
    change, shift, _, cost = Linearisation(defect).solve(defect.modes, defect.missing_actions, reduction, most)
    effort.left -= cost
    for length in (1.0, 0.4, 0.1):
        trial = measure(defect.problem, defect.torus.moved(length * change, length * shift), effort, defect.lattice)
        # A step that passes a small divisor may raise a small defect once, and still be the right one.
        if trial.inside < (3 if length == 1 and defect.inside < 1e-2 else 1) * defect.inside:
            return trial
    return None


def _grown(defect: Defect, goal: float, most_modes: int) -> np.ndarray:
    """The mode set with the modes that the defect spills into, and without those that carry nothing."""
    torus, units = defect.torus, defect.units
    allowed = max(goal / 4, _REACH * defect.outside, 0.01 * min(defect.inside, 1.0) ** 2)
    modes, sizes, _ = defect.beyond
    wanted = _largest(sizes * units.weights(modes), allowed, max(16, min(most_modes - len(torus.k), 8 * len(torus.k))))
    speeds = 1 + np.abs(torus.k @ torus.frequencies) / units.rates.max()
    held = defect.strength * speeds * units.weights(torus.k) + np.linalg.norm(defect.modes * defect.weights, axis=0)
    return mode_set(low_modes(len(torus.actions)), torus.k[_largest(held, allowed / 10, len(held))], modes[wanted])


def _largest(sizes: np.ndarray, allowed: float, most: int) -> np.ndarray:
    """The fewest entries without which the norm of `sizes` is at most `allowed`, but no more than `most`."""
    order = np.argsort(sizes)
    return order[max(int(np.searchsorted(np.cumsum(sizes[order] ** 2), allowed**2, "right")), len(order) - most) :]


def low_modes(dofs: int) -> np.ndarray:
    """The modes up to second order, which every mode set holds."""
    return modes_up_to(dofs, 2)
