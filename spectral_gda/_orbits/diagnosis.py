"""What trajectories have to say about actions at which no torus was found."""

from __future__ import annotations

from collections import Counter

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._input.messages import counted
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._orbits.locate import Orbit
from spectral_gda._orbits.trajectory import Irregular


@serial_blas()
def fates(case: Case, points: np.ndarray) -> str:
    """A sentence on the orbits from these points (variable, point), or nothing if none is seen to be irregular."""
    found: Counter[str] = Counter()
    for point in points.T[np.isfinite(points).all(axis=0)]:
        try:
            if (resonance := Orbit(case, point).trapping()) is not None:
                found[f"trapped in the resonance ({label(resonance)})"] += 1
        except Irregular as fate:
            found[fate.kind] += fate.kind != "undecided"
    if not (found := +found):
        return ""
    counts = " and ".join(f"{count} {'is' if count == 1 else 'are'} {fate}" for fate, count in found.most_common())
    advice = " `torus_through` gives the torus of a trapped point." * any("trapped" in fate for fate in found)
    return f"Of {counted(points.shape[1], 'orbit')} started near those actions, {counts}.{advice}"
