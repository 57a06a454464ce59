"""`spectral-gda orbits`: classify the orbit through each point of a table. `section` reads and prints alike."""

from __future__ import annotations

import argparse
from pathlib import Path

import xarray as xr

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE, NO_RESULT
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import carried_names, rows_along
from spectral_gda._results.files import check_not_input

_COLUMNS = ["orbit", "kind", "resonance", "energy", "actions", "frequencies"]
_FORMATS = {"energy": ".10g", "actions": ".8g", "frequencies": ".8g"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "points", type=Path, metavar="POINTS", help="a table with a column named for each coordinate and momentum"
    )
    add_accuracy(parser)
    options.add_output(parser)
    batch.add_resume(parser)
    options.add_json(parser)
    batch.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    check_not_input(arguments.output, arguments.points, "the table of points")
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        table = spectral_gda.orbits(case, arguments.points, output=output, accuracy=arguments.accuracy, **keywords)
    return report(table, as_json=arguments.json)


def add_accuracy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accuracy",
        metavar="FRACTION",
        help="the error wanted in the actions, over their sum; a looser one is quicker",
    )


def report(table: xr.Dataset, *, as_json: bool) -> int:
    """Print a row for each orbit, and give the exit status."""
    names = ["orbit", *(str(name) for name, variable in table.data_vars.items() if "orbit" in variable.dims)]
    # All the carried columns would not fit a terminal. The first is usually the name.
    columns = _COLUMNS + carried_names(table)[:1]
    print_rows(rows_along(table, "orbit", names), as_json=as_json, columns=columns, formats=_FORMATS)
    return NO_RESULT if (table["kind"] == "undecided").all() else DONE
