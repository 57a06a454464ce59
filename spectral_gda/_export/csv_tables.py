"""Results as CSV: one header line, then rows that a spreadsheet reads as numbers and as inert text."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.resonances.table import table_rows
from spectral_gda._results.dataset import rows_along
from spectral_gda._results.files import replacing
from spectral_gda._results.selection import own_times

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@")
_HISTORIES = ("time", "energy", "residual", "S_rate")


def write(result: xr.Dataset, path: Path) -> None:
    """A flow's decay table, a resonance table, a section's crossings, or the rows of any other result."""
    sources = {"flow": _decay_rows, "resonances": table_rows, "section": _crossing_rows}
    source = sources.get(result.attrs["content"], _value_rows)
    names = result["dof"].values.tolist() if "dof" in result.dims else []
    vectors = {name for name, variable in result.data_vars.items() if "dof" in variable.dims}
    title = {"title": str(result.attrs.get("title", ""))}
    rows = (_spread(row, vectors, names) | title for row in source(result))
    first = next(rows, None)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        # An empty table still has its columns.
        empty = dict.fromkeys([*({"mode", "orbit"} & set(result.dims)), *result.data_vars])
        writer.writerow(first or _spread({str(name): None for name in empty}, vectors, names) | title)
        for row in itertools.chain([first] if first else [], rows):
            writer.writerow(map(_cell, row.values()))


def _decay_rows(result: xr.Dataset) -> Iterator[Row]:
    """One row for each saved time, with a column of |H_k| for each mode."""
    many = "torus" in result.dims
    for torus in (result.isel(torus=i) for i in range(result.sizes["torus"])) if many else [result]:
        own = {name: torus[name].values for name in ("torus", "actions", "stop_reason") if many}
        columns = {name: torus[name].values for name in _HISTORIES if name in torus.variables}
        if "amplitude" in torus:
            columns |= zip(torus["mode"].values.tolist(), torus["amplitude"].values.T, strict=True)
        times, places = own_times(columns["time"], torus["stop_time"].item() if many else np.inf)
        for time, index in zip(times, places, strict=True):
            yield own | {name: column[index] for name, column in columns.items()} | {"time": time}


def _crossing_rows(cut: xr.Dataset) -> Iterator[Row]:
    """One row for each crossing of a section."""
    for orbit in rows_along(cut, "orbit", ["orbit", "kind", "resonance", "energy", "q", "p"]):
        for crossing in np.flatnonzero(np.isfinite(orbit["q"][:, 0])).tolist():
            yield orbit | {"q": orbit["q"][crossing], "p": orbit["p"][crossing], "crossing": crossing}


def _value_rows(result: xr.Dataset) -> Iterator[Row]:
    dim = next((dim for dim in ("level", "torus", "orbit", "term") if dim in result.dims), None)
    shapes = [{dim}, {dim, "dof"}] if dim else [set(), {"dof"}]
    names = [str(name) for name, variable in result.data_vars.items() if set(variable.dims) in shapes]
    if not names:
        raise CaseError(f"a {result.attrs['content']!r} result has no table")
    if dim is None:
        yield {name: result[name].values for name in names}
    else:
        yield from rows_along(result, dim, [dim, *names])


def _spread(row: Row, vectors: set[Any], names: list[str]) -> Row:
    """Give each entry of a vector its own column, such as k_x."""
    flat: Row = {}
    for key, value in row.items():
        if key in vectors:
            flat |= {f"{key}_{name}": None if value is None else value[j] for j, name in enumerate(names)}
        else:
            flat[key] = value
    return flat


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, str):
        text = " ".join(value.replace("\0", " ").split())
        # A spreadsheet would run such a cell as a formula, quoted or not. The apostrophe marks it as text.
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
    return None if isinstance(value, float) and math.isnan(value) else value
