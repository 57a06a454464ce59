"""Taking one part out of a result: its case, the state of its rows, or some of its tori."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import case_from_toml
from spectral_gda._results.netcdf import PADDED_TEXTS
from spectral_gda._text import limits, values
from spectral_gda._text.messages import shown


def case_of(result: xr.Dataset) -> Case:
    """The case that reruns `result`."""
    if "case" not in result.attrs:
        raise CaseError("this Dataset has no `case` attribute: it is not a result, or it has lost its attributes")
    return case_from_toml(result.attrs["case"])


def has_status(result: xr.Dataset, *words: str) -> np.ndarray:
    """For each row, whether its `stop_reason` is one of `words`. A result without that variable uses `warning`."""
    texts = result.variables["stop_reason" if "stop_reason" in result else "warning"]
    if not texts.ndim:
        return np.array([texts.values.item() in words])
    blocks = (texts[start : start + PADDED_TEXTS] for start in range(0, len(texts), PADDED_TEXTS))
    return np.fromiter((text in words for block in blocks for text in block.values), bool, len(texts))


# Where only a few variables of each torus are wanted, this many tori are read from a scan's file at once.
TORI_AT_ONCE = 64


def torus_blocks(scan: xr.Dataset) -> Iterator[slice]:
    """Slices of `torus` that are small enough to read at once from a scan that stays on disk."""
    for start in range(0, scan.sizes["torus"], TORI_AT_ONCE):
        yield slice(start, start + TORI_AT_ONCE)


def one_torus(result: xr.Dataset, number: object) -> xr.Dataset:
    """The torus with this number; by default the first that converged, or else the first that has not failed."""
    if "torus" not in result.dims:
        if number not in (None, 0):
            raise CaseError(f"there is no torus {shown(number)}: this result holds only one")
        return result
    labels = result["torus"].values
    if number is None:
        reasons = result["stop_reason"].values
        preference = 2 * (reasons == "converged") + ~np.isin(reasons, ("failed", "interrupted"))
        return result.isel(torus=int(np.argmax(preference)))
    (places,) = np.nonzero(labels == values.whole(number, "torus", least=0, most=limits.TORI))
    if not len(places):
        raise CaseError(f"there is no torus {shown(number)}: they are numbered from {labels.min()} to {labels.max()}")
    return result.isel(torus=places[0])
