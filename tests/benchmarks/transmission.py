"""Transmission: each method's time and error beside second-order theory, which is the series at order 4."""

from functools import partial

import numpy as np

import spectral_gda as gda
from tests.barrier import answers
from tests.benchmarks.timing import best_times

METHODS = {
    "order 4": {"order": 4, "window": 0},
    "series": {"method": "series"},
    "channels": {"method": "channels"},
}


def _compared(name, case, asked, exact, clock):
    """One row for each method. `exact` holds the values of N or of κ."""
    variable = "cumulative" if "energies" in asked else "kappa"
    calls = [partial(gda.transmission, case, **asked, **given) for given in METHODS.values()]
    timed = best_times(*calls, clock=clock, seconds=0.0)
    for method, (result, seconds) in zip(METHODS, timed, strict=True):
        errors = np.abs(result[variable].values / exact - 1)
        yield {
            "case": name,
            "method": method + f", order {result['order'].item()}" * (method == "series"),
            "seconds": f"{seconds:.2f}",
            "time over order 4": f"{seconds / timed[0][1]:.1f}",
            "median error": f"{np.median(errors):.0e}",
            "worst error": f"{errors.max():.0e}",
        }


def transmission_rows(options):
    energies = np.linspace(2, 12, 100)
    eckart = answers.line(answers.eckart_formula(8.0, 1.0, mass=2.0))
    exact = answers.eckart(energies, 8.0, 1.0, mass=2.0)
    yield from _compared("lopsided Eckart, 100 energies", eckart, {"energies": energies}, exact, options.clock)
    # The others are set beside the channels at a hundredth of their default tolerance.
    case = gda.load_case("barrier")
    for name, asked in (
        ("`barrier`, 100 energies", {"energies": np.linspace(1, 5.5, 100)}),
        ("`barrier`, κ at 10 temperatures", {"temperatures": np.linspace(0.15, 0.5, 10)}),
    ):
        finer = gda.transmission(case.replace(tolerance=1e-9), **asked, method="channels")
        exact = finer["cumulative" if "energies" in asked else "kappa"].values
        yield from _compared(name, case, asked, exact, options.clock)


def random_saddle(modes):
    """A quartic field with every cubic constant and every iijj, whose last frequency is imaginary."""
    random = np.random.default_rng(modes)
    frequencies = np.append(np.sort(random.uniform(200, 3200, modes - 1)), 1000)
    sizes, constants = np.sqrt(frequencies / 1000), []
    for i in range(modes):
        for j in range(i, modes):
            constants.append([i + 1, i + 1, j + 1, j + 1, 100 * (sizes[i] * sizes[j]) ** 2 * random.normal() / modes])
            for k in range(j, modes):
                constants.append([i + 1, j + 1, k + 1, 100 * sizes[[i, j, k]].prod() * random.normal() / modes])
    constants[-2][-1] = 2000.0  # the barrier is then about 4000 cm⁻¹ high
    table = {"units": "cm-1", "frequencies": [*frequencies[:-1], -1000], "constants": constants, "truncated": True}
    return gda.load_case({"force_field": table})


def saddle_rows(options):
    for modes in (12, 48):
        call = partial(gda.transmission, random_saddle(modes), temperatures=np.linspace(200, 1100, 10))
        ((result, seconds),) = best_times(call, clock=options.clock, seconds=0.0)
        yield {"modes": str(modes), "seconds for 10 temperatures": seconds, "κ at 300 K": result["kappa"][1].item()}
