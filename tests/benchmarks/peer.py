"""The package against a Lie series on compiled polynomials, at equal accuracy, in one process, both sides warm."""

import importlib.util
import sys
import tracemalloc
from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.systems import BARBANIS, FOUR_MODES, STRONG_TORI, TWO_MODES, chain
from tests.benchmarks.timing import best_times


def by_flow(case, **settings):
    return gda.run(case.replace(**settings)).energy.values[-1]


def by_newton(case):
    return gda.find_torus(case).energy


DEFAULT = {"default run": by_flow}
H_ALONE = {"H alone": partial(by_flow, evolve=["H"])}
UNIFORM = {"H, uniform": partial(by_flow, evolve=["H"], generator="uniform")}
NEWTON = {"`find_torus`": by_newton}
SIX_MODES = chain([1, 2, 3, 5, 7, 11])


def the_peer():
    if importlib.util.find_spec("daceypy") is None:
        sys.exit('The peer needs daceypy. Install it with: pip install ".[benchmark]"')
    from tests.benchmarks import lie_series

    return lie_series


def lowest_order(system, energy, error, highest):
    """The first order at which the series is within `error` of `energy`, or else the `highest`.

    It is read off the partial sums of `normal_form`, which has the peer's coefficients and takes less time.
    """
    terms = gda.normal_form(system.case, highest).terms
    orders = terms.powers.values.sum(axis=1)
    values = terms.H_re.values * np.prod(np.sqrt(system.actions) ** terms.powers.values, axis=1)
    return next((n for n in range(4, highest, 2) if abs(values[orders <= n].sum() - energy) <= error), highest)


def race_rows(systems, works, error, highest, options):
    """A row for each system, with how many times faster than the peer each of the `works` is, and then their spread.

    Our `tolerance` is the `error` wanted. The peer's order is chosen with the answer in hand, which is the energy of a
    torus that Newton's method has found to a far smaller error.
    """
    lie_series, ratios = the_peer(), []
    for system in systems:
        case = system.case.replace(tolerance=error)
        energy = by_newton(case.replace(tolerance=error / 100))
        order = lowest_order(system, energy, error, highest)
        *ours, (series, peer_seconds) = best_times(
            *(partial(work, case) for work in works.values()),
            partial(lie_series.normal_form, system.frequencies, system.potential, order),
            clock=options.clock,
        )
        ratios.append([peer_seconds / seconds for _, seconds in ours])
        yield {
            f"to {error:g}": system.name,
            "the peer": f"{peer_seconds:.2g} s at order {order}",
            "its error": f"{abs(lie_series.energy(series, system.actions) - energy):.0e}",
            "our largest": f"{max(abs(value - energy) for value, _ in ours):.0e}",
        } | {f"{name}: times faster": ratio for name, ratio in zip(works, ratios[-1], strict=True)}
    if len(systems) > 1:
        spreads = (
            f"**{np.median(each):.3g}** ({min(each):.2g} to {max(each):.3g})" for each in zip(*ratios, strict=True)
        )
        yield dict(enumerate(["median, and range", "", "", "", *spreads]))


two_mode_rows = partial(race_rows, TWO_MODES, DEFAULT | H_ALONE | UNIFORM, 1e-9, 44)
strong_rows = partial(race_rows, STRONG_TORI, DEFAULT | H_ALONE | UNIFORM, 1e-9, 44)
newton_rows = partial(race_rows, TWO_MODES, NEWTON, 1e-12, 44)
four_mode_rows = partial(race_rows, FOUR_MODES, H_ALONE | UNIFORM | NEWTON, 1e-9, 16)
six_mode_rows = partial(race_rows, [SIX_MODES], UNIFORM, 1e-6, 10)


def normal_form_rows(options):
    lie_series = the_peer()
    for system, order in ((BARBANIS, 28), (FOUR_MODES[0], 12), (SIX_MODES, 8)):
        (terms, seconds), (series, peer_seconds) = best_times(
            lambda case=system.case, order=order: gda.normal_form(case, order).terms,
            partial(lie_series.normal_form, system.frequencies, system.potential, order),
            clock=options.clock,
        )
        ours = dict(zip(map(tuple, (terms.powers.values // 2).tolist()), terms.H_re.values, strict=True))
        yield {
            "work": f"{system.name}, order {order}",
            "seconds": seconds,
            "peer's seconds": peer_seconds,
            "times faster": peer_seconds / seconds,
            "largest relative difference": max(abs(value / series[powers] - 1) for powers, value in ours.items()),
        }


def memory_rows(_options):
    tracemalloc.start()
    UNIFORM["H, uniform"](SIX_MODES.case.replace(tolerance=1e-6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield {"work": f"{SIX_MODES.name}, H, uniform", "megabytes allocated at the peak": peak / 1e6}
