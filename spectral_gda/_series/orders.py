"""The one loop that raises the order of a series: for a normal form, and for quantum levels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._numerics.contractions import TooCostly
from spectral_gda._series import thresholds

Result = TypeVar("Result")


class Trial(NamedTuple, Generic[Result]):
    """A series of one order."""

    result: Result
    order: int
    products: int  # that it took
    shortfall: float  # by which trials are compared
    wanted: int  # the order to try next; its own if it is good enough


class Orders(Generic[Result]):
    """The trials so far. Orders rise by multiples of `stride`, and none may be expected to pass `budget` products.

    `first_growth` is the factor by which the second trial is expected to cost more than the first.
    """

    def __init__(self, stride: int, budget: float, first_growth: float) -> None:
        self.trials: list[Trial[Result]] = []
        self._stride, self._budget, self._first_growth = stride, budget, first_growth

    @property
    def best(self) -> Trial[Result]:
        return min(self.trials, key=lambda trial: trial.shortfall)

    def expected(self, order: int) -> float:
        """The products that an order will take. They grow about as a power of it."""
        *earlier, last = self.trials
        if not earlier:
            return float(last.products * self._first_growth ** ((order - last.order) / self._stride))
        power = np.log(max(last.products / earlier[-1].products, 2.0)) / np.log(last.order / earlier[-1].order)
        return float(last.products * (order / last.order) ** power)

    def rise(self, attempt: Callable[[int, float], Trial[Result]], first: int, highest: int, patience: int) -> None:
        """Go on until a trial is good enough, `patience` orders have gained nothing, or the next would cost too much.

        `attempt` takes an order, and the products after which it is to raise `TooCostly`.
        """
        self.trials.append(last := attempt(first, np.inf))
        while last.order < self.best.order + patience:
            orders = range(last.order + self._stride, min(last.wanted, highest) + 1, self._stride)
            if not (affordable := [order for order in orders if self.expected(order) <= self._budget]):
                return
            try:
                self.trials.append(last := attempt(affordable[-1], thresholds.OVERRUN * self._budget))
            except (CaseError, TooCostly):  # the first is for lack of memory
                return
