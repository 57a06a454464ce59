"""The package against a Lie series on compiled polynomials, at equal accuracy, in one process, both sides warm."""

import importlib.util
import itertools
import sys
import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.timing import best_times


def chain(stiffness):
    """Σ (p_i² + w_i x_i²)/2 + 0.1 Σ x_i² x_(i+1), at actions 0.5, as a case and in the peer's terms."""
    dofs = len(stiffness)
    terms = [f"(p{i}^2 + {w}*x{i}^2)/2" for i, w in enumerate(stiffness)]
    terms += [f"0.1*x{i}^2*x{i + 1}" for i in range(dofs - 1)]
    coordinates = {f"x{i}": {"momentum": f"p{i}"} for i in range(dofs)}
    case = gda.load_case({"hamiltonian": " + ".join(terms), "coordinates": coordinates})
    potential = {tuple({i: 2, i + 1: 1}.get(j, 0) for j in range(dofs)): 0.1 for i in range(dofs - 1)}
    return case.replace(actions=[0.5] * dofs), np.sqrt(stiffness).tolist(), potential


def barbanis():
    return gda.load_case("barbanis").replace(actions=[2.5, 2.5]), [1.3, 0.7], {(2, 1): -0.1, (0, 3): -0.01}


@dataclass(frozen=True)
class Race:
    work: str
    system: tuple
    energy: float  # the right answer
    error: float  # that both sides are to reach
    order: int  # of the peer's series
    flow: dict | None  # the settings of `run` beside the tolerance; None for `find_torus`


H_ALONE, UNIFORM = {"evolve": ["H"]}, {"evolve": ["H"], "generator": "uniform"}
BARBANIS = [
    Race("Barbanis, default run", barbanis(), 4.88000945489024, 1e-9, 28, {}),
    Race("Barbanis, H alone", barbanis(), 4.88000945489024, 1e-9, 28, H_ALONE),
    Race("Barbanis, H, uniform", barbanis(), 4.88000945489024, 1e-9, 28, UNIFORM),
    Race("Barbanis, `find_torus`", barbanis(), 4.88000945489024, 1e-12, 40, None),
]
CHAINS = [
    Race("chain of 4, `find_torus`", chain([1, 2, 3, 5]), 3.1882651203, 1e-9, 12, None),
    Race("chain of 4, H, uniform", chain([1, 2, 3, 5]), 3.1882651203, 1e-7, 8, UNIFORM),
    Race("chain of 6, H, uniform", chain([1, 2, 3, 5, 7, 11]), 6.169317492, 1e-6, 8, UNIFORM),
]


def our_energy(race, tolerance):
    case = race.system[0].replace(tolerance=tolerance, **race.flow or {})
    return gda.find_torus(case).energy if race.flow is None else gda.run(case).energy.values[-1]


def loosest_tolerance(race):
    """The peer's order is chosen with the answer in hand. Its match here is the loosest tolerance that will do.

    Every tighter one in the list must do too, so that a lucky cancellation does not count.
    """
    tolerances = [race.error * factor for factor in (1, 2, 5, 10, 20, 50, 100)]
    good = itertools.takewhile(lambda it: abs(our_energy(race, it) - race.energy) <= race.error, tolerances)
    return max(good, default=race.error)


def the_peer():
    if importlib.util.find_spec("daceypy") is None:
        sys.exit('The peer needs daceypy. Install it with: pip install ".[benchmark]"')
    from tests.benchmarks import lie_series

    return lie_series


def race_rows(races, options):
    lie_series = the_peer()
    for race in races:
        case, frequencies, potential = race.system
        tolerance = loosest_tolerance(race)
        (strict, strict_time), (matched, matched_time), (series, peer_time) = best_times(
            partial(our_energy, race, race.error),
            partial(our_energy, race, tolerance),
            partial(lie_series.normal_form, frequencies, potential, race.order),
            clock=options.clock,
            seconds=8.0,
        )
        peer = lie_series.energy(series, case.actions)
        yield {
            "work": race.work,
            "error wanted": f"{race.error:g}",
            "strict": f"{strict_time:.2g} s, error {abs(strict - race.energy):.0e}",
            "matched": f"{matched_time:.2g} s at {tolerance:.0e}, error {abs(matched - race.energy):.0e}",
            "peer": f"{peer_time:.2g} s at order {race.order}, error {abs(peer - race.energy):.0e}",
            "times faster: strict, matched": f"{peer_time / strict_time:.3g}, {peer_time / matched_time:.3g}",
        }


barbanis_rows, chain_rows = partial(race_rows, BARBANIS), partial(race_rows, CHAINS)


def normal_form_rows(options):
    lie_series = the_peer()
    for name, (case, frequencies, potential), order in (
        ("Barbanis", barbanis(), 28),
        ("chain of 4", chain([1, 2, 3, 5]), 12),
        ("chain of 6", chain([1, 2, 3, 5, 7, 11]), 8),
    ):
        (terms, seconds), (series, peer_seconds) = best_times(
            lambda case=case, order=order: gda.normal_form(case, order).terms,
            partial(lie_series.normal_form, frequencies, potential, order),
            clock=options.clock,
        )
        ours = dict(zip(map(tuple, (terms.powers.values // 2).tolist()), terms.H_re.values, strict=True))
        yield {
            "work": f"{name}, order {order}",
            "seconds": seconds,
            "peer's seconds": peer_seconds,
            "times faster": peer_seconds / seconds,
            "largest relative difference": max(abs(value / series[powers] - 1) for powers, value in ours.items()),
        }


def memory_rows(_options):
    race = CHAINS[-1]
    tracemalloc.start()
    our_energy(race, race.error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield {"work": race.work, "megabytes allocated at the peak": peak / 1e6}
