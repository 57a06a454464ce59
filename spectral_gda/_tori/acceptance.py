"""Whether the best attempt is an invariant torus, and if so its numbers and their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.continuation import Followed
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.family import with_normals
from spectral_gda._tori.field import Field
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.invariance import COARSE, INVARIANT, NEAR_ROUNDING, RESIDUAL_ALLOWANCE, WARNED
from spectral_gda._tori.newton import Attempt, Budget
from spectral_gda._tori.origin import TorusProblem
from spectral_gda._tori.refusal import obstacle, refusal, resonance_of
from spectral_gda._tori.start import Start

# The numbers in this file decide the outcome of a search, which docs/tori.md describes.

# The defect that is aimed for, over the relative tolerance: with one or two angles, and with more, where modes cost
# more. The energy would be content with far less, but the points err in proportion to the defect.
GOAL_PER_TOLERANCE = 0.03, 0.3
# Rounding allows no lower goal than the first, and one above the second would hardly tell a torus from none.
GOAL_RANGE = 3e-13, 1e-7
# The goal has a margin, so a defect that stalls within this factor of it still counts as having met it.
NEAR_GOAL = 10
# With more angles than this, each digit of the points costs so many modes that only the tolerance is enforced.
FEW_ANGLES = 3
# A resonance up to this order rules a torus out as soon as it matters to the energy.
LOW_ORDER = 8


@dataclass(frozen=True)
class Target:
    """The torus that is asked for, and how accurately."""

    choice: Choice
    given_tolerance: float | None  # None for the default, which is relative to the torus's own energy
    coarse: bool = False  # whether the torus is wanted only as a start for another
    budget: Budget | None = None  # one limit for all its paths and for other searches too, in place of one for each

    def tolerance(self, problem: TorusProblem) -> float:
        return self.given_tolerance or DEFAULT_TOLERANCE * problem.scale

    def goal(self, problem: TorusProblem) -> float:
        """The size of the defect to aim for. With one or two angles, a loose tolerance would save next to nothing."""
        if self.coarse:
            return COARSE
        relative = self.tolerance(problem) / (problem.scale or 1.0)
        if problem.rank <= 2:
            relative = min(relative, DEFAULT_TOLERANCE)
        goal = GOAL_PER_TOLERANCE[problem.rank > 2] * relative
        return float(np.clip(goal, *GOAL_RANGE))

    def is_met_by(self, frame: Frame) -> bool:
        """Whether the energy and the residual are as good as asked, or as rounding lets them be."""
        defect = frame.defect
        tolerance = self.tolerance(defect.problem)
        return (
            self.coarse
            or defect.size <= NEAR_ROUNDING * defect.noise
            or (
                defect.size <= INVARIANT
                and 2 * defect.residual <= RESIDUAL_ALLOWANCE * tolerance
                and 2 * frame.energy_error <= tolerance
            )
        )


@dataclass(frozen=True)
class Found:
    """An invariant torus of one subsystem, with its errors. Its actions are in the units of `field`."""

    field: Field
    torus: Embedding
    actions: np.ndarray
    energy: float
    energy_error: float
    residual: float = 0.0
    shortfall: str = ""  # the text of a warning, if the torus misses the tolerance
    frame: Frame | None = None  # that of `torus` before a tiny action was lowered again; None at rest


def at_rest(target: Target, start: Start) -> Found:
    """The torus of an equilibrium or of a steady rotation, which needs no search and errs only by rounding."""
    field, actions = start.field, target.choice.actions
    torus = start.torus(actions)
    points = torus.points(probe_angles(field.dofs))
    energy = float(field.motion(points[:, :1])[0][0])
    # The energy is a sum of terms of this size, each of which is rounded.
    terms = abs(energy) + float(np.abs(actions * torus.frequencies).sum())
    error = 4 * (field.rounding(points)[0] + 2 * EPSILON * terms) + EPSILON * abs(energy + field.constant)
    shortfall = ""
    if target.given_tolerance and error > target.given_tolerance:
        shortfall = f"{_missed(error, target.given_tolerance)}. {_ROUNDING}"
    return Found(field, torus, actions, energy + field.constant, error, shortfall=shortfall)


_ROUNDING = "Rounding allows no better. Raise the tolerance."


def _missed(error: float, tolerance: float) -> str:
    return f"its energy_error is {error:.2g}, above the tolerance {tolerance:.2g}"


def accept(target: Target, followed: Followed) -> Found:
    """The torus at the end of a path, with its errors. Raises `NoTorus` if there is none, or it is not invariant."""
    attempt = followed.attempt
    if attempt is None or not attempt.is_close:
        raise refusal(followed, target.choice)
    frame, defect = attempt.frame, attempt.defect
    problem, field = defect.problem, defect.problem.field
    torus, actions, energy, lift_error = _corrected(target.choice, frame)

    # Measure the defect and the residual again at points off the lattice, where a mode that aliases on it shows.
    points, velocities = torus.motion(probe_angles(field.dofs))
    energies, true_velocities = field.motion(points)
    speeds = defect.units.sizes.reshape(-1, 1) * defect.units.rates.max()
    drift = float(np.linalg.norm((true_velocities - velocities) / speeds) / np.sqrt(len(energies)))
    size, residual = max(defect.size, drift), max(defect.residual, float(energies.std()))

    terms = float(np.abs(defect.torus.actions * torus.frequencies).sum() + np.abs(defect.energies).mean())
    rounding = 4 * problem.rounding[0] + np.log2(defect.lattice.size) * EPSILON * terms + lift_error
    error = frame.energy_error + rounding
    tolerance = target.given_tolerance or max(target.tolerance(problem), 4 * rounding) or np.inf
    at_rounding = size <= NEAR_ROUNDING * defect.noise
    missed_goal = not (target.coarse or at_rounding or size <= NEAR_GOAL * target.goal(problem))
    negligible = max(tolerance, DEFAULT_TOLERANCE * problem.scale, rounding) / 2
    if not np.isfinite(drift) or (missed_goal and not _is_invariant(attempt, size, negligible)):
        raise refusal(followed, target.choice)

    short = [_missed(error, tolerance)] if error > tolerance else []
    if residual > RESIDUAL_ALLOWANCE * tolerance:
        short.append(f"its residual is {residual:.2g}, above {RESIDUAL_ALLOWANCE} times the tolerance")
    if not missed_goal:
        allowed = COARSE  # only rounding can leave the defect above this
    elif attempt.end != "resonant" and problem.rank > FEW_ANGLES:
        allowed = INVARIANT
    else:
        allowed = WARNED
    if size > allowed:
        short.append(f"its points are invariant only to {size:.1g} of their speed")
    shortfall = ""
    if short:
        is_rounding = at_rounding or (error <= 2 * rounding and not missed_goal)
        cause, advice = (_ROUNDING, "") if is_rounding else obstacle(attempt)
        if not isinstance(problem.origin, Start):
            advice = ""  # other actions are no help for a torus that came from a given point
        shortfall = f"{'; '.join(short)}. {cause} {advice}".strip()
    energy += field.constant
    return Found(field, torus, actions, energy, error + EPSILON * abs(energy), residual, shortfall, frame)


def _is_invariant(attempt: Attempt, size: float, negligible: float) -> bool:
    """Whether an attempt that missed its goal still stands for a torus.

    Resonances are dense, so a faint one of high order does not rule a torus out, unless it was chosen by a frequency:
    the torus of those actions may then be far from the one that was meant. One of low order does, if its amplitude is
    above the energy that is `negligible`.
    """
    if attempt.end == "exhausted":
        return size <= COARSE
    resonance = resonance_of(attempt)
    if resonance and np.abs(resonance.k).sum() <= LOW_ORDER and resonance.amplitude > negligible:
        return False
    by_frequency = not np.isnan(attempt.defect.problem.choice.frequencies).all()
    return size <= (WARNED if by_frequency else INVARIANT)


def _corrected(choice: Choice, frame: Frame) -> tuple[Embedding, np.ndarray, float, float]:
    """The torus, actions and energy after a last correction to first order, and an estimate of the error of that.

    The correction removes what is left of the mismatch. That includes bringing an action that was `lifted`, because it
    was too small to resolve, down to its true value.
    """
    defect = frame.defect
    torus, noise = defect.torus, defect.noise
    frequencies = torus.frequencies + (frame.drift if defect.size > 2 * noise else 0.0)
    change = choice.change(choice.mismatch(torus.actions, frequencies, defect.mean_energy), frequencies, frame.twist)
    actions = np.where(np.isnan(choice.actions), torus.actions + change, choice.actions)
    shift = frame.twist @ change
    energy = defect.mean_energy + float(change @ (frequencies + shift / 2))
    lifted = (np.nan_to_num(defect.problem.choice.actions - choice.actions) != 0).any()
    torus = replace(
        with_normals(frame) if lifted else defect.problem.field.aligned(torus),
        frequencies=np.where(np.isnan(choice.frequencies), frequencies + shift, choice.frequencies),
    )
    if lifted:
        moved = torus.moved(np.tensordot(change, torus.slopes(), 1), 0 * shift).stretched(actions / torus.actions)
        resting = torus.k[:, torus.oscillates & (actions == 0)].any(axis=1)
        torus = replace(moved, series=np.where(resting, 0.0, moved.series))
    error = float(np.abs(change * frequencies).sum()) * (defect.size + noise) + abs(float(change @ shift)) / 2
    return torus, actions, energy, error
