"""Print the tables of docs/unbound.md."""

import time
import warnings

import numpy as np

import spectral_gda as gda


def exact_eckart(energy, hbar):
    """The probability of reflection from sech² x, for m = 1."""
    barrier = np.cosh(np.pi / 2 * np.sqrt(8 / hbar**2 - 1)) ** 2
    return barrier / (barrier + np.sinh(np.pi * np.sqrt(2 * energy) / hbar) ** 2)


def reflection_table():
    print("| ħ | E | distorted wave | exact | ratio |\n|---|---|---|---|---|")
    for hbar, energy in [(1, 1.1), (1, 1.5), (1, 2), (1, 16), (0.5, 1.5), (0.25, 1.5), (0.05, 1.5)]:
        with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
            result = gda.reflection(gda.load_case("eckart").replace(actions=[np.sqrt(2 * energy)], hbar=hbar))
        found, exact = result["probability"].item(), exact_eckart(energy, hbar)
        print(f"| {hbar} | {energy} | {found:.3e} | {exact:.3e} | {found / exact:.2f} |")


def cost_table():
    print("| case | t | box | seconds | error of `momentum` |\n|---|---|---|---|---|")
    gda.run("eckart")
    for name, until in [("eckart", None), ("eckart", 100), ("eckart", 10_000), ("gaussian-bump", None)]:
        case = gda.load_case(name).replace(until=until)
        start = time.process_time()
        result = gda.run(case)
        seconds, stop = time.process_time() - start, result["stop_time"].item()
        finer = gda.run(case.replace(until=None, times=[stop, 1.5 * stop], tolerance=result["tolerance"].item() / 100))
        error = abs(result["momentum"] - finer["momentum"]).sel(time=stop).max().item()
        box = " × ".join(f"{length:g}" for length in result["period"].values)
        print(f"| `{name}` | {stop:g} | {box} | {seconds:.1f} | {error:.0e} |", flush=True)


if __name__ == "__main__":
    reflection_table()
    print()
    cost_table()
