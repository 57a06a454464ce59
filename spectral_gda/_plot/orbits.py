"""The plot of a catalogue of orbits."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The starting points, coloured by their kind of orbit, and beside them the first two frequencies of their tori.

    `plane` names two coordinates or momenta for the starting points.
    """
    case = case_of(result)
    names, dofs = case._variables, len(case.coordinates)
    axes = (0, dofs) if plane is None else labels.chosen_plane(plane, names)
    points = np.hstack([result["q_start"].values, result["p_start"].values])[:, axes]
    # An island's frequencies are in another basis, and one degree of freedom has only its action to set beside its own.
    numbers = np.hstack([result["frequencies"].values, result["actions"].values])[:, :2]
    has_regular = (result["kind"] == "regular").any()
    _, beside = canvas.panels(ax, 1, 2, apart=True)
    for name, colour, members in groups(result):
        ax.plot(*points[members].T, ".", color=colour, markersize=style.MARKER, label=name, rasterized=True)
        if name == "regular" or not has_regular:
            beside.plot(*numbers[members].T, ".", color=colour, markersize=style.MARKER, rasterized=True)
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]])
    own = (
        [labels.symbol(r"\omega", name) for name in names[:dofs]] if has_regular else ["libration", "second frequency"]
    )
    beside.set(xlabel=own[0], ylabel=own[1] if dofs > 1 else "action")
    canvas.caption(ax, "Starting points")
    canvas.caption(beside, "Regular tori" if has_regular else "Tori in islands")
    if len(points):
        canvas.top_legend(ax, rows=min(len(ax.lines), 5))


def groups(result: xr.Dataset) -> Iterator[tuple[str, str, np.ndarray]]:
    """The name, the colour and the flags of each kind of orbit that is there, with each resonance apart."""
    kinds, resonances = result["kind"].values, result["resonance"].values
    for kind, colour in style.ORBITS.items():
        if (kinds == kind).any():
            yield kind, colour, kinds == kind
    found, counts = np.unique(resonances[kinds == "resonant"].astype(str), return_counts=True)
    for resonance, colour in zip(found[np.argsort(-counts, kind="stable")], cycle(style.ISLANDS)):
        yield f"resonant {labels.mode_name(resonance)}", colour, resonances == resonance
