"""Results as CSV: one header line, then rows that a spreadsheet reads as numbers and as inert text."""

from __future__ import annotations

import csv
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._results.dataset import carried_names
from spectral_gda._results.export_form import ExportForm, row_dimension
from spectral_gda._results.files import replacing

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@")


def write(result: xr.Dataset, form: ExportForm, path: Path) -> None:
    """The rows that its `form` makes of a result, each followed by the result's title and any carried columns."""
    names = result["dof"].values.tolist() if "dof" in result.dims else []
    vectors = {name for name, variable in result.data_vars.items() if "dof" in variable.dims}
    title = {"title": str(result.attrs.get("title", ""))}
    carried = carried_names(result)

    def cells(row: Row) -> Row:
        own = _spread({key: value for key, value in row.items() if key not in carried}, vectors, names) | title
        return {key: _on_one_line(value) for key, value in own.items()} | {name: row[name] for name in carried}

    rows = map(cells, form.rows(result))
    first = next(rows, None)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        # An empty table still has its columns.
        empty = dict.fromkeys([*filter(None, [row_dimension(result)]), *result.data_vars])
        writer.writerow(map(_cell, first or cells({str(name): None for name in empty})))
        for row in itertools.chain([first] if first else [], rows):
            writer.writerow(map(_cell, row.values()))


def _spread(row: Row, vectors: set[Any], names: list[str]) -> Row:
    """Give each entry of a vector its own column, such as k_x."""
    flat: Row = {}
    for key, value in row.items():
        if key in vectors:
            flat |= {f"{key}_{name}": None if value is None else value[j] for j, name in enumerate(names)}
        else:
            flat[key] = value
    return flat


def _on_one_line(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray) else value
    return " ".join(value.replace("\0", " ").split()) if isinstance(value, str) else value


def _cell(value: Any) -> Any:
    """A value as it is written. NaN is an empty cell."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula, quoted or not. The apostrophe marks it as text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return None if isinstance(value, float) and math.isnan(value) else value
