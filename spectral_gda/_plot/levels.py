"""The plot kind `levels`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spectral_gda._plot import canvas
from spectral_gda._quantum.spectrum import as_spectrum

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_COLUMNS_NAMED = 7  # beyond this there is no room for the quanta beside each level
_LABEL_HEIGHT = 0.032  # as a share of the range of energies
_MIXED = 0.75  # the weight of the leading state below which a level is drawn as a mixture


def draw(result: xr.Dataset, ax: Axes) -> None:
    """The ladder of levels, in a column for each total number of quanta, with the quanta where there is room."""
    from matplotlib.ticker import MaxNLocator

    result = as_spectrum(result)
    result = result if "level" in result.dims else result.expand_dims("level")
    energy, quanta, trusted = result["excitation"].values, result["quanta"].values, result["converged"].values
    column, mixed = quanta.sum(axis=1), result["weight"].values < _MIXED
    named = np.ptp(energy) > 0 and np.ptp(column) < _MOST_COLUMNS_NAMED and quanta.shape[1] > 1
    left, right = column - 0.45, column + (0.0 if named else 0.45)
    groups = (
        (trusted & ~mixed, "one torus", canvas.COLOURS[0], "solid"),
        (trusted & mixed, "mixed by a resonance", canvas.COLOURS[2], "solid"),
        (~trusted, "flagged", canvas.ALERT, "dotted"),
    )
    for chosen, label, colour, style in groups:
        if chosen.any():
            ax.hlines(energy[chosen], left[chosen], right[chosen], colour, label=label, linestyle=style, linewidth=1.3)
    if named:
        for total in np.unique(column):
            rows = np.flatnonzero(column == total)
            heights = _spread(energy[rows], _LABEL_HEIGHT * np.ptp(energy))
            for row, height in zip(rows, heights, strict=True):
                ax.plot([total + 0.01, total + 0.09], [energy[row], height], color=canvas.GREY, linewidth=0.5)
                ax.text(total + 0.11, height, _name(quanta[row]), va="center", fontsize="x-small")
    ax.set_xlim(column.min() - 0.6, column.max() + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="total quanta", ylabel=canvas.with_units("height above the ground level", result["excitation"]))
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    names = f", by their quanta in {', '.join(result['dof'].values)}" if named else ""
    canvas.caption(ax, f"Levels{names}")


def _name(quanta: np.ndarray) -> str:
    return ("" if len(quanta) > 3 and quanta.max() < 10 else ",").join(map(str, quanta))


def _spread(heights: np.ndarray, gap: float) -> np.ndarray:
    """The heights nearest to these rising ones that are at least `gap` apart."""
    from scipy.optimize import isotonic_regression

    rungs = gap * np.arange(len(heights))
    return np.asarray(isotonic_regression(heights - rungs).x + rungs)
