"""Results that are plain tables over tori or levels: from declared columns to a Dataset, and from that to rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._input.case import Case
from spectral_gda._io import thresholds
from spectral_gda._io.writing import format_attributes, variable_attributes


class Column(NamedTuple):
    dims: str  # separated by spaces
    long_name: str
    is_energy: bool = False  # so it carries the units of a force field


def table_dataset(content: str, case: Case, columns: Mapping[str, Column], values: Mapping[str, Any]) -> xr.Dataset:
    """The Dataset of kind `content` that holds `values`. A column that is named as its dimension becomes an axis."""
    variables: dict[str, Any] = {
        name: (dims.split(), padded(values[name]), variable_attributes(long_name, case, is_energy=is_energy))
        for name, (dims, long_name, is_energy) in columns.items()
    }
    variables["dof"] = ("dof", [pair.name for pair in case.coordinates], {"long_name": "coordinate"})
    return xr.Dataset(variables, attrs=format_attributes(content, case))


def padded(values: Any) -> Any:
    """Texts as NumPy strings, unless they are too many to pad each to the longest. Other values stay as they are."""
    is_text = isinstance(values, np.ndarray) and values.dtype == object
    return values.astype(str) if is_text and values.size <= thresholds.PADDED_TEXTS else values


def rows_along(table: xr.Dataset, dim: str, names: Iterable[str] | None = None) -> Iterator[dict[str, Any]]:
    """One row for each place along `dim`, with the variables `names`: by default all but the axes."""
    columns = {str(name): table[name].values for name in (table.data_vars if names is None else names)}
    for index in range(table.sizes[dim]):
        yield {name: column[index] for name, column in columns.items()}
