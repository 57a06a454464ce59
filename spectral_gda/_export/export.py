"""`export`: a result in a form that other tools plot as it is."""

from __future__ import annotations

import xarray as xr

from spectral_gda._barrier.result import TRANSMISSION_EXPORT
from spectral_gda._errors import CaseError
from spectral_gda._export import csv_tables, plain_netcdf
from spectral_gda._flow.export import FLOW_EXPORT, named_table
from spectral_gda._flow.resonances.table import RESONANCES_EXPORT
from spectral_gda._flow.result import require_axes
from spectral_gda._orbits.variables import ORBITS_EXPORT, SECTION_EXPORT
from spectral_gda._results.export_form import ExportForm
from spectral_gda._results.files import PathLike, check_not_input, check_output
from spectral_gda._results.selection import one_torus
from spectral_gda._results.storage import as_result

# A kind of result that is more than a table of numbers declares a form beside its variables, and is registered here.
_FORMS = {
    "flow": FLOW_EXPORT,
    "resonances": RESONANCES_EXPORT,
    "orbits": ORBITS_EXPORT,
    "section": SECTION_EXPORT,
    "transmission": TRANSMISSION_EXPORT,
}


def export(
    result: xr.Dataset | PathLike, output: PathLike, *, table: str | None = None, torus: int | None = None
) -> None:
    """Write a result as CSV, or as a plain netCDF-3 file with numeric axes only.

    Parameters
    ----------
    result : xarray.Dataset or path
        Any result of the package, or its file.
    output : path
        The file to write. Its suffix, .csv or .nc, chooses the format.
    table : {"decay", "resonances"}, optional
        Which table of a flow goes into a .csv file. The default is "decay".
    torus : int, optional
        The number of one torus of a scan, to export it alone.

    Returns
    -------
    None
        The file is replaced whole, or not at all.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> from pathlib import Path
    >>> gda.export(gda.levels("barbanis", 3), "levels.csv")
    >>> Path("levels.csv").read_text().split(",")[:3]
    ['level', 'energy', 'excitation']
    """
    path = check_output(output)
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".nc"):
        raise CaseError(f"cannot export to {path}: its name must end in .csv or .nc")
    result = as_result(result)
    require_axes(result)
    check_not_source(result, path)
    if torus is not None:
        result = one_torus(result, torus)
    if table is not None:
        if suffix != ".csv":
            raise CaseError(f"`table` chooses what goes into a .csv file, and {path} is not one")
        result = named_table(result, table)
    form = _FORMS.get(result.attrs["content"], ExportForm())
    (csv_tables if suffix == ".csv" else plain_netcdf).write(result, form, path)


def check_not_source(result: xr.Dataset, path: PathLike) -> None:
    """Refuse to replace a result's own file with what was derived from it."""
    check_not_input(path, result.encoding.get("source"), "the result")
