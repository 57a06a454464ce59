"""`spectral-gda torus`: find invariant tori, and print a row for each."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination, form_of
from spectral_gda._cli.frame import DONE, NO_RESULT
from spectral_gda._cli.table import print_rows
from spectral_gda._errors import CaseError
from spectral_gda._results.dataset import rows_along
from spectral_gda._tori.find_torus import row_of

_COLUMNS = ["actions", "energy", "energy_error", "frequencies", "residual"]
_FORMATS = {"actions": ".10g", "energy": ".15g", "energy_error": ".1e", "frequencies": ".10g", "residual": ".1e"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=True)
    options.add_output(parser)
    batch.add_resume(parser)
    options.add_json(parser)
    batch.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    if arguments.output and form_of(arguments.output) == "plot" and not case._is_bound:
        raise CaseError(f"cannot write {arguments.output}: unbound motion has no torus to draw. `run` draws its field")
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        found = spectral_gda.find_torus(case, output, **keywords)
    if isinstance(found, spectral_gda.Torus):
        print_rows([row_of(found)], as_json=arguments.json, columns=_COLUMNS, formats=_FORMATS)
        return DONE
    print_rows(rows_along(found, "torus"), as_json=arguments.json, columns=[*_COLUMNS, "stop_reason"], formats=_FORMATS)
    return DONE if (found["stop_reason"] == "converged").any() else NO_RESULT
