"""`levels` beside diagonalisations on a grid or on harmonic states, and beside scqubits, all warm."""

import importlib.util
import time
import tomllib
from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.timing import best_times
from tests.quantum.fields import Basis, lowest, states_within
from tests.quantum.grid import GridSystem

PATIENCE = 15  # seconds, after which no larger basis is tried
LEAST_ERROR = 1e-10  # no peer has to be more exact than this
LANCZOS_TOLERANCE = 1e-7  # of the residual. The levels err by about its square


ZERO_PI = GridSystem(
    "ft", (40.0, 0.0798403194), "20 - 20*cos(t)*cos(f - 0.23*pi) + 0.04*f^2", angles="t", offsets=(0.0, -0.1)
)
# Each system, its number of levels, and a grid that is more than enough for them.
SYSTEMS = {
    "tilted wells": (GridSystem("x", (0.5,), "6*(x^2/4 - 1)^2 + 0.05*x"), 4, [(-5, 5)], [61]),
    "Pullen-Edmonds": (GridSystem("xy", (0.5, 0.5), "(x^2 + y^2)/2 + 0.05*x^2*y^2"), 45, [(-8.5, 8.5)] * 2, [47] * 2),
    "local modes": (
        GridSystem("xy", (0.5, 0.5), "(x^2 + y^2)/2 + 0.02*(x^4 + y^4) + 0.01*x*y"),
        45,
        [(-7.5, 7.5)] * 2,
        [47] * 2,
    ),
    "curved double well": (
        GridSystem("xy", (0.5, 0.5), "3*(x^2 - 1.5)^2 + 4*(y - x^2/2)^2"),
        8,
        [(-3.2, 3.2), (-3.5, 5.5)],
        [45, 41],
    ),
    "0-π circuit": (ZERO_PI, 4, [(-42, 42), (-np.pi, np.pi)], [161, 41]),
    "double well and two modes": (
        GridSystem(
            "xyz", (0.5,) * 3, "6*(x^2/4 - 1)^2 + 1.4*y^2 + 2.6*z^2 + 0.125*y*(x^2 - 4) + 0.3*z*x + 0.02*(y^4 + z^4)"
        ),
        8,
        [(-4.6, 4.6), (-4.8, 4.8), (-4, 4)],
        [45, 25, 25],
    ),
}


def smallest_grid(system, exact, ranges, sizes, allowed):
    """Narrow each range and coarsen each axis, for as long as the levels stay within an error of the answer."""

    def serves(ranges, sizes):
        return np.abs(system.solve(len(exact), ranges, sizes, tolerance=LANCZOS_TOLERANCE) - exact).max() <= allowed

    moves = [(j, narrows) for j, name in enumerate(system.names) for narrows in {False, name not in system.angles}]
    while moves:
        j, narrows = moves.pop(0)
        size = sizes[j] - 2 * max(1, sizes[j] // 30)
        ends = np.mean(ranges[j]) + (ranges[j] - np.mean(ranges[j])) * (size / sizes[j] if narrows else 1)
        if serves(*(trial := ([*ranges[:j], ends, *ranges[j + 1 :]], [*sizes[:j], size, *sizes[j + 1 :]]))):
            ranges, sizes = trial
            moves.append((j, narrows))
    return ranges, sizes


def scqubits_levels(count, points, charges, reach):
    import scqubits

    # Its ECJ and EC give the two kinetic terms: 2 ECJ = 40, and 2 ECS = 0.0798403194.
    grid = scqubits.Grid1d(-reach, reach, points)
    circuit = scqubits.ZeroPi(EJ=10, EL=0.04, ECJ=20, EC=0.04, ng=0.1, flux=0.23, grid=grid, ncut=charges)
    return circuit.eigenvals(count)


def level_rows(options):
    """`levels` with its defaults, beside peers that were tuned with the answer in hand to just reach its error."""
    for name, (system, count, ranges, sizes) in SYSTEMS.items():
        exact, case = system.solve(count, ranges, sizes), system.case

        def ours(case=case, count=count):
            return gda.levels(case.replace(title="a new object, which shares no survey with the last"), count)

        error = np.abs(ours().energy.values - exact).max()
        allowed = max(error, LEAST_ERROR)
        ranges, sizes = smallest_grid(system, exact, ranges, sizes, allowed)
        lanczos = partial(system.solve, count, ranges, sizes, tolerance=LANCZOS_TOLERANCE)
        peers = {
            "grid of " + " × ".join(map(str, sizes)): [lanczos, partial(lanczos, dense=True)][
                : 1 + (np.prod(sizes) < 2500)
            ]
        }
        if system is ZERO_PI and importlib.util.find_spec("scqubits"):
            for points in range(200, 2000, 50):
                theirs = partial(scqubits_levels, count, points, sizes[1] // 2, ranges[0][1])
                if np.abs(theirs() - exact).max() <= 2 * allowed:
                    break
            peers[f"scqubits, {points} × {sizes[1]}"] = [theirs]
        for peer, ways in peers.items():
            (_, seconds), *others = best_times(ours, *ways, clock=options.clock)
            found, their_seconds = min(others, key=lambda other: other[1])
            yield {
                "work": f"{count} levels of {name}",
                "seconds": seconds,
                "error": error,
                "peer": peer,
                "its seconds": their_seconds,
                "its error": np.abs(found - exact).max(),
                "times faster": their_seconds / seconds,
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
    log = str(options.molecules / "formaldehyde-g16.log")
    formaldehyde = {"force_field": {"file": log, "coriolis": False, "truncated": False}}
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
