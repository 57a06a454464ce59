"""What all plots share: figures, panels, legends and saving."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure

from spectral_gda._plot import style
from spectral_gda._results.files import PathLike, check_image, replacing


def new_figure(size: tuple[float, float], *, interactive: bool) -> Figure:
    """A new figure. Only an `interactive` one, which the user is to see on screen, goes through pyplot."""
    if interactive:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    return Figure(figsize=size, layout="constrained")


# About this many letters of a title fit in an inch, so lines are broken there.
TITLE_LETTERS_PER_INCH = 9


def headline(figure: Figure, text: str) -> None:
    """Put the user's own words above a figure, exactly as text, on at most three lines."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    width = int(TITLE_LETTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle("\n".join(textwrap.wrap(printable, width, max_lines=3, placeholder=" ...")), **style.PLAIN)


def caption(ax: Axes, text: str) -> None:
    """Say above a panel what it shows."""
    ax.set_title(text, fontsize="medium")


# Without constrained layout a figure makes no room for labels, so panels are set this fraction of their size apart.
PANEL_GAP = 0.5


def panels(ax: Axes, rows: int, columns: int, *, apart: bool = False) -> list[Axes]:
    """Divide the room of `ax` into a grid of panels, and return them row by row. The first is `ax` itself.

    Panels side by side are set `apart` if each has its own labels on the y axis.
    """
    if rows * columns == 1:
        return [ax]
    figure, room = _parent(ax), ax.get_subplotspec()
    gaps: dict[str, Any] = {} if _is_laid_out(ax) else {"wspace": PANEL_GAP if apart else None, "hspace": PANEL_GAP}
    if room is None:
        box = ax.get_position()
        grid: Any = figure.add_gridspec(rows, columns, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1, **gaps)
    else:
        grid = room.subgridspec(rows, columns, **gaps)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[index]) for index in range(1, rows * columns))]


# A colour bar is slimmer and nearer than matplotlib's default, to leave room for the panels.
COLOUR_BAR: dict[str, Any] = {"aspect": 32, "pad": 0.03}
# Without constrained layout, a bar below a panel must leave this many inches for the ticks and the label of the x axis.
LABEL_INCHES = 0.6


def colour_bar(shown: ScalarMappable, axes: Axes | list[Axes], label: str, **options: Any) -> None:
    """One colour scale, for one panel or several."""
    first = axes[0] if isinstance(axes, list) else axes
    options = COLOUR_BAR | options
    if options.get("location") == "bottom" and not _is_laid_out(first):
        inches = first.get_position(original=True).height * _parent(first).bbox.height / _parent(first).dpi
        options["pad"] = min(LABEL_INCHES / inches, 0.5)
    _parent(first).colorbar(shown, ax=axes, label=label, **options)


def side_legend(ax: Axes) -> None:
    """A legend to the right of the panel, where it hides no data."""
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0, **style.LEGEND)
    if not _is_laid_out(ax):  # nothing else will make room for the legend, so narrow the panel
        box = ax.get_position(original=True)
        width = min(legend.get_window_extent().width / _parent(ax).bbox.width, box.width / 2)
        ax.set_position((box.x0, box.y0, box.width - width, box.height))
        ax.set_in_layout(True)  # which set_position has turned off


# One row of a legend takes about this fraction of a panel's height.
LEGEND_ROW = 0.09


def top_legend(ax: Axes, *, rows: int, **options: Any) -> None:
    """Put a legend at the top of the panel, and extend the y axis so that its `rows` hide no data."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + rows * LEGEND_ROW * (high - low)])))
    ax.legend(loc="upper left", title_fontsize="small", alignment="left", **style.LEGEND, **options)


# More points than this read better as a plain line.
MOST_MARKERS = 15


def markers(count: int) -> dict[str, Any]:
    """The options that mark the points of a line, if they are few."""
    return {"marker": "o", "markersize": style.MARKER} if count <= MOST_MARKERS else {}


def time_colours(count: int) -> np.ndarray:
    """Colours for `count` curves at rising times, from light to dark."""
    return np.asarray(colormaps[style.SEQUENTIAL](np.linspace(style.PALEST_CURVE, 0, count)))


def with_units(label: str, variable: xr.DataArray) -> str:
    """`label`, followed by the variable's units if it has any."""
    units = variable.attrs.get("units")
    return f"{label} ({units.replace('cm-1', 'cm$^{-1}$')})" if units else label


# The resolution of a PNG file, and of the rasterised parts of the other formats.
DOTS_PER_INCH = 150


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure, whole or not at all, in the format that the path's suffix names."""
    target = check_image(path)
    with replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=DOTS_PER_INCH)


def _is_laid_out(ax: Axes) -> bool:
    """Whether matplotlib makes room for labels and legends by itself, as it does in the package's own figures."""
    return bool(_parent(ax).figure.get_constrained_layout())


def _parent(ax: Axes) -> Figure | SubFigure:
    assert ax.figure is not None
    return ax.figure
