"""`spectral-gda torus`."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE, NO_RESULT
from spectral_gda._cli.progress import progress_bar
from spectral_gda._cli.table import print_rows

_COLUMNS = ["actions", "energy", "energy_error", "frequencies", "residual"]
_FORMATS = {"actions": ".10g", "energy": ".15g", "energy_error": ".1e", "frequencies": ".10g", "residual": ".1e"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, until=False)
    options.add_output(parser, "save the table as netCDF; `plot` draws a scan from it")
    options.add_json(parser)
    options.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    from spectral_gda._tori.find import row_of

    case = options.case_from(arguments)
    with progress_bar(case.name) as report:
        found = spectral_gda.find_torus(
            case,
            arguments.output,
            workers=arguments.workers,
            client=arguments.scheduler,
            progress=lambda stage, fraction: report(fraction, stage),
        )
    if isinstance(found, spectral_gda.Torus):
        rows, columns = [row_of(found)], _COLUMNS
    else:
        values = {name: variable.values for name, variable in found.data_vars.items()}
        rows = [{name: column[i] for name, column in values.items()} for i in range(found.sizes["torus"])]
        columns = [*_COLUMNS, "stop_reason"]
    print_rows(rows, as_json=arguments.json, columns=columns, formats=_FORMATS)
    return DONE if any(row["stop_reason"] == "converged" for row in rows) else NO_RESULT
