"""Results as classic netCDF-3 with numeric axes only, for viewers that know nothing of labels."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._results import netcdf
from spectral_gda._results.dataset import CONVENTIONS, STOP_REASONS, carried_names
from spectral_gda._results.export_form import ExportForm, PlainFile
from spectral_gda._results.files import replacing


def write(result: xr.Dataset, form: ExportForm, path: Path) -> None:
    """A result's numbers, its texts that are carried or are words from a fixed list, and what its `form` adds."""
    plain, add_more = form.plain(result)
    carried = carried_names(plain)
    words = {"stop_reason": STOP_REASONS} | {name: each.words for name, each in form.variables.items() if each.words}
    with replacing(path) as draft, netcdf.writing(draft, format="NETCDF3_CLASSIC") as dataset:
        attributes = {name: str(result.attrs[name]) for name in ("title", "case") if name in result.attrs}
        source = f"spectral-gda {result.attrs.get('spectral_gda_version', '')}".strip()
        file = PlainFile(dataset, attributes | {"source": source, "Conventions": CONVENTIONS})
        for dim, size in plain.sizes.items():
            if size:
                file.add_axis(str(dim), *_axis(plain[dim]))
        for name, variable in plain.data_vars.items():
            if variable.size and name in carried and not _fits_a_number(variable.values):
                file.add_texts(str(name), variable.dims, variable.values, variable.attrs)
            elif variable.size and variable.dtype.kind in "biuf":
                file.add(str(name), variable.dims, variable.values, variable.attrs)
            elif variable.size and name in words:
                file.add(str(name), variable.dims, *_flags(variable, words[str(name)]))
        add_more(file)


def _fits_a_number(values: np.ndarray) -> bool:
    """Whether the format has a type for these values. Its integers have 32 bits."""
    return values.dtype.kind in "bf" or (values.dtype.kind in "iu" and np.array_equal(values.astype("i4"), values))


def _axis(axis: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    """An axis's values and attributes. Labels are replaced by their numbers, and are listed in an attribute."""
    values, attributes = axis.values, {"long_name": str(axis.name)} | axis.attrs
    if values.dtype.kind not in "iuf":
        return np.arange(len(values)), attributes | {"labels": " ".join(map(str, values))}
    if np.isposinf(values[-1]):  # Viewers need finite axes.
        values = np.append(values[:-1], 2 * values[:-1].max(initial=0.0) or 1.0)
        attributes["comment"] = "the last value stands for infinity"
    return values, attributes


def _flags(variable: xr.DataArray, words: tuple[str, ...]) -> tuple[np.ndarray, dict[str, Any]]:
    """A variable of texts as CF flags, with their attributes. A text that is none of the `words` becomes -1."""
    codes = np.select([variable.values == word for word in words], list(range(len(words))), -1)
    return codes, variable.attrs | {"flag_values": np.arange(len(words), dtype="i4"), "flag_meanings": " ".join(words)}
