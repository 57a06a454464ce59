"""`levels` beside a sparse diagonalisation on harmonic states, both warm. Alone: python -m tests.benchmarks.levels"""

import time

import numpy as np

import spectral_gda as gda
from tests.quantum.exact import PULLEN_EDMONDS, water


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def levels_benchmark():
    """A row for each case. Its errors are the largest among the heights above the ground level."""
    gda.levels("barbanis", 3)  # loads the compiled code
    PULLEN_EDMONDS.sparse_levels(3, 8)
    rows = []
    # With 30 states a mode, Pullen-Edmonds is converged to 1e-6. Water cannot be: its field is unbounded below.
    for name, system, count, size in (("pullen-edmonds", PULLEN_EDMONDS, 45, 30), ("water", water(), 10, 12)):
        spectrum, seconds = timed(gda.levels, name, count)
        exact, diagonalisation_seconds = timed(system.sparse_levels, count, size)
        first_order = system.first_order_levels(count, 12)
        rows.append(
            {
                "work": f"{count} levels of {name}",
                "seconds": seconds,
                "diagonalisation_seconds": diagonalisation_seconds,
                "error": float(np.abs(spectrum.excitation.values - (exact - exact[0])).max()),
                "first_order_error": float(np.abs(first_order - first_order[0] - (exact - exact[0])).max()),
            }
        )
    return rows


if __name__ == "__main__":
    for row in levels_benchmark():
        print(row.pop("work") + ":", ", ".join(f"{name} {figure:.3g}" for name, figure in row.items()))
