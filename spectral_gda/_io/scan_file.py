"""A scan's way to and from its file, a few tori at a time, so that memory does not grow with the scan."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from spectral_gda._io import thresholds
from spectral_gda._io.files import PathLike, cannot_write, replacing
from spectral_gda._io.stack import Stack
from spectral_gda._io.variables import VARIABLES, Record
from spectral_gda._io.writing import netcdf_lock, write_netcdf


class Spool:
    """The records of a running scan, in a nameless file beside its output that ends with the process."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._offsets: dict[int, int] = {}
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
        self._offsets[index] = offset

    def __getitem__(self, index: int) -> Record:
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)

    def close(self) -> None:
        self._file.close()


def save_stack(stack: Stack, path: PathLike) -> None:
    """Write the whole scan afresh. Appending would be quicker, but HDF5 does not survive a failed write in place."""
    frame = stack.frame()
    rows = int(np.clip(thresholds.BLOCK_BYTES // frame.bytes_per_torus, 1, stack.size))
    # Chunks that are never written take no room; a finished file is contiguous, which reads faster across tori.
    sparse = not stack.finished
    with replacing(path) as draft:
        write_netcdf(stack.outline(frame), draft)
        with netcdf_lock(), netCDF4.Dataset(draft, "a") as file:
            for name, shape in frame.shapes.items():
                dims = VARIABLES[name].dimensions(stack.case, many=True)
                if sparse:
                    chunk = (1, *shape)
                    created = file.createVariable(name, "f8", dims, fill_value=np.nan, chunksizes=chunk, chunk_cache=1)
                else:
                    created = file.createVariable(name, "f8", dims, fill_value=False, contiguous=True)
                created.setncatts(VARIABLES[name].attributes(stack.case))
            for start in range(0, stack.size, rows):
                tori = np.arange(start, min(start + rows, stack.size))
                if sparse:
                    tori = tori[stack.has_history[tori]]
                if len(tori):
                    for name, values in stack.histories(frame, range(tori[0], tori[-1] + 1)).items():
                        file[name][tori[0] : tori[-1] + 1] = values


def finished_records(scan: xr.Dataset) -> Iterator[tuple[int, Record]]:
    """Each torus of a saved scan that has run, as `Stack.add_record` takes it."""
    arrays = {str(name): array for name, array in scan.variables.items()}
    shared = {name: array.values for name, array in arrays.items() if "torus" not in array.dims}
    done = scan["stop_reason"].values != "interrupted"
    rows = max(1, thresholds.BLOCK_BYTES * len(done) // scan.nbytes)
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
