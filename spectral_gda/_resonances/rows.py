"""A resonance table as rows, for the terminal and for CSV."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import xarray as xr

from spectral_gda._resonances.zones import SEPARATOR


def table_rows(table: xr.Dataset) -> Iterator[dict[str, Any]]:
    """One row for each mode; or in a scan one for each torus, with the mode of its strongest resonance."""
    labels = table["mode"].values.tolist()
    columns = {str(name): variable for name, variable in table.data_vars.items() if "mode" in variable.dims}
    values = {name: variable.values for name, variable in columns.items()}
    if "torus" not in table.dims:
        for row, label in enumerate(labels):
            yield {"mode": label} | {name: column[row] for name, column in values.items()}
        return
    places = {label: row for row, label in enumerate(labels)}
    own = {name: table[name].values for name in ("torus", "actions", "stop_reason")}
    for index, label in enumerate(table["strongest"].values.tolist()):
        entries = dict.fromkeys(["mode", *columns])
        if label:
            entries["mode"] = label
            for name, column in values.items():
                entries[name] = (column[index] if "torus" in columns[name].dims else column)[places[label]]
        yield {name: column[index] for name, column in own.items()} | entries


def overlapping(row: dict[str, Any]) -> list[str]:
    """The zones that overlap at this row's torus, its own first; none if its own overlaps no other."""
    return [str(row["zone"]), *str(row["overlaps"]).split(SEPARATOR)] if row["overlaps"] else []
