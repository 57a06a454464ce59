"""Lengthening a trajectory until its torus is read well enough, or until it is seen to have none."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import label, mode_set
from spectral_gda._tori.trajectories.basis import Unresolved
from spectral_gda._tori.trajectories.loop import read_loop
from spectral_gda._tori.trajectories.motion import Motion
from spectral_gda._tori.trajectories.reading import Reading, read
from spectral_gda._tori.trajectories.tangents import ChaosWatch
from spectral_gda._tori.trajectories.trajectory import TIGHTEST, Irregular, Trajectory

# The error of the actions, over Σ|J|, that is aimed for unless the user asks for another.
DEFAULT_GOAL = 3e-9


class Effort(NamedTuple):
    """How hard to try for the torus of one point."""

    accuracy: float | None = None  # the error that the user wants, over Σ|J|
    patience: float = 1.0  # a factor on the limits of work

    @property
    def goal(self) -> float:
        return self.accuracy or DEFAULT_GOAL

    @property
    def step_tolerance(self) -> float:
        """The errors of a thousand steps, which may add up, must stay within the goal."""
        return float(np.clip(1e-3 * self.goal, TIGHTEST, 1e-9))


class Unread(Irregular):
    """The trajectory shows no chaos, but its torus could not be read either."""

    def __init__(self, cause: str) -> None:
        super().__init__("undecided", cause)


class Periodic(Exception):
    """The orbit has fewer frequencies than its torus, so its trajectory does not show that torus."""


# The first run has so many turns for each digit of the goal, and at least so many. It mostly serves a smooth orbit.
TURNS_PER_DIGIT, FEWEST_TURNS = 14, 40
# A trajectory takes at most so many steps of the integrator for its verdict, and so many for digits beyond `FAIR`.
# The first is about two seconds' work.
MOST_STEPS, STEPS_FOR_DIGITS = 2.5e5, 2.5e4
FAIR = 3e-5
# No trajectory has more turns or samples than these, however patient. So many samples take a few hundred megabytes.
MOST_TURNS, MOST_SAMPLES = 40_000, 1 << 20
# Chaos is tested for once so many turns have shown no torus.
SUSPECT_TURNS = 400
# A sticky chaotic orbit imitates a torus, but its actions wander by more than this. A reading with a larger error
# needs the confirmation of a tangent vector. A loose accuracy raises that limit, up to the second number.
BEYOND_DOUBT = 3e-5, 2.5e-4
# On a torus a tangent vector grows by about the phase that the orbit gains, times the torus's shear. Growth beyond this
# many times the phase is too fast for that.
MOST_SHEAR = 300
# The longest run's reading is the answer, unless a shorter run's error is smaller by this factor, and not by chance.
OUTDONE = 10
# Samples are made denser until aliasing makes less than the inverse of this of the error.
ALIAS_MARGIN = 10
# Actions with a larger error than this are no answer.
USELESS = 0.03


def _nowhere(states: np.ndarray) -> np.ndarray:
    return np.zeros(len(states) // 2, bool)


def read_trajectory(
    trajectory: Trajectory, effort: Effort, is_trapped: Callable[[np.ndarray], np.ndarray] = _nowhere
) -> Reading:
    """Read runs of doubling length until one meets the goal or the work is spent, and return the best reading.

    If that leaves a doubt, a tangent vector tests the orbit for chaos. `is_trapped` takes states, and flags the
    oscillators that are in another well. Raises `Irregular` or `Periodic`.
    """
    if len(trajectory.moving) == 1:
        return read_loop(trajectory, is_trapped)
    goal = effort.goal
    beyond_doubt = float(np.clip(goal / 4, *BEYOND_DOUBT))
    turns = max(TURNS_PER_DIGIT * -np.log10(goal), FEWEST_TURNS) if goal < FAIR else FEWEST_TURNS
    most = _affordable(trajectory, effort.patience * MOST_STEPS)
    if most < FEWEST_TURNS:
        trajectory.check_bounded()
        raise Unread("Its motion has scales of time that are too far apart to be sampled together.")
    turns, error, doubt, watch = min(turns, most), 0.0, Unresolved(), ChaosWatch(trajectory, most)
    aim = goal
    best: Reading | None = None
    while True:
        motion = Motion(trajectory, turns, sharpness(min(aim, beyond_doubt / 100), turns))
        try:
            reading = read(motion, is_trapped(motion.states))
        except Unresolved as cause:
            if cause.is_periodic:
                raise Periodic from None
            reading, doubt = None, cause
        error = reading.error if reading else 0.0
        # An earlier reading stands unless this run casts doubt on its kind. A longer run may blend other lines.
        if best and not best.librations and (reading.librations if reading else doubt.resonance is not None):
            best = None
        best = min(filter(None, [best, reading]), key=lambda each: each.error, default=None)
        if reading and max(error, _frequency_error(reading, effort)) <= min(goal, beyond_doubt):
            return reading
        is_aliased = motion.aliasing > max(goal, error or USELESS**2) / ALIAS_MARGIN  # which no longer run would mend
        if is_aliased and turns <= _affordable(trajectory, np.inf) / 2:
            trajectory.sample_more_densely()
            most = _affordable(trajectory, effort.patience * MOST_STEPS)
            continue
        is_fair = reading is not None and error <= FAIR
        limit = _affordable(trajectory, effort.patience * STEPS_FOR_DIGITS) if is_fair and not effort.accuracy else most
        if 1.5 * turns > limit or (reading and beyond_doubt < error <= goal and turns >= SUSPECT_TURNS):
            break
        if turns >= SUSPECT_TURNS and not (reading and error < USELESS**2):
            watch.until(turns, motion.slowest_period)
        # A run seldom gains more than two digits on the last, and sharper windows than that would only blend lines.
        turns, aim = min(2 * turns, limit), max(goal, error / 100)

    if reading and error <= beyond_doubt:
        return reading
    reading = reading if reading and best and error < OUTDONE * best.error else best
    trajectory.check_bounded()
    watch.until(turns, motion.slowest_period)
    is_sticky = watch.growth > MOST_SHEAR * 2 * np.pi * watch.turns
    if reading and reading.error < USELESS and not is_sticky:
        return reading
    until = f"t = {trajectory.seen.times[-1]:.4g}"
    if is_sticky:
        raise Irregular(
            "undecided",
            f"Up to {until} its spectrum is not quite that of a torus, and a tangent vector grows "
            f"{watch.growth:.0e}-fold, which is much for a torus and too little to prove chaos. It may be sticky.",
        )
    if reading is None and doubt.resonance is not None:
        k = mode_set(doubt.resonance[None] @ np.eye(trajectory.field.dofs, dtype=np.int64)[trajectory.moving])[1]
        raise Unread(
            f"It is in or beside the resonance ({label(k)}): up to {until} that phase is seen neither to go round nor "
            "to librate steadily."
        )
    raise Unread(
        f"Up to {until} its spectrum is not that of a torus, and no tangent vector shows chaos. It may be sticky, or "
        "have a frequency too slow to be resolved."
    )


def _frequency_error(reading: Reading, effort: Effort) -> float:
    """The relative error of the frequencies, which counts towards the goal unless the user has named an accuracy."""
    return 0.0 if effort.accuracy else float(reading.frequencies_error.max() / np.abs(reading.frequencies).max())


def _affordable(trajectory: Trajectory, steps: float) -> float:
    """The most turns that fit in so many steps, and in memory."""
    return min(steps / trajectory.steps_per_turn, MOST_SAMPLES * trajectory.interval / trajectory.turn, MOST_TURNS)


def sharpness(aim: float, turns: float) -> float:
    """The β of the windows. Their side lobes must be far below the `aim`, but on a short run lines must stay narrow."""
    return float(min(6.5 - np.log(aim) / 2, 2.5 * np.log2(turns) - 3))
