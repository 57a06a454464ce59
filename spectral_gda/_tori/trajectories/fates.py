"""Why `find_torus` found no torus: a sentence on what the trajectories near the wanted actions do."""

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
from spectral_gda._tori.trajectories.fit import POOR_FIT, fit_of
from spectral_gda._tori.trajectories.labels import Labels, field_in_modes
from spectral_gda._tori.trajectories.trajectory import Irregular, Trajectory


@serial_blas()
def fates(case: Case, points: np.ndarray) -> str:
    """A sentence that counts the trapped, chaotic and escaping orbits from `points` (variable, point).

    It is empty if none of them is seen to be any of these.
    """
    found: Counter[str] = Counter()
    for point in points.T[np.isfinite(points).all(axis=0)]:
        try:
            if (resonance := _trapping(case, point)) is not None:
                found[f"trapped in the resonance ({label(resonance)})"] += 1
        except Irregular as fate:
            if fate.kind != "undecided":
                found[fate.kind] += 1
    if not found:
        return ""
    counts = " and ".join(f"{count} {'is' if count == 1 else 'are'} {fate}" for fate, count in found.most_common())
    advice = " `torus_through` gives the torus of a trapped point." if any("trapped" in fate for fate in found) else ""
    return f"Of {counted(points.shape[1], 'orbit')} started near those actions, {counts}.{advice}"


# These trajectories only add a sentence to an error message, so they are short. An orbit that needs more samples than
# this for its turns is passed over.
BRIEF_TURNS = 128
MOST_BRIEF_SAMPLES = 1 << 14


@np.errstate(all="ignore")
def _trapping(case: Case, point: np.ndarray) -> np.ndarray | None:
    """The resonance in whose island one short trajectory shows the orbit to be, or None.

    Raises `Irregular` if the orbit is chaotic, escapes or meets a singularity.
    """
    momenta = point[len(point) // 2 :]
    field = Field(System(case, momenta))
    trajectory = Trajectory(field, point)
    if trajectory.turns_in(MOST_BRIEF_SAMPLES) < BRIEF_TURNS:
        return None
    fit = fit_of(field, trajectory.samples(BRIEF_TURNS), trajectory.interval)
    if fit and fit.misfit < POOR_FIT and len(fit.frequencies) == len(field.moving):
        start = None
        with suppress(CaseError, NoTorusError):  # the case has no stable equilibrium
            start = Start(case, momenta)
        labels = Labels(field_in_modes(field, start, fit), fit)
        return None if labels.regular()[0] else labels.resonance()
    trajectory.check_regular(BRIEF_TURNS * trajectory.turn)
    return None
