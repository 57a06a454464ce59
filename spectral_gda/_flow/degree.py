"""The one loop that raises the degree of jets: for H, for S, and for the tori of quantum levels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow import thresholds
from spectral_gda._numerics.precision import EPSILON

Result = TypeVar("Result")


class Attempt(NamedTuple, Generic[Result]):
    """A computation at one degree."""

    result: Result
    error: float  # by which attempts are compared
    excess: float  # the part of the error that a higher degree would lessen, over what it may be
    decline: float  # the factor by which one more degree is expected to lessen that part


def raise_degree(attempt: Callable[[int], Attempt[Result]], degree: int, highest: int, dofs: int) -> Result:
    """The best result from `degree` up. The loop ends at one that is good enough, or when a higher one gains little."""
    best = attempt(degree)
    while best.excess > 1 and degree < highest:
        degree = min(
            degree + degrees_needed(best.excess, best.decline), degree + max(1, (degree + 8) // (dofs + 1)), highest
        )
        try:
            latest = attempt(degree)
        except CaseError:  # it does not fit in memory
            break
        if not latest.error < thresholds.GAIN * best.error:
            return (latest if latest.error < best.error else best).result
        best = latest
    return best.result


def degrees_needed(excess: float, decline: float) -> int:
    """How many more degrees, each of which multiplies an error by `decline`, divide it by `excess`."""
    decline = min(max(decline, EPSILON), thresholds.SLOWEST_DECLINE)
    return int(np.ceil(np.log(np.clip(excess, 1.0, 1 / EPSILON)) / -np.log(decline)))
