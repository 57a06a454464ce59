"""`spectral-gda levels`: the lowest quantum levels of a case of oscillators."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.progress import progress_bar
from spectral_gda._cli.table import print_rows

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
    with progress_bar(case.name) as report:
        spectrum = spectral_gda.levels(
            case,
            arguments.count,
            output=arguments.output,
            workers=arguments.workers,
            client=arguments.scheduler,
            progress=lambda stage, fraction: report(fraction, stage),
        )
    rows = zip(*(spectrum[name].values for name in _COLUMNS), strict=True)
    print_rows((dict(zip(_COLUMNS, row, strict=True)) for row in rows), as_json=arguments.json, formats=_FORMATS)
    return DONE
