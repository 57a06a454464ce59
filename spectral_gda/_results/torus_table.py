"""What all tables with a row for each of a case's tori have in common: how they begin, and how they warn."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np
import xarray as xr

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.tori import describe_wanted, split_wanted
from spectral_gda._results.selection import case_of
from spectral_gda._text.messages import vector


def asked_for(case: Case) -> dict[str, np.ndarray]:
    """The actions, frequencies and energy that choose each of the case's tori, with NaN for those that are free."""
    return dict(zip(("actions", "frequencies", "energy"), split_wanted(np.atleast_2d(case._wanted())), strict=True))


def warn_of_shortfalls(result: xr.Dataset, plural: str = "tori") -> None:
    """Give each warning of a single torus, or one warning for a whole list.

    Call this from the public function itself, so that the warnings point at the user's line.
    """
    messages = _summary(result, plural) if "torus" in result.dims else result["warning"].item().splitlines()
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _summary(table: xr.Dataset, plural: str) -> list[str]:
    """One message that counts the rows which fell short and quotes the first, or none if no row did."""
    texts = table["warning"].values
    reasons = table["stop_reason"].values if "stop_reason" in table else np.full(len(texts), "")
    short = np.flatnonzero((texts != "") | (reasons == "failed"))
    if not len(short):
        return []
    counts = ", ".join(f"{count} {reason}" for reason, count in Counter(reasons[short]).most_common() if reason)
    first = short[0]
    actions = table["actions"].values[first]
    place = (
        describe_wanted(case_of(table)._wanted()[first]) if np.isnan(actions).any() else f"actions {vector(actions)}"
    )
    example = texts[first].replace("\n", " ") or reasons[first]
    return [
        f"{len(short)} of {len(texts)} {plural} fell short{f' ({counts})' if counts else ''}; the variable `warning` "
        f"says why for each. The first, at {place}: {example}"
    ]
