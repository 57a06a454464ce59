"""`ExportForm`: how one kind of result tells `export` what its variables alone do not."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from types import MappingProxyType
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._results import netcdf
from spectral_gda._results.dataset import Variables, rows_along


class PlainFile:
    """A netCDF-3 file that is being exported.

    It takes the library's lock for one call at a time, since between calls the result may be read from its own file.
    """

    def __init__(self, file: netCDF4.Dataset, attributes: dict[str, str]) -> None:
        self._file = file
        self._names: dict[str, str] = {}
        with netcdf.locked():
            file.setncatts(attributes)

    def add_axis(self, name: str, values: np.ndarray, attributes: dict[str, Any]) -> None:
        with netcdf.locked():
            self._file.createDimension(self._ascii(name), len(values))
        self.add(name, [name], values, attributes)

    def add(self, name: str, dims: Any, values: np.ndarray, attributes: dict[str, Any]) -> None:
        self.put(self.define(name, dims, "f8" if values.dtype.kind == "f" else "i4", attributes), ..., values)

    def add_texts(self, name: str, dims: Any, values: np.ndarray, attributes: dict[str, Any]) -> None:
        """Add a variable as rows of characters, which is how this format holds texts."""
        texts = np.char.encode(values.astype(str), "utf-8")
        length = f"\0{name}"  # No variable can have this name, so none is taken for the axis of this dimension.
        self._names[length] = netcdf.distinct([*self._names.values(), f"length_of_{self._ascii(name)}"])[-1]
        with netcdf.locked():
            self._file.createDimension(self._ascii(length), texts.itemsize)
        characters = np.frombuffer(texts.tobytes(), "S1").reshape(*values.shape, texts.itemsize)
        variable = self.define(name, [*dims, length], "S1", attributes | {"_Encoding": "utf-8"})
        self.put(variable, ..., characters)

    def define(self, name: str, dims: Any, dtype: Any, attributes: dict[str, Any]) -> netCDF4.Variable:
        fill = np.nan if dtype == "f8" and name not in dims else None  # An axis has no missing values.
        with netcdf.locked():
            variable = self._file.createVariable(self._ascii(name), dtype, [*map(self._ascii, dims)], fill_value=fill)
            variable.setncatts(attributes)
        return variable

    def put(self, variable: netCDF4.Variable, index: Any, values: Any) -> None:
        with netcdf.locked():
            variable[index] = values

    def _ascii(self, name: str) -> str:
        """Old readers take only ASCII names, so θ becomes u03b8."""
        if name not in self._names:
            spelt = re.sub(r"[^A-Za-z0-9_]", lambda match: f"u{ord(match[0]):04x}", name)
            self._names[name] = netcdf.distinct([*self._names.values(), spelt])[-1]
        return self._names[name]


# The part of a result that goes into a plain file as it stands, and a function that then adds to that file.
PlainContents = tuple[xr.Dataset, Callable[[PlainFile], None]]


def row_dimension(result: xr.Dataset) -> str | None:
    """The dimension of a result's rows, which is the first that its variables have besides `dof`.

    There is none if the result is a single row. Selecting one, as isel(level=0) does, leaves its label as a scalar.
    """
    if any(not label.ndim for name, label in result.coords.items() if name != "dof"):
        return None
    return next((str(dim) for variable in result.data_vars.values() for dim in variable.dims if dim != "dof"), None)


def _ordinary_rows(result: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The rows of a result, with every variable that is one value or one vector in a row."""
    dim = row_dimension(result)
    shapes = [{dim}, {dim, "dof"}] if dim else [set(), {"dof"}]
    names = [str(name) for name, variable in result.data_vars.items() if set(variable.dims) in shapes]
    if not names:
        raise CaseError(f"a {result.attrs['content']!r} result has no table")
    if dim is None:
        yield {name: result[name].values for name in names}
    else:
        yield from rows_along(result, dim, [dim, *names])


def _as_it_stands(result: xr.Dataset) -> PlainContents:
    return result, lambda _file: None


class ExportForm(NamedTuple):
    """How one kind of result is exported. The defaults suit a table, so most kinds need no form of their own."""

    variables: Variables = MappingProxyType({})  # its declarations, of which the export reads the `words`
    rows: Callable[[xr.Dataset], Iterator[dict[str, Any]]] = _ordinary_rows  # gives the lines of its CSV file
    plain: Callable[[xr.Dataset], PlainContents] = _as_it_stands  # gives the contents of its plain netCDF file
