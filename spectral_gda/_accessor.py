"""`result.gda`: what a result can do beyond what xarray gives it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._input.case import Case
from spectral_gda._io.coefficients import coefficients
from spectral_gda._io.parts import case_of

if TYPE_CHECKING:
    from spectral_gda._plot.plot import Plots


@xr.register_dataset_accessor("gda")
class ResultAccessor:
    """Available as `result.gda` on every Dataset that the package returns."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @property
    def case(self) -> Case:
        """The case that reruns this result."""
        return case_of(self._result)

    @property
    def plot(self) -> Plots:
        """Call it for an overview of the result, or call one kind of plot: `result.gda.plot.decay(ax=ax)`."""
        from spectral_gda._plot.plot import Plots  # late, to keep matplotlib out of a plain import

        return Plots(self._result)

    def coefficients(self, *, actions: ArrayLike | None = None) -> xr.DataArray:
        """The complex H_k(time, mode) on the torus; or the last state's H_k(mode) at nearby `actions`.

        The second is H_k(P) = Σ H_jet Π_j (u_j − u_j at the torus)^powers, with u_j = P_j or √P_j. `actions` is one
        vector, or a list of them: one for each torus of a scan, or any number, over `point`, for a single torus.
        """
        return coefficients(self._result, actions)
