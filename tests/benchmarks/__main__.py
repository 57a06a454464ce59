"""Print the tables of docs/benchmarks.md: python -m tests.benchmarks [--peer FILE] [PART ...]"""

import argparse
import os
from pathlib import Path

from tests.benchmarks.levels import levels_benchmark
from tests.benchmarks.overheads import overhead_figures
from tests.benchmarks.race import largest_memory, load_peer, race_rows
from tests.benchmarks.scan import scan_benchmark

PARTS = ("race", "overheads", "scan", "levels")


def print_table(rows):
    for number, row in enumerate(rows):
        if not number:
            print(f"\n| {' | '.join(row)} |\n|{'---|' * len(row)}")
        cells = (value if isinstance(value, str) else f"{value:.3g}" for value in row.values())
        print(f"| {' | '.join(cells)} |", flush=True)


def print_figures(figures):
    print_table({"figure": name, "measured": value} for name, value in figures.items())


def find_peer():
    """A `peers/lie_series.py` in the checkout's parent folder, or one level below that."""
    parent = Path(__file__).resolve().parents[3]
    return next((path for depth in ("", "*/") for path in parent.glob(f"{depth}peers/lie_series.py")), None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default: all")
    parser.add_argument("--peer", type=Path, help="the peer's lie_series.py, which needs daceypy")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores")
    if "race" in parts:
        if (peer := load_peer(arguments.peer or find_peer())) is None:
            print("No peer, so no ratios: install daceypy and give --peer.")
        print_table(race_rows(peer))
        print_figures({"megabytes for the chain of 6": largest_memory()})
    if "overheads" in parts:
        print_figures(overhead_figures())
    if "scan" in parts:
        print_figures(scan_benchmark())
    if "levels" in parts:
        print_table(levels_benchmark())


main()
