"""`spectral-gda normal-form`."""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_FORMATS = {"H_re": ".15g", "H_im": ".15g", "energy": ".15g", "energy_error": ".1e", "frequencies": ".10g"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, until=False)
    options.add_series(parser, "by default 0, which keeps only exact resonances")
    options.add_outputs(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case, (file, write) = options.case_from(arguments), options.outputs_from(arguments)
    form = spectral_gda.normal_form(case, arguments.order, arguments.window, output=file)
    write(form.terms)
    print_rows(
        rows_along(form.terms, "term", ["k", "powers", "H_re", "H_im"]), as_json=arguments.json, formats=_FORMATS
    )
    if not arguments.json and case.actions is not None and np.isfinite(actions := np.atleast_2d(case.actions)).all():
        energies, errors = form.energy(actions), form.energy_error(actions)
        with warnings.catch_warnings(action="ignore"):  # they would be those of the energy again
            rows = zip(actions, energies, errors, form.frequencies(actions), strict=True)
        print(f"\nAt order {form.order}:")
        names = "actions", "energy", "energy_error", "frequencies"
        print_rows((dict(zip(names, row, strict=True)) for row in rows), as_json=False, formats=_FORMATS)
    return DONE
