"""Names and axes that several kinds of plot share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._errors import CaseError
from spectral_gda._flow.result import own_times
from spectral_gda._plot import style
from spectral_gda._text.messages import shown, suggestion

# The option `plane`: two names, as a pair or as "x,y".
Plane = str | Sequence[str]


def symbol(letter: str, name: str) -> str:
    """A letter with a coordinate's name as its subscript, in mathtext where the name allows it."""
    return f"${letter}_{{{name}}}$" if name.isascii() and name.isalnum() else f"${letter}$({name})"


def mode_name(label: str) -> str:
    """A mode's label "1,-1" as it is printed: in brackets, and with true minus signs."""
    return f"({label.replace('-', '−')})"


def time_name(time: float) -> str:
    return "$t$ = ∞" if time == np.inf else f"$t$ = {time:.4g}"


def chosen_plane(plane: Plane, names: Sequence[str]) -> tuple[int, int]:
    """The indices in `names` of the two names in the user's `plane`."""
    given = [name.strip() for name in plane.split(",")] if isinstance(plane, str) else plane
    if not isinstance(given, Sequence) or len(given) != 2 or given[0] == given[1]:
        raise CaseError(f"plane must be two different names among {', '.join(names)}, not {shown(plane)}")
    for name in given:
        if name not in names:
            raise CaseError(f"this plot has no axis {shown(name)}. {suggestion(name, names)}")
    return names.index(given[0]), names.index(given[1])


def until_stop(result: xr.Dataset) -> xr.Dataset:
    """One torus's states up to its stop, without the repeats that pad a scan."""
    times, places = own_times(result["time"].values, result["stop_time"].item())
    return result.isel(time=places).assign_coords(time=times)


# A logarithmic axis of time starts with a linear piece, which is this fraction of the rest: room for the label of 0.
LINEAR_FRACTION = 0.14


def time_axis(ax: Axes, times: np.ndarray, *, logarithmic: bool) -> np.ndarray:
    """Set up the axis of t, and return where the times stand on it. Infinity stands at its right end."""
    positive = times[(times > 0) & np.isfinite(times)]
    places = times.copy()
    logarithmic = logarithmic and len(positive) > 1
    if logarithmic:
        first, last = np.floor(np.log10(positive[[0, -1]]))
        ax.set_xscale("symlog", linthresh=10**first, linscale=LINEAR_FRACTION * (last - first + 1))
    if times[-1] == np.inf:
        places[-1] = positive[-1] * (3 if logarithmic else style.MARGIN) if len(positive) else 1.0
        ax.set_xlim(0, places[-1])
        ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= positive.max(initial=0.0)]
        ax.set_xticks([*ticks, places[-1]], [*(f"{tick:g}" for tick in ticks), "∞"])
    if places[-1] > 0:
        ax.set_xlim(0, places[-1])
    ax.set_xlabel("flow parameter $t$")
    return places


def angle_ticks(ax: Axes, which: str, period: float) -> None:
    """Mark an axis that spans one period, in multiples of π if that is 2π."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    if np.isclose(period, 2 * np.pi):
        axis.set_ticks([0, np.pi, 2 * np.pi], ["0", "π", "2π"])


def say(ax: Axes, text: str) -> None:
    """Explain, in the middle of a panel, why it is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=style.DARK, backgroundcolor="white")
