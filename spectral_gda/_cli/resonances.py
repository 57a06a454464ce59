"""`spectral-gda resonances`: list the modes that matter, or the strongest resonance at each torus of a scan."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import xarray as xr

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.destination import form_of
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._errors import CaseError
from spectral_gda._export.export import check_not_source
from spectral_gda._flow.resonances.table import overlapping, table_rows
from spectral_gda._results.files import check_output
from spectral_gda._results.selection import one_torus
from spectral_gda._results.storage import save_dataset

_ZONE = ("half_width", "distance", "libration_frequency")
_MODE_COLUMNS = (
    *("mode", "status", "order", "detuning", "amplitude_initial", "amplitude_final"),
    *("rate_predicted", "rate_fitted", *_ZONE),
)
_TORUS_COLUMNS = ("torus", "actions", "stop_reason", "mode", "status", "relative_distance", "amplitude_final", *_ZONE)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result file of `run`")
    parser.add_argument(
        "--torus", type=int, metavar="N", help="of a scan, list all modes of this torus, counted from 0"
    )
    options.add_output(parser, "also save the table, as .csv or else as netCDF")
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    if arguments.output and form_of(check_output(arguments.output)) == "plot":
        raise CaseError(f"cannot write {arguments.output}: this table has no plot, so save it as .csv or .nc")
    with spectral_gda.open_result(arguments.file) as result:
        table = spectral_gda.resonances(result if arguments.torus is None else one_torus(result, arguments.torus))
        if arguments.output:
            _save(table, arguments.output, result)
        rows = list(table_rows(table))
    columns = _TORUS_COLUMNS if "torus" in table.dims else _MODE_COLUMNS
    if not rows:
        print("No mode is well above the tolerance: H does not depend on the angles here.", file=sys.stderr)
        return DONE
    print_rows(rows, as_json=arguments.json, columns=columns, formats=dict.fromkeys(columns, ".4g"))
    if not arguments.json:
        _print_overlaps(rows)
    return DONE


def _save(table: xr.Dataset, path: Path, result: xr.Dataset) -> None:
    check_not_source(result, path)
    if form_of(path) == "table":
        spectral_gda.export(table, path)
    else:
        save_dataset(table, path)


def _print_overlaps(rows: list[dict[str, Any]]) -> None:
    """Say, once for each torus, which resonance zones overlap there."""
    sentences: dict[str, str] = {}
    for row in rows:
        place = f"torus {row['torus']}" if "torus" in row else "this torus"
        if row["overlaps"] and place not in sentences:
            *zones, last = (f"({zone})" for zone in overlapping(row))
            sentences[place] = f"The zones {', '.join(zones)} and {last} overlap at {place}."
    if sentences:
        print("", *sentences.values(), sep="\n")
