"""The actions, frequencies and angles of an orbit, with their errors, from the lines of its spectrum.

A line A exp(ik·ωt) of a pair's signal goes k_j times round an area π|A|² while the angle j goes once round. So

    J_j = Σ k_j |A|² / 2,

to which an angle that circulates adds its mean momentum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._numerics.frequency_analysis import drift, labelled
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.basis import NOISE, Basis, Unresolved, basis_of, resonances
from spectral_gda._tori.trajectories.motion import Motion
from spectral_gda._tori.trajectories.trajectory import Trajectory


@dataclass(frozen=True)
class Reading:
    """What is known of the torus through a point. Each array is over all the degrees of freedom of `field`.

    Every angle has the period 2π here. In an island the angles are the island's own.
    """

    field: Field
    actions: np.ndarray
    frequencies: np.ndarray
    angles: np.ndarray  # of the point. They mean nothing in an island
    actions_error: np.ndarray
    frequencies_error: np.ndarray
    windings: np.ndarray  # (pair, angle): how often each pair's phase winds while an angle goes once round
    floor: float  # the part of an action's error that comes from rounding, and that no effort lowers
    librations: tuple[int, ...] = ()
    resonance: np.ndarray | None = None  # the wave vector of the phase that librates
    trajectory: Trajectory | None = None  # the one that was read
    turns: float = 0.0  # how much of it was read
    lines: int = 0  # how many lines its spectrum has
    remark: str = ""  # a sentence for the user, if the numbers need one

    @property
    def lengths(self) -> np.ndarray:
        """The period over 2π that each angle has for the user. An island's own angles keep 2π."""
        lengths = self.field.lengths.copy()
        lengths[self.field.moving if self.librations else []] = 1.0
        return lengths

    @property
    def counted(self) -> np.ndarray:
        """Flags for the actions that set the scale of the errors: not those of cyclic angles or of clocks."""
        flags = np.zeros(self.field.dofs, bool)
        flags[self.field.moving] = True
        flags[self.field.clocks] = False
        return flags

    @property
    def error(self) -> float:
        """The largest error of an action, beyond the floor, as a fraction of Σ|J|."""
        counted = self.counted
        largest = max(self.actions_error[counted].max(initial=0.0) - 2 * self.floor, 0.0)
        return float(largest / max(np.abs(self.actions[counted]).sum(), largest)) if largest else 0.0


def angles_of(
    field: Field, states: np.ndarray, times: np.ndarray, weights: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """The angles at t = 0, from states (variable, time) and the `weights` of a mean over their times.

    An oscillator's angle is 0 where the fundamental of its own coordinate is greatest. Any other angle differs from its
    coordinate by a function of zero mean.
    """
    q = states[: field.dofs]
    means = q @ weights
    angles = means / field.lengths - frequencies * (times @ weights)
    own = field.oscillators
    angles[own] = np.angle(((q[own] - means[own, None]) * np.exp(-1j * frequencies[own, None] * times)) @ weights)
    return np.asarray(angles)


# A run of fewer turns tests resonances of low order only, and the others blend its lines unseen. So its errors get a
# further margin.
SHORT_RUN, SHORT_MARGIN = 100, 3.0


def read(motion: Motion, trapped: np.ndarray) -> Reading:
    """The torus of a run of a trajectory. Raises `Unresolved` if the run does not show it."""
    trajectory, field, lines = motion.trajectory, motion.field, motion.lines
    moving = trajectory.moving
    basis = basis_of(motion, trapped[moving])
    labels = labelled(lines.frequencies, basis.frequencies[:, 1], motion.windows.bin)
    areas = lines.powers / 2
    circuits = basis.windings * ~motion.oscillates[:, None]
    enclosed = labels.k.T @ areas
    own = enclosed + circuits.T @ motion.mean_momenta  # (angle, window)

    # Lines that were missed, blended or aliased leave a gap between ω·J and the mean of p·dq/dt, which needs no lines.
    speeds = np.abs(basis.frequencies[:, 1])
    gap = abs(_mean_of_p_dq(motion) - basis.frequencies[:, 1] @ enclosed[:, 1])
    doubts = np.abs(labels.k - labels.rival).T @ areas[:, 1]
    magnification = _magnification(motion, basis)
    size = np.abs(own[~np.isin(moving, field.clocks), 1]).sum()
    floor = _rounding(motion) + NOISE**2 * EPSILON * np.abs(own[:, 1]).sum()
    own_errors = (
        _drift_error(own, magnification)
        + doubts
        + 2 * gap / speeds.max()
        + (NOISE * trajectory.tolerance + motion.aliasing) * size
        + floor
    )

    own_errors *= SHORT_MARGIN if motion.turns < SHORT_RUN else 1.0

    # An oscillator or a libration has a positive action, and a negative frequency if it lowers the energy.
    encloses = motion.oscillates | np.isin(np.arange(len(moving)), basis.librations)
    if basis.librations:
        signs = np.where(encloses & (own[:, 1] < 0), -1, 1)
        own, basis = own * signs[:, None], Basis(basis.frequencies * signs[:, None], basis.windings * signs, basis[2])
    if (own[encloses, 1] < -own_errors[encloses]).any():
        raise Unresolved

    actions = field.lengths * trajectory.point[field.dofs :] * ~field.oscillates
    actions_error, rates, windings = np.zeros(field.dofs), motion.rates.copy(), np.eye(field.dofs, dtype=np.int64)
    actions[moving], actions_error[moving] = np.where(encloses, np.abs(own[:, 1]), own[:, 1]), own_errors
    rates[moving], windings[np.ix_(moving, moving)] = basis.frequencies, basis.windings
    rates /= motion.mean_slowness
    frequencies, middle = rates[:, 1], motion.windows.middle
    resonance = basis.resonance
    return Reading(
        field=field,
        actions=actions,
        frequencies=frequencies,
        angles=angles_of(field, middle(motion.states), middle(motion.times), motion.time_weights, frequencies),
        actions_error=actions_error,
        frequencies_error=_drift_error(rates, magnification) + NOISE * trajectory.tolerance * np.abs(frequencies).max(),
        windings=windings,
        floor=floor,
        librations=tuple(moving[list(basis.librations)].tolist()),
        resonance=None if resonance is None else resonance @ np.eye(field.dofs, dtype=np.int64)[moving],
        trajectory=trajectory,
        turns=motion.turns,
        lines=len(areas),
    )


def _mean_of_p_dq(motion: Motion) -> float:
    """The mean rate of Σ p dq over the moving pairs, in the pace, with each momentum counted from its mean."""
    field, windows = motion.field, motion.windows
    moving = motion.trajectory.moving
    momenta = windows.middle(motion.states[field.dofs + moving])
    momenta = momenta - (momenta @ windows.weights)[:, None]
    return float(
        (momenta * windows.middle(motion.velocities[moving])).sum(axis=0)
        * windows.middle(motion.slowness)
        @ windows.weights
    )


def _rounding(motion: Motion) -> float:
    """The area by which the rounding of the samples may change an action."""
    dofs, own = motion.field.dofs, motion.trajectory.moving[motion.oscillates]
    states = motion.trajectory.pilot.states
    return float(NOISE * EPSILON * np.abs(motion.trajectory.point[own]) @ np.ptp(states[dofs + own], axis=1))


def _magnification(motion: Motion, basis: Basis) -> float:
    """How many times the beat of the slowest resonance may exceed its second difference between the windows."""
    detunings = resonances(motion, len(basis.frequencies)) @ basis.frequencies[:, 1]
    return max(1.0, float(np.abs(detunings).min() * motion.windows.spacing) ** -2)


# The trajectory starts half this many spacings of the windows before the middle one's centre, which counts for a steady
# drift. Twice that also serves for a beat, which three windows may happen to catch near its nodes.
MARGIN = 8


def _drift_error(values: np.ndarray, magnification: float) -> np.ndarray:
    """The error of the middle one of values (..., window), from how they drift."""
    first, second = drift(values)
    return np.asarray(max(MARGIN, magnification**0.5) * first + max(MARGIN / 2, 2 * magnification) * second)
