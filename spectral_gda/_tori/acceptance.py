"""Whether the best attempt is an invariant torus: its errors if so, and the cause if not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.continuation import Reach
from spectral_gda._tori.embedding import Embedding, scattered_angles
from spectral_gda._tori.errors import blocking_resonance, truncation_error
from spectral_gda._tori.family import followed
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.newton import Outcome

_RESIDUAL_ALLOWANCE = 1000  # times the tolerance
_FEW_ANGLES = 3  # with more, each digit of the points costs so many modes that only the tolerance itself is enforced
_CHECKS = 128  # points off the lattice, where nothing that aliases on it can hide
_LOW_ORDER = 8  # a resonance up to this order rules a torus out as soon as it matters to the energy

# Sizes of the defect. A point drifts off the torus at about that share of its speed.
_GOAL_PER_TOLERANCE = 0.03  # the points err in first order, where the energy errs in second
_GOALS = 3e-13, 1e-7  # the range of the goal, whatever the tolerance
_GOOD = 3e-9  # the user is told of a defect above this
INVARIANT = 1e-6  # one that stalls above this means that there is no torus
_UNFINISHED = 1e-4  # the same, for one that was still falling when the work ran out


class NoTorus(NoTorusError):
    """A `NoTorusError` that keeps the residual, for the record of a scan."""

    residual = np.nan


@dataclass(frozen=True)
class Request:
    actions: np.ndarray
    given_tolerance: float | None
    scale: float  # of the energy

    @property
    def tolerance(self) -> float:
        return self.given_tolerance or DEFAULT_TOLERANCE * self.scale

    @property
    def goal(self) -> float:
        """The size of the defect to aim for."""
        factor = _GOAL_PER_TOLERANCE * (1 if len(self.actions) <= _FEW_ANGLES else 10)
        return float(np.clip(factor * self.tolerance / (self.scale or 1.0), *_GOALS))

    def is_met_by(self, defect: Defect) -> bool:
        """Whether the energy and the residual are as good as asked, or as rounding lets them be."""
        error = max(truncation_error(defect), defect.residual / _RESIDUAL_ALLOWANCE)
        good = max(_GOOD, self.goal) if len(self.actions) <= _FEW_ANGLES else INVARIANT
        return (error <= self.tolerance / 2 and defect.size <= good) or defect.size <= 30 * defect.noise


@dataclass(frozen=True)
class Found:
    torus: Embedding
    defect: Defect  # of `torus`, or of its neighbour if an action is tiny
    energy: float
    energy_error: float
    residual: float
    shortfall: str


def judge(request: Request, outcome: Outcome, reach: Reach) -> Found:
    """The torus of `outcome` with its errors, or `NoTorus`."""
    defect = outcome.defect
    field, torus = defect.problem.field, defect.torus
    if not (defect.keeps_labels and defect.size <= (_UNFINISHED if outcome.end == "full" else INVARIANT)):
        raise _failure(outcome, reach)
    energy = defect.energy
    if (torus.actions != request.actions).any():
        torus = followed(defect, request.actions)
        energy += float((torus.actions - defect.torus.actions) @ (torus.frequencies + defect.torus.frequencies) / 2)

    angles = scattered_angles(field.dofs, _CHECKS)
    points = torus.points(angles)
    energies, velocities = field.motion(points)
    drift = float(np.linalg.norm((velocities - torus.velocities(angles)) / defect.units.rows) / np.sqrt(_CHECKS))
    if not drift <= 3 * max(defect.size, INVARIANT):
        raise _failure(outcome, reach)
    size, residual = max(defect.size, drift / 3), max(defect.residual, float(energies.std()))

    bulk = float(np.abs(defect.torus.actions * torus.frequencies).sum() + np.abs(defect.energies).mean())
    rounding = 4 * defect.rounding[0] + 8 * EPSILON * bulk
    rounding += float(np.abs((torus.actions - defect.torus.actions) * torus.frequencies).sum()) * (size + defect.noise)
    error = truncation_error(defect) + rounding
    tolerance = request.given_tolerance or max(request.tolerance, 4 * rounding) or np.inf
    stuck = outcome.end == "stalled" and size > 10 * request.goal and size > 30 * defect.noise
    resonance = blocking_resonance(defect) if stuck else None
    negligible = max(tolerance, DEFAULT_TOLERANCE * request.scale, rounding) / 2
    if resonance and np.abs(resonance.k).sum() <= _LOW_ORDER and resonance.amplitude > negligible:
        raise _failure(outcome, reach)

    short = []
    if error > tolerance:
        short.append(f"its energy_error is {error:.2g}, above the tolerance {tolerance:.2g}")
    if residual > _RESIDUAL_ALLOWANCE * tolerance:
        short.append(f"its residual is {residual:.2g}, above {_RESIDUAL_ALLOWANCE} times the tolerance")
    if (
        size > max(_GOOD, 10 * request.goal, 30 * defect.noise) and (stuck or field.dofs <= _FEW_ANGLES)
    ) or size > INVARIANT:
        short.append(f"its points are invariant only to {size:.1g} of their speed")
    shortfall = ""
    if short:
        blurred = size <= 30 * defect.noise or error <= 2 * rounding
        cause = "Rounding allows no better. Raise the tolerance." if blurred else _cause(outcome, defect, Reach())
        shortfall = f"{'; '.join(short)}. {cause}"
    energy += field.constant
    return Found(torus, defect, energy, error + EPSILON * abs(energy), residual, shortfall)


def _failure(outcome: Outcome, reach: Reach) -> NoTorus:
    residual = outcome.flattest.residual
    reached = f"{residual:.2g}" if np.isfinite(residual) else "not finite"
    error = NoTorus(f"the residual reached is {reached}. {_cause(outcome, outcome.flattest, reach)}")
    error.residual = residual if np.isfinite(residual) else np.nan
    return error


def _cause(outcome: Outcome, defect: Defect, reach: Reach) -> str:
    """What is in the way, and what to try."""
    field = defect.problem.field
    followed_to = ""
    if 0.05 < reach.share < 1:
        grown = "the perturbation" + " and of the oscillators' actions" * bool(len(field.oscillators))
        followed_to = (
            f" Tori were followed up to {reach.share:.3g} of {grown if len(field.rotors) else 'these actions'}."
        )
    if not np.isfinite(defect.size):
        return f"H or its derivatives are not finite there.{followed_to} Try smaller actions."
    if field.dofs > 1 and (resonance := blocking_resonance(defect)):
        return (
            f"The resonance ({label(resonance.k)}) is in the way, with detuning {resonance.detuning + 0.0:.2g} and "
            f"amplitude {resonance.amplitude:.2g}.{followed_to} Try other actions, or `run`, which allows for it."
        )
    if outcome.end == "full" or defect.size <= INVARIANT:
        return f"It needs more modes than the {len(defect.torus.k)} that were tried. Raise the tolerance."
    motion = "is past or at a separatrix, or escapes"
    if field.dofs > 1:
        motion = "is chaotic, trapped in a resonance, or escapes"
        if (
            followed_to
            and reach.edge
            and np.isfinite(reach.edge.size)
            and (resonance := blocking_resonance(reach.edge))
        ):
            followed_to += f" They end at the resonance ({label(resonance.k)})."
    advice = "Try actions further from the resonance zones." if len(field.rotors) else "Try smaller actions."
    return f"The perturbation is too strong: the motion {motion}.{followed_to} {advice}"
