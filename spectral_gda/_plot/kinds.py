"""The kinds of plot.

To add one, write `draw_NAME(result, ax, *, options)` in the module for that sort of result, and give it an entry in
`KINDS`. The function's docstring becomes that of `result.gda.plot.NAME`. The command line reads this list for its
help, so nothing here may import matplotlib.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from spectral_gda._plot import style
from spectral_gda._results.selection import case_of


def _always(result: xr.Dataset) -> bool:
    return True


def _is_bound(result: xr.Dataset) -> bool:
    return case_of(result)._is_bound


def _is_unbound(result: xr.Dataset) -> bool:
    return not _is_bound(result)


def _is_catalogue(result: xr.Dataset) -> bool:
    return bool(result.attrs["content"] == "orbits")


def _torus_is_quick(result: xr.Dataset) -> bool:
    """Above four degrees of freedom the torus takes too long to find for an overview."""
    return _is_bound(result) and result.sizes["dof"] <= 4


def _state_is_quick(result: xr.Dataset) -> bool:
    """Whether a wavefunction is cheap enough for an overview. Where there are bands to show, less is spent on it."""
    return bool(result.sizes["dof"] <= 4 or (result.sizes["dof"] <= 6 and "intensity" not in result))


def _has_history(result: xr.Dataset) -> bool:
    return bool(result.sizes["time"] > 1)


@dataclass(frozen=True)
class PlotKind:
    """One kind of plot: where its function is, and which results it can draw."""

    name: str
    module: str  # the module of this folder that has the function `draw_<name>`
    summary: str  # for the command's help
    contents: tuple[str, ...]  # the `content` attributes of the results that it draws
    needs: tuple[str, ...] = ()  # the variables or dimensions without which it cannot draw
    one_torus: bool = False  # whether it draws only one torus of a scan, which the option `torus` chooses
    in_overview: Callable[[xr.Dataset], bool] = _always  # this is asked only of a result that it can draw
    size: tuple[float, float] = style.CURVES  # the inches of a figure that holds only this kind

    @property
    def draw(self) -> Callable[..., None]:
        """The function that draws it. Its module is imported only now."""
        module = importlib.import_module(f"{__package__}.{self.module}")
        function: Callable[..., None] = getattr(module, f"draw_{self.name}")
        return function


# The overview shows them in this order.
# fmt: off
KINDS = {kind.name: kind for kind in (
    PlotKind("decay", "flow_history", "|H_k| against t",
             ("flow",), needs=("amplitude",), one_torus=True, in_overview=_has_history),
    PlotKind("convergence", "flow_history", "residual and S_rate against t",
             ("flow",), one_torus=True, in_overview=_has_history),
    PlotKind("surface", "flow_states", "H on the torus at several times",
             ("flow",), needs=("H_on_torus",), one_torus=True, size=style.PLANE),
    PlotKind("spectrum", "flow_states", "|H_k| over the k-plane, before and after",
             ("flow",), needs=("amplitude",), one_torus=True, in_overview=_is_bound, size=style.PANELS),
    PlotKind("torus", "torus", "the torus over a trajectory",
             ("flow", "tori"), one_torus=True, in_overview=_torus_is_quick, size=style.PANELS),
    PlotKind("map", "scan_map", "the action plane of a scan",
             ("flow", "tori"), needs=("torus",), size=style.PLANE),
    PlotKind("field", "unbound", "the momentum field of unbound motion, with its streamlines",
             ("flow",), needs=("momentum",), one_torus=True, in_overview=_is_unbound, size=style.PLANE),
    PlotKind("section", "orbits", "a Poincaré section, with its orbits coloured by kind",
             ("section",), size=style.SECTION),
    PlotKind("orbits", "orbits", "the starting points by kind, and the frequencies of their tori",
             ("orbits", "section"), in_overview=_is_catalogue, size=style.PANELS),
    PlotKind("terms", "normal_form", "the size of a normal form's terms against their order",
             ("normal_form",)),
    PlotKind("reflection", "unbound", "the probability of reflection against energy",
             ("reflection",)),
    PlotKind("cumulative", "transmission", "the cumulative probability of transmission against energy",
             ("transmission",), needs=("cumulative",)),
    PlotKind("channels", "transmission", "the probabilities from one channel into the others",
             ("transmission",), needs=("transmitted",)),
    PlotKind("kappa", "transmission", "the tunnelling factor against 1/T",
             ("transmission",), needs=("kappa",)),
    PlotKind("bands", "quantum", "the absorption spectrum: sticks, a line shape and labels",
             ("spectrum",), needs=("intensity",)),
    PlotKind("levels", "quantum", "the ladder of quantum levels",
             ("spectrum",), size=style.PLANE),
    PlotKind("wavefunction", "quantum", "the wavefunction of one level",
             ("spectrum",), in_overview=_state_is_quick, size=style.PLANE),
)}
# fmt: on
