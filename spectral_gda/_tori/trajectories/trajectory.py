"""The trajectory from a point: its even samples, and whether it escapes or is chaotic."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._numerics.taylor import Steps, TaylorIntegrator
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field

TOLERANCE = 1e-9  # of a step, for a spectrum: far below its faintest line, and Newton's method does the rest
STEPS = 128  # at a time: several turns, in which a tangent vector cannot overflow
PILOT_TURNS = 6  # enough to time a turn, and to meet the shortest steps
SAMPLES_A_TURN = 8  # at least, so that the strong lines are far from aliasing
MOST_SAMPLES = 1 << 21  # and as many steps; they take seconds and a few hundred megabytes
FOR_EVER = 1e40  # first steps. The steps of a free flight grow so fast that it gets there in a few hundred
STILL_RECEDING = 0.02  # a distance that grew by this fraction over the last steps is still growing
RECEDING = 3  # the growth of a range, twice running, when the time is quadrupled. Diffusion would give 2
# Chaos. On a torus a tangent vector grows as the time does, times the ratio of the orbit's speeds.
CHAOTIC = 1e9  # a growth beyond that on any torus
ROUNDING = 1e-8  # of a variable's value. Below it, the variable's range says nothing about its noise


class Irregular(NoTorusError):
    """An orbit on which no torus was found. Its `kind` is "chaotic", "escaping" or "undecided"."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


def stretches(field: Field, integrator: TaylorIntegrator, until: float = np.inf) -> Iterator[Steps]:
    """The solution up to `until`, a few turns at a time. Raises `Irregular` where it cannot go on."""
    start, first, late = integrator.state.copy(), 0.0, np.empty((len(integrator.state), 0))
    while integrator.time < until:
        steps = integrator.advance(STEPS, until)
        if len(steps.series):
            first = first or steps.times[1] - steps.times[0]
            late = np.hstack([late, steps.states])[:, -STEPS // 4 :]
            yield steps
        if integrator.stalled or (until == np.inf and integrator.time > FOR_EVER * first):
            # At a pole of H the coordinates settle, while on the way to infinity they keep growing.
            distances = np.abs(late - start[:, None])[field.oscillators]
            if late.size and (receding := distances[:, -1] > (1 + STILL_RECEDING) * distances[:, 0]).any():
                name = field.system.names[field.oscillators[receding.argmax()]]
                raise Irregular("escaping", f"Its trajectory escapes: {name} grows without bound.")
            if integrator.stalled:
                raise Irregular("undecided", f"Its trajectory meets a singularity of H at t = {integrator.time:.4g}.")
            return


class Trajectory:
    """From `point`, in the case's variables. `turn` is the period of its fastest oscillation, and infinite at rest."""

    def __init__(self, field: Field, point: np.ndarray) -> None:
        self._field, self._point = field, point
        self._integrator = TaylorIntegrator(field.hamiltonian.equations(), point, TOLERANCE)
        pilot, turns = [], np.zeros(len(field.moving))
        for steps in stretches(field, self._integrator):
            pilot.append(steps)
            reversals = np.count_nonzero(np.diff(steps.series[:, field.moving, 1] > 0, axis=0), axis=0) / 2
            circuits = np.abs(steps.series[:, field.moving, 1:].sum(axis=(0, 2))) / field.system.periods[field.moving]
            turns += np.maximum(reversals, circuits * ~field.oscillates[field.moving])
            if turns.max() >= PILOT_TURNS or len(pilot) * STEPS**2 > MOST_SAMPLES:
                break
        self.turn = self._integrator.time / turns.max() if turns.max() >= 1 else np.inf
        self._samples = [point[:, None]]
        if self.turn == np.inf:
            self._check_range(np.hstack([steps.states for steps in pilot]))
            return
        # The lines fall off with the same distance to a singularity as sets the steps.
        shortest = np.quantile(np.concatenate([np.diff(steps.times) for steps in pilot]), 1 / SAMPLES_A_TURN)
        self.interval = min(float(shortest), self.turn / SAMPLES_A_TURN)
        if self._integrator.time > MOST_SAMPLES * self.interval:
            # Its steps have grown so much that it may be on its way out. If not, no spectrum can be afforded.
            for _ in islice(stretches(field, self._integrator), PILOT_TURNS):
                continue
            self.turn = np.inf
            return
        self._samples += map(self._sampled, pilot)

    def turns_in(self, samples: float) -> float:
        return 0.0 if self.turn == np.inf else samples * self.interval / self.turn

    def samples(self, turns: float) -> np.ndarray:
        """(variable, sample), at times `interval` apart. There is an odd number of them."""
        count = int(turns * self.turn / self.interval) | 1
        self._samples += map(self._sampled, stretches(self._field, self._integrator, count * self.interval))
        self._samples = [np.hstack(self._samples)]
        return self._samples[0][:, :count]

    def _sampled(self, steps: Steps) -> np.ndarray:
        """The samples that fall in a stretch, less any at its very start."""
        first, last = (steps.times[[0, -1]] / self.interval).astype(int)
        return steps.at(np.arange(first + 1, last + 1) * self.interval)

    def tangents(self, count: int) -> Iterator[np.ndarray]:
        """The first `count` samples of one tangent vector for each degree of freedom, in general directions."""
        field, size = self._field, len(self._point)
        by_q, by_p = np.hstack(self._samples).std(axis=1).reshape(2, -1)
        by_q[field.rotors] = field.lengths[field.rotors]
        sizes = np.append(by_q, (by_q * by_p).max() / by_q)
        for direction in probe_angles(size).T[: field.dofs]:
            state = np.append(self._point, sizes * direction)
            integrator = TaylorIntegrator(field.hamiltonian.equations(tangent=True), state, TOLERANCE)
            samples = [self._sampled(steps)[size:] for steps in stretches(field, integrator, count * self.interval)]
            yield np.hstack([state[size:, None], *samples])[:, :count]

    def check_bounded(self) -> None:
        """Raise `Irregular` if the orbit has moved steadily away, as far as it was followed."""
        self._check_range(np.hstack(self._samples))

    def _check_range(self, states: np.ndarray) -> None:
        field, count = self._field, states.shape[1]
        ranges = np.array([np.ptp(states[:, : 1 + count // part], axis=1) for part in (16, 4, 1)])
        receding = self._bounded & (ranges[1:] > RECEDING * ranges[:-1]).all(axis=0)
        receding[field.dofs + field.oscillators] = False  # at rest they gather rounding errors
        if (receding := receding & (ranges[-1] > ROUNDING * np.abs(self._point))).any():
            row = int(receding.argmax())
            raise Irregular(
                "escaping",
                f"Its trajectory escapes: {field.system.case._variables[row]} moves steadily away, by "
                f"{ranges[-1, row]:.2g} up to t = {self._integrator.time:.4g}.",
            )

    @property
    def _bounded(self) -> np.ndarray:
        """Flags for the variables that stay within bounds on a torus. A clock's momentum only keeps the books."""
        flags = np.append(self._field.oscillates, np.ones(self._field.dofs, bool))
        flags[self._field.dofs + self._field.clocks] = False
        return flags

    def check_regular(self, duration: float) -> None:
        """Raise `Irregular` if a tangent vector grows exponentially, measured against the orbit's own range."""
        field, count = self._field, len(self._point)
        sampled = np.hstack(self._samples)
        watched = np.where(np.isin(np.arange(count), field.drivers), True, self._bounded)
        reach = np.abs(sampled - self._point[:, None]).max(axis=1)
        limits = field.periods
        tangent = np.minimum(reach, limits) * watched * (1 + probe_angles(count)[:, 0] / (2 * np.pi))
        integrator = TaylorIntegrator(
            field.hamiltonian.equations(tangent=True), np.append(self._point, tangent), TOLERANCE
        )
        watched &= reach > 0
        for steps in stretches(field, integrator, duration):
            points, tangents = np.split(steps.states, 2)
            reach = np.maximum(reach, np.abs(points - self._point[:, None]).max(axis=1))
            growth = float(np.abs(tangents[watched] / np.minimum(reach, limits)[watched, None]).max(axis=0).min())
            if growth > CHAOTIC:
                rate = np.log(growth) / steps.times[-1]
                raise Irregular(
                    "chaotic",
                    f"Its orbit is chaotic: a tangent vector grows {growth:.0e}-fold by t = {steps.times[-1]:.4g}, "
                    f"at a mean rate of {rate:.2g}.",
                )
