"""`spectral-gda levels`: the lowest quantum levels of a case."""

from __future__ import annotations

import argparse
import sys

import xarray as xr

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._results.dataset import rows_along

_COLUMNS = ("level", "energy", "excitation", "energy_error", "quanta", "weight", "converged")
_FORMATS = {"energy": "#.9g", "excitation": "#.9g", "energy_error": ".1e", "weight": ".3f"}
_FORMATS |= {"excitation_error": ".2g", "excitation_vpt2": "#.9g", "intensity": ".4g"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--count", type=int, default=10, metavar="N", help="how many levels (default: 10)")
    parser.add_argument(
        "--states", action="append", metavar="N1,N2", help="fundamentals, or the quanta of a state; repeat for more"
    )
    parser.add_argument("--below", metavar="E", help="every level with a smaller excitation")
    parser.add_argument("--method", default="auto", help="variational, series, tori or auto (the default)")
    options.add_series(parser, "by default a tenth of the mean quantum")
    options.add_output(parser)
    batch.add_cluster(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    given = {name: getattr(arguments, name) for name in ("below", "method", "order", "window")}
    given["states"] = _states(arguments.states)
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        spectrum = spectral_gda.levels(case, arguments.count, output=output, **given, **keywords)
    names = _columns(spectrum, as_json=arguments.json, has_units=bool(case.units))
    print_rows(rows_along(spectrum, "level", names), as_json=arguments.json, formats=_FORMATS)
    if "intensity" in spectrum and (source := spectrum["intensity"].attrs.get("comment")):
        print(f"note: {source}", file=sys.stderr)
    return DONE


def _states(option: list[str] | None) -> str | list[list[str]] | None:
    """The value of `--states` as `levels` takes it: a word such as "fundamentals", or rows of quanta."""
    if not option:
        return None
    rows = options.rows_of(option)
    is_word = len(rows) == 1 and len(rows[0]) == 1 and rows[0][0].isalpha()
    return rows[0][0] if is_word else rows


# With more normal modes than this, a row of quanta is too wide to read, and the assignment says the same in less room.
_MOST_QUANTA_SHOWN = 12


def _columns(spectrum: xr.Dataset, *, as_json: bool, has_units: bool) -> list[str]:
    """The variables to print. A spectroscopist's columns are added for a molecule or a dipole, and always in JSON."""
    names = list(_COLUMNS)
    if as_json or has_units or "intensity" in spectrum:
        names += [name for name in ("excitation_error", "intensity", "assignment") if name in spectrum]
        if not as_json and spectrum.sizes["dof"] > _MOST_QUANTA_SHOWN:
            names.remove("quanta")
    if "excitation_vpt2" in spectrum and (as_json or spectrum["order"] != 4):
        names.append("excitation_vpt2")
    return names
