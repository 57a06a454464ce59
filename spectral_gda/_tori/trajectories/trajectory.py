"""The trajectory from a point: its evenly spaced samples, and whether it escapes or is chaotic.

Time is counted in *turns*, which are periods of the orbit's fastest oscillation. The integrator advances by
*stretches*, which are runs of a fixed number of steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._numerics.taylor import Steps, TaylorIntegrator
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field


class Irregular(NoTorusError):
    """An orbit on which no torus was found. Its `kind` is "chaotic", "escaping" or "undecided"."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


# The error allowed in a step. It is far below a spectrum's faintest line, and Newton's method refines the torus later.
STEP_TOLERANCE = 1e-9
# A pilot run of this many turns is enough to time a turn and to meet the shortest steps. An orbit that does not turn,
# such as one at rest, ends its pilot run after the given number of stretches.
PILOT_TURNS = 6
MOST_PILOT_STRETCHES = 128
# Each turn gets at least this many samples, so that the strong lines of the spectrum are far from aliasing.
SAMPLES_PER_TURN = 8
# Samples are also no further apart than this quantile of the steps' lengths. The distance to a singularity in complex
# time sets both the length of a step and how slowly the lines fall off, so short steps call for dense samples.
SHORT_STEP_QUANTILE = 1 / 8
# No trajectory gets more samples than this. So many take seconds to integrate, and a few hundred megabytes.
MOST_SAMPLES = 1 << 21
# An orbit that is too long to sample is followed for this many more stretches, in case it is escaping.
ESCAPE_STRETCHES = 6
# An orbit escapes if a variable's range grows by this factor, twice running, when the time is quadrupled. Steady motion
# gives a factor of 4, and diffusion gives 2.
ESCAPE_GROWTH = 3
# A range below this fraction of the variable's value may be rounding error, so its growth does not count.
LEAST_RANGE = 1e-8
# An orbit is chaotic once a tangent vector has grown by this factor. On a torus it grows only in proportion to the time
# and to the ratio of the orbit's fastest and slowest speeds, which stays far below this.
CHAOTIC_GROWTH = 1e9


class Trajectory:
    """The orbit from `point`, in the case's own variables. It is integrated further as more samples are asked for.

    `turn` is the duration of a turn, and `interval` is the time between samples. If the orbit is at rest, or cannot be
    sampled within `MOST_SAMPLES`, then `turn` is infinite and there are no samples.
    Making a trajectory, or extending it, may raise `Irregular`.
    """

    def __init__(self, field: Field, point: np.ndarray) -> None:
        self._field, self._point = field, point
        self._integrator = TaylorIntegrator(field.hamiltonian.equations(), point, STEP_TOLERANCE)
        pilot, turns = [], np.zeros(len(field.moving))
        for steps in stretches(field, self._integrator):
            pilot.append(steps)
            # A coordinate makes a turn when it reverses twice or, if it is an angle, when it goes once round.
            reversals = np.count_nonzero(np.diff(steps.series[:, field.moving, 1] > 0, axis=0), axis=0) / 2
            circuits = np.abs(steps.series[:, field.moving, 1:].sum(axis=(0, 2))) / field.system.periods[field.moving]
            turns += np.maximum(reversals, circuits * ~field.oscillates[field.moving])
            if turns.max() >= PILOT_TURNS or len(pilot) > MOST_PILOT_STRETCHES:
                break
        self.turn = self._integrator.time / turns.max() if turns.max() >= 1 else np.inf
        self._samples = [point[:, None]]
        if self.turn == np.inf:
            self._check_range(np.hstack([steps.states for steps in pilot]))
            return
        shortest = np.quantile(np.concatenate([np.diff(steps.times) for steps in pilot]), SHORT_STEP_QUANTILE)
        self.interval = min(float(shortest), self.turn / SAMPLES_PER_TURN)
        if self._integrator.time > MOST_SAMPLES * self.interval:
            # The steps have grown so much that even the pilot run is too long to sample. The orbit may be escaping,
            # in which case `stretches` raises.
            for _ in islice(stretches(field, self._integrator), ESCAPE_STRETCHES):
                continue
            self.turn = np.inf
            return
        self._samples += map(self._sampled, pilot)

    def turns_in(self, samples: float) -> float:
        """How many turns this number of samples spans."""
        return 0.0 if self.turn == np.inf else samples * self.interval / self.turn

    def samples(self, turns: float) -> np.ndarray:
        """The samples (variable, sample) of the first `turns` turns. Their number is odd, so one is in the middle."""
        count = int(turns * self.turn / self.interval) | 1
        self._samples += map(self._sampled, stretches(self._field, self._integrator, count * self.interval))
        self._samples = [np.hstack(self._samples)]
        return self._samples[0][:, :count]

    def _sampled(self, steps: Steps) -> np.ndarray:
        """The samples that fall in a stretch. One at its very start belongs to the stretch before."""
        first, last = (steps.times[[0, -1]] / self.interval).astype(int)
        return steps.at(np.arange(first + 1, last + 1) * self.interval)

    def tangents(self, count: int) -> Iterator[np.ndarray]:
        """Yield the first `count` samples (variable, sample) of one tangent vector for each degree of freedom.

        The vectors start in generic directions, scaled to the orbit's extent so that each pair spans the same area.
        """
        field, size = self._field, len(self._point)
        q_spreads, p_spreads = np.hstack(self._samples).std(axis=1).reshape(2, -1)
        q_spreads[field.rotors] = field.lengths[field.rotors]
        sizes = np.append(q_spreads, (q_spreads * p_spreads).max() / q_spreads)
        for direction in probe_angles(size).T[: field.dofs]:
            state = np.append(self._point, sizes * direction)
            integrator = TaylorIntegrator(field.hamiltonian.equations(tangent=True), state, STEP_TOLERANCE)
            samples = [self._sampled(steps)[size:] for steps in stretches(field, integrator, count * self.interval)]
            yield np.hstack([state[size:, None], *samples])[:, :count]

    def check_bounded(self) -> None:
        """Raise `Irregular` if the orbit has moved steadily away, as far as it was followed."""
        self._check_range(np.hstack(self._samples))

    def _check_range(self, states: np.ndarray) -> None:
        """Raise `Irregular` if a variable's range grows steadily over these states (variable, time)."""
        field, count = self._field, states.shape[1]
        ranges = np.array([np.ptp(states[:, : 1 + count // part], axis=1) for part in (16, 4, 1)])
        receding = self._bounded & (ranges[1:] > ESCAPE_GROWTH * ranges[:-1]).all(axis=0)
        receding[field.dofs + field.oscillators] = False  # the momenta of oscillators at rest gather rounding errors
        receding &= ranges[-1] > LEAST_RANGE * np.abs(self._point)
        if receding.any():
            row = int(receding.argmax())
            raise Irregular(
                "escaping",
                f"Its trajectory escapes: {field.system.case._variables[row]} moves steadily away, by "
                f"{ranges[-1, row]:.2g} up to t = {self._integrator.time:.4g}.",
            )

    @property
    def _bounded(self) -> np.ndarray:
        """Flags for the variables that must stay bounded on a torus.

        An angle may wind for ever. A clock's momentum acts on nothing, and only records the work that the drive does.
        """
        flags = np.append(self._field.oscillates, np.ones(self._field.dofs, bool))
        flags[self._field.dofs + self._field.clocks] = False
        return flags

    def check_regular(self, duration: float) -> None:
        """Raise `Irregular` if a tangent vector shows chaos within the time `duration`.

        Each component is measured against the range of its variable, or against its period if that is less.
        """
        field, count = self._field, len(self._point)
        sampled = np.hstack(self._samples)
        watched = np.where(np.isin(np.arange(count), field.drivers), True, self._bounded)
        reach = np.abs(sampled - self._point[:, None]).max(axis=1)
        tangent = np.minimum(reach, field.periods) * watched * (1 + probe_angles(count)[:, 0] / (2 * np.pi))
        integrator = TaylorIntegrator(
            field.hamiltonian.equations(tangent=True), np.append(self._point, tangent), STEP_TOLERANCE
        )
        watched &= reach > 0
        for steps in stretches(field, integrator, duration):
            points, tangents = np.split(steps.states, 2)
            reach = np.maximum(reach, np.abs(points - self._point[:, None]).max(axis=1))
            # The least growth within the stretch is taken, so that a brief peak does not count.
            growth = float(
                np.abs(tangents[watched] / np.minimum(reach, field.periods)[watched, None]).max(axis=0).min()
            )
            if growth > CHAOTIC_GROWTH:
                rate = np.log(growth) / steps.times[-1]
                raise Irregular(
                    "chaotic",
                    f"Its orbit is chaotic: a tangent vector grows {growth:.0e}-fold by t = {steps.times[-1]:.4g}, "
                    f"at a mean rate of {rate:.2g}.",
                )


# A stretch of this many steps spans several turns, and is short enough that a tangent vector cannot overflow in it.
STEPS_PER_STRETCH = 128
# A run with no end time stops once it has lasted this many times its first step. The steps of a free flight grow so
# fast that it gets there in a few hundred of them.
FOREVER = 1e40
# Where a run stops, a coordinate is escaping if its distance from the start grew by this fraction over the last steps.
STILL_RECEDING = 0.02
LAST_STEPS = 32


def stretches(field: Field, integrator: TaylorIntegrator, until: float = np.inf) -> Iterator[Steps]:
    """Advance the integrator to the time `until`, and yield each stretch of steps.

    Raises `Irregular` if the orbit runs off to infinity or meets a singularity of H.
    """
    start = integrator.state.copy()
    first_step = 0.0
    last_states = np.empty((len(start), 0))
    while integrator.time < until:
        steps = integrator.advance(STEPS_PER_STRETCH, until)
        if len(steps.series):
            first_step = first_step or steps.times[1] - steps.times[0]
            last_states = np.hstack([last_states, steps.states])[:, -LAST_STEPS:]
            yield steps
        if integrator.stalled or (until == np.inf and integrator.time > FOREVER * first_step):
            # At a pole of H the coordinates settle, while on the way to infinity they keep growing.
            distances = np.abs(last_states - start[:, None])[field.oscillators]
            if last_states.size and (receding := distances[:, -1] > (1 + STILL_RECEDING) * distances[:, 0]).any():
                name = field.system.names[field.oscillators[receding.argmax()]]
                raise Irregular("escaping", f"Its trajectory escapes: {name} grows without bound.")
            if integrator.stalled:
                raise Irregular("undecided", f"Its trajectory meets a singularity of H at t = {integrator.time:.4g}.")
            return
