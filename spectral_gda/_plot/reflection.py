"""The plot kind `reflection`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spectral_gda._io.parts import case_of
from spectral_gda._plot import canvas

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_MARKERS = 60


def draw(result: xr.Dataset, ax: Axes) -> None:
    """The probability of reflection against energy. Values that came with a warning are drawn hollow."""
    order = np.argsort(np.atleast_1d(result["energy"].values))
    energy, probability, warning = (
        np.atleast_1d(result[name].values)[order] for name in ("energy", "probability", "warning")
    )
    found = np.isfinite(probability)
    doubtful = found & (warning != "")
    marker = "o" if found.sum() <= _MOST_MARKERS else ""
    trusted = np.where(doubtful, np.nan, probability)
    ax.plot(energy, trusted, marker=marker, markersize=4, color=canvas.COLOURS[0], label="distorted wave")
    if doubtful.any():
        label = "too strong, or lost in rounding"
        ax.plot(energy[doubtful], probability[doubtful], "o", markersize=4, mfc="none", color=canvas.ALERT, label=label)
        ax.legend(loc="upper right", frameon=False, fontsize="small")
    if (probability[found] > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel="energy $E$", ylabel="probability of reflection $R$")
    ax.grid(alpha=0.25)
    canvas.caption(ax, rf"Reflection above the barrier, $\hbar$ = {case_of(result).hbar:g}")
