"""The error that the orders to come would remove, from the changes that the last ones made.

The factors are empirical. `tests/barrier/sweep.py` compares the estimate with the true errors.
"""

from __future__ import annotations

import numpy as np

# The ratio of successive terms of an asymptotic series rises with the order, whatever the last few suggest. So after n
# terms it is taken to be at least n times the first of these, up to the second. It is at most the third.
RATIO_STEP, LATE_RATIO, HIGHEST_RATIO = 0.12, 0.4, 0.65
SAFETY = 1.4  # the factor on the extrapolated sum, for its scatter
EARLIER_WEIGHT = 0.3  # the last change is taken to be at least this fraction of what the one before it foretold


def orders_to_come(changes: np.ndarray) -> np.ndarray:
    """The sum of a geometric series that continues the sizes `changes` (order, value).

    Any one change may be small by chance, and for Eckart's barrier every other one is 0. So the ratio is the greatest
    that the last four show, and the last change but one counts too.
    """
    recent, least = changes[-4:] + np.finfo(float).tiny, min(RATIO_STEP * len(changes), LATE_RATIO)
    with np.errstate(over="ignore"):
        ratios = np.vstack([np.sqrt(recent[2:] / recent[:-2]), (recent[1:] / recent[:-1])[-1:]])
    ratio = np.minimum(ratios.max(axis=0, initial=least), HIGHEST_RATIO)
    last = np.maximum(recent[-1], EARLIER_WEIGHT * ratio * recent[-2:][0])
    return np.asarray(SAFETY * last * ratio / (1 - ratio))
