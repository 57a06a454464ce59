"""The plot kind `levels`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from spectral_gda._plot import canvas, style
from spectral_gda._quantum.spectrum import as_spectrum

MOST_COLUMNS_NAMED = 7  # beyond this there is no room for the quanta beside each level
MIXED = 0.75  # the weight of the leading state below which a level is drawn as a mixture
MOST_MODES_NAMED = 12  # whose quanta fit beside a level


def draw(result: xr.Dataset, ax: Axes) -> None:
    """The ladder of levels, in a column for each total number of quanta, with the quanta where there is room."""
    result = as_spectrum(result)
    result = result if "level" in result.dims else result.expand_dims("level")
    energy, quanta, trusted = result["excitation"].values, result["quanta"].values, result["converged"].values
    column, mixed = quanta.sum(axis=1), result["weight"].values < MIXED
    named = np.ptp(energy) > 0 and np.ptp(column) < MOST_COLUMNS_NAMED and 1 < quanta.shape[1] <= MOST_MODES_NAMED
    half = (1 - style.LEADER) / 2
    left, right = column - half, column + (0 if named else half)
    groups = (
        (trusted & ~mixed, "one torus", style.COLOURS[0], "solid"),
        (trusted & mixed, "mixed by a resonance", style.COLOURS[2], "solid"),
        (~trusted, "flagged", style.ALERT, "dotted"),
    )
    for chosen, label, colour, dashes in groups:
        if chosen.any():
            ax.hlines(energy[chosen], left[chosen], right[chosen], colour, label=label, linestyle=dashes)
    if named:
        for total in np.unique(column):
            rows = np.flatnonzero(column == total)
            heights = _spread(energy[rows], style.LABEL_HEIGHT * np.ptp(energy))
            for row, height in zip(rows, heights, strict=True):
                ax.plot([total, total + style.LEADER], [energy[row], height], color=style.GREY, linewidth=style.THIN)
                ax.text(
                    total + style.MARGIN * style.LEADER, height, _name(quanta[row]), va="center", fontsize="x-small"
                )
    ax.set_xlim(column.min() - 0.5 - style.LEADER, column.max() + 0.5 + 2 * style.LEADER)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="total quanta", ylabel=canvas.with_units("height above the ground level", result["excitation"]))
    ax.legend(loc="upper left", **style.LEGEND)
    names = f", by their quanta in {', '.join(result['dof'].values)}" if named else ""
    canvas.caption(ax, f"Levels{names}")


def _name(quanta: np.ndarray) -> str:
    """Many quanta of one digit each go without commas."""
    digits = "".join(map(str, quanta))
    return digits if len(digits) == len(quanta) > 3 else ",".join(map(str, quanta))


def _spread(heights: np.ndarray, gap: float) -> np.ndarray:
    """The heights nearest to these rising ones that are at least `gap` apart."""
    rungs = gap * np.arange(len(heights))
    return np.asarray(isotonic_regression(heights - rungs).x + rungs)
