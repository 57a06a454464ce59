"""The kinds of plot. To add one, write a module with `draw(result, ax, *, options)` and give it a line here."""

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


def _torus_is_quick(result: xr.Dataset) -> bool:
    return _is_bound(result) and result.sizes["dof"] <= 4


def _state_is_quick(result: xr.Dataset) -> bool:
    return bool(result.sizes["dof"] <= 4 or (result.sizes["dof"] <= 6 and "intensity" not in result))


def _has_history(result: xr.Dataset) -> bool:
    return bool(result.sizes["time"] > 1)


@dataclass(frozen=True)
class PlotKind:
    name: str  # also that of its module in this package
    summary: str
    contents: tuple[str, ...]  # the `content` attributes of the results that it draws
    needs: tuple[str, ...] = ()  # variables without which it cannot draw
    one_torus: bool = False  # of a scan it is given one torus, chosen by the option `torus`
    in_overview: Callable[[xr.Dataset], bool] = _always  # asked only of a result that it can draw
    size: tuple[float, float] = style.CURVES  # of a figure of its own, in inches

    @property
    def draw(self) -> Callable[..., None]:
        function: Callable[..., None] = importlib.import_module(f"{__package__}.{self.name}").draw
        return function


# The overview shows them in this order.
# fmt: off
KINDS = {kind.name: kind for kind in (
    PlotKind("decay", "|H_k| against t", ("flow",), ("amplitude",), one_torus=True, in_overview=_has_history),
    PlotKind("convergence", "residual and S_rate against t", ("flow",), one_torus=True, in_overview=_has_history),
    PlotKind("surface", "H on the torus at several times", ("flow",), ("H_on_torus",), one_torus=True,
         size=style.PLANE),
    PlotKind("spectrum", "|H_k| over the k-plane, before and after", ("flow",), ("amplitude",), one_torus=True,
         in_overview=_is_bound, size=style.PANELS),
    PlotKind("torus", "the torus over a trajectory", ("flow", "tori"), one_torus=True, in_overview=_torus_is_quick,
         size=style.PANELS),
    PlotKind("map", "the action plane of a scan", ("flow", "tori"), ("torus",), size=style.PLANE),
    PlotKind("field", "the momentum field of unbound motion, with its streamlines", ("flow",), ("momentum",),
         one_torus=True, in_overview=lambda result: not _is_bound(result), size=style.PLANE),
    PlotKind("section", "a Poincaré section, with its orbits coloured by kind", ("section",), size=style.SECTION),
    PlotKind("orbits", "the starting points by kind, and the frequencies of their tori", ("orbits", "section"),
         in_overview=lambda result: result.attrs["content"] == "orbits", size=style.PANELS),
    PlotKind("terms", "the size of a normal form's terms against their order", ("normal_form",)),
    PlotKind("reflection", "the probability of reflection against energy", ("reflection",)),
    PlotKind("bands", "the absorption spectrum: sticks, a line shape and labels", ("spectrum",), ("intensity",)),
    PlotKind("levels", "the ladder of quantum levels", ("spectrum",), size=style.PLANE),
    PlotKind("wavefunction", "the wavefunction of one level", ("spectrum",), in_overview=_state_is_quick,
         size=style.PLANE),
)}
# fmt: on
