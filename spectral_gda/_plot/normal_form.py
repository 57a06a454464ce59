"""The plot kind `terms`: the size of a normal form's terms against their order."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spectral_gda._plot import canvas, style
from spectral_gda._results.selection import case_of

# A curve is drawn at each of these multiples of the case's actions, to show where the series stops converging.
ACTION_FACTORS = 0.25, 0.5, 1, 2, 4


def draw_terms(result: xr.Dataset, ax: Axes) -> None:
    """The size of each order's terms, at the case's actions and at multiples of them. A ring marks the least."""
    case, powers, k = case_of(result), result["powers"].values, result["k"].values
    coefficients, degrees = result["H_re"].values + 1j * result["H_im"].values, powers.sum(axis=1)
    actions = None if case.actions is None else np.abs(np.atleast_2d(case.actions)).max(axis=0)
    name = "the case's actions"
    if actions is None or not (actions[powers.any(axis=0)] > 0).any() or np.isnan(actions).any():
        # The case has no usable actions. Take equal ones, at half of where the last terms are as large as the first.
        first, last = (np.abs(coefficients[degrees == degree]).sum() for degree in (2, degrees.max()))
        radius = (first / last) ** (2 / (degrees.max() - 2)) / 2 if degrees.max() > 2 else 1.0
        actions, name = np.full(powers.shape[1], radius), f"J = {radius:.2g}"
    orders, is_mean = np.unique(degrees[degrees > 0]), ~k.any(axis=1)
    for factor, colour in zip(ACTION_FACTORS, canvas.time_colours(len(ACTION_FACTORS)), strict=True):
        with np.errstate(all="ignore"):
            values = coefficients * ((factor * actions) ** (powers / 2)).prod(axis=1)
        # Terms without an angle are summed with their signs. The others depend on the phases, so their moduli are.
        sizes = np.abs(np.bincount(degrees, values.real * is_mean)) + np.bincount(degrees, np.abs(values) * ~is_mean)
        shown = orders[sizes[orders] > 0]
        ax.semilogy(shown, sizes[shown], color=colour, label=f"× {factor:g}", marker="o", markersize=style.MARKER)
        if len(shown) and (least := shown[sizes[shown].argmin()]) < shown[-1]:
            ax.plot(least, sizes[least], "o", color=style.ALERT, markersize=3 * style.MARKER, fillstyle="none")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="order", ylabel=canvas.with_units("size of the terms", result["H_re"]))
    ax.legend(title=name, title_fontsize="small", **style.LEGEND)
    canvas.caption(ax, "The series converges as far as its terms fall")
