"""`spectral-gda section`: compute a Poincaré section, and print a row for each of its orbits."""

from __future__ import annotations

import argparse
from pathlib import Path

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.orbits import add_accuracy, report
from spectral_gda._results.files import check_not_input


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--energy", metavar="E", help="the energy; a time-periodic case needs none")
    parser.add_argument(
        "--surface", metavar="NAME=VALUE", help="by default the last coordinate at 0, or the drive's phase 0"
    )
    parser.add_argument("--count", default=40, metavar="N", help="how many orbits (default: 40)")
    parser.add_argument("--crossings", default=400, metavar="N", help="how many crossings of each (default: 400)")
    parser.add_argument("--limits", action="append", metavar="Q1,Q2;P1,P2", help="bounds for the starting points")
    parser.add_argument("--points", type=Path, metavar="FILE", help="a table of starting points, as for orbits")
    add_accuracy(parser)
    options.add_output(parser)
    batch.add_resume(parser)
    options.add_json(parser)
    batch.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    given = {name: getattr(arguments, name) for name in ("energy", "surface", "count", "crossings", "accuracy")}
    if arguments.limits:
        rows = options.rows_of(arguments.limits)
        # Four numbers in one row stand for two rows, which saves the user from quoting a semicolon.
        given["limits"] = [rows[0][:2], rows[0][2:]] if [len(row) for row in rows] == [4] else rows
    if arguments.points:
        check_not_input(arguments.output, arguments.points, "the table of points")
        given["q"] = arguments.points
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        section = spectral_gda.section(case, output=output, **given, **keywords)
    return report(section, as_json=arguments.json)
