"""`result.gda`: what a result can do beyond what xarray gives it."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning

if TYPE_CHECKING:
    from spectral_gda._case.case import Case
    from spectral_gda._output.plot import Plots

_TRUSTED_SHARE = 1e-3  # of the energy's scale, that a jet's highest terms may contribute without a warning


@xr.register_dataset_accessor("gda")
class ResultAccessor:
    """Available as `result.gda` on every Dataset that the package returns."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @property
    def case(self) -> Case:
        """The case that reruns this result."""
        from spectral_gda._case.loading import case_from_toml

        if "case" not in self._result.attrs:
            raise CaseError("this Dataset has no `case` attribute: it is not a result, or it has lost its attributes")
        return case_from_toml(self._result.attrs["case"])

    @property
    def plot(self) -> Plots:
        """Call it for an overview of the result, or call one kind of plot: `result.gda.plot.decay(ax=ax)`."""
        from spectral_gda._output.plot import Plots

        return Plots(self._result)

    def coefficients(self, *, actions: ArrayLike | None = None) -> xr.DataArray:
        """The complex H_k(time, mode) on the torus; or the last state's H_k(mode) at nearby `actions`.

        The second is H_k(P) = Σ H_jet Π_j (u_j − u_j at the torus)^powers, with u_j = P_j or √P_j. `actions` is one
        vector, or a list of them: one for each torus of a scan, or any number, over `point`, for a single torus.
        """
        result = self._result
        if "H_re" not in result:
            raise CaseError("this result has no H_k: its run did not evolve H, or stopped before it began")
        if actions is None:
            coefficients = result["H_re"] + 1j * result["H_im"]
        else:
            coefficients = self._from_jets(self._labelled(actions))
        coefficients.attrs = result["H_re"].attrs | {"long_name": "H_k"}
        return coefficients.rename("H")

    def _labelled(self, actions: ArrayLike) -> xr.DataArray:
        sizes = self._result.sizes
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
        return xr.DataArray(values, dims=("torus" if "torus" in sizes else "point", "dof")[-values.ndim :])

    def _from_jets(self, actions: xr.DataArray) -> xr.DataArray:
        result = self._result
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
        if (last_terms > _TRUSTED_SHARE * scale).any():
            warnings.warn(
                f"these actions are too far from the torus for its jets, whose highest terms reach "
                f"{float(last_terms.max()):.2g}. Run the case at those actions instead",
                ConvergenceWarning,
                stacklevel=3,
            )
        return xr.dot(jets, monomials, dim="term").transpose(..., "mode")
