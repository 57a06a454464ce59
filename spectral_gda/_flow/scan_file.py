"""A scan's way to and from its file, a few tori at a time, so that no more of it than that is in memory."""

from __future__ import annotations

import os
import pickle
import tempfile
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from spectral_gda._flow.result import VARIABLES, Record
from spectral_gda._flow.stack import SharedAxes, Stack
from spectral_gda._results import netcdf
from spectral_gda._results.files import PathLike, cannot_write, replacing
from spectral_gda._results.netcdf import PADDED_TEXTS
from spectral_gda._results.selection import has_status

BLOCK_BYTES = 1 << 22  # of a scan that are read or written at once: few calls to netCDF, and little memory


class Spool:
    """The records of a running scan, in a nameless file beside its output that ends with the process."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._offsets = array("q")
        # Not the system's temporary folder, which is often small, or memory in disguise.
        self._file = tempfile.TemporaryFile(dir=output.resolve().parent, buffering=0)  # noqa: SIM115

    def __setitem__(self, index: int, record: Record) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        rest = memoryview(pickle.dumps(record, pickle.HIGHEST_PROTOCOL))
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise cannot_write(self._output, error) from error
        self._offsets.extend([-1] * (index + 1 - len(self._offsets)))
        self._offsets[index] = offset

    def __getitem__(self, index: int) -> Record:
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)

    def close(self) -> None:
        self._file.close()


def save_stack(stack: Stack, path: PathLike) -> None:
    """Write the whole scan afresh. Appending would be quicker, but HDF5 does not survive a failed write in place."""
    frame = stack.frame()
    rows = int(np.clip(BLOCK_BYTES // frame.bytes_per_torus, 1, stack.size))
    with replacing(path) as draft, netcdf.writing(draft) as file:
        outline = stack.outline(frame)
        netcdf.dump(outline, file)
        with netcdf.locked():
            _define(file, stack, frame, netcdf.grid_names(outline))
        for start in () if stack.finished else range(0, stack.size, PADDED_TEXTS):
            _put(file, start, stack.blanks(range(start, min(start + PADDED_TEXTS, stack.size))))
        for start in range(0, stack.size, rows):
            if len(tori := start + np.flatnonzero(stack.has_run[start : start + rows])):
                _put(file, tori[0], stack.values(frame, range(tori[0], tori[-1] + 1)))


def _define(file: netCDF4.Dataset, stack: Stack, frame: SharedAxes, names: dict[str, str]) -> None:
    """The variables over `torus` that the outline lacks."""
    if stack.finished:
        file.set_fill_off()  # every value is about to be written
    for name in [name for name in (*stack.blanks(range(0)), *frame.shapes) if name not in file.variables]:
        variable, kind = VARIABLES[name], type(VARIABLES[name].missing)
        options: dict[str, Any] = {"fill_value": np.nan} if kind is float else {}
        # Chunks that are never written take no room; a finished file is contiguous, which reads faster across tori.
        if variable.is_history and not stack.finished:
            options |= {"chunksizes": (1, *frame.shapes[name]), "chunk_cache": 1}
        dims = [names.get(dim, dim) for dim in variable.dimensions(stack.case, many=True)]
        created = file.createVariable(name, np.dtype(kind), dims, **options)
        created.setncatts(variable.attributes(stack.case))


def _put(file: netCDF4.Dataset, start: int, block: Record) -> None:
    with netcdf.locked():
        for name, values in block.items():
            file[name][start : start + len(values)] = values


def finished_records(scan: xr.Dataset) -> Iterator[tuple[int, Record]]:
    """Each torus of a saved scan that has run, as `Stack.add_record` takes it."""
    arrays = {str(name): array for name, array in scan.variables.items()}
    shared = {name: array.values for name, array in arrays.items() if "torus" not in array.dims}
    done = ~has_status(scan, "interrupted")
    rows = max(1, BLOCK_BYTES * len(done) // scan.nbytes)
    for start in range(0, len(done), rows):
        tori = np.flatnonzero(done[start : start + rows])
        if not len(tori):
            continue
        block = {name: array[start : start + rows].values for name, array in arrays.items() if name not in shared}
        for row in tori:
            record = shared | {name: np.asarray(values[row]) for name, values in block.items()}
            if np.isnan(record["stop_time"]):
                del record["time"]
            else:
                record["time"] = np.minimum(record["time"], record["stop_time"])
            yield start + int(row), record
