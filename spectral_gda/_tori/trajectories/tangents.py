"""Tangent vectors along a trajectory: whether it is chaotic, how often its torus turns over, and its neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from spectral_gda._numerics.frequency_analysis import Windows
from spectral_gda._numerics.taylor import Steps, TaylorIntegrator
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.trajectories.trajectory import STEPS_PER_STRETCH, Irregular, Trajectory, stretches

# The errors of the steps, with the shear of a torus, make a tangent vector grow at about the square root of this rate.
# That must stay far below chaos over the longest run.
TANGENT_TOLERANCE = 1e-13
# A run with a tangent vector may take this many times the steps that the pilot run suggests. A chaotic orbit may stray
# to where they are far shorter.
SPARE_STEPS = 4


def _followed(
    trajectory: Trajectory, vector: np.ndarray, duration: float, tolerance: float = TANGENT_TOLERANCE
) -> Iterator[Steps]:
    """The stretches of the orbit with one tangent vector, in true time."""
    state = np.append(trajectory.point, vector)
    integrator = TaylorIntegrator(trajectory.equations(tangent=True), state, tolerance)
    steps = duration / trajectory.duration_of_turn * trajectory.steps_per_turn
    return islice(stretches(trajectory.field, integrator, duration), 2 + int(SPARE_STEPS * steps / STEPS_PER_STRETCH))


# An orbit is chaotic once a tangent vector has grown by this factor. On a torus it grows only in proportion to the time
# and to the ratio of the orbit's fastest and slowest speeds, which stays far below this.
CHAOTIC_GROWTH = 1e9
# It must do so within this many turns or, if that is longer, this many periods of its slowest phase. An orbit that
# takes longer follows a torus all that while, and its fate after that is up to the rounding.
WATCHED_TURNS = 1500
WATCHED_SLOW_PERIODS = 200


class ChaosWatch:
    """Follows a tangent vector for up to `most` turns, as far as it is asked to.

    `growth` is the factor by which the vector has grown in the `turns` so far. Each component is measured against the
    range of its variable, or against its period if that is less.
    """

    def __init__(self, trajectory: Trajectory, most: float) -> None:
        self._trajectory, self.growth, self.turns = trajectory, 1.0, 0.0
        self._run = self._stretches(most)

    def _stretches(self, most: float) -> Iterator[tuple[float, float]]:
        """The time at the end of each stretch, and the least growth within it, so that a brief peak does not count."""
        trajectory = self._trajectory
        field, point, periods = trajectory.field, trajectory.point, trajectory.field.periods
        watched = np.isin(np.arange(len(point)) % field.dofs, trajectory.moving)
        watched[field.dofs + field.clocks] = False  # a clock's momentum acts on nothing
        reach = np.abs(trajectory.seen.states - point[:, None]).max(axis=1)
        vector = np.minimum(reach, periods) * watched * (1 + probe_angles(len(point))[:, 0] / (2 * np.pi))
        watched &= reach > 0
        for steps in _followed(trajectory, vector, most * trajectory.duration_of_turn):
            points, tangents = steps.states.reshape(2, len(point), -1)
            reach = np.maximum(reach, np.abs(points - point[:, None]).max(axis=1))
            if len(steps.series) == STEPS_PER_STRETCH:
                sizes = np.abs(tangents[watched] / np.minimum(reach, periods)[watched, None])
                yield steps.times[-1], float(sizes.max(axis=0).min())

    def until(self, turns: float, slowest: float) -> None:
        """Go on to so many turns. `slowest` is the slowest phase's period, in turns. Raises `Irregular` for chaos."""
        while self.turns < turns and (stretch := next(self._run, None)):
            time, self.growth = stretch[0], max(self.growth, stretch[1])
            self.turns = time / self._trajectory.duration_of_turn
            if self.growth > CHAOTIC_GROWTH:
                growth = f"a tangent vector grows {self.growth:.0e}-fold by t = {time:.4g}"
                rate = f"at a mean rate of {np.log(self.growth) / time:.2g}"
                if self.turns <= max(WATCHED_TURNS, WATCHED_SLOW_PERIODS * slowest):
                    raise Irregular("chaotic", f"Its orbit is chaotic: {growth}, {rate}.")
                raise Irregular("undecided", f"It is sticky, or in a thin chaotic layer: {growth}, but only {rate}.")


# Maslov's phase is followed for so many turns, which give its rate to about a hundredth. It is looked at so often in
# each step that it cannot jump by half a turn.
MASLOV_TURNS = 80
LOOKS_PER_STEP = 4
# So short a run needs few digits.
MASLOV_TOLERANCE = 1e-7


def maslov_rate(trajectory: Trajectory, to_signals: np.ndarray) -> float:
    """The mean rate at which a Lagrangian plane of tangent vectors turns over: the sum of the oscillators' frequencies.

    Round each oscillator's own cycle of a torus the plane turns once, which is Maslov's index 2, and round an angle's
    cycle it does not turn. Unlike the winding of one oscillator's phase, that holds in any coordinates. `to_signals`
    (pair, variable) takes a tangent vector to the complex signals of the moving pairs.
    """
    field, duration = trajectory.field, MASLOV_TURNS * trajectory.duration_of_turn
    pairs = np.flatnonzero(~np.isin(trajectory.moving, field.clocks))
    columns = []
    for j in trajectory.moving[pairs]:
        steps = Steps.joined(list(_followed(trajectory, field.matrix[:, field.dofs + j], duration, MASLOV_TOLERANCE)))
        looks = np.arange(LOOKS_PER_STEP * len(steps.series) + 1) / LOOKS_PER_STEP
        times = np.interp(looks, np.arange(len(steps.times)), steps.times)  # the same for each vector
        columns.append(to_signals[pairs] @ steps.at(times)[len(trajectory.point) :])
    phases = np.unwrap(np.angle(np.linalg.det(np.array(columns).T)))
    even = np.linspace(0, times[-1], 16 * len(times))
    windows = Windows(len(even) * 7 // 8, even[1], beta=3.0)
    return float(windows.rates(np.diff(np.interp(even, times, phases)))[1])


def tangent_samples(trajectory: Trajectory, count: int) -> Iterator[np.ndarray]:
    """Yield the first `count` samples (variable, sample) of one tangent vector for each degree of freedom.

    The trajectory must not be paced. The vectors start in generic directions, scaled to the orbit's extent so that
    each pair spans the same area.
    """
    field, size = trajectory.field, len(trajectory.point)
    q_spreads, p_spreads = trajectory.seen.states.std(axis=1).reshape(2, -1)
    q_spreads[field.rotors] = field.lengths[field.rotors]
    sizes = np.append(q_spreads, (q_spreads * p_spreads).max() / q_spreads)
    for direction in probe_angles(size).T[: field.dofs]:
        runs = _followed(trajectory, sizes * direction, count * trajectory.interval)
        yield np.hstack([(sizes * direction)[:, None], *(trajectory.sampled(steps)[size:] for steps in runs)])[
            :, :count
        ]
