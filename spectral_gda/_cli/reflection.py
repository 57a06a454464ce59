"""`spectral-gda reflection`."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_FORMATS = {"actions": ".10g", "energy": ".10g", "probability": ".6e", "probability_error": ".1e"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, until=False)
    options.add_outputs(parser)
    options.add_resume(parser)
    options.add_json(parser)
    options.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case, (file, write) = options.case_from(arguments), options.outputs_from(arguments)
    with options.batch_options(arguments, case) as batch:
        result = spectral_gda.reflection(case, file, resume=arguments.resume, **batch)
    rows = rows_along(result if "torus" in result.dims else result.expand_dims("torus"), "torus")
    print_rows(rows, as_json=arguments.json, columns=list(_FORMATS), formats=_FORMATS)
    write(result)
    return DONE
