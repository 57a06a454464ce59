"""The one compiled loop behind all jet arithmetic: sums of products of rows.

A product of jets, and the recurrence for a function of a jet, are both lists of weighted products of one term with
another. Each term is a row over many points, and the loop over the points is innermost, so that it vectorises.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.threads import in_parts, thread_count

_NO_SCALE = np.empty(0)


class ProductTable(NamedTuple):
    """Weighted products of rows, grouped by the row that they add to, as in a compressed sparse row matrix.

    `out[target[i]]` is the sum of `weight[e] * left[first[e]] * right[second[e]]` for e in `starts[i]:starts[i + 1]`.
    """

    target: np.ndarray
    starts: np.ndarray
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray


def product_table(target: np.ndarray, first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> ProductTable:
    """Group a list of products by their target row, in rising order."""
    order = np.lexsort((first, target))  # a row that is used twice running is still in the nearest cache
    rows, starts = np.unique(target[order], return_index=True)
    rows, starts, first, second = (
        np.asarray(index, np.int64) for index in (rows, np.append(starts, len(order)), first[order], second[order])
    )
    return ProductTable(rows, starts, first, second, np.asarray(weight[order], float))


def sum_products(
    table: ProductTable,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    *,
    add: bool = False,
    scale: np.ndarray = _NO_SCALE,
) -> np.ndarray:
    """Fill the table's target rows of `out`, or add to them, after multiplying by `scale` at each point.

    All arrays are C-contiguous (row, point). Targets are finished in order, so `right` may be `out`: a recurrence.
    """
    points = out.shape[1]
    if (threads := thread_count(points * len(table.weight))) == 1:
        add_up_products(*table, left, right, out, add, scale, 0, points)
    else:
        in_parts(partial(add_up_products, *table, left, right, out, add, scale), points, threads)
    return out


# Points are taken this many at a time, so that the rows in use stay in the processor's cache.
_BLOCK = 256


@kernel
def add_up_products(
    target: np.ndarray,
    starts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    add: bool,
    scale: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The loop of `sum_products`, over the points from `start` to `stop`. Other kernels may call it."""
    total = np.empty(_BLOCK)
    for low in range(start, stop, _BLOCK):
        # Unsigned indices spare numba its check for negative ones, which would keep the loops from vectorising.
        base, count = np.uint64(low), np.uint64(min(_BLOCK, stop - low))
        for i in range(len(target)):
            for n in range(count):
                total[n] = 0.0
            e, end = starts[i], starts[i + 1]
            # Four products at a time, so that `total` is loaded and stored a quarter as often.
            while e + 4 <= end:
                a0, a1, a2, a3 = first[e], first[e + 1], first[e + 2], first[e + 3]
                b0, b1, b2, b3 = second[e], second[e + 1], second[e + 2], second[e + 3]
                w0, w1, w2, w3 = weight[e], weight[e + 1], weight[e + 2], weight[e + 3]
                for n in range(count):
                    m = base + n
                    total[n] += (
                        w0 * left[a0, m] * right[b0, m]
                        + w1 * left[a1, m] * right[b1, m]
                        + w2 * left[a2, m] * right[b2, m]
                        + w3 * left[a3, m] * right[b3, m]
                    )
                e += 4
            while e < end:
                a0, b0, w0 = first[e], second[e], weight[e]
                for n in range(count):
                    total[n] += w0 * left[a0, base + n] * right[b0, base + n]
                e += 1
            row = target[i]
            if len(scale):
                for n in range(count):
                    total[n] *= scale[base + n]
            if add:
                for n in range(count):
                    out[row, base + n] += total[n]
            else:
                for n in range(count):
                    out[row, base + n] = total[n]
