"""`spectral-gda transmission`: N(E) at each energy, and the tunnelling factor at each temperature."""

from __future__ import annotations

import argparse
import sys

import spectral_gda
from spectral_gda._barrier.result import rows_over
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows

_FORMATS = {
    "energy": {"energy": ".10g", "cumulative": ".8e", "cumulative_error": ".1e"},
    "temperature": {"temperature": ".10g", "kappa": "#.7g", "kappa_error": ".1e", "thermal_flux": ".7e"},
}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--energy", action="append", metavar="E1,E2", help="total energies (default: the first steps)")
    parser.add_argument(
        "--temperature", action="append", metavar="T1,T2", help="in kelvin for a force field, and otherwise as kT"
    )
    parser.add_argument("--method", default="auto", help="channels, series or auto (the default)")
    options.add_series(parser, "by default a tenth of the mean bound quantum")
    parser.add_argument("--threshold", metavar="E", help="nothing passes below this energy")
    options.add_output(parser)
    batch.add_cluster(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    given = {name: getattr(arguments, name) for name in ("method", "order", "window", "threshold")}
    given |= {"energies": _entries(arguments.energy), "temperatures": _entries(arguments.temperature)}
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        result = spectral_gda.transmission(case, output=output, **given, **keywords)
    common = {name: result[name].values for name in ("saddle_level", "method", "order", "warning")}
    for number, dim in enumerate(dim for dim in _FORMATS if dim in result.dims):
        if number and not arguments.json:
            print()
        rows, formats = (row | common for row in rows_over(result, dim)), _FORMATS[dim]
        print_rows(rows, as_json=arguments.json, columns=[*formats, "method", "order"], formats=formats)
    if "kappa" in result and (reason := result["kappa"].attrs.get("comment")):
        print(f"note: {reason}", file=sys.stderr)
    return DONE


def _entries(option: list[str] | None) -> list[str] | None:
    return None if option is None else [entry for row in options.rows_of(option) for entry in row]
