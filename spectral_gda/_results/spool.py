"""Where the rows of a large table wait, so that its memory does not grow with them."""

from __future__ import annotations

import os
import pickle
import tempfile
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from spectral_gda._results.files import cannot_write

Row = Mapping[str, Any]  # the answer to one problem: the values of its variables, by name


class RowStore(Protocol):
    """Keeps rows by their number. A dict does so in memory, and a `Spool` on disk."""

    def __setitem__(self, number: int, row: Row, /) -> None: ...
    def __getitem__(self, number: int, /) -> Row: ...


class Spool:
    """Rows in a nameless file beside a sweep's `output`. The system removes that file when the process ends."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._offsets = array("q")  # where each row begins in the file, or -1 for a row that has not come
        # The system's temporary folder is no place for it, since that is often small, or is itself held in memory.
        self._file = tempfile.TemporaryFile(dir=output.resolve().parent, buffering=0)  # noqa: SIM115

    def __setitem__(self, number: int, row: Row) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        unwritten = memoryview(pickle.dumps(row, pickle.HIGHEST_PROTOCOL))
        try:
            while unwritten:  # An unbuffered write may take only a part of what it is given.
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise cannot_write(self._output, error) from error
        self._offsets.extend([-1] * (number + 1 - len(self._offsets)))
        self._offsets[number] = offset

    def __getitem__(self, number: int) -> Row:
        self._file.seek(self._offsets[number])
        return pickle.load(self._file)

    def close(self) -> None:
        self._file.close()
