"""The one loop that raises an order: the degree of a flow's jets, or the order of a series."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from spectral_gda._errors import CaseError

Result = TypeVar("Result")


class TooCostly(Exception):
    """A computation was given up, because it had done more work than it was allowed."""


class Trial(NamedTuple, Generic[Result]):
    """A computation at one order."""

    result: Result
    order: int
    error: float  # trials are compared by this, and the smaller is the better
    next_order: int  # the order to try next, or its own if no higher one is wanted


def raise_order(
    attempt: Callable[[int], Trial[Result]], first: int, highest: int, *, patience: int = 1, gain: float = 1.0
) -> Iterator[Trial[Result]]:
    """Yield trials of rising order, from `first` up to at most `highest`. Each trial names the order of the next.

    A trial is an improvement if its error is below `gain` times that of the last improvement. The loop ends when a
    trial wants no higher order, when the order has risen by `patience` without an improvement, or when a higher order
    does not fit in memory or in its allowance of work.
    """
    latest = improved = attempt(first)
    yield latest
    while latest.order < min(latest.next_order, highest, improved.order + patience):
        try:
            latest = attempt(min(latest.next_order, highest))
        except (CaseError, TooCostly):  # the first order ran, so a CaseError now can only be the refusal of memory
            return
        yield latest
        if latest.error < gain * improved.error:
            improved = latest


def best_trial(trials: Iterable[Trial[Result]]) -> Trial[Result]:
    """The trial with the least error. Of equal ones it is the first, which has the lowest order."""
    return min(trials, key=lambda trial: trial.error)
