"""What the next order of a series will cost, foreseen from the orders before it."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from spectral_gda._errors import CaseError
from spectral_gda._progress import announce_duration, duration

# An order is given up at this multiple of the budget. Its cost is foreseen only roughly, so it needs some room.
OVERRUN = 3
PRODUCTS_A_SECOND = 3e7  # on one core
# An order that was asked for is refused if it would take more seconds than this, which is a day. Nothing of it could be
# saved on the way.
LONGEST = 86400.0
# Fewer products than this say too little of how the cost grows.
TELLING_PRODUCTS = 1e5


class SeriesCost:
    """Counts the products of terms that each order took, so that no order is chosen that would exceed `budget`.

    Orders rise by multiples of `stride`. The second is expected to cost `first_growth` times the first.
    """

    def __init__(self, stride: int, budget: float, first_growth: float) -> None:
        self._stride, self._budget, self._first_growth = stride, budget, first_growth
        self._taken: list[tuple[int, int]] = []  # each order so far, with its products
        self._is_foreseen = self._is_announced = False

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

    def foresee(self, wanted: int, *, with_lower: bool) -> bool:
        """Refuse the order `wanted` if it could never end, or announce it if it is long. False if it is too soon.

        `with_lower` is whether the orders on the way to it are to be computed too.
        """
        if not self._taken or self._taken[-1][1] < TELLING_PRODUCTS:
            return False
        last = self._taken[-1][0]
        if wanted <= last or self._is_foreseen:
            return True
        # Later orders may drop their small products, so their counts would tell no more than two early ones do.
        self._is_foreseen = len(self._taken) > 1
        orders = np.append(np.arange(last + self._stride, wanted, self._stride), wanted)
        seconds = self._far_ahead(orders) / PRODUCTS_A_SECOND
        seconds = np.cumsum(seconds) if with_lower else seconds
        if seconds[-1] > LONGEST:
            raise CaseError(
                f"order {wanted} would take about {duration(seconds[-1])}. The limit is a day's work, which for this H "
                f"is about order {orders[seconds <= LONGEST].max(initial=last)}"
            )
        self._is_announced = self._is_announced or announce_duration(f"Order {wanted}", seconds[-1])
        return True

    def _far_ahead(self, orders: np.ndarray) -> np.ndarray:
        """The products of far higher orders, for which the power in `expected` is too low.

        They grow as the number of monomials in n variables does, Γ(order + n) / Γ(order). The last two orders give n.
        """
        second = self._taken[0][0] + self._stride
        known = self._taken if len(self._taken) > 1 else [*self._taken, (second, int(self.expected(second)))]
        (low, fewer), (high, products) = known[-2:]
        variables = np.geomspace(1.0, 400.0, 200)
        growths = _log_monomials(high, variables) - _log_monomials(low, variables)
        fitted = np.interp(np.log(products / fewer), growths, variables)
        return np.asarray(products * np.exp(_log_monomials(orders, fitted) - _log_monomials(high, fitted)))


def _log_monomials(order: np.ndarray | int, variables: np.ndarray | float) -> np.ndarray:
    return np.asarray(gammaln(order + variables) - gammaln(order))
