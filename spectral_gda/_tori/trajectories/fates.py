"""Why `find_torus` found no torus: a sentence on what the trajectories near the wanted actions do."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._text.messages import counted
from spectral_gda._tori.trajectories.ladder import Effort, Periodic, read_trajectory
from spectral_gda._tori.trajectories.pairs import pairs_near
from spectral_gda._tori.trajectories.trajectory import Irregular, Trajectory

# These trajectories only add a sentence to an error message, so they are rough and short.
BRIEF = Effort(accuracy=1e-3, patience=0.01)


@serial_blas()
@np.errstate(all="ignore")
def fates(case: Case, points: np.ndarray) -> str:
    """A sentence that counts the trapped, chaotic and escaping orbits from `points` (variable, point).

    It is empty if none of them is seen to be any of these.
    """
    found: Counter[str] = Counter()
    for point in points.T[np.isfinite(points).all(axis=0)]:
        try:
            with suppress(Periodic):
                reading = read_trajectory(Trajectory(pairs_near(case, point)[0], point, BRIEF.step_tolerance), BRIEF)
                if reading.resonance is not None:
                    found[f"trapped in the resonance ({label(reading.resonance)})"] += 1
        except Irregular as fate:
            if fate.kind != "undecided":
                found[fate.kind] += 1
    if not found:
        return ""
    counts = " and ".join(f"{count} {'is' if count == 1 else 'are'} {fate}" for fate, count in found.most_common())
    advice = " `torus_through` gives the torus of a trapped point." if any("trapped" in fate for fate in found) else ""
    return f"Of {counted(points.shape[1], 'orbit')} started near those actions, {counts}.{advice}"
