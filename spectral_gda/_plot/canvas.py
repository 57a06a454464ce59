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

MOST_MARKERS = 15  # more points than this read better as a plain line


def new_figure(size: tuple[float, float], *, interactive: bool) -> Figure:
    """A figure. Only one that the user is to see on screen goes through pyplot."""
    if interactive:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    return Figure(figsize=size, layout="constrained")


def headline(figure: Figure, text: str) -> None:
    """Put the user's own words above a figure, exactly as text, on at most three lines."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    width = int(style.TITLE_LETTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle("\n".join(textwrap.wrap(printable, width, max_lines=3, placeholder=" ...")), **style.PLAIN)


def caption(ax: Axes, text: str) -> None:
    """Say above a panel what it shows."""
    ax.set_title(text, fontsize="medium")


def panels(ax: Axes, rows: int, columns: int, *, apart: bool = False) -> list[Axes]:
    """Share out the room of `ax` among panels, row by row, `apart` if each labels its own axes. The first is `ax`."""
    if rows * columns == 1:
        return [ax]
    figure, room = _parent(ax), ax.get_subplotspec()
    gaps: dict[str, Any] = (
        {} if _is_laid_out(ax) else {"wspace": style.PANEL_GAP if apart else None, "hspace": style.PANEL_GAP}
    )
    if room is None:
        box = ax.get_position()
        grid: Any = figure.add_gridspec(rows, columns, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1, **gaps)
    else:
        grid = room.subgridspec(rows, columns, **gaps)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[index]) for index in range(1, rows * columns))]


def colour_bar(shown: ScalarMappable, axes: Axes | list[Axes], label: str, **options: Any) -> None:
    """One colour scale, for one panel or several."""
    first = axes[0] if isinstance(axes, list) else axes
    options = style.COLOUR_BAR | options
    if options.get("location") == "bottom" and not _is_laid_out(first):
        inches = first.get_position(original=True).height * _parent(first).bbox.height / _parent(first).dpi
        options["pad"] = min(style.LABEL_INCHES / inches, 0.5)
    _parent(first).colorbar(shown, ax=axes, label=label, **options)


def side_legend(ax: Axes) -> None:
    """A legend to the right of the panel, where it hides no data."""
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0, **style.LEGEND)
    if not _is_laid_out(ax):  # the panel itself must give way
        box = ax.get_position(original=True)
        width = min(legend.get_window_extent().width / _parent(ax).bbox.width, box.width / 2)
        ax.set_position((box.x0, box.y0, box.width - width, box.height))
        ax.set_in_layout(True)  # which set_position has turned off


def top_legend(ax: Axes, *, rows: int, **options: Any) -> None:
    """A legend inside the panel, above the data, for which the y axis grows by that many `rows`."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + rows * style.LEGEND_ROW * (high - low)])))
    ax.legend(loc="upper left", title_fontsize="small", alignment="left", **style.LEGEND, **options)


def markers(count: int) -> dict[str, Any]:
    """The options that mark the points of a line, if they are few."""
    return {"marker": "o", "markersize": style.MARKER} if count <= MOST_MARKERS else {}


def time_colours(count: int) -> np.ndarray:
    """For curves at rising times, from light to dark."""
    return np.asarray(colormaps[style.SEQUENTIAL](np.linspace(style.PALEST_CURVE, 0, count)))


def with_units(label: str, variable: xr.DataArray) -> str:
    """`label`, followed by the variable's units if it has any."""
    units = variable.attrs.get("units")
    return f"{label} ({units.replace('cm-1', 'cm$^{-1}$')})" if units else label


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure, whole or not at all, in the format that the path's suffix names."""
    target = check_image(path)
    with replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=style.DOTS_PER_INCH)


def _is_laid_out(ax: Axes) -> bool:
    """Whether matplotlib makes room for labels and legends by itself, as it does in the package's own figures."""
    return bool(_parent(ax).figure.get_constrained_layout())


def _parent(ax: Axes) -> Figure | SubFigure:
    assert ax.figure is not None
    return ax.figure
