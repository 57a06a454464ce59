"""Declaring the variables of a result, and building its Dataset from them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._input.case import Case
from spectral_gda._results.netcdf import PADDED_TEXTS
from spectral_gda._version import __version__

FORMAT_VERSION = 1
CONVENTIONS = "CF-1.9"  # This is the first version of the CF conventions that allows 64-bit integers.


class ResultVariable(NamedTuple):
    """The declaration of one variable of a result. A variable that is named after its dimension becomes an axis.

    To add a variable to a table such as `orbits`, declare it beside the others and put its value in each row:

        "turns": ResultVariable("orbit", "number of turns followed", missing=0, optional=True)

    Attributes
    ----------
    dims
        The names of its dimensions, separated by spaces.
    long_name
        Its description, for the attribute of that name.
    is_energy
        Whether it carries the units of a force field. There ħ = 1, so frequencies are energies too.
    missing
        What a row of a `Table` holds if it has no value. This also sets the type: NaN for a float, and for instance
        0 for an integer, False for a flag or "" for a text.
    optional
        Whether a result may lack it. Set this for a variable that is added after a release, so that the files of that
        release can still be resumed. Their finished rows then hold `missing`.
    words
        For a text, all the values that it can take, if they are few. An export to plain netCDF, which has no texts,
        holds each word's place in this list. So the order is part of that format, and a new word goes at the end.
    """

    dims: str
    long_name: str
    is_energy: bool = False
    missing: float | int | bool | str = np.nan
    optional: bool = False
    words: tuple[str, ...] = ()

    def attributes(self, case: Case) -> dict[str, str]:
        units = {"units": case.units} if self.is_energy and case.units else {}
        return {"long_name": self.long_name} | units

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        """An array that is `missing` throughout. Texts are objects, so that one of any length can be put in."""
        return np.full(shape, self.missing, object if isinstance(self.missing, str) else None)


Variables = Mapping[str, ResultVariable]

# Every result has this axis. It comes last, unless the result declares it in another place.
DOF_AXIS = ResultVariable("dof", "coordinate")
# A variable `stop_reason` has these `words`, whichever result it is in.
STOP_REASONS = ("converged", "reached_time", "optimum", "interrupted", "failed")


def build_dataset(
    content: str,
    case: Case,
    variables: Variables,
    values: Mapping[str, Any],
    attributes: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The Dataset that holds the `values` of the declared `variables`, in the order of their declaration.

    `content` is the kind of result, such as "flow" or "spectrum". An optional variable with no value is left out.
    `attributes` are added to those that every result has, or take their place.
    """
    values = {"dof": [pair.name for pair in case.coordinates], **values}
    labelled = {
        name: (variable.dims.split(), _fixed_width(values[name]), variable.attributes(case))
        for name, variable in {**variables, "dof": DOF_AXIS}.items()
        if name in values or not variable.optional
    }
    common = {
        "format_version": FORMAT_VERSION,
        "content": content,
        "spectral_gda_version": __version__,
        "Conventions": CONVENTIONS,
        "title": case.title or case.name,
        "case": case.to_toml(),
    }
    return xr.Dataset(labelled, attrs={**common, **(attributes or {})})


def _fixed_width(values: Any) -> Any:
    """Texts as NumPy strings, unless they are too many to pad each to the longest. Other values stay as they are."""
    is_text = isinstance(values, np.ndarray) and values.dtype == object
    return values.astype(str) if is_text and values.size <= PADDED_TEXTS else values


def without_dimension(variables: Variables, dim: str) -> dict[str, ResultVariable]:
    """The declarations for a single row: no variable runs over `dim`, and that axis is gone."""
    return {
        name: variable._replace(dims=" ".join(other for other in variable.dims.split() if other != dim))
        for name, variable in variables.items()
        if name != dim
    }


def rows_along(table: xr.Dataset, dim: str, names: Iterable[str] | None = None) -> Iterator[dict[str, Any]]:
    """One row for each place along `dim`, with the variables `names`: by default all but the axes."""
    columns = {str(name): table[name].values for name in (table.data_vars if names is None else names)}
    for index in range(table.sizes[dim]):
        yield {name: column[index] for name, column in columns.items()}


# This begins the `long_name` of a variable that was carried along from the user's table, and is how one is known.
CARRIED = "the input's column"


def carried_names(result: xr.Dataset) -> list[str]:
    descriptions = {str(name): variable.attrs.get("long_name", "") for name, variable in result.data_vars.items()}
    return [name for name, description in descriptions.items() if str(description).startswith(CARRIED)]


def mode_labels(k: np.ndarray) -> np.ndarray:
    """Labels such as "2,-2" for the wave vectors `k` (mode, dof)."""
    return np.array([",".join(map(str, row)) for row in k.tolist()], dtype=str)
