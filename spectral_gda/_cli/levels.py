"""`spectral-gda levels`: the lowest quantum levels of a case of oscillators."""

from __future__ import annotations

import argparse
import sys

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_COLUMNS = ("level", "energy", "excitation", "energy_error", "quanta", "weight", "converged")
_FORMATS = {"energy": "#.9g", "excitation": "#.9g", "energy_error": ".1e", "weight": ".3f"}
_FORMATS |= {"excitation_error": ".2g", "intensity": ".4g"}
_FURTHER = ("excitation_error", "intensity", "assignment")
_MOST_MODES_SHOWN = 12  # beyond, the assignment says the same in less room


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=False, until=False)
    parser.add_argument("--count", type=int, default=10, metavar="N", help="how many levels (default: 10)")
    parser.add_argument(
        "--states", action="append", metavar="N1,N2", help="fundamentals, or the quanta of a state; repeat for more"
    )
    parser.add_argument("--below", metavar="E", help="every level with a smaller excitation")
    parser.add_argument("--method", default="auto", help="series, tori or auto (the default)")
    options.add_series(parser, "by default a tenth of the mean quantum")
    options.add_output(parser, "save the spectrum in this netCDF file")
    options.add_cluster(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    rows = options.rows_of(arguments.states) if arguments.states else None
    is_word = rows and len(rows) == len(rows[0]) == 1 and rows[0][0].isalpha()
    wanted = {name: getattr(arguments, name) for name in ("below", "method", "order", "window", "output")}
    wanted["states"] = rows[0][0] if rows and is_word else rows
    with options.batch_options(arguments, case) as batch:
        spectrum = spectral_gda.levels(case, arguments.count, **wanted, **batch)
    names = [*_COLUMNS]
    if arguments.json or case.units or "intensity" in spectrum:
        names += [name for name in _FURTHER if name in spectrum]
        if not arguments.json and spectrum.sizes["dof"] > _MOST_MODES_SHOWN:
            names.remove("quanta")
    print_rows(rows_along(spectrum, "level", names), as_json=arguments.json, formats=_FORMATS)
    if "intensity" in spectrum and (source := spectrum["intensity"].attrs.get("comment")):
        print(f"note: {source}", file=sys.stderr)
    return DONE
