"""The complex H_k of a result, on its torus or next to it."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning


def coefficients(result: xr.Dataset, actions: ArrayLike | None) -> xr.DataArray:
    """H_k(time, mode) on the torus; or, given `actions`, the last state's H_k(mode) there."""
    if "H_re" not in result:
        raise CaseError("this result has no H_k: its run did not evolve H, or stopped before it began")
    values = result["H_re"] + 1j * result["H_im"] if actions is None else _from_jets(result, _labelled(result, actions))
    values.attrs = result["H_re"].attrs | {"long_name": "H_k"}
    return values.rename("H")


def _labelled(result: xr.Dataset, actions: ArrayLike) -> xr.DataArray:
    """The user's `actions`, checked, over `dof` and for a list also over `torus` or `point`."""
    sizes = result.sizes
    try:
        values = np.atleast_1d(np.asarray(actions, dtype=float))
    except (TypeError, ValueError):
        raise CaseError(f"actions must be numbers, not {actions!r}") from None
    if values.ndim > 2 or values.shape[-1] != sizes["dof"]:
        raise CaseError(f"expected {sizes['dof']} actions, or a list of such vectors, but got shape {values.shape}")
    if not np.isfinite(values).all():
        raise CaseError("actions must be finite")
    if values.ndim == 2 and len(values) != sizes.get("torus", len(values)):
        raise CaseError(f"expected one vector of actions, or one for each of the {sizes['torus']} tori")
    rows = "torus" if "torus" in sizes else "point"
    return xr.DataArray(values, dims=("dof",) if values.ndim == 1 else (rows, "dof"))


# A jet's highest terms stand for its error. The user is warned once they pass this fraction of the energy's scale.
TRUSTED_FRACTION = 1e-3


def _from_jets(result: xr.Dataset, actions: xr.DataArray) -> xr.DataArray:
    """H_k(P) = Σ H_jet Π_j (u_j − u_j at the torus)^powers, with u_j = P_j or √P_j."""
    in_root = result["jet_variable"] == "sqrt(P)"
    if (in_root & (actions < 0)).any():
        raise CaseError("the action of an oscillator cannot be negative")
    exponent = xr.where(in_root, 0.5, 1.0)
    monomials = ((actions**exponent - result["actions"] ** exponent) ** result["powers"]).prod("dof", skipna=False)
    jets = result["H_jet_re"] + 1j * result["H_jet_im"]

    degrees = result["powers"].sum("dof")
    highest = (degrees == result["degree"]) & (degrees > 0)
    last_terms = abs(xr.dot(jets, monomials * highest, dim="term")).max("mode", skipna=False)
    perturbation = (abs(jets.isel(term=0)) * result["k"].any("dof")).max("mode", skipna=False)
    scale = abs(result["actions"] * result["reference_frequencies"]).sum("dof") + perturbation
    if (last_terms > TRUSTED_FRACTION * scale).any():
        warnings.warn(
            f"these actions are too far from the torus for its jets, whose highest terms reach "
            f"{float(last_terms.max()):.2g}. Run the case at those actions instead",
            ConvergenceWarning,
            stacklevel=4,
        )
    return xr.dot(jets, monomials, dim="term").transpose(..., "mode")
