"""What trajectories have to say about actions at which no torus was found."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._model.system import System
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._text.messages import counted
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.fit import AFFORDABLE, POOR_FIT, TURNS, fit_of
from spectral_gda._tori.trajectories.labels import Labels, field_in_modes
from spectral_gda._tori.trajectories.trajectory import SAMPLES_A_TURN, Irregular, Trajectory


@serial_blas()
def fates(case: Case, points: np.ndarray) -> str:
    """A sentence on the orbits from these points (variable, point), or nothing if none is seen to be irregular."""
    found: Counter[str] = Counter()
    for point in points.T[np.isfinite(points).all(axis=0)]:
        try:
            if (resonance := _trapping(case, point)) is not None:
                found[f"trapped in the resonance ({label(resonance)})"] += 1
        except Irregular as fate:
            found[fate.kind] += fate.kind != "undecided"
    if not (found := +found):
        return ""
    counts = " and ".join(f"{count} {'is' if count == 1 else 'are'} {fate}" for fate, count in found.most_common())
    advice = " `torus_through` gives the torus of a trapped point." * any("trapped" in fate for fate in found)
    return f"Of {counted(points.shape[1], 'orbit')} started near those actions, {counts}.{advice}"


@np.errstate(all="ignore")
def _trapping(case: Case, point: np.ndarray) -> np.ndarray | None:
    """The resonance in whose island one short trajectory shows the orbit to be, if any. May raise `Irregular`."""
    momenta = point[len(point) // 2 :]
    field = Field(System(case, momenta))
    trajectory, turns = Trajectory(field, point), TURNS[0]
    if turns > trajectory.turns_in(AFFORDABLE / SAMPLES_A_TURN):
        return None
    fit = fit_of(field, trajectory.samples(turns), trajectory.interval)
    if fit and fit.misfit < POOR_FIT and len(fit.frequencies) == len(field.moving):
        start = None
        with suppress(CaseError, NoTorusError):  # the case has no stable equilibrium
            start = Start(case, momenta)
        labels = Labels(field_in_modes(field, start, fit), fit)
        return None if labels.regular()[0] else labels.resonance()
    trajectory.check_regular(turns * trajectory.turn)
    return None
