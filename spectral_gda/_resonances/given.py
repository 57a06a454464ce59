"""The result that a user hands to an analysis."""

from __future__ import annotations

import os

import numpy as np
import xarray as xr

from spectral_gda._case import values
from spectral_gda._case.messages import shown
from spectral_gda._errors import CaseError
from spectral_gda._result.files import PathLike
from spectral_gda._result.reading import open_result


def as_result(result: xr.Dataset | PathLike) -> xr.Dataset:
    """A Dataset that the package made, given as such or as its file."""
    if isinstance(result, str | os.PathLike):
        return open_result(result)
    if not isinstance(result, xr.Dataset):
        raise CaseError(f"expected a result, such as `run` returns, or its file, not a {type(result).__name__}")
    if not isinstance(result.attrs.get("content"), str):
        raise CaseError("this Dataset has no `content` attribute: it is not a result, or it has lost its attributes")
    return result


def one_torus(result: xr.Dataset, number: object) -> xr.Dataset:
    """The torus with this number; by default the first that converged, or else the first that has not failed."""
    if "torus" not in result.dims:
        if number not in (None, 0):
            raise CaseError(f"there is no torus {shown(number)}: this result holds only one")
        return result
    labels = result["torus"].values
    if number is None:
        reasons = result["stop_reason"].values
        return result.isel(
            torus=int(np.argmax(2 * (reasons == "converged") + ~np.isin(reasons, ("failed", "interrupted"))))
        )
    (places,) = np.nonzero(labels == values.whole(number, "torus", least=0, most=10**9))
    if not len(places):
        raise CaseError(f"there is no torus {shown(number)}: they are numbered from {labels.min()} to {labels.max()}")
    return result.isel(torus=places[0])
