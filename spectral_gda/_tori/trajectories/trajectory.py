"""The trajectory from a point: its evenly spaced samples, and whether it escapes or meets a singularity.

Its length is counted in *turns*, which are periods of the orbit's fastest oscillation. The integrator advances by
*stretches*, which are runs of a fixed number of steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._numerics.taylor import Equations, Steps, TaylorIntegrator
from spectral_gda._text.messages import vector
from spectral_gda._tori.field import Field


class Irregular(NoTorusError):
    """An orbit on which no torus was found. Its `kind` is "chaotic", "escaping" or "undecided"."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Samples(NamedTuple):
    """States of an orbit that are evenly spaced in time or, if it is paced, in its pace."""

    states: np.ndarray  # (variable, sample)
    times: np.ndarray


# A pilot run of this many turns is enough to time a turn and to meet the shortest steps. An orbit that does not turn
# ends its pilot run after the given number of stretches.
PILOT_TURNS = 6
MOST_PILOT_STRETCHES = 128
# Nothing limits the steps of an even rotation. A pilot run that has made this many turns is taken again, and cut short.
FAR_TOO_MANY_TURNS = 1000
# Each turn gets at least this many samples, so that the strong lines of the spectrum are far from aliasing. It is
# irrational, or a harmonic of a drive would alias to a constant.
SAMPLES_PER_TURN = 5 * 3**0.5
# Samples are also no further apart than this quantile of the steps' lengths. The distance to a singularity in complex
# time sets both the length of a step and how slowly the lines fall off, so short steps call for dense samples.
SHORT_STEP_QUANTILE = 1 / 8
# Lines beyond the second number of samples a turn are faint, so at first one sample may then span several such steps.
STEPS_PER_SAMPLE, HIGH_HARMONIC = 2.5, 4 * SAMPLES_PER_TURN
# An orbit is paced by an angle that keeps turning one way, if its rate reaches this many times its mean.
UNEVEN = 12
# The pace then gains so many times as much from that angle as from the time.
ANGLE_WEIGHT = 1.5
# A step at the pericentre of such an orbit errs in the energy by so many times its tolerance.
PERICENTRE_ERRORS = 1000
# Below this tolerance the error of a step is that of rounding.
TIGHTEST = 1e-15
# An orbit escapes if a variable's range grows by this factor, twice running, when the time is quadrupled. Steady motion
# gives a factor of 4, and diffusion gives 2.
ESCAPE_GROWTH = 3
# A range below this fraction of the variable's value may be rounding error, so its growth does not count.
LEAST_RANGE = 1e-8


class Trajectory:
    """The orbit from `point`, in the case's own variables. It is integrated further as more samples are asked for.

    The degrees of freedom that are `held` stay at rest, and `moving` are the others, cyclic angles aside. `tolerance`
    is the relative error of a step. Making a trajectory, or extending it, may raise `Irregular`.

    An eccentric orbit spends little time on much of its path, so that its spectrum has thousands of harmonics. Unless
    it must be `even`, it is then *paced*: sampled evenly in the sum of the time and of an angle that sweeps round at
    the pericentre. That changes neither its torus nor its
    actions. `turn` is the length of a turn and `interval` that between samples, both in the pace.
    """

    def __init__(
        self, field: Field, point: np.ndarray, tolerance: float, held: tuple[int, ...] = (), *, even: bool = False
    ) -> None:
        self.field, self.point, self.tolerance, self.held = field, point, tolerance, held
        self.moving = np.array([j for j in sorted(field.moving.tolist()) if j not in held], int)
        self.pace = np.zeros(len(point))  # the weights of `Equations.paced`
        self._start(self.equations(), point)
        self.duration_of_turn = self.turn
        if len(self.moving) > 1 and len(field.rotors) and not even:
            rates = self.pilot.series[:, field.rotors, 1] / np.diff(self.pilot.times)[:, None]
            means = self.pilot.series[:, field.rotors, 1:].sum(axis=(0, 2)) / self.pilot.times[-1]
            sweeps = ((rates / means).min(axis=0) > 0) & ((rates / means).max(axis=0) > UNEVEN)
            self.pace[field.rotors[sweeps]] = ANGLE_WEIGHT / means[sweeps]
        if self.is_paced:
            self.tolerance = max(tolerance / PERICENTRE_ERRORS, TIGHTEST)
            self._start(self.equations().paced(self.pace), np.append(point, 0.0))

    def equations(self, *, tangent: bool = False) -> Equations:
        """Hamilton's equations, for the degrees of freedom that are not held."""
        equations = self.field.hamiltonian.equations(tangent=tangent)
        rows = np.add.outer(np.arange(0, len(equations.rates), self.field.dofs), self.held).ravel()
        return equations.holding(rows) if self.held else equations

    def _start(self, equations: Equations, state: np.ndarray) -> None:
        """Make the pilot run, and measure the orbit's scales on it."""
        field, moving = self.field, self.moving
        self._integrator = TaylorIntegrator(equations, state, self.tolerance)
        pilot, turns, periods = [], np.zeros(len(moving)), field.periods[moving]
        for steps in stretches(field, self._integrator):
            pilot.append(steps)
            # A coordinate makes a turn when it reverses twice or, if it is an angle, when it goes once round.
            whole = Steps.joined(pilot) if len(pilot) & (len(pilot) - 1) == 0 or len(pilot) < 8 else None
            if whole is not None:
                rising = whole.series[:, moving, 1] > 0
                circuits = np.abs(self._integrator.state[moving] - state[moving]) / periods
                turns = np.maximum((rising[1:] != rising[:-1]).sum(axis=0) / 2, circuits)
                if turns.max() >= PILOT_TURNS or len(pilot) >= MOST_PILOT_STRETCHES:
                    break
        if turns.max() > FAR_TOO_MANY_TURNS:
            until, turns = self._integrator.time * PILOT_TURNS / turns.max(), np.array([PILOT_TURNS])
            self._integrator = TaylorIntegrator(equations, state, self.tolerance)
            pilot = list(stretches(field, self._integrator, until))
        self.pilot = Steps.joined(pilot)
        self._check_poles(self.pilot.states[: len(self.point)])
        if not turns.max() >= 1:
            self.check_range(self.pilot.states[: len(self.point)], self._integrator.time)
            raise Irregular("undecided", f"It has not made one turn by t = {self._integrator.time:.4g}.")
        lengths = np.sort(np.diff(self.pilot.times))
        self.turn, self.steps_per_turn = self._integrator.time / turns.max(), len(lengths) / turns.max()
        short = float(lengths[int(SHORT_STEP_QUANTILE * len(lengths))])
        sparse = min(STEPS_PER_SAMPLE * short, self.turn / HIGH_HARMONIC)
        self.interval = min(max(short, sparse), self.turn / SAMPLES_PER_TURN)
        self._samples: list[np.ndarray] = []
        self._steps, self._after_pilot = len(lengths), self._integrator.copy()

    def sample_more_densely(self) -> None:
        """Halve the interval. The orbit is then integrated again."""
        self.interval /= 2
        self._samples, self._steps, self._integrator = [], len(self.pilot.series), self._after_pilot.copy()

    @property
    def is_paced(self) -> bool:
        return bool(self.pace.any())

    def slowness(self, velocities: np.ndarray) -> np.ndarray:
        """dt/ds at states that have these velocities (variable, state)."""
        return np.asarray(1 / (1 + self.pace @ velocities))

    def further(self) -> Iterator[Steps]:
        """The stretches after the pilot run, for a caller that takes no samples."""
        return stretches(self.field, self._integrator)

    def samples(self, count: int) -> Samples:
        """The first `count` samples. The caller must limit that number, and so the memory."""
        if not self._samples:
            last = min(int(self.pilot.times[-1] / self.interval), count)
            if last == count:  # the pilot run may be far too long to sample whole
                return self._split(self.pilot.at(np.arange(count) * self.interval))
            self._samples = [self.pilot.at(np.arange(last + 1) * self.interval)]
        for steps in stretches(self.field, self._integrator, count * self.interval):
            self._samples.append(self.sampled(steps))
            self._steps += len(steps.series)
            if self._steps > MOST_STEPS_PER_SAMPLE * count + len(self.pilot.series):
                self.check_bounded()
                raise Irregular("undecided", f"Its motion keeps speeding up, and is too fast to follow{self._when}.")
        self._samples = [np.hstack(self._samples)]
        return self._split(self._samples[0][:, :count])

    @property
    def _when(self) -> str:
        return f" beyond t = {self._integrator.state[-1] if self.is_paced else self._integrator.time:.4g}"

    def _split(self, states: np.ndarray) -> Samples:
        times = states[-1] if self.is_paced else np.arange(states.shape[1]) * self.interval
        return Samples(states[: len(self.point)], times)

    def sampled(self, steps: Steps) -> np.ndarray:
        """The samples that fall in a stretch. One at its very start belongs to the stretch before."""
        first, last = int(steps.times[0] / self.interval), int(steps.times[-1] / self.interval)
        return steps.at(np.arange(first + 1, last + 1) * self.interval)

    @property
    def seen(self) -> Samples:
        """All the states so far: the samples if there are any, or else those at the steps of the pilot run."""
        if self._samples:
            return self._split(np.hstack(self._samples))
        states = self.pilot.states
        return Samples(states[: len(self.point)], states[-1] if self.is_paced else self.pilot.times[:-1])

    def check_bounded(self) -> None:
        """Raise `Irregular` if the orbit has moved steadily away, as far as it was followed."""
        states, times = self.seen
        self.check_range(states, times[-1])

    def check_range(self, states: np.ndarray, time: float) -> None:
        """Raise `Irregular` if an oscillator's coordinate, or a momentum under a drive, moves steadily away.

        An angle may wind for ever, and a clock's momentum only records the work that the drive does.
        """
        field, count = self.field, states.shape[1]
        driven = np.setdiff1d(field.drivers, field.clocks) if len(field.clocks) else field.clocks
        rows = np.concatenate([field.oscillators, field.dofs + driven])
        ranges = np.array([np.ptp(states[rows, : 1 + count // part], axis=1) for part in (16, 4, 1)])
        receding = (ranges[1:] > ESCAPE_GROWTH * ranges[:-1]).all(axis=0)
        receding &= ranges[-1] > LEAST_RANGE * np.abs(self.point[rows])
        if receding.any():
            name, distance = field.system.case._variables[rows[receding.argmax()]], ranges[-1, receding.argmax()]
            cause = f"Its trajectory escapes: {name} moves steadily away, by {distance:.2g} up to t = {time:.4g}."
            raise Irregular("escaping", cause)

    def _check_poles(self, states: np.ndarray) -> None:
        """Raise `Irregular` if the orbit steps across a pole of H, such as L²/R², that a momentum of 0 switches off."""
        field = self.field
        vanishing = [field.dofs + j for j in field.cyclic if self.point[field.dofs + j] == 0]
        poles = field.hamiltonian.landmarks(states)[0] if vanishing else np.zeros((0, 2))
        if len(crossings := np.argwhere(poles[:, 1:] * poles[:, :-1] < 0)):
            row, step = crossings[0]
            before, after = np.abs(poles[row, step : step + 2])
            place = (after * states[:, step] + before * states[:, step + 1])[self.moving] / (before + after)
            place *= np.abs(place) > LEAST_RANGE * np.ptp(states[self.moving], axis=1)
            names = field.system.case._variables
            raise Irregular(
                "undecided",
                f"With {names[vanishing[0]]} = 0 its trajectory passes through a singularity of H, near "
                f"({', '.join(names[j] for j in self.moving)}) = {vector(place)}. Give it a small "
                f"{names[vanishing[0]]}, or use coordinates that are regular there.",
            )


# The pilot run allots a sample to a few steps at most. An orbit that takes this many has changed beyond recognition.
MOST_STEPS_PER_SAMPLE = 16
# A stretch of this many steps spans several turns, and is short enough that a tangent vector cannot overflow in it.
STEPS_PER_STRETCH = 128
# A run with no end time stops once it has lasted this many times its first step. The steps of a free flight grow so
# fast that it gets there in a few hundred of them.
FOREVER = 1e40
# Where a run stops, a coordinate is escaping if its distance from the start grew by this fraction over the last steps.
STILL_RECEDING = 0.02
LAST_STEPS = 32


class Stalled(Irregular):
    """The integrator could take no further step from `state`."""

    def __init__(self, state: np.ndarray, time: float) -> None:
        super().__init__("undecided", f"Its trajectory meets a singularity of H at t = {time:.4g}.")
        self.state = state


def stretches(field: Field, integrator: TaylorIntegrator, until: float = np.inf) -> Iterator[Steps]:
    """Advance the integrator to the time `until`, and yield each stretch of steps.

    Raises `Irregular` if the orbit runs off to infinity or meets a singularity of H.
    """
    start = integrator.state.copy()
    first_step = 0.0
    latest: list[Steps] = []
    while integrator.time < until:
        steps = integrator.advance(STEPS_PER_STRETCH, until)
        if len(steps.series):
            first_step = first_step or steps.times[1] - steps.times[0]
            latest = [*latest[-1:], steps]
            yield steps
        if integrator.stalled or (until == np.inf and integrator.time > FOREVER * first_step):
            # At a pole of H the coordinates settle, while on the way to infinity they keep growing.
            states = Steps.joined(latest).states[:, -LAST_STEPS:] if latest else start[:, None]
            distances = np.abs(states - start[:, None])[field.oscillators]
            if (receding := distances[:, -1] > (1 + STILL_RECEDING) * distances[:, 0]).any():
                name = field.system.names[field.oscillators[receding.argmax()]]
                raise Irregular("escaping", f"Its trajectory escapes: {name} grows without bound.")
            if integrator.stalled:
                is_paced = len(start) % 2
                raise Stalled(integrator.state, integrator.state[-1] if is_paced else integrator.time)
            return
