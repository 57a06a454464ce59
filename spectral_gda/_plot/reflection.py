"""The plot kind `reflection`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, style
from spectral_gda._results.selection import case_of


def draw(result: xr.Dataset, ax: Axes) -> None:
    """The probability of reflection against energy. Values that came with a warning are drawn hollow."""
    order = np.argsort(np.atleast_1d(result["energy"].values))
    energy, probability, warning = (
        np.atleast_1d(result[name].values)[order] for name in ("energy", "probability", "warning")
    )
    found = np.isfinite(probability)
    doubtful = found & (warning != "")
    trusted = np.where(doubtful, np.nan, probability)
    ax.plot(energy, trusted, color=style.COLOURS[0], label="distorted wave", **canvas.markers(found.sum()))
    if doubtful.any():
        label = "too strong, or lost in rounding"
        ax.plot(energy[doubtful], probability[doubtful], "o", ms=style.MARKER, mfc="none", c=style.ALERT, label=label)
        ax.legend(loc="upper right", **style.LEGEND)
    if (probability[found] > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel="energy $E$", ylabel="probability of reflection $R$")
    ax.grid(alpha=style.FAINT)
    canvas.caption(ax, rf"Reflection above the barrier, $\hbar$ = {case_of(result).hbar:g}")
