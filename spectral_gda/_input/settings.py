"""The [flow] table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import limits, values

DEFAULT_TOLERANCE = 1e-9  # as a share of the energy's scale


@dataclass(frozen=True)
class FiniteDifference:
    """The grids of the finite-difference scheme. The paper calls them N, DX (there in 2πJ), DT and GDSZ."""

    points: int = 20
    spacing: float = 0.1 / (2 * math.pi)
    step: float = 0.034
    radius: int = 9


@dataclass(frozen=True)
class FlowSettings:
    """The [flow] table. `None` leaves a choice to the solver."""

    until: float | None = None  # inf: as far as the scheme goes, even past the last of `times`
    times: tuple[float, ...] | None = None  # rising, finite, and none after `until`
    tolerance: float | None = None
    prescription: str = "auto"
    generator: str = "gradient"
    evolve: tuple[str, ...] | None = None
    scheme: str = "spectral"
    degree: int | None = None
    cutoff: int | None = None
    finite_difference: FiniteDifference = field(default_factory=FiniteDifference)


def _time(value: Any, where: str) -> float:
    time = values.real(value, where, infinite=True)
    if time < 0:
        raise CaseError(f"{where} cannot be negative ({time:g}): the flow runs forward from t = 0")
    return time


def _times(value: Any, where: str) -> tuple[float, ...]:
    times = values.listed(value)
    if not 0 < len(times) <= limits.SAVED_TIMES:
        raise CaseError(f"{where} must list from 1 to {limits.SAVED_TIMES:,} times, not {len(times):,}")
    return tuple(sorted({_time(time, where) for time in times}))


def _evolve(value: Any, where: str) -> tuple[str, ...]:
    chosen = {values.choice(entry, where, ("H", "S")) for entry in values.listed(value)}
    if not chosen:
        raise CaseError(f'{where} is empty; list "H", "S" or both')
    return tuple(sorted(chosen))


_Reader = Callable[[Any, str], Any]
_FINITE_DIFFERENCE: dict[str, _Reader] = {
    "points": partial(values.whole, least=3, most=limits.CUTOFF),
    "spacing": values.positive,
    "step": values.positive,
    "radius": partial(values.whole, least=1, most=limits.CUTOFF),
}


def _finite_difference(value: Any, where: str) -> FiniteDifference:
    if isinstance(value, FiniteDifference):
        value = dataclasses.asdict(value)
    given = values.table(value, where, _FINITE_DIFFERENCE)
    return FiniteDifference(**{key: _FINITE_DIFFERENCE[key](entry, f"{where}.{key}") for key, entry in given.items()})


FLOW_KEYS: dict[str, _Reader] = {
    "until": _time,
    "times": _times,
    "tolerance": values.positive,
    "prescription": partial(values.choice, options=("auto", "unperturbed", "initial", "current")),
    "generator": partial(values.choice, options=("gradient", "uniform")),
    "evolve": _evolve,
    "scheme": partial(values.choice, options=("spectral", "first-order", "finite-difference")),
    "degree": partial(values.whole, least=1, most=limits.DEGREE),
    "cutoff": partial(values.whole, least=1, most=limits.CUTOFF),
    "finite_difference": _finite_difference,
}
_DEFAULTS = FlowSettings()


def change_flow(flow: FlowSettings, changes: Mapping[str, Any]) -> FlowSettings:
    """`flow` with some keys set. A key set to `None` goes back to its default."""
    checked = {
        key: getattr(_DEFAULTS, key) if value is None else FLOW_KEYS[key](value, key) for key, value in changes.items()
    }
    flow = _reconcile_times(dataclasses.replace(flow, **checked), times_are_new="times" in changes)
    if flow.generator != "gradient":
        generator = f'generator = "{flow.generator}"'
        if flow.evolve and "S" in flow.evolve:
            raise CaseError(f'{generator} cannot evolve S; set evolve = ["H"], or use generator = "gradient"')
        if flow.scheme != "spectral":
            raise CaseError(f'{generator} needs scheme = "spectral", not "{flow.scheme}"')
    return flow


def _reconcile_times(flow: FlowSettings, *, times_are_new: bool) -> FlowSettings:
    if flow.times is None:
        return flow
    until = math.inf if flow.until is None else flow.until
    if flow.times[-1] > until:
        if times_are_new:
            raise CaseError(f"times go on to {flow.times[-1]:g}, past until = {until:g}; raise until or leave it out")
        # Whoever shortens a run does not mean to keep the times after its new end.
        return dataclasses.replace(flow, times=tuple(time for time in flow.times if time <= until) or (until,))
    if flow.times[-1] == math.inf:
        return dataclasses.replace(flow, until=math.inf, times=flow.times[:-1] or None)
    return flow


def flow_table(flow: FlowSettings) -> dict[str, Any]:
    """The keys that have a value, as they are written in a file."""
    table = {key: value for key, value in vars(flow).items() if value is not None and key != "finite_difference"}
    if flow.scheme == "finite-difference" or flow.finite_difference != _DEFAULTS.finite_difference:
        table["finite_difference"] = dataclasses.asdict(flow.finite_difference)
    return table
