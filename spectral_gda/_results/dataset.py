"""Results that are plain tables over tori or levels: from declared columns to a Dataset, and from that to rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._input.case import Case
from spectral_gda._results.netcdf import PADDED_TEXTS
from spectral_gda._version import __version__


class ResultVariable(NamedTuple):
    dims: str  # separated by spaces
    long_name: str
    is_energy: bool = False  # so it carries the units of a force field


def build_dataset(
    content: str, case: Case, columns: Mapping[str, ResultVariable], values: Mapping[str, Any]
) -> xr.Dataset:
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
    return values.astype(str) if is_text and values.size <= PADDED_TEXTS else values


def rows_along(table: xr.Dataset, dim: str, names: Iterable[str] | None = None) -> Iterator[dict[str, Any]]:
    """One row for each place along `dim`, with the variables `names`: by default all but the axes."""
    columns = {str(name): table[name].values for name in (table.data_vars if names is None else names)}
    for index in range(table.sizes[dim]):
        yield {name: column[index] for name, column in columns.items()}


def mode_labels(k: np.ndarray) -> np.ndarray:
    """Labels such as "2,-2" for the rows of `k`."""
    return np.array([",".join(map(str, row)) for row in k.tolist()], dtype=str)


FORMAT_VERSION = 1
CONVENTIONS = "CF-1.9"  # the first that has 64-bit integers


def format_attributes(content: str, case: Case | None = None) -> dict[str, Any]:
    """The attributes of every Dataset that the package returns. `content` is its kind: "flow", "spectrum", ..."""
    attributes = {"format_version": FORMAT_VERSION, "content": content, "spectral_gda_version": __version__}
    attributes["Conventions"] = CONVENTIONS
    if case is not None:
        attributes |= {"title": case.title or case.name, "case": case.to_toml()}
    return attributes


def variable_attributes(long_name: str, case: Case, *, is_energy: bool) -> dict[str, str]:
    """A variable's description, and for an energy the units of the case, if it has any."""
    return {"long_name": long_name} | ({"units": case.units} if is_energy and case.units else {})
