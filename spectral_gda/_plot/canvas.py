"""What all plots share: figures, panels, colours, labels and saving."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._io.files import PathLike, check_output, replacing

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure, SubFigure

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart. Vermilion is kept for what resonates or fails.
COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#6B4C9A", "#8C6D31", "#000000")
ALERT, GREY = "#D55E00", "#8A8A8A"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that the user wrote

_DOTS_PER_INCH = 150
_LABEL_INCHES = 0.6  # that the ticks and the label of an axis take
_TITLE_LETTERS_PER_INCH = 9


def new_figure(size: tuple[float, float], *, interactive: bool) -> Figure:
    """A figure. Only one that the user is to see on screen goes through pyplot."""
    if interactive:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def headline(figure: Figure, text: str) -> None:
    """Put the user's own words above a figure, exactly as text, on at most three lines."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    width = int(_TITLE_LETTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle("\n".join(textwrap.wrap(printable, width, max_lines=3, placeholder=" ...")), **PLAIN)


def caption(ax: Axes, text: str) -> None:
    """Say above a panel what it shows."""
    ax.set_title(text, fontsize="medium")


def panels(ax: Axes, rows: int, columns: int, *, apart: bool = False) -> list[Axes]:
    """Share out the room of `ax` among panels, row by row, `apart` if each labels its own axes. The first is `ax`."""
    if rows * columns == 1:
        return [ax]
    figure, room = _parent(ax), ax.get_subplotspec()
    gaps: dict[str, Any] = {} if _is_laid_out(ax) else {"wspace": 0.55 if apart else 0.15, "hspace": 0.3}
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
    options = {"aspect": 28, "pad": 0.025, **options}
    if options.get("location") == "bottom" and not _is_laid_out(first):
        inches = first.get_position(original=True).height * _parent(first).bbox.height / _parent(first).dpi
        options["pad"] = min(_LABEL_INCHES / inches, 0.5)
    _parent(first).colorbar(shown, ax=axes, label=label, **options)


def side_legend(ax: Axes, **options: Any) -> None:
    """A legend to the right of the panel, where it hides no data."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    legend = ax.legend(frameon=False, fontsize="small", **place, **options)
    if not _is_laid_out(ax):  # the panel itself must give way
        box = ax.get_position(original=True)
        width = min(legend.get_window_extent().width / _parent(ax).bbox.width, box.width / 2)
        ax.set_position((box.x0, box.y0, box.width - width, box.height))
        ax.set_in_layout(True)  # which set_position has turned off


def top_legend(ax: Axes, *, room: float, **options: Any) -> None:
    """A legend inside the panel, above the data, for which the y axis grows by the share `room`."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + room * (high - low)])))
    ax.legend(loc="upper left", frameon=False, fontsize="small", title_fontsize="small", alignment="left", **options)


def with_units(label: str, variable: xr.DataArray) -> str:
    """`label`, followed by the variable's units if it has any."""
    units = variable.attrs.get("units")
    return f"{label} ({units.replace('cm-1', 'cm$^{-1}$')})" if units else label


def check_image(path: PathLike) -> Path:
    """Refuse a path at which no image can be saved. Call this before the work starts."""
    target = check_output(path)
    if target.suffix.lower() not in IMAGE_SUFFIXES:
        raise CaseError(f"cannot save a plot as {target}: its name must end in .png, .svg or .pdf")
    return target


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure, whole or not at all, in the format that the path's suffix names."""
    target = check_image(path)
    with replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def _is_laid_out(ax: Axes) -> bool:
    """Whether matplotlib makes room for labels and legends by itself, as it does in the package's own figures."""
    return bool(_parent(ax).figure.get_constrained_layout())


def _parent(ax: Axes) -> Figure | SubFigure:
    assert ax.figure is not None
    return ax.figure
