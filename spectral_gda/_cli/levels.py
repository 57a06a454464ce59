"""`spectral-gda levels`: the lowest quantum levels of a case of oscillators."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._io.tables import rows_along

_COLUMNS = ("level", "energy", "excitation", "energy_error", "quanta", "weight", "converged")
_FORMATS = {"energy": "#.9g", "excitation": "#.9g", "energy_error": ".1e", "weight": ".3f"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=False, until=False)
    parser.add_argument("--count", type=int, default=10, metavar="N", help="how many levels (default: 10)")
    options.add_output(parser, "save the spectrum in this netCDF file")
    options.add_cluster(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    with options.batch_options(arguments, case) as batch:
        spectrum = spectral_gda.levels(case, arguments.count, output=arguments.output, **batch)
    print_rows(rows_along(spectrum, "level", _COLUMNS), as_json=arguments.json, formats=_FORMATS)
    return DONE
