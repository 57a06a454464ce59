"""Whether the best attempt is an invariant torus: its errors if so, and the cause if not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori import thresholds
from spectral_gda._tori.continuation import Progress
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.errors import blocking_resonance, truncation_error
from spectral_gda._tori.family import extrapolated
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.newton import Attempt
from spectral_gda._tori.thresholds import INVARIANT, RESIDUAL_ALLOWANCE


class NoTorus(NoTorusError):
    """A `NoTorusError` that keeps the residual, for the record of a scan."""

    residual = np.nan


@dataclass(frozen=True)
class Target:
    """The torus that is asked for, and how accurately."""

    actions: np.ndarray
    given_tolerance: float | None
    scale: float  # of the energy

    @property
    def tolerance(self) -> float:
        return self.given_tolerance or DEFAULT_TOLERANCE * self.scale

    @property
    def many_angles(self) -> bool:
        return len(self.actions) > thresholds.FEW_ANGLES

    @property
    def goal(self) -> float:
        """The size of the defect to aim for."""
        goal = thresholds.GOAL_PER_TOLERANCE[self.many_angles] * self.tolerance / (self.scale or 1.0)
        return float(np.clip(goal, *thresholds.GOAL_RANGE))

    def is_met_by(self, defect: Defect) -> bool:
        """Whether the energy, the residual and the points are as good as asked, or as rounding lets them be."""
        return defect.size <= thresholds.NEAR_ROUNDING * defect.noise or (
            defect.size <= (INVARIANT if self.many_angles else max(thresholds.WARNED, self.goal))
            and 2 * defect.residual <= RESIDUAL_ALLOWANCE * self.tolerance
            and 2 * truncation_error(defect) <= self.tolerance
        )


@dataclass(frozen=True)
class Found:
    torus: Embedding
    defect: Defect  # of `torus`, or of its neighbour if an action is tiny
    energy: float
    energy_error: float
    residual: float
    shortfall: str


def accept(target: Target, attempt: Attempt, progress: Progress) -> Found:
    """The torus of `attempt` with its errors. Raises `NoTorus` if it is not invariant."""
    defect = attempt.defect
    field, torus, energy = defect.problem.field, defect.torus, defect.energy
    if not (defect.keeps_labels and defect.size <= (thresholds.COARSE if attempt.end == "exhausted" else INVARIANT)):
        raise _failure(attempt, progress)
    if (change := target.actions - torus.actions).any():
        torus = extrapolated(defect, target.actions)
        energy += float(change @ (torus.frequencies + defect.torus.frequencies) / 2)

    # A mode that aliases on the lattice shows at points off it.
    angles = probe_angles(field.dofs)
    energies, velocities = field.motion(torus.points(angles))
    drift = float(np.linalg.norm((velocities - torus.velocities(angles)) / defect.units.rows) / np.sqrt(len(energies)))
    if not drift <= 3 * max(defect.size, INVARIANT):
        raise _failure(attempt, progress)
    size, residual = max(defect.size, drift), max(defect.residual, float(energies.std()))

    bulk = float(np.abs(defect.torus.actions * torus.frequencies).sum() + np.abs(defect.energies).mean())
    rounding = 4 * (defect.rounding[0] + 2 * EPSILON * bulk)
    rounding += float(np.abs(change * torus.frequencies).sum()) * (size + defect.noise)
    error = truncation_error(defect) + rounding
    tolerance = target.given_tolerance or max(target.tolerance, 4 * rounding) or np.inf
    at_rounding = size <= thresholds.NEAR_ROUNDING * defect.noise
    missed_goal = size > thresholds.NEAR_GOAL * target.goal and not at_rounding
    stuck = missed_goal and attempt.end == "stalled"
    resonance = blocking_resonance(defect) if stuck else None
    negligible = max(tolerance, DEFAULT_TOLERANCE * target.scale, rounding) / 2
    if resonance and np.abs(resonance.k).sum() <= thresholds.LOW_ORDER and resonance.amplitude > negligible:
        raise _failure(attempt, progress)

    short = []
    if error > tolerance:
        short.append(f"its energy_error is {error:.2g}, above the tolerance {tolerance:.2g}")
    if residual > RESIDUAL_ALLOWANCE * tolerance:
        short.append(f"its residual is {residual:.2g}, above {RESIDUAL_ALLOWANCE} times the tolerance")
    if size > INVARIANT or (size > thresholds.WARNED and (stuck if target.many_angles else missed_goal)):
        short.append(f"its points are invariant only to {size:.1g} of their speed")
    shortfall = ""
    if short:
        blurred = at_rounding or error <= 2 * rounding
        cause = "Rounding allows no better. Raise the tolerance." if blurred else _cause(attempt, defect, Progress())
        shortfall = f"{'; '.join(short)}. {cause}"
    energy += field.constant
    return Found(torus, defect, energy, error + EPSILON * abs(energy), residual, shortfall)


def _failure(attempt: Attempt, progress: Progress) -> NoTorus:
    residual = attempt.least_residual.residual
    reached = f"{residual:.2g}" if np.isfinite(residual) else "not finite"
    error = NoTorus(f"the residual reached is {reached}. {_cause(attempt, attempt.least_residual, progress)}")
    error.residual = residual if np.isfinite(residual) else np.nan
    return error


def _cause(attempt: Attempt, defect: Defect, progress: Progress) -> str:
    """What is in the way, and what to try."""
    field = defect.problem.field
    followed_to = ""
    if thresholds.SHORTEST_STEP[1] < progress.share < 1:
        grown = "the perturbation" + " and of the oscillators' actions" * bool(len(field.oscillators))
        followed_to = (
            f" Tori were followed up to {progress.share:.3g} of {grown if len(field.rotors) else 'these actions'}."
        )
    if not np.isfinite(defect.size):
        return f"H or its derivatives are not finite there.{followed_to} Try smaller actions."
    if field.dofs > 1 and (resonance := blocking_resonance(defect)):
        return (
            f"The resonance ({label(resonance.k)}) is in the way, with detuning {resonance.detuning + 0.0:.2g} and "
            f"amplitude {resonance.amplitude:.2g}.{followed_to} Try other actions, or `run`, which allows for it."
        )
    if attempt.end == "exhausted" or defect.size <= INVARIANT:
        return f"It needs more modes than the {len(defect.torus.k)} that were tried. Raise the tolerance."
    motion = "is past or at a separatrix, or escapes"
    if field.dofs > 1:
        motion = "is chaotic, trapped in a resonance, or escapes"
        last = progress.failure
        if followed_to and last and np.isfinite(last.size) and (resonance := blocking_resonance(last)):
            followed_to += f" They end at the resonance ({label(resonance.k)})."
    advice = "Try actions further from the resonance zones." if len(field.rotors) else "Try smaller actions."
    return f"The perturbation is too strong: the motion {motion}.{followed_to} {advice}"
