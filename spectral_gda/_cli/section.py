"""`spectral-gda section`."""

from __future__ import annotations

import argparse
from pathlib import Path

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.orbits import points_from, report


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=False, until=False)
    parser.add_argument("--energy", metavar="E", help="the energy; a time-periodic case needs none")
    parser.add_argument(
        "--surface", metavar="NAME=VALUE", help="by default the last coordinate at 0, or the drive's phase 0"
    )
    parser.add_argument("--count", default=40, metavar="N", help="how many orbits (default: 40)")
    parser.add_argument("--crossings", default=400, metavar="N", help="how many crossings of each (default: 400)")
    parser.add_argument("--limits", action="append", metavar="Q1,Q2;P1,P2", help="bounds for the starting points")
    parser.add_argument("--points", type=Path, metavar="FILE", help="a table of starting points, as for orbits")
    options.add_outputs(parser)
    options.add_resume(parser)
    options.add_json(parser)
    options.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case, (file, write) = options.case_from(arguments), options.outputs_from(arguments)
    given = {name: getattr(arguments, name) for name in ("energy", "surface", "count", "crossings", "resume")}
    if arguments.limits:
        rows = options.rows_of(arguments.limits)
        given["limits"] = [rows[0][:2], rows[0][2:]] if [len(row) for row in rows] == [4] else rows
    if arguments.points:
        given["q"], given["p"] = points_from(arguments, case)
    with options.batch_options(arguments, case) as batch:
        cut = spectral_gda.section(case, output=file, **given, **batch)
    write(cut)
    return report(cut, as_json=arguments.json)
