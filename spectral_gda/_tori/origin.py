"""What Newton's method is given beside a guess: where the torus came from, which torus is wanted, and its scales."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import mode_set, modes_up_to
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field

# If an action is a smaller fraction of the others than this, rounding leaves its angle undetermined.
LEAST_ACTION_RATIO = 1e-6


class Origin:
    """The variables in which a torus is held, with rough values of its frequencies and actions.

    A torus that is fitted to a trajectory has a plain `Origin`. One that is grown from the linear motion has a `Start`.
    """

    instability = ""  # a sentence for a refusal, if small oscillations grow under the drive
    suits_the_flow = False  # whether `run` would take the case, which needs normal modes at rest

    def __init__(self, field: Field, frequencies: np.ndarray, actions: np.ndarray) -> None:
        self.field, self.frequencies, self._actions = field, frequencies, actions

    @cached_property
    def seeds(self) -> np.ndarray:
        """The modes that every mode set holds, and from which it grows: those up to order 2."""
        steps = np.eye(self.field.dofs, dtype=np.int64)
        moving = self.field.moving
        return mode_set(modes_up_to(len(moving), 2) @ steps[moving] if len(moving) else 0 * steps)

    def lifted(self, actions: np.ndarray) -> np.ndarray:
        """The actions, with any that is too small to resolve raised.

        The torus is found at the raised actions, and `accept` then carries it down to the true ones along ∂Z/∂J.
        """
        own, lifted = self.field.oscillators, actions.copy()
        least = self._least(self._actions[own])
        # An island may be thinner than that. The libration that the origin came from is known to lie within it.
        librates = np.isin(own, self.field.librations)
        least = np.where(librates, np.minimum(least, self._actions[own]), least)
        lifted[own] = np.maximum(actions[own], least)
        return lifted

    def keeps_labels(self, torus: Embedding) -> bool:
        """Whether the actions of `torus` mean what those of the origin do."""
        return True

    def _least(self, actions: np.ndarray) -> np.ndarray:
        """For each oscillator, the smallest action that can be resolved beside these `actions` of the oscillators.

        A slow oscillator may have a huge action at little energy, which says nothing about the scale of a fast one.
        So its action counts only in the ratio of their frequencies.
        """
        rates = self.frequencies[self.field.oscillators]
        largest = (actions * np.abs(rates / rates[:, None]).clip(max=1)).max(axis=1, initial=0.0)
        return np.asarray(LEAST_ACTION_RATIO * largest)


class Integrable(NamedTuple):
    """A quadratic Hamiltonian H⁰, under which dZ/dt = drift + linear · Z."""

    drift: np.ndarray
    linear: np.ndarray
    pairs: np.ndarray  # (entry, 2): the pairs of the case's variables at which its Hessian is not zero
    hessian: np.ndarray  # its values there


# The frame's solution magnifies a defect by about this power of the ratio of the highest frequency to the lowest.
# It was measured on Trojan orbits.
MAGNIFYING_POWER = 1.5
# Below this defect, times the problem's `reach`, the frame's solution is accurate enough to be used without GMRES.
NEAR_TORUS = 1e-2


@dataclass(frozen=True, eq=False)
class TorusProblem:
    """The torus of `choice`, for the Hamiltonian `coupling` × H + (1 - `coupling`) × H⁰, with an `integrable` H⁰."""

    origin: Origin
    choice: Choice
    rate: float  # the scale of the frequencies
    scale: float  # the scale of the energy, about Σ|J ω|
    reference: np.ndarray  # for each degree of freedom, the action against which its errors are judged
    rounding: tuple[float, np.ndarray]  # the rounding errors of H, and of each row of dZ/dt
    coupling: float = 1.0
    integrable: Integrable | None = None  # None if the coupling is 1

    @property
    def field(self) -> Field:
        return self.origin.field

    @cached_property
    def reach(self) -> float:
        """The factor, at most 1, by which frequencies of different sizes shrink the reach of Newton's method."""
        rates = np.abs(self.origin.frequencies[self.field.oscillators])
        return float(rates.min() / rates.max()) ** MAGNIFYING_POWER if len(rates) else 1.0

    @property
    def is_stiff(self) -> bool:
        """Whether the frequencies differ so much that the frame's solution needs GMRES even on a finished torus."""
        return self.reach < NEAR_TORUS

    @property
    def rank(self) -> int:
        """The number of angles in which the torus has modes."""
        return len(self.field.moving)


def problem_near(origin: Origin, choice: Choice, torus: Embedding) -> TorusProblem:
    """A problem whose scales are read off a `torus` near its solution."""
    field = origin.field
    dofs, oscillates, speeds = field.dofs, field.oscillates, np.abs(torus.frequencies)
    points = torus.points(probe_angles(dofs))
    # An oscillator that the others drive may move much further than its own action says. Its scale is then that area.
    spread = np.sqrt(2) * np.linalg.norm(torus.coefficients[:, 1:], axis=1)
    reference = np.maximum(np.abs(torus.actions), spread[:dofs] * spread[dofs:] * oscillates)
    scale = float(reference @ speeds)
    curvature = np.zeros(dofs)  # ∂²H/∂P² of each rotor, which gives its scales even if it is at rest
    if len(field.rotors):
        energy, _, hessian = field.hamiltonian.derivatives(field.to_case(points), 2)
        if len(field.drivers):
            scale += float(np.nan_to_num(energy.std(), posinf=0.0))
        curvature = np.abs(field.linearised(np.nan_to_num(np.median(hessian, axis=1)))[:dofs, dofs:].diagonal())
    rate = float(speeds.max() or np.sqrt(scale * curvature.max()) or 1.0)
    # An oscillator is judged against the largest action, where a slower one's counts in the ratio of their frequencies.
    largest = (reference * oscillates * np.fmin(speeds / speeds[:, None], 1.0)).max(axis=1)
    reference = np.where(oscillates, largest, np.fmin(scale / rate or 1.0, rate / curvature))
    return TorusProblem(origin, choice, rate, scale, reference, field.rounding(points))
