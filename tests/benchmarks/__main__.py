"""Print the tables of docs/benchmarks.md."""

import argparse
import os
import warnings
from pathlib import Path

import spectral_gda as gda
from tests.benchmarks import fitting, levels, orbits, overheads, peer, runs, scan, tori, transmission
from tests.benchmarks.timing import CLOCKS

# Each takes the options, and yields the rows of one table.
PARTS = {
    "peer": peer.two_mode_rows,
    "strong": peer.strong_rows,
    "newton": peer.newton_rows,
    "four": peer.four_mode_rows,
    "six": peer.six_mode_rows,
    "normal-form": peer.normal_form_rows,
    "water": runs.water_rows,
    "no-s": overheads.missing_s_rows,
    "escape": runs.escape_rows,
    "optimum": runs.optimum_rows,
    "times": overheads.saved_times_rows,
    "tori": tori.torus_rows,
    "refusals": tori.refusal_rows,
    "integrator": orbits.integrator_rows,
    "stars": orbits.star_rows,
    "galpy": orbits.galpy_rows,
    "catalogue": orbits.catalogue_rows,
    "memory": peer.memory_rows,
    "start": overheads.start_rows,
    "workers": scan.worker_rows,
    "levels": levels.level_rows,
    "molecules": levels.molecule_rows,
    "fitting": fitting.fitting_rows,
    "transmission": transmission.transmission_rows,
    "saddles": transmission.saddle_rows,
}


def print_table(rows):
    for number, row in enumerate(rows):
        if not number:
            print(f"\n| {' | '.join(row)} |\n|{'---|' * len(row)}")
        cells = (value if isinstance(value, str) else f"{value:.3g}" for value in row.values())
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--revision", help="a git revision to time as well, in water, escape, tori and stars")
    parser.add_argument(
        "--clock", choices=CLOCKS, default="wall", help="cpu suits a busy machine; start and workers always use wall"
    )
    parser.add_argument("--molecules", type=Path, metavar="FOLDER", help="holds the force fields of the part molecules")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", gda.ConvergenceWarning)
    print(f"{os.cpu_count()} cores, {options.clock} time")
    for part in options.parts or PARTS:
        print_table(PARTS[part](options))


main()
