"""`spectral-gda reflection`: the probability of reflection above a barrier, at each momentum."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_FORMATS = {"actions": ".10g", "energy": ".10g", "probability": ".6e", "probability_error": ".1e"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=True)
    options.add_output(parser)
    batch.add_resume(parser)
    options.add_json(parser)
    batch.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        result = spectral_gda.reflection(case, output, **keywords)
    rows = rows_along(result if "torus" in result.dims else result.expand_dims("torus"), "torus")
    print_rows(rows, as_json=arguments.json, columns=list(_FORMATS), formats=_FORMATS)
    return DONE
