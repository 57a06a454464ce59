"""The plot kind `bands`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, style
from spectral_gda._quantum.spectrum import as_spectrum
from spectral_gda._text import values

LINE_WIDTH, LINE_POINTS = 0.005, 4000  # by default, of the highest excitation; and the points of the curve
BANDS_NAMED, LEAST_BAND, BAND_GAP = 14, 0.02, 0.022  # at most; the share of the strongest; of the axis between labels


def draw(result: xr.Dataset, ax: Axes, *, width: float | None = None) -> None:
    """A stick for each level, and the sum of Lorentzians as high as the sticks and `width` wide at half that height."""
    result = as_spectrum(result)
    places, heights, trusted, names = (
        np.atleast_1d(result[name].values) for name in ("excitation", "intensity", "converged", "assignment")
    )
    highest = places.max() or 1.0
    width = LINE_WIDTH * highest if width is None else values.positive(width, "width")
    ends = places[places > 0].min(initial=highest) - 10 * width, highest + 10 * width
    x = np.union1d(np.linspace(max(ends[0], 0.0), ends[1], LINE_POINTS), places[places > 0])
    shape = sum(height / (1 + (2 * (x - place) / width) ** 2) for place, height in zip(places, heights, strict=True))
    ax.plot(x, shape, color=style.GREY, linewidth=style.THIN)
    for chosen, colour, label in ((trusted, style.COLOURS[0], ""), (~trusted, style.ALERT, "flagged")):
        if (chosen := chosen & (places > 0)).any():
            ax.vlines(places[chosen], 0, heights[chosen], colour, label=label)
            if label:
                ax.legend(loc="upper left", **style.LEGEND)
    named: list[float] = []
    for level in np.argsort(-heights)[:BANDS_NAMED]:
        is_clear = all(abs(places[level] - other) > BAND_GAP * np.ptp(x) for other in named)
        if is_clear and heights[level] > LEAST_BAND * heights.max():
            named.append(places[level])
            top, name = (places[level], np.interp(places[level], x, shape)), names[level].split()[0].replace("v", "ν")
            ax.annotate(name, top, (0, 3), textcoords="offset points", ha="center", rotation=90, fontsize="small")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, style.MARGIN**2 * np.max(shape) or 1.0))
    ax.set(xlabel=canvas.with_units("excitation", result["excitation"]))
    ax.set(ylabel=canvas.with_units("intensity", result["intensity"]))
    canvas.caption(ax, "Bands from the ground level")
