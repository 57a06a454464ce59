"""`levels` beside a sparse diagonalisation on harmonic states, both warm."""

import time
import tomllib
from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.timing import best_times
from tests.quantum.exact import PULLEN_EDMONDS, water
from tests.quantum.fields import Basis, lowest, states_within

PATIENCE = 15  # seconds, after which no larger basis is tried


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


def diagonalised(field, count, most):
    """The excitations on the states with Σ n √(ω / least ω) ≤ most, and how many states those are."""
    states = states_within(np.sqrt(np.array(field["frequencies"]) / min(field["frequencies"])), most)
    energies = lowest(Basis(states).hamiltonian(field), count)
    return energies[1:] - energies[0], len(states)


def molecule_rows(options):
    """The pruned basis grows until its rms error is no larger than ours, or a step has taken too long."""
    if options.molecules is None:
        return
    formaldehyde = {"force_field": {"file": str(options.molecules / "formaldehyde-g16.log"), "coriolis": False}}
    for name, source, count, order in (
        ("formaldehyde", formaldehyde, 5, None),
        ("formaldehyde", formaldehyde, 5, 8),
        ("acetonitrile", options.molecules / "acetonitrile.toml", 70, 6),
    ):
        case = gda.load_case(source)
        field = tomllib.loads(case.to_toml())["force_field"]
        published = options.molecules / f"{name}-levels.txt"
        exact = np.loadtxt(published).ravel()[1:] if published.exists() else diagonalised(field, count, 16)[0]
        ((spectrum, seconds),) = best_times(partial(gda.levels, case, count, order=order), clock=options.clock)
        error = np.sqrt(np.mean((spectrum.excitation.values[1:] - exact) ** 2))
        for most in range(7, 40):
            began = time.perf_counter()
            excitations, states = diagonalised(field, count, most)
            taken, their_error = time.perf_counter() - began, np.sqrt(np.mean((excitations - exact) ** 2))
            if their_error <= error or taken > PATIENCE:
                break
        yield {
            "work": f"{count} levels of {name}, order {spectrum.order.item()}",
            "seconds": seconds,
            "rms error": error,
            "diagonalisation's seconds": taken,
            "its rms error": their_error,
            "its states": states,
            "times faster": taken / seconds,
        }
