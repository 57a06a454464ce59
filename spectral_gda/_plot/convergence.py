"""The plot of the flow's progress."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, labels, style

LINEAR_SPAN = 150  # times that span a larger ratio go on a logarithmic axis, or fast decays would be vertical lines
_CURVES = {"residual": ("residual: rms of $H - H_0$", "o"), "S_rate": (r"S_rate: rms of $\partial S/\partial t$", "s")}


def draw(result: xr.Dataset, ax: Axes) -> None:
    """`residual` and `S_rate` against t, on a log scale."""
    result = labels.until_stop(result)
    times = result["time"].values
    positive = times[(times > 0) & np.isfinite(times)]
    places = labels.time_axis(ax, times, logarithmic=len(positive) > 0 and positive[-1] > LINEAR_SPAN * positive[0])
    ax.set_yscale("log")
    for (name, (label, marker)), colour in zip(_CURVES.items(), style.COLOURS[::2], strict=False):
        if name in result and (result[name] > 0).any():
            values = result[name].where(result[name] > 0).values
            ax.plot(places, values, marker=marker, ms=style.MARKER, color=colour, label=label, clip_on=False)
    if ax.get_legend_handles_labels()[0]:
        canvas.top_legend(ax, rows=1, ncols=2)
    else:
        labels.say(ax, "H is flat on this torus" if (result["residual"] == 0).any() else "the flow did not start")
    ax.set_ylabel(canvas.with_units("root mean square", result["residual"]))
    ax.grid(alpha=style.FAINT)
    canvas.caption(ax, f"Stopped at {labels.time_name(result['stop_time'].item())}: {result['stop_reason'].item()}")
