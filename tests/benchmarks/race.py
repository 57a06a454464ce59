"""The race against a Lie series on compiled polynomials, at equal accuracy, in one process, both sides warm."""

import importlib.util
import itertools
import time
import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np

import spectral_gda as gda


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
    generator: str | None  # None: find_torus
    target: str


def races():
    two, four, six = barbanis(), chain([1, 2, 3, 5]), chain([1, 2, 3, 5, 7, 11])
    return [
        Race("Barbanis, `find_torus`", two, 4.88000945489024, 1e-12, 40, None, "50"),
        Race("Barbanis, H, uniform", two, 4.88000945489024, 1e-9, 28, "uniform", "3"),
        Race("Barbanis, H, gradient", two, 4.88000945489024, 1e-9, 28, "gradient", "1"),
        Race("chain of 4, `find_torus`", four, 3.1882651203, 1e-9, 12, None, "1"),
        Race("chain of 4, H, uniform", four, 3.1882651203, 1e-7, 8, "uniform", "0.02"),
        Race("chain of 6, H, uniform", six, 6.169317492, 1e-6, 8, "uniform", "0.01"),
    ]


def load_peer(path):
    """The module with `normal_form` and `energy`, or None if it or daceypy is absent."""
    if path is None or not path.is_file() or importlib.util.find_spec("daceypy") is None:
        return None
    specification = importlib.util.spec_from_file_location("lie_series", path)
    module = importlib.util.module_from_spec(specification)
    exec(compile(path.read_text(), path, "exec"), module.__dict__)  # an import would write bytecode beside it
    return module


def best_times(*functions, seconds=4.0):
    """Each function's value and least time. They take turns, so that a machine whose speed drifts treats them alike."""
    values, times, begun = {}, [[] for _ in functions], time.perf_counter()
    while len(times[0]) < 2 or time.perf_counter() - begun < seconds:
        for index, function in enumerate(functions):
            start = time.perf_counter()
            values[index] = function()
            times[index].append(time.perf_counter() - start)
    return [(values[index], min(spent)) for index, spent in enumerate(times)]


def our_energy(race, tolerance):
    case = race.system[0].replace(tolerance=tolerance)
    if race.generator is None:
        return gda.find_torus(case).energy
    return float(gda.run(case.replace(generator=race.generator, evolve=["H"])).energy[-1])


def loosest_tolerance(race):
    """The peer's order is chosen with the answer in hand. Its match here is the loosest tolerance that will do.

    Every tighter one in the list must do too, so that a lucky cancellation does not count.
    """
    tolerances = [race.error * factor for factor in (1, 2, 5, 10, 20, 50, 100)]
    good = itertools.takewhile(lambda it: abs(our_energy(race, it) - race.energy) <= race.error, tolerances)
    return max(good, default=race.error)


def race_rows(peer):
    for race in races():
        case, frequencies, potential = race.system
        tolerance = loosest_tolerance(race)
        sides = [partial(our_energy, race, race.error), partial(our_energy, race, tolerance)]
        if peer is not None:
            sides.append(partial(peer.normal_form, frequencies, potential, race.order))
        strict, matched, *theirs = best_times(*sides, seconds=12.0)
        row = {"work": race.work, "error": f"{race.error:g}"}
        row["strict"] = f"{strict[1]:.2g} s, error {abs(strict[0] - race.energy):.0e}"
        row["matched"] = f"{matched[1]:.2g} s at {tolerance:.0e}, error {abs(matched[0] - race.energy):.0e}"
        for series, seconds in theirs:
            miss = abs(peer.energy(series, case.actions) - race.energy)
            row["peer"] = f"{seconds:.2g} s at order {race.order}, error {miss:.0e}"
            row["times faster: strict, matched"] = f"{seconds / strict[1]:.3g}, {seconds / matched[1]:.3g}"
            row["target"] = race.target
        yield row


def largest_memory():
    """Megabytes allocated at the peak of the largest race."""
    tracemalloc.start()
    our_energy(race := races()[-1], race.error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
