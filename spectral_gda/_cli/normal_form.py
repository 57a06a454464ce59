"""`spectral-gda normal-form`: print the terms of the series, and its energy at the case's actions."""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_FORMATS = {"H_re": ".15g", "H_im": ".15g", "energy": ".15g", "energy_error": ".1e", "frequencies": ".10g"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=True)
    options.add_series(parser, "by default 0, which keeps only exact resonances")
    options.add_output(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    with destination(arguments) as output:
        form = spectral_gda.normal_form(case, arguments.order, arguments.window, output=output)
    print_rows(
        rows_along(form.terms, "term", ["k", "powers", "H_re", "H_im"]), as_json=arguments.json, formats=_FORMATS
    )
    if not arguments.json and case.actions is not None and np.isfinite(case.actions).all():
        _print_energies(form, np.atleast_2d(case.actions))
    return DONE


def _print_energies(form: spectral_gda.NormalForm, actions: np.ndarray) -> None:
    columns = {"actions": actions, "energy": form.energy(actions), "energy_error": form.energy_error(actions)}
    with warnings.catch_warnings(action="ignore"):  # The frequencies would only repeat the energy's warnings.
        columns["frequencies"] = form.frequencies(actions)
    print(f"\nAt order {form.order}:")
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    print_rows(rows, as_json=False, formats=_FORMATS)
