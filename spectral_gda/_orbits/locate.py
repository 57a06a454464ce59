"""The torus through a point, or the reason why there is none.

Ever longer trajectories are fitted by Fourier series, and each fair fit is refined by Newton's method. If no fit
serves, the torus is grown from the linear motion. If that fails too, the orbit is tested for chaos and escape.
A *turn* is a period of the orbit's fastest oscillation.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._model.system import System
from spectral_gda._numerics.modes import label
from spectral_gda._orbits.approach import (
    Effort,
    Located,
    continues_the_modes,
    from_fit,
    from_linear_motion,
    harmonic_actions,
)
from spectral_gda._orbits.periods import copies
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.fit import POOR_FIT, Fit, fit_of, with_tangents
from spectral_gda._tori.trajectories.labels import Labelled, Labels, field_in_modes
from spectral_gda._tori.trajectories.trajectory import MOST_SAMPLES, PILOT_TURNS, Irregular, Trajectory

# Spectra are fitted for up to this many angles. With more, the lines are too dense to be told apart.
MOST_ANGLES = 3
# Trajectories of these numbers of turns are fitted in order. A frequency is resolved after about ten of its periods.
FIT_TURNS = 128, 512, 2048, 8192, 32768
# Once the first fit has failed, no trajectory is taken that needs more samples than this, times the effort's patience.
AFFORDABLE_SAMPLES = 1 << 17
# Newton's method seldom fails from a fit whose misfit is below this.
GOOD_FIT = 3e-3
# Lines that are too faint to be seen explain a misfit below this, so such a fit has no frequency left to resolve.
COMPLETE_FIT = 1e-4
# A poor fit gets this fraction of the work of Newton's method, before a longer trajectory is taken.
BRIEF_TRY = 0.05
# Chaos is watched for during this many turns or, if that is longer, this many periods of the slowest normal mode.
WATCHED_TURNS = 1500
WATCHED_SLOW_PERIODS = 200
# A torus that falls short of the tolerance is kept if the trajectory stays within this fraction of its size from it,
# at this number of times spread over `WATCHED_TURNS`.
LARGEST_DEPARTURE = 1e-2
DEPARTURE_SAMPLES = 32
# An orbit that lacks a frequency, such as a periodic one, is moved by this fraction of its size. The lines that this
# excites stand well clear of the faintest that can be seen.
NUDGE = 1e-3


class Orbit:
    """The search for the torus through `point`, in a case whose coordinates are all coupled."""

    def __init__(self, case: Case, point: np.ndarray, effort: Effort) -> None:
        self._case, self._point, self._effort = case, point, effort
        self._field = Field(System(case, point[len(point) // 2 :]))
        self._rank = len(self._field.moving)  # how many independent frequencies a torus has, cyclic angles aside
        self._causes: dict[str, str] = {}  # why each way failed, under "resonance", "spectrum" or "linear"
        self._full_tries = 0  # how often Newton's method has been given its full work, from a fit
        self._is_quasi_periodic = False  # whether the latest fit looked like a torus

    @np.errstate(all="ignore")
    def locate(self) -> Located:
        """The first candidate that meets the tolerance, or that the trajectory stays on. Raises `Irregular` if none."""
        if not np.isfinite(self._field.hamiltonian.tape(1)(self._point[:, None])).all():
            raise Irregular("undecided", "H is not finite there.")
        for located in self._candidates():
            # Thin chaotic layers and thin islands hold surfaces that are nearly invariant, so a torus that falls short
            # needs the trajectory's confirmation.
            if located and (not located.found.shortfall or self._stays_on(located)):
                return located
        self._check_regular()
        causes = [self._causes[way] for way in ("resonance", "spectrum", "linear") if way in self._causes]
        raise Irregular("undecided", causes[0] if causes else "No torus was found.")

    def _candidates(self) -> Iterator[Located | None]:
        """Yield a torus, or None, for each start that is tried, from the cheapest start to the dearest."""
        if 0 < self._rank <= MOST_ANGLES:
            yield from self._from_spectra(self._trajectory)
        if not self._full_tries:
            yield self._from_linear_motion()

    def _from_spectra(self, trajectory: Trajectory) -> Iterator[Located | None]:
        """Yield a candidate for each promising fit of the trajectory.

        An orbit is *degenerate* if it has fewer frequencies than a torus, as an equilibrium or a periodic orbit does.
        Its torus is then sought from the linear motion, and from the trajectory of a point nearby.
        """
        best_poor_fit = None
        is_degenerate = trajectory.turn == np.inf
        for fit in self._fits(trajectory):
            if fit and len(fit.frequencies) < self._rank:
                is_degenerate = fit.misfit < COMPLETE_FIT
                if is_degenerate:
                    break
                self._note_resonance(fit)
            elif fit and fit.misfit < GOOD_FIT:
                yield self._from_fit(fit, trajectory)
                if fit.misfit < COMPLETE_FIT and self._full_tries > 1:  # a longer trajectory would add nothing
                    return
            elif fit and fit.misfit < (best_poor_fit.misfit if best_poor_fit else POOR_FIT):
                best_poor_fit = fit
                yield self._from_fit(fit, None)  # blended lines often spoil only a fit's faint part
            if self._is_nearly_linear:  # its frequencies may be too close, or too far apart, for any fit to resolve
                yield self._from_linear_motion()
        if is_degenerate:
            self._causes["spectrum"] = (
                "It has fewer frequencies than degrees of freedom, and no torus was found about it."
            )
            yield self._from_linear_motion()
            if trajectory is self._trajectory:
                with suppress(Irregular):  # chaos or escape of the nudged orbit says nothing of this one
                    yield from self._from_spectra(Trajectory(self._field, self._nudged()))
        elif best_poor_fit and not self._full_tries:
            yield self._from_fit(best_poor_fit, trajectory)

    def _fits(self, trajectory: Trajectory) -> Iterator[Fit | None]:
        """Yield the fits of ever longer runs of the trajectory, for as long as they can be afforded."""
        for number, turns in enumerate(FIT_TURNS):
            if turns > trajectory.turns_in(self._effort.patience * AFFORDABLE_SAMPLES if number else MOST_SAMPLES):
                return
            if number == 2 and not self._is_quasi_periodic:
                _ = self._is_regular  # this raises for chaos, which a tangent vector shows sooner than longer fits
            fit = fit_of(self._field, trajectory.samples(turns), trajectory.interval)
            self._is_quasi_periodic = fit is not None and fit.misfit < POOR_FIT
            if not self._is_quasi_periodic:
                self._causes["spectrum"] = (
                    f"Up to t = {turns * trajectory.turn:.4g} its spectrum is not that of a torus, and no tangent "
                    "vector shows chaos. It may be sticky, or have a frequency too slow to be resolved."
                )
            yield fit

    def _note_resonance(self, fit: Fit) -> None:
        """If a fair fit lacks a frequency, two phases move in step. Record their resonance as a cause of failure."""
        if fit.misfit < POOR_FIT and (resonance := Labels(self._field_in_modes(fit), fit).resonance()) is not None:
            self._causes["resonance"] = (
                f"It is in or beside the resonance ({label(resonance)}), and its phases drift apart or librate too "
                "slowly for its torus to be resolved."
            )

    def _from_fit(self, fit: Fit, trajectory: Trajectory | None) -> Located | None:
        """Give a fit its angles, and refine it by Newton's method. Returns None, and records why, if that fails.

        Without the `trajectory` this is a brief try. It gets a fraction of the work, and must meet the tolerance.
        """
        field = self._field_in_modes(fit)
        fraction = 1.0 if trajectory else BRIEF_TRY
        effort = self._effort._replace(patience=fraction * self._effort.patience)
        if trajectory:
            self._full_tries += 1
        # If H is periodic in an oscillator's coordinate, move the orbit into the well of the equilibrium.
        shift = copies(field, fit.mean)[0] - fit.mean
        fit = fit._replace(mean=fit.mean + shift)
        point = self._point + shift
        labelled = self._labelled(Labels(field, fit), point)
        if labelled is None:
            self._causes["spectrum"] = "Its spectrum is that of a torus that fits neither the modes nor an island."
            return None
        if trajectory and labelled.is_thin:
            labels = Labels(field, with_tangents(fit, trajectory))
            labelled = labels.island(labels.regular()[0]) or labelled
        located = None
        try:
            located = from_fit(labelled, point, effort)
        except NoTorusError as error:
            where = "" if labelled.resonance is None else f" in the resonance ({label(labelled.resonance)})"
            self._causes["spectrum"] = f"Its spectrum is nearly that of a torus{where}, but {error}"
        return located if trajectory or (located and not located.found.shortfall) else None

    def _labelled(self, labels: Labels, point: np.ndarray) -> Labelled | None:
        """The fit as a regular torus, or else as a torus in an island.

        Where the windings leave that open, the torus is regular only if it can be grown from the linear motion.
        """
        regular, is_certain = labels.regular()
        if regular and not is_certain and self._start:
            is_certain = self._start.keeps_labels(regular.torus) and continues_the_modes(regular, point)
        return regular if is_certain else labels.island(regular)

    def _from_linear_motion(self) -> Located | None:
        """Grow the torus from the linear motion. This is tried only once, and returns None if it fails."""
        if "linear" in self._causes:
            return None
        self._causes["linear"] = "The case has no stable equilibrium from which to grow its torus."
        try:
            return from_linear_motion(self._start.field, self._point, self._effort) if self._start else None
        except NoTorusError as error:
            self._causes["linear"] = f"No torus that is grown from the linear motion passes through it: {error}"
            return None

    def _stays_on(self, located: Located) -> bool:
        """Whether the trajectory stays on a torus for `WATCHED_TURNS`. It is taken to, if it cannot be sampled."""
        trajectory, field, torus = self._trajectory, located.found.field, located.torus
        if trajectory.turn == np.inf or self._rank > MOST_ANGLES:
            return True
        samples = trajectory.samples(min(WATCHED_TURNS, trajectory.turns_in(AFFORDABLE_SAMPLES)))
        probes = np.linspace(0, samples.shape[1] - 1, DEPARTURE_SAMPLES).astype(int)
        points = torus.points(located.places.angles + np.outer(torus.frequencies, probes * trajectory.interval))
        gaps = field.from_case(samples[:, probes]) - points
        if np.abs((gaps - gaps[:, :1]) / located.family.sizes).max() <= LARGEST_DEPARTURE:
            return True
        self._causes["spectrum"] = (
            f"The best torus falls short, and its trajectory leaves it: {located.found.shortfall}"
        )
        return False

    def _check_regular(self) -> None:
        """Raise `Irregular` if the orbit is chaotic or escapes."""
        if self._rank and self._trajectory.turn < np.inf and "resonance" not in self._causes:
            _ = self._is_regular
            self._trajectory.check_bounded()

    @cached_property
    def _is_regular(self) -> bool:
        """Test for chaos once: this is True, or else it raises `Irregular`.

        The orbit is sampled first, so that one which is chaotic on its way out counts as escaping.
        """
        trajectory, own = self._trajectory, self._field.oscillators
        slowest = np.abs(self._start.frequencies[own]).min(initial=np.inf) if self._start else np.inf
        turns = min(WATCHED_SLOW_PERIODS * 2 * np.pi / (slowest * trajectory.turn), FIT_TURNS[-1])
        turns = min(max(turns, WATCHED_TURNS), trajectory.turns_in(MOST_SAMPLES))
        trajectory.samples(turns)
        trajectory.check_regular(turns * trajectory.turn)
        return True

    @cached_property
    def _trajectory(self) -> Trajectory:
        return Trajectory(self._field, self._point)

    @cached_property
    def _start(self) -> Start | None:
        """The linear motion about the equilibrium, or None if the case has no stable one."""
        with suppress(CaseError, NoTorusError):
            return Start(self._case, self._point[len(self._point) // 2 :])
        return None

    @cached_property
    def _is_nearly_linear(self) -> bool:
        """Whether each oscillator's harmonic action is small enough for the linear motion to describe it."""
        if self._start is None or not self._start.is_exact:
            return False
        actions, own = harmonic_actions(self._start.field, self._point), self._field.oscillators
        return bool((actions[own] < self._start.linear_actions[own]).all())

    def _field_in_modes(self, fit: Fit) -> Field:
        return field_in_modes(self._field, self._start, fit)

    def _nudged(self) -> np.ndarray:
        """A point nearby, in a generic direction, whose orbit has all the frequencies of a torus."""
        field, trajectory = self._start.field if self._start else self._field, self._trajectory
        sizes = np.zeros((2, field.dofs))
        if trajectory.turn < np.inf:
            ranges = field.from_case(trajectory.samples(PILOT_TURNS)).std(axis=1).reshape(2, -1)
            sizes[:, field.oscillates] = ranges[:, field.oscillates].max(initial=0.0)
        sizes[0, np.setdiff1d(field.drivers, field.clocks)] = 1.0
        direction = 1 + probe_angles(2 * field.dofs)[:, 0] / (2 * np.pi)
        return np.asarray(self._point + NUDGE * field.matrix @ (sizes.ravel() * direction))
