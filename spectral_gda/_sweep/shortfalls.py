"""The warnings of a result, which its variable `warning` keeps."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np
import xarray as xr

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.messages import vector
from spectral_gda._input.tori import describe_wanted
from spectral_gda._io.parts import case_of


def warn_of_shortfalls(result: xr.Dataset, plural: str = "tori") -> None:
    """Give each warning of a single torus, or one for a whole list, as from the caller's caller."""
    for message in _summary(result, plural) if "torus" in result.dims else result["warning"].item().splitlines():
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _summary(scan: xr.Dataset, plural: str) -> list[str]:
    texts = scan["warning"].values
    reasons = scan["stop_reason"].values if "stop_reason" in scan else np.full(len(texts), "")
    short = np.flatnonzero((texts != "") | (reasons == "failed"))
    if not len(short):
        return []
    counts = ", ".join(f"{count} {reason}" for reason, count in Counter(reasons[short]).most_common() if reason)
    actions, example = scan["actions"].values[short[0]], texts[short[0]].replace("\n", " ") or reasons[short[0]]
    place = (
        describe_wanted(case_of(scan)._wanted()[short[0]]) if np.isnan(actions).any() else f"actions {vector(actions)}"
    )
    return [
        f"{len(short)} of {len(texts)} {plural} fell short{f' ({counts})' if counts else ''}; the variable `warning` "
        f"says why for each. The first, at {place}: {example}"
    ]
