"""`Table`: it collects the answers of a sweep, one row for each problem, and makes their Dataset and their file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._results import netcdf
from spectral_gda._results.dataset import ResultVariable, Variables, build_dataset
from spectral_gda._results.files import replacing
from spectral_gda._results.selection import has_status
from spectral_gda._results.spool import Row as Row
from spectral_gda._results.spool import RowStore
from spectral_gda._results.sweep import Results

# Stored rows are read and written in blocks of this size, which takes few calls to netCDF and little memory.
BLOCK_BYTES = 1 << 22


class SharedAxes(NamedTuple):
    """What the rows of a table have in common at one moment, if they run over axes besides `dof`."""

    values: Mapping[str, np.ndarray]  # of the variables that do not run over the rows, the axes among them
    align: Callable[[Row], Row]  # brings a row from its own axes onto these


class Table(Results[Row]):
    """One row for each problem of a sweep, beginning with the rows that an `earlier` run saved.

    Every table declares `warning`, whose dimension is that of the rows, and it may declare `stop_reason`. Until a row
    is solved it says "interrupted" in its `stop_reason` or, if there is none, in its `warning`. Where a row has no
    value for a variable, it holds the one that is `given` for all rows beforehand, or else the variable's `missing`.
    At least one variable over the rows must be given, since that tells how many there are.

    By default the table is held in memory, as one array for each variable. With a `store`, only the given variables
    are. The rest of each row waits in the store, and goes from there to the file a block at a time. Such rows may also
    differ in shape: a subclass then says in `shared_axes` how to bring them together.
    """

    def __init__(
        self,
        case: Case,
        content: str,
        variables: Variables,
        earlier: xr.Dataset | None,
        given: Row,
        store: RowStore | None = None,
    ) -> None:
        self.case, self.content, self.store = case, content, store
        self._dim = variables["warning"].dims
        self.variables = _with_status_defaults(variables)
        self._over_rows = [name for name, variable in variables.items() if self._runs_over_rows(name, variable)]
        self.size = next(len(given[name]) for name in self._over_rows if name in given)
        self.done = np.zeros(self.size, bool)

        self._arrays = dict(given)
        rest = [name for name in self._over_rows if name not in given]
        self._stored: set[str] = set()  # the variables in the store. An optional one joins when a row first has it
        if store is None:
            sizes = {self._dim: self.size, "dof": len(case.coordinates)}
            for name in rest:
                variable = self.variables[name]
                self._arrays[name] = variable.blank(tuple(sizes[dim] for dim in variable.dims.split()))
        else:
            self._stored = {name for name in rest if not (variables[name].optional and self._has_own_axes(name))}
        if earlier is not None:
            self.restore(earlier)

    def _runs_over_rows(self, name: str, variable: ResultVariable) -> bool:
        return name != self._dim and variable.dims.split()[:1] == [self._dim]

    def _has_own_axes(self, name: str) -> bool:
        """Whether a variable runs over more than the rows and `dof`, as a history over `time` does."""
        return not {self._dim, "dof"}.issuperset(self.variables[name].dims.split())

    # Taking rows in

    def add(self, number: int, answer: Row) -> None:
        row = {"stop_reason": "converged", "warning": "", **answer}
        if "stop_reason" not in self.variables:
            del row["stop_reason"]
        self.keep(number, row)

    def fail(self, number: int, cause: str) -> None:
        self.add(number, {"stop_reason": "failed", "warning": cause})

    def keep(self, number: int, row: Row) -> None:
        """Put a row in its place. With a store, the rows of an earlier run come this way too."""
        if self.store is None:
            for name, value in row.items():
                self._arrays[name][number] = value
        else:
            self.store[number] = row
            self._stored.update(name for name in self._over_rows if name in row and name not in self._arrays)
            for name in self._arrays.keys() & row.keys():
                self._arrays[name][number] = row[name]
        self.done[number] = True

    def restore(self, earlier: xr.Dataset) -> None:
        """Take over the rows that an earlier run finished, and close its file."""
        with earlier:
            require_variables(earlier, {name: self.variables[name] for name in self._over_rows})
            finished = ~has_status(earlier, "interrupted")
            if self.store is not None:
                for number, row in _saved_rows(earlier, self._dim, finished):
                    self.keep(number, self.as_solved(row))
                return
            for name in self._over_rows:
                if name in earlier and not self._has_own_axes(name):
                    self._arrays[name][:] = earlier[name].values
            self.done = finished

    # What a subclass may supply

    def shared_axes(self) -> SharedAxes:
        """The axes that hold all the stored rows so far."""
        return SharedAxes({}, lambda row: row)

    def as_solved(self, row: Row) -> Row:
        """A saved row, which lies on the shared axes of its file, in the form in which `keep` takes it."""
        return row

    def labelled(self, variables: Variables, values: Row) -> xr.Dataset:
        """The Dataset of `values`. A subclass may give it other attributes."""
        return build_dataset(self.content, self.case, variables, values)

    # Giving the table out

    def dataset(self) -> xr.Dataset:
        """The whole table, in memory. One over `torus` loses that dimension if the case names a single torus."""
        axes = self.shared_axes()
        return self._dataset_with(axes, self._block(axes, range(self.size)))

    def write(self, path: Path) -> None:
        """Write the whole table afresh. Appending would be quicker, but HDF5 does not survive a failed write."""
        axes = self.shared_axes()
        in_memory = self._dataset_with(axes, {})
        with replacing(path) as draft, netcdf.writing(draft) as file:
            netcdf.dump(in_memory, file)
            if self._stored:
                self._write_stored(file, axes, netcdf.grid_names(in_memory))

    def bytes_per_row(self, axes: SharedAxes) -> int:
        """The size of a row's stored variables that have axes of their own. The others are slight beside them."""
        return 8 * sum(math.prod(shape) for name, shape in self._shapes(axes).items() if self._has_own_axes(name))

    def _dataset_with(self, axes: SharedAxes, stored: Row) -> xr.Dataset:
        """The Dataset of the arrays in memory, the shared `axes`, and as much of the `stored` variables as is given."""
        values = {self._dim: np.arange(self.size), **self._arrays, **axes.values, **stored}
        variables = {name: variable for name, variable in self.variables.items() if name in values or name == "dof"}
        table = self.labelled(variables, values)
        is_single = self._dim == "torus" and self.case._required_actions().ndim == 1
        return table.isel(torus=0, drop=True) if is_single else table

    def _shapes(self, axes: SharedAxes) -> dict[str, tuple[int, ...]]:
        """The shape of one row of each stored variable. Those that have axes of their own come last."""
        sizes = {"dof": len(self.case.coordinates)}
        for name, values in axes.values.items():
            sizes.update(zip(self.variables[name].dims.split(), values.shape, strict=True))
        names = sorted((name for name in self._over_rows if name in self._stored), key=self._has_own_axes)
        return {name: tuple(sizes[dim] for dim in self.variables[name].dims.split()[1:]) for name in names}

    def _block(self, axes: SharedAxes, numbers: range) -> dict[str, np.ndarray]:
        """The stored variables of the rows `numbers` on the shared axes, each with a first axis over those rows."""
        if self.store is None:
            return {}
        block = {name: self.variables[name].blank((len(numbers), *shape)) for name, shape in self._shapes(axes).items()}
        for place, number in enumerate(numbers):
            if self.done[number]:
                row = axes.align(self.store[number])
                for name in block.keys() & row.keys():
                    block[name][place] = row[name]
        return block

    def _write_stored(self, file: netCDF4.Dataset, axes: SharedAxes, file_names: Mapping[str, str]) -> None:
        """Add the stored variables to a `file` that holds the others, and spells some axes as in `file_names`."""
        shapes, is_whole = self._shapes(axes), bool(self.done.all())
        if is_whole:
            with netcdf.locked():
                file.set_fill_off()  # Every value is about to be written.
        for name, shape in shapes.items():
            variable = self.variables[name]
            dims = [file_names.get(dim, dim) for dim in variable.dims.split()]
            # Chunks that are never written take no room. A whole table is contiguous, which reads faster across rows.
            chunks = (1, *shape) if self._has_own_axes(name) and not is_whole else None
            netcdf.define(file, name, type(variable.missing), dims, variable.attributes(self.case), chunks)

        if not is_whole:  # The small variables are written for every row, so that each row says what state it is in.
            small = {name: shape for name, shape in shapes.items() if not self._has_own_axes(name)}
            for start in range(0, self.size, netcdf.PADDED_TEXTS):
                count = min(netcdf.PADDED_TEXTS, self.size - start)
                netcdf.put(file, start, {name: self.variables[name].blank((count, *small[name])) for name in small})
        step = max(1, BLOCK_BYTES // max(1, self.bytes_per_row(axes)))
        for start in range(0, self.size, step):
            numbers = start + np.flatnonzero(self.done[start : start + step])
            if len(numbers):
                netcdf.put(file, numbers[0], self._block(axes, range(numbers[0], numbers[-1] + 1)))


def _with_status_defaults(variables: Variables) -> dict[str, ResultVariable]:
    """The declarations, with the texts that `warning` and `stop_reason` hold until a row is solved."""
    unsolved = {"warning": "interrupted"}
    if "stop_reason" in variables:
        unsolved = {"warning": "", "stop_reason": "interrupted"}
    return {**variables, **{name: variables[name]._replace(missing=text) for name, text in unsolved.items()}}


def require_variables(earlier: xr.Dataset, variables: Variables) -> None:
    """Refuse to resume a file that lacks a variable which is not optional."""
    for name, variable in variables.items():
        if not variable.optional and name not in earlier:
            raise CaseError(f"cannot resume: the file has lost its variable {name!r}. Run it afresh")


def _saved_rows(saved: xr.Dataset, dim: str, finished: np.ndarray) -> Iterator[tuple[int, Row]]:
    """The number of each `finished` row of a table on disk, and its values together with those that all rows share."""
    arrays = {str(name): array for name, array in saved.variables.items()}
    shared = {name: array.values for name, array in arrays.items() if dim not in array.dims}
    step = max(1, BLOCK_BYTES * len(finished) // saved.nbytes)
    for start in range(0, len(finished), step):
        places = np.flatnonzero(finished[start : start + step]).tolist()
        if not places:
            continue
        block: dict[str, Any] = {}
        for name in arrays.keys() - shared.keys():
            values = arrays[name][start : start + step].values
            block[name] = values.tolist() if values.ndim == 1 else values
        for place in places:
            yield start + place, shared | {name: values[place] for name, values in block.items()}
