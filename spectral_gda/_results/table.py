"""A sweep whose answers are the rows of a table, as those of `find_torus` and `orbits` are."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.tori import describe_wanted, split_wanted
from spectral_gda._results.dataset import ResultVariable, build_dataset
from spectral_gda._results.selection import case_of
from spectral_gda._results.storage import save_dataset
from spectral_gda._results.sweep import Results
from spectral_gda._text.messages import vector


def warn_of_shortfalls(result: xr.Dataset, plural: str = "tori") -> None:
    """Give each warning of a single torus, or one for a whole list, as from the caller's caller."""
    for message in _summary(result, plural) if "torus" in result.dims else result["warning"].item().splitlines():
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _summary(scan: xr.Dataset, plural: str) -> list[str]:
    texts = scan["warning"].values
    reasons = scan["stop_reason"].values if "stop_reason" in scan else np.full(len(texts), "")
    short = np.flatnonzero((texts != "") | (reasons == "failed"))
    if not len(short):
        return []
    counts = ", ".join(f"{count} {reason}" for reason, count in Counter(reasons[short]).most_common() if reason)
    actions, example = scan["actions"].values[short[0]], texts[short[0]].replace("\n", " ") or reasons[short[0]]
    place = (
        describe_wanted(case_of(scan)._wanted()[short[0]]) if np.isnan(actions).any() else f"actions {vector(actions)}"
    )
    return [
        f"{len(short)} of {len(texts)} {plural} fell short{f' ({counts})' if counts else ''}; the variable `warning` "
        f"says why for each. The first, at {place}: {example}"
    ]


Row = Mapping[str, Any]


def asked_for(case: Case) -> dict[str, np.ndarray]:
    """The actions, frequencies and energy that choose each of the case's tori."""
    return dict(zip(("actions", "frequencies", "energy"), split_wanted(np.atleast_2d(case._wanted())), strict=True))


class Table(Results[Row]):
    """One row for each problem, beginning with those of an `earlier` run.

    Until it is solved, and if it fails, a row holds the values that are `given` for all, and otherwise NaN.
    A row that is not solved yet says "interrupted" in its `stop_reason` or, without such a column, in its `warning`.
    A table over `torus` loses that dimension if the case has only one vector.
    """

    def __init__(
        self, case: Case, content: str, columns: Mapping[str, ResultVariable], earlier: xr.Dataset | None, given: Row
    ) -> None:
        self._case, self._content, self._columns = case, content, columns
        dim, size = columns["warning"].dims, len(given["energy"])
        self._values = {name: np.full(size, "", object) for name in ("stop_reason", "warning")}
        self._values |= {dim: np.arange(size), **given}
        for name in columns.keys() - self._values.keys():
            self._values[name] = np.full((size, len(case.coordinates)) if "dof" in columns[name].dims else size, np.nan)
        states = self._values["stop_reason" if "stop_reason" in columns else "warning"]
        states[:] = "interrupted"
        if earlier is not None:
            for name in (
                name for name, column in columns.items() if column.dims in (dim, f"{dim} dof") and name != dim
            ):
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
        table = build_dataset(self._content, self._case, self._columns, self._values)
        is_single = "torus" in table.dims and self._case._required_actions().ndim == 1
        return table.isel(torus=0, drop=True) if is_single else table
