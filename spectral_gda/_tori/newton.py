"""Newton's method for an invariant torus, on a mode set that follows the spectrum of its steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from spectral_gda._numerics.modes import mode_set, transfer
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.frame import DISTORTION, Frame
from spectral_gda._tori.invariance import COARSE, NEAR_ROUNDING, WARNED, Defect
from spectral_gda._tori.origin import NEAR_TORUS
from spectral_gda._tori.spectrum import largest
from spectral_gda._tori.step import FAR, MANY_MODES, PATIENCE, newton_step, normals

# Work is counted in points of lattices. A step costs this much besides its own points.
OVERHEAD = 2000
# Continuation may carry a weak resonance along unresolved, up to this defect.
PASSABLE = 3e-2

# resonant: all that is left is in modes whose zones hold the torus. exhausted: it was still improving.
Ending = Literal["reached", "resonant", "stalled", "exhausted"]


@dataclass
class Budget:
    """The work left, counted in points of lattices."""

    left: float
    modes: int  # the most that a torus may have


class Attempt(NamedTuple):
    frame: Frame  # of the best torus seen
    end: Ending

    @property
    def defect(self) -> Defect:
        return self.frame.defect

    @property
    def is_close(self) -> bool:
        """Whether it is good enough to start from. A weak resonance need not be resolved to get past it."""
        defect, resonant = self.defect, self.end == "resonant"
        close = defect.size <= min(max(NEAR_ROUNDING * defect.noise, COARSE), PASSABLE)
        return (close or (resonant and defect.size <= PASSABLE)) and defect.problem.origin.keeps_labels(defect.torus)


# From a frame and the torus after its step: the torus moved to other actions, which the next step holds.
Steering = Callable[[Frame, Embedding], Embedding]


def refine(defect: Defect, goal: float, budget: Budget, steer: Steering | None = None) -> Attempt:
    """Improve a torus until its defect is below `goal`, no longer falls, or would take too long."""
    best = frame = Frame(_resolved(defect, goal, budget.modes))
    idle, mark = 0, np.inf  # `idle` counts the steps since the defect last halved, to `mark`
    before = np.inf
    while True:
        defect = frame.defect
        budget.left -= OVERHEAD + defect.lattice.size
        best = frame if defect.size < best.defect.size else best
        idle, mark = (0, defect.size) if defect.size < mark / 2 else (idle + 1, mark)
        aim = max(goal, 2 * defect.noise, WARNED / 3 * (len(defect.torus.k) > MANY_MODES))
        if defect.size <= aim:
            return Attempt(frame, "reached")
        if idle and frame.is_resonant:
            return Attempt(frame, "resonant")
        if idle >= PATIENCE or not np.isfinite(defect.size):
            return Attempt(best, "stalled")
        full = len(defect.torus.k) >= budget.modes and 2 * np.linalg.norm(defect.outside) ** 2 > defect.size**2
        if full or budget.left <= 0:
            return Attempt(best, "stalled" if idle and not full else "exhausted")
        near = defect.size <= NEAR_TORUS * defect.problem.reach and not defect.problem.is_stiff
        careful = not (near and defect.lattice.size <= SMALL_LATTICE and defect.size < FAR * before)
        torus, problem = advanced(frame, aim, careful=careful, with_normals=careful or bool(steer)), defect.problem
        before = defect.size
        budget.left -= defect.lattice.size * frame.solves / 3  # an iteration of GMRES costs a third of a step
        if steer and np.isfinite(torus.series).all() and (torus.actions[torus.oscillates] > 0).all():
            torus = steer(frame, torus)
            problem = replace(problem, choice=Choice.of_actions(torus.actions))
        if not np.isfinite(torus.coefficients).all() or (torus.actions[torus.oscillates] <= 0).any():
            return Attempt(best, "stalled")
        frame = Frame(_resolved(Defect(problem, torus), aim, budget.modes))


# On a lattice of up to this many points, most of a step's time is overhead.
SMALL_LATTICE = 4 * OVERHEAD
# A plain step keeps the modes for a gain of up to this factor. With fewer it would take more steps, and no less time.
PLAIN_GAIN = 2e-6
# Below this defect, ∂Z/∂J is good enough for the step or two that are left.
FINAL_STEPS = 1e-6


def after_plain_steps(defect: Defect, goal: float, budget: Budget) -> Defect:
    """The defect after as many of the frame's own steps as each halve it. They take most tori all the way.

    A step is taken in all the modes of the lattice, so that new modes are found and solved for at once. The outermost
    of them alias, but what that spoils shows in the next defect, on the next lattice.

    Such steps can leave an error in a mode with a small divisor, which would grow from stage to stage of a path. So
    they are only for a guess at the path's end, and are all undone if they fail while still far off.
    """
    problem, first = defect.problem, defect
    if problem.rank > 2 or problem.is_stiff:
        return defect
    while True:
        if defect.lattice.size > SMALL_LATTICE or not max(goal, 2 * defect.noise) < defect.size < np.inf:
            return defect
        allowed = max(DROPPED * goal, defect.size * max(PLAIN_GAIN, DROPPED * min(defect.size, FAR)))
        is_wide = np.linalg.norm(defect.outside) > allowed
        frame = Frame(defect.widened() if is_wide else defect)
        budget.left -= OVERHEAD + defect.lattice.size
        if frame.is_hindered:
            break
        torus = frame.defect.torus.moved(*frame.step())
        if defect.size > FINAL_STEPS:
            torus = replace(torus, series=np.concatenate([torus.series[:1], frame.normals(DISTORTION)]))
        if is_wide:
            kept = largest(_worth(defect, torus.coefficients), allowed, budget.modes)
            torus = torus.on_modes(mode_set(problem.origin.seeds, torus.k[kept]))
        if not np.isfinite(torus.series).all() or (torus.actions[torus.oscillates] <= 0).any():
            break
        if not (after := Defect(problem, torus)).size < defect.size / 2:
            break
        defect = after
    return defect if defect.size <= FINAL_STEPS else first


def with_clock_momenta(defect: Defect, most: int) -> Defect:
    """The defect of the same torus, once its clocks' momenta follow the work that the drive does on it.

    Those momenta act on nothing, so their equations are solved at once. A guess seldom has them, and Newton's method
    may not recover from that, since such a torus is not Lagrangian.
    """
    torus, field, k = defect.torus, defect.problem.field, defect.lattice.k
    rows = field.dofs + field.clocks
    if not len(rows) or not np.isfinite(defect.size):
        return defect
    # A mode that is next to a resonance is left to Newton's method.
    divisors = np.where(np.abs(defect.detunings) > COARSE * defect.problem.rate, 1j * defect.detunings, np.inf)
    sizes = np.linalg.norm(defect.modes[rows] * np.isfinite(divisors), axis=0)
    kept = largest(sizes, defect.noise, most - len(torus.k))
    kept[: len(torus.k)] = True
    filled = torus.on_modes(mode_set(k[kept]))
    change = transfer(defect.modes[rows] * defect.units.rows[rows] / divisors, k, filled.k)
    series = filled.series.copy()
    series[0, rows] += change
    # The work is quadratic in the amplitudes, and so grows as the actions of the oscillators that it is made of.
    own = field.oscillators
    parts = np.abs(filled.k[:, own].T) + torus.actions[own, None] * ~filled.k[:, own].any(axis=1)
    series[np.ix_(1 + own, rows)] += (parts / parts.sum(axis=0) / torus.actions[own, None])[:, None] * change
    return min(defect, Defect(defect.problem, replace(filled, series=series)), key=lambda each: each.size)


# Modes are added once more than this fraction of the next defect lies outside the set.
LEFT_OUT = 0.5
# The modes left out may together make this fraction of a defect. With more, the next step would add them again.
DROPPED = 0.2
# One step adds at most so many modes for each old one. More are the noise of a step that is failing.
GROWTH = 3


def _resolved(defect: Defect, goal: float, most: int) -> Defect:
    """The defect on a torus that has taken in the modes in which too much of it lies."""
    torus, count = defect.torus, len(defect.torus.k)
    if count >= most or not goal < defect.size < np.inf:
        return defect
    expected = _expected(defect, goal)
    if np.linalg.norm(defect.outside) <= LEFT_OUT * expected:
        return defect
    new = largest(defect.outside, DROPPED * expected, min(most - count, GROWTH * count))
    return Defect(defect.problem, torus.on_modes(mode_set(torus.k, defect.lattice.k[count:][new])))


# Modes are added for no greater gain than this in one step: with up to two angles, and with more, where they are dear.
GAIN = 1e-4, 1e-2


def _expected(defect: Defect, goal: float) -> float:
    """The defect after the next step, if Newton's method squares it."""
    gain = min(max(defect.size, GAIN[defect.problem.rank > 2]), FAR)
    return max(goal, defect.size * gain)


# A mode set is rebuilt, which is costly, only once no more than this fraction of it is needed.
PRUNED = 0.6


def advanced(frame: Frame, goal: float, *, careful: bool = True, with_normals: bool = True) -> Embedding:
    """The torus after a step, without the modes that it leaves empty, if they are many.

    A `careful` step is iterated, and one `with_normals` brings ∂Z/∂J up to date.
    """
    defect, torus, seeds = frame.defect, frame.defect.torus, frame.defect.problem.origin.seeds
    expected = _expected(defect, goal)
    step = newton_step(frame, expected, careful=careful)
    torus = torus.moved(*step)
    if with_normals:
        torus = replace(torus, series=np.concatenate([torus.series[:1], normals(frame, DISTORTION)]))
    sizes = _worth(defect, torus.coefficients)
    # A mode that is still changing by as much as itself may be only an error of the step.
    sizes[_worth(defect, step.coefficients) > sizes / 2] *= goal / expected
    kept = largest(sizes, DROPPED * goal, len(sizes))
    if np.count_nonzero(kept) + len(seeds) > PRUNED * len(kept):
        return torus
    return torus.on_modes(mode_set(seeds, torus.k[kept]))


def pruned(defect: Defect, torus: Embedding, allowed: float) -> Embedding:
    """A torus on the modes of the `defect`, less as many as can go at the price of an `allowed` defect."""
    sizes = _worth(defect, torus.coefficients)
    return torus.on_modes(mode_set(defect.problem.origin.seeds, torus.k[largest(sizes, allowed, len(sizes))]))


def _worth(defect: Defect, coefficients: np.ndarray) -> np.ndarray:
    """The defect that leaving out each mode would make."""
    units, count = defect.units, coefficients.shape[1]
    speeds = (1 + np.abs(defect.detunings[:count]) / units.rates[:, None]) * defect.weights[:, :count]
    scaled = coefficients.reshape(2, -1, count) * (speeds / units.sizes[:, :, None])
    sizes = np.sqrt((scaled.real**2 + scaled.imag**2).sum(axis=(0, 1)))
    sizes[0] = np.inf
    return np.asarray(sizes)
