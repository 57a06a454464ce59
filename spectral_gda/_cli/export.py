"""`spectral-gda export`: write a result file as CSV or as plain netCDF-3."""

from __future__ import annotations

import argparse
from pathlib import Path

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result file")
    options.add_output(parser, "a .csv file for a table, or a .nc file for dense grids", required=True)
    parser.add_argument("--table", metavar="NAME", help="the table in a .csv file: decay (the default) or resonances")
    parser.add_argument("--torus", type=int, metavar="N", help="of a scan, export only this torus, counted from 0")


def execute(arguments: argparse.Namespace) -> int:
    with spectral_gda.open_result(arguments.file) as result:
        spectral_gda.export(result, arguments.output, table=arguments.table, torus=arguments.torus)
    return DONE
