"""`spectral-gda run`: flow a case into a netCDF file, and print a summary."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

import spectral_gda
from spectral_gda._cli import batch, options
from spectral_gda._cli.destination import destination
from spectral_gda._cli.frame import DONE, NO_RESULT
from spectral_gda._cli.table import print_rows
from spectral_gda._results.selection import has_status, torus_blocks

_COLUMNS = ("actions", "energy", "energy_error", "frequencies", "residual", "stop_time", "stop_reason")
_FORMATS = {"energy": ".12g", "energy_error": ".1e", "frequencies": ".9g", "residual": ".3g", "stop_time": ".4g"}
_FIRST_ORDER = (
    "\nIn the first-order scheme, converged means only that the modes have decayed, not that the tolerance is met.\n"
    'The energy lacks its second-order shift, which energy_error estimates. For more, use scheme = "spectral".'
)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, actions=True, until=True)
    options.add_output(parser, f"{options.ANY_OUTPUT} (default: the case's name with .nc, in the current folder)")
    batch.add_resume(parser)
    batch.add_cluster(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    case = options.case_from(arguments)
    with destination(arguments) as output, batch.keywords(arguments, case) as keywords:
        result = spectral_gda.run(case, output or Path(f"{case.name}.nc"), **keywords)
    with result:
        if "torus" in result.dims:
            print_rows(_scan_rows(result), as_json=arguments.json, columns=("torus", *_COLUMNS), formats=_FORMATS)
        else:
            (row,) = _rows(result.expand_dims("torus"))
            print_rows([row], as_json=arguments.json, columns=_COLUMNS, formats=_FORMATS)
            if row.get("mode") and not arguments.json:
                print("\nLargest modes left:")
                pairs = zip(row["mode"], row["amplitude"], strict=True)
                print_rows([{"mode": mode, "amplitude": amplitude} for mode, amplitude in pairs], as_json=False)
        if case.flow.scheme == "first-order" and has_status(result, "converged").any():
            print(_FIRST_ORDER, file=sys.stderr if arguments.json else sys.stdout)
        return NO_RESULT if has_status(result, "failed").all() else DONE


def _scan_rows(scan: xr.Dataset) -> Iterator[dict[str, Any]]:
    """A numbered row for each torus. The scan is read in blocks, since all of it may not fit in memory."""
    for block in torus_blocks(scan):
        for number, row in enumerate(_rows(scan.isel(torus=block)), block.start):
            yield {"torus": number} | row


# A few modes are enough to show which resonances remain. `resonances` lists all that matter.
_MODES_SHOWN = 5


def _rows(tori: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The last state of each torus, with the largest of its modes other than k = 0."""
    last = tori.isel(time=-1)
    columns = {name: last[name].values for name in (*_COLUMNS, "warning")}
    amplitudes = last["amplitude"].values[:, 1:] if "amplitude" in last else None
    for index in range(last.sizes["torus"]):
        row = {name: column[index] for name, column in columns.items()}
        if amplitudes is not None:
            largest = [mode for mode in (-amplitudes[index]).argsort()[:_MODES_SHOWN] if amplitudes[index, mode] > 0]
            row |= {"mode": last["mode"].values[1:][largest].tolist(), "amplitude": amplitudes[index, largest]}
        yield row
