"""`levels` beside a sparse diagonalisation on harmonic states, both warm."""

from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.timing import best_times
from tests.quantum.exact import PULLEN_EDMONDS, water


def level_rows(options):
    """A row for each case. Its errors are the largest among the heights above the ground level."""
    # With 30 states a mode, Pullen-Edmonds is converged to 1e-6. Water cannot be: its field is unbounded below.
    for name, system, count, size in (("pullen-edmonds", PULLEN_EDMONDS, 45, 30), ("water", water(), 10, 12)):
        sides = partial(gda.levels, name, count), partial(system.sparse_levels, count, size)
        (spectrum, seconds), (exact, diagonalisation_seconds) = best_times(*sides, clock=options.clock)
        first_order = system.first_order_levels(count, 12)
        yield {
            "work": f"{count} levels of {name}",
            "seconds": seconds,
            "diagonalisation_seconds": diagonalisation_seconds,
            "error": float(np.abs(spectrum.excitation.values - (exact - exact[0])).max()),
            "first_order_error": float(np.abs(first_order - first_order[0] - (exact - exact[0])).max()),
        }
