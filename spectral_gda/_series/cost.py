"""What the next order of a series will cost, foreseen from the orders before it."""

from __future__ import annotations

import numpy as np

# An order is given up at this multiple of the budget. Its cost is foreseen only roughly, so it needs some room.
OVERRUN = 3


class SeriesCost:
    """Counts the products of terms that each order took, so that no order is chosen that would exceed `budget`.

    Orders rise by multiples of `stride`. The second is expected to cost `first_growth` times the first.
    """

    def __init__(self, stride: int, budget: float, first_growth: float) -> None:
        self._stride, self._budget, self._first_growth = stride, budget, first_growth
        self._taken: list[tuple[int, int]] = []  # each order so far, with its products

    @property
    def limit(self) -> float:
        """The products after which the next order is given up. The first order never is."""
        return OVERRUN * self._budget if self._taken else np.inf

    def record(self, order: int, products: int) -> None:
        self._taken.append((order, max(products, 1)))

    def expected(self, order: int) -> float:
        """The products that `order` will take, or infinity before any is known. They grow as a power of the order."""
        if not self._taken:
            return np.inf
        last, products = self._taken[-1]
        if len(self._taken) == 1:
            return float(products * self._first_growth ** ((order - last) / self._stride))
        before, fewer = self._taken[-2]
        power = np.log(max(products / fewer, 2.0)) / np.log(last / before)
        return float(products * (order / last) ** power)

    def affordable(self, wanted: int) -> int:
        """The highest order up to `wanted` that is within the budget, or the last one taken if there is none."""
        last = self._taken[-1][0]
        orders = range(last + self._stride, wanted + 1, self._stride)
        return max((order for order in orders if self.expected(order) <= self._budget), default=last)
