"""`result.gda`: what a result can do beyond what xarray gives it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._flow.coefficients import coefficients
from spectral_gda._input.case import Case
from spectral_gda._results.selection import case_of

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
        from spectral_gda._plot.plot import Plots  # It is imported late, as it brings in matplotlib.

        return Plots(self._result)

    def coefficients(self, *, actions: ArrayLike | None = None) -> xr.DataArray:
        """Give the complex H_k, on the torus or next to it.

        Parameters
        ----------
        actions : array_like, optional
            Nearby actions, at which the last state's jets are summed. One vector, or a list of them: one for each
            torus of a scan, or any number, over `point`, for a single torus.

        Returns
        -------
        xarray.DataArray
            H_k over `time` and `mode`; or, given `actions`, over `mode`.

        Warns
        -----
        ConvergenceWarning
            If the actions are too far from the torus for its jets.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> result = gda.run(gda.load_case("pendulum").replace(evolve=["H"]))
        >>> round(abs(result.gda.coefficients().sel(mode="1")[0].item()), 6)
        0.5
        """
        return coefficients(self._result, actions)
