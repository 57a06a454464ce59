"""The torus through a point, or the reason why there is none.

The trajectory gives the orbit's kind, and its actions with their errors. Newton's method then adds digits, where they
are wanted and cheap. Only an orbit that its trajectory leaves undecided is sought from the linear motion.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._orbits import degenerate
from spectral_gda._orbits.approach import Located, from_fit, from_linear_motion, harmonic_actions, reading_of
from spectral_gda._orbits.wells import Wells, copies
from spectral_gda._tori.acceptance import FEW_ANGLES
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.fit import Fit, fit_of
from spectral_gda._tori.trajectories.ladder import Effort, Periodic, Unread, read_trajectory
from spectral_gda._tori.trajectories.pairs import pairs_near, start_at
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.trajectory import TIGHTEST, Irregular, Trajectory

# Newton's method is tried for digits on a spectrum of up to so many lines, and for a whole torus on up to the second
# number. Beyond that it seldom converges within its work.
FEW_LINES, MANY_LINES = 400, 3000
# Unless the user asks for more, a reading is refined only if its error is above this, since that takes far longer.
WORTH_REFINING = 3e-8
# The refined torus is the one that was read if their actions agree within this many times their errors.
SAME_TORUS = 10


class Orbit:
    """The orbit through `point`, in a case whose coordinates are all coupled. Making it may raise `Irregular`.

    `reading` has its numbers. `located` is its torus by Newton's method, or None if that was not needed or failed.
    With `whole`, that torus is wanted even if the reading is good enough. With `needs_points`, the reading is of no use
    without a torus or a `fit`.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        case: Case,
        point: np.ndarray,
        effort: Effort,
        *,
        whole: bool = False,
        needs_points: bool = False,
        located: Located | None = None,
    ) -> None:
        self.case, self.point, self._effort, self.located = case, point, effort, located
        self._needs_points = needs_points
        if located:
            self.reading = reading_of(located)
            return
        self._field, rough_start = pairs_near(case, point)
        self._wells = Wells(case, point, rough_start)
        if not np.isfinite(self._field.hamiltonian.tape(1)(point[:, None])).all():
            raise Irregular("undecided", "H is not finite there.")
        self.reading = self._read_or_grow()
        falls_short = self.reading.error > (effort.accuracy or WORTH_REFINING)
        if not self.located and (whole or falls_short):
            self._finish(MANY_LINES if whole or effort.accuracy else FEW_LINES)

    def _read_or_grow(self) -> Reading:
        field = self._field
        if not len(field.moving) and not self._needs_points:
            return degenerate.even_rotation(field, self.point)
        held = degenerate.at_rest(field, sorted(field.moving.tolist()), self.point[:, None])
        if len(held) == len(field.moving) and self._is_nearly_linear and self._grow():
            assert self.located is not None
            return reading_of(self.located)
        try:
            reading = self._read_with(held)
        except Irregular as failure:
            if not (isinstance(failure, Unread) and self._grow()):
                raise
            assert self.located is not None
            return reading_of(self.located)
        return replace(reading, remark=f"{self._wells.remark} {reading.remark}".strip())

    def _read_with(self, held: tuple[int, ...]) -> Reading:
        """The reading of the orbit, whose `held` pairs are at rest at its start and may stay so."""
        field, point = self._field, self.point
        read = partial(self._read, effort=self._effort._replace(accuracy=None))
        while 0 < len(held) < len(field.moving):
            pilot = Trajectory(field, point, self._effort.step_tolerance, held, even=True).pilot
            if (staying := degenerate.at_rest(field, held, pilot.states[:, :: 1 + len(pilot.series) // 64])) == held:
                break
            held = staying
        if len(held) == len(field.moving):
            degenerate.check_stable(field, point)
        try:
            rest = self._read(field, point, self._effort, held) if len(held) < len(field.moving) else None
        except Periodic:
            trajectory = Trajectory(field, point, TIGHTEST, held)
            try:
                rest = degenerate.about_periodic_orbit(partial(read, held=held), trajectory)
            except Periodic:
                if (self._start and np.isinf(self._start.linear_actions).all()) or self._needs_points:
                    raise Unread("It is closed, and so are its neighbours. `orbits` gives its actions.") from None
                rest = degenerate.in_closed_system(partial(self._read, effort=degenerate.CLOSED, held=held), trajectory)
        if rest is not None and not held:
            return rest
        try:
            return degenerate.with_resting_pairs(read, field, point, held, rest)
        except Periodic:
            raise Irregular("undecided", "It is at rest, and the orbits next to it are closed.") from None

    def _read(self, field: Field, point: np.ndarray, effort: Effort, held: tuple[int, ...] = ()) -> Reading:
        # A loop costs so little that its steps are always taken to rounding.
        tolerance = TIGHTEST if len(field.moving) - len(held) == 1 else effort.step_tolerance
        try:
            return read_trajectory(Trajectory(field, point, tolerance, held), effort, self._wells.elsewhere)
        except Periodic:
            if effort.accuracy is None:
                raise
        # A rough trajectory cannot tell a constant phase from a slow one.
        return self._read(field, point, effort._replace(accuracy=None), held)

    def _finish(self, most_lines: int) -> None:
        """Refine the torus by Newton's method, and take its numbers if they are better."""
        reading = self.reading
        if len(self._field.moving) > FEW_ANGLES and reading.resonance is None:
            self._grow()
        elif reading.trajectory and reading.lines <= most_lines and not reading.trajectory.held:
            with suppress(NoTorusError):
                fit = self.fit
                if len(fit.torus.k) <= MANY_LINES:
                    self.located = from_fit(*fit, self.point + self._shift, self._effort)
        if self.located:
            refined = reading_of(self.located)
            allowed = SAME_TORUS * (
                reading.actions_error + refined.actions_error + WORTH_REFINING * np.abs(reading.actions).max()
            )
            if not (np.abs(refined.actions - reading.actions) <= allowed).all():
                self.located = None  # it has found another torus, such as one that runs straight through an island
            elif refined.error < reading.error or not self.located.found.shortfall:
                numbers = ("actions", "frequencies", "angles", "actions_error", "frequencies_error", "floor")
                self.reading = replace(reading, **{name: getattr(refined, name) for name in numbers})

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        """The Fourier series of the trajectory that was read. If H is periodic, it is moved by whole periods."""
        fit = fit_of(self.reading, self._start)
        field = fit.origin.field
        mean = field.to_case(fit.torus.coefficients[:, :1].real)[:, 0]
        self._shift = copies(self._start.field, mean)[0] - mean if self._start else 0 * mean
        change = np.zeros_like(fit.torus.coefficients)
        change[:, 0] = field.inverse @ self._shift
        return fit._replace(torus=fit.torus.moved(change, 0 * fit.torus.frequencies))

    def _grow(self) -> bool:
        """Grow the torus from the linear motion. It counts only if it meets the tolerance, as no island's would."""
        with suppress(NoTorusError):
            located = from_linear_motion(self._start.field, self.point, self._effort) if self._start else None
            self.located = located if located and not located.found.shortfall else None
        return self.located is not None

    @cached_property
    def _start(self) -> Start | None:
        return start_at(self.case, self.point[len(self.point) // 2 :])

    @cached_property
    def _is_nearly_linear(self) -> bool:
        """Whether each oscillator's harmonic action is small enough for the linear motion to describe it."""
        if self._start is None or not self._start.is_exact:
            return False
        actions, own = harmonic_actions(self._start.field, self.point), self._field.oscillators
        return bool((actions[own] < self._start.linear_actions[own]).all())
