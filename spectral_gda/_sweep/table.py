"""A sweep whose answers are the rows of a table, as those of `find_torus` and `reflection` are."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.tori import split_wanted
from spectral_gda._io.parts import status
from spectral_gda._io.tables import Column, table_dataset
from spectral_gda._io.writing import save_dataset
from spectral_gda._sweep.sweep import Results

Row = Mapping[str, Any]


class Table(Results[Row]):
    """One row for each of the case's tori, beginning with those of an `earlier` run.

    Until it is solved, and if it fails, a row holds the actions, frequencies and energy that were asked for.
    A row that is not solved yet says "interrupted" in its `stop_reason` or, without such a column, in its `warning`.
    A case with only one vector gives a Dataset without the dimension `torus`.
    """

    def __init__(self, case: Case, content: str, columns: Mapping[str, Column], earlier: xr.Dataset | None) -> None:
        self._case, self._content, self._columns = case, content, columns
        actions, frequencies, energy = split_wanted(np.atleast_2d(case._wanted()))
        size = len(actions)
        self._values = {
            name: np.full(actions.shape if "dof" in c.dims else size, np.nan) for name, c in columns.items()
        }
        self._values |= {name: np.full(size, "", object) for name in ("stop_reason", "warning")}
        self._values |= {"actions": actions, "frequencies": frequencies, "energy": energy, "torus": np.arange(size)}
        states = status({name: self._values[name] for name in columns})
        states[:] = "interrupted"
        if earlier is not None:
            for name in columns.keys() - {"torus"}:
                if name not in earlier:
                    raise CaseError(f"cannot resume: the file has lost its variable {name!r}. Run it afresh")
                self._values[name][:] = earlier[name].values
            earlier.close()
        self.done = states != "interrupted"

    def add(self, number: int, answer: Row) -> None:
        for name, value in {"stop_reason": "converged", "warning": "", **answer}.items():
            self._values[name][number] = value

    def fail(self, number: int, cause: str) -> None:
        self.add(number, {"stop_reason": "failed", "warning": cause})

    def write(self, path: Path) -> None:
        save_dataset(self.dataset(), path)

    def dataset(self) -> xr.Dataset:
        table = table_dataset(self._content, self._case, self._columns, self._values)
        return table if self._case._required_actions().ndim == 2 else table.isel(torus=0, drop=True)
