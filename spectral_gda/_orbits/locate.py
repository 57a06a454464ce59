"""The torus through a point, or the reason why there is none: ever longer trajectories, and then Newton's method."""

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
from spectral_gda._tori.trajectories.fit import (
    AFFORDABLE,
    GOOD_FIT,
    POOR_FIT,
    PROBES,
    TURNS,
    Fit,
    fit_of,
    with_tangents,
)
from spectral_gda._tori.trajectories.labels import NUDGE, Labelled, Labels, field_in_modes
from spectral_gda._tori.trajectories.trajectory import MOST_SAMPLES, PILOT_TURNS, Irregular, Trajectory

CATALOGUE = Effort(1, 30)  # the actions are then good to about the tolerance, and a torus takes a third less time
HORIZON, SLOW_HORIZON = 1500, 200  # turns in which it is watched, and periods of the slowest normal mode
COMPLETE = 1e-4  # a misfit that the lines too faint to be seen explain, so that no frequency is unresolved
MOST_ANGLES = 3  # with more, the lines are too dense to be told apart
GLANCE = 0.05  # of that, for a poor fit, before a longer trajectory is taken
FOLLOWED = 1e-2  # of its size, by which a trajectory may leave a torus that falls short, within `HORIZON` turns


class Orbit:
    """The orbit through `point`, of a case whose coordinates are all coupled."""

    def __init__(self, case: Case, point: np.ndarray, effort: Effort = CATALOGUE) -> None:
        self._case, self._point, self._effort = case, point, effort
        self._field = Field(System(case, point[len(point) // 2 :]))
        self._rank = len(self._field.moving)
        self._causes: dict[str, str] = {}  # of each way that has failed
        self._tries = 0  # of Newton's method from a fit, with all the work that it may take
        self._is_quasi_periodic = False  # as far as its longest spectrum shows

    @np.errstate(all="ignore")
    def locate(self) -> Located:
        """Raises `Irregular` if no torus is found."""
        if not np.isfinite(self._field.hamiltonian.tape(1)(self._point[:, None])).all():
            raise Irregular("undecided", "H is not finite there.")
        for located in self._candidates():
            # In a thin chaotic layer or a thin island there are surfaces that are nearly invariant.
            if located and (not located.found.shortfall or self._follows(located)):
                return located
        self._check_regular()
        causes = [self._causes[way] for way in ("resonance", "spectrum", "linear") if way in self._causes]
        raise Irregular("undecided", causes[0] if causes else "No torus was found.")

    def _candidates(self) -> Iterator[Located | None]:
        """From the cheapest start to the dearest."""
        if 0 < self._rank <= MOST_ANGLES:
            yield from self._from_spectra(self._trajectory)
        if not self._tries:
            yield self._from_linear_motion()

    def _from_spectra(self, trajectory: Trajectory) -> Iterator[Located | None]:
        poor, is_degenerate = None, trajectory.turn == np.inf
        for fit in self._fits(trajectory):
            if fit and len(fit.frequencies) < self._rank:
                if is_degenerate := fit.misfit < COMPLETE:
                    break
                self._note_resonance(fit)
            elif fit and fit.misfit < GOOD_FIT:
                yield self._from_fit(fit, trajectory)
                if fit.misfit < COMPLETE and self._tries > 1:  # no longer trajectory can add to it
                    return
            elif fit and fit.misfit < (poor.misfit if poor else POOR_FIT):
                poor = fit
                yield self._from_fit(fit, None)  # blended lines often spoil only a fit's faint part
            if self._is_nearly_linear:  # its frequencies may be too alike, or too unlike, for any trajectory
                yield self._from_linear_motion()
        if is_degenerate:
            self._causes["spectrum"] = (
                "It has fewer frequencies than degrees of freedom, and no torus was found about it."
            )
            yield self._from_linear_motion()
            if trajectory is self._trajectory:
                with suppress(Irregular):  # that would be the fate of its neighbour
                    yield from self._from_spectra(Trajectory(self._field, self._nudged()))
        elif poor and not self._tries:
            yield self._from_fit(poor, trajectory)

    def _fits(self, trajectory: Trajectory) -> Iterator[Fit | None]:
        for number, turns in enumerate(TURNS):
            if turns > trajectory.turns_in(self._effort.patience * AFFORDABLE if number else MOST_SAMPLES):
                return
            if number == 2 and not self._is_quasi_periodic:
                _ = self._is_regular  # chaos shows sooner in a tangent vector than in the longer spectra
            fit = fit_of(self._field, trajectory.samples(turns), trajectory.interval)
            self._is_quasi_periodic = fit is not None and fit.misfit < POOR_FIT
            if not self._is_quasi_periodic:
                self._causes["spectrum"] = (
                    f"Up to t = {turns * trajectory.turn:.4g} its spectrum is not that of a torus, and no tangent "
                    "vector shows chaos. It may be sticky, or have a frequency too slow to be resolved."
                )
            yield fit

    def _note_resonance(self, fit: Fit) -> None:
        """A fit that lacks a frequency, and yet is fair, has two phases in step."""
        if fit.misfit < POOR_FIT and (resonance := Labels(self._frame(fit), fit).resonance()) is not None:
            self._causes["resonance"] = (
                f"It is in or beside the resonance ({label(resonance)}), and its phases drift apart or librate too "
                "slowly for its torus to be resolved."
            )

    def _from_fit(self, fit: Fit, trajectory: Trajectory | None) -> Located | None:
        """Without the `trajectory` it is only a glance, with a small share of the work."""
        field, share = self._frame(fit), 1.0 if trajectory else GLANCE
        effort = self._effort._replace(patience=share * self._effort.patience)
        self._tries += bool(trajectory)
        shift = copies(field, fit.mean)[0] - fit.mean
        fit, point, located = fit._replace(mean=fit.mean + shift), self._point + shift, None
        if (labelled := self._labelled(Labels(field, fit), point)) is None:
            self._causes["spectrum"] = "Its spectrum is that of a torus that fits neither the modes nor an island."
            return None
        if trajectory and labelled.is_thin:
            labels = Labels(field, with_tangents(fit, trajectory))
            labelled = labels.island(labels.regular()[0]) or labelled
        try:
            located = from_fit(labelled, point, effort)
        except NoTorusError as error:
            where = "" if labelled.resonance is None else f" in the resonance ({label(labelled.resonance)})"
            self._causes["spectrum"] = f"Its spectrum is nearly that of a torus{where}, but {error}"
        return located if trajectory or (located and not located.found.shortfall) else None

    def _labelled(self, labels: Labels, point: np.ndarray) -> Labelled | None:
        regular, is_certain = labels.regular()
        if regular and not is_certain and self._start:
            is_certain = self._start.keeps_labels(regular.torus) and continues_the_modes(regular, point)
        return regular if is_certain else labels.island(regular)

    def _from_linear_motion(self) -> Located | None:
        if "linear" in self._causes:
            return None
        self._causes["linear"] = "The case has no stable equilibrium from which to grow its torus."
        try:
            return from_linear_motion(self._start.field, self._point, self._effort) if self._start else None
        except NoTorusError as error:
            self._causes["linear"] = f"No torus that is grown from the linear motion passes through it: {error}"
            return None

    def _follows(self, located: Located) -> bool:
        """Whether the trajectory stays on a torus for as long as chaos is watched for."""
        trajectory, field, torus = self._trajectory, located.found.field, located.torus
        if trajectory.turn == np.inf or self._rank > MOST_ANGLES:
            return True
        samples = trajectory.samples(min(HORIZON, trajectory.turns_in(AFFORDABLE)))
        probes = np.linspace(0, samples.shape[1] - 1, PROBES).astype(int)
        points = torus.points(located.places.angles + np.outer(torus.frequencies, probes * trajectory.interval))
        gaps = field.from_case(samples[:, probes]) - points
        if np.abs((gaps - gaps[:, :1]) / located.family.sizes).max() <= FOLLOWED:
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
        """True, or else it raises `Irregular`. An orbit that is chaotic on its way out counts as escaping."""
        trajectory, own = self._trajectory, self._field.oscillators
        slowest = np.abs(self._start.frequencies[own]).min(initial=np.inf) if self._start else np.inf
        turns = min(SLOW_HORIZON * 2 * np.pi / (slowest * trajectory.turn), TURNS[-1])
        turns = min(max(turns, HORIZON), trajectory.turns_in(MOST_SAMPLES))
        trajectory.samples(turns)
        trajectory.check_regular(turns * trajectory.turn)
        return True

    @cached_property
    def _trajectory(self) -> Trajectory:
        return Trajectory(self._field, self._point)

    @cached_property
    def _start(self) -> Start | None:
        """The linear motion, if there is any."""
        with suppress(CaseError, NoTorusError):
            return Start(self._case, self._point[len(self._point) // 2 :])
        return None

    @cached_property
    def _is_nearly_linear(self) -> bool:
        if self._start is None or not self._start.is_exact:
            return False
        actions, own = harmonic_actions(self._start.field, self._point), self._field.oscillators
        return bool((actions[own] < self._start.linear_actions[own]).all())

    def _frame(self, fit: Fit) -> Field:
        return field_in_modes(self._field, self._start, fit)

    def _nudged(self) -> np.ndarray:
        """A point nearby, whose orbit has all its frequencies."""
        field, trajectory = self._start.field if self._start else self._field, self._trajectory
        sizes = np.zeros((2, field.dofs))
        if trajectory.turn < np.inf:
            ranges = field.from_case(trajectory.samples(PILOT_TURNS)).std(axis=1).reshape(2, -1)
            sizes[:, field.oscillates] = ranges[:, field.oscillates].max(initial=0.0)
        sizes[0, np.setdiff1d(field.drivers, field.clocks)] = 1.0
        direction = 1 + probe_angles(2 * field.dofs)[:, 0] / (2 * np.pi)
        return np.asarray(self._point + NUDGE * field.matrix @ (sizes.ravel() * direction))
