"""The [flow] table: its keys, their defaults, and the checks on each and on their combinations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import values

# The tolerance of a case that gives none, as a fraction of the energy's scale.
DEFAULT_TOLERANCE = 1e-9

# These limits lie far above real use, and turn a slip of the finger into a message. The last one applies to the
# spectral scheme's `cutoff`, and to the `points` and the `radius` of the finite-difference scheme.
_MOST_SAVED_TIMES = 100_000
_HIGHEST_DEGREE = 100
_LARGEST_GRID = 100_000


@dataclass(frozen=True)
class FiniteDifference:
    """The grids of the finite-difference scheme, which is that of the paper's Appendix A.

    `points` is the number of points along each angle, the paper's N. `spacing` is the distance between grid points
    in the actions; the paper's DX is 2π times it. `step` is the step in t, DT. `radius` is the radius of the grid of
    actions in points, GDSZ.
    """

    points: int = 20
    spacing: float = 0.1 / (2 * math.pi)
    step: float = 0.034
    radius: int = 9


@dataclass(frozen=True)
class FlowSettings:
    """The [flow] table, with one attribute for each key. None leaves a choice to the solver.

    An infinite `until` asks the flow to go as far as its scheme can, even past the last of `times`. The `times` are
    finite and rising, and none comes after `until`. docs/case-file.md describes the other keys.
    """

    until: float | None = None
    times: tuple[float, ...] | None = None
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
    if not 0 < len(times) <= _MOST_SAVED_TIMES:
        raise CaseError(f"{where} must list from 1 to {_MOST_SAVED_TIMES:,} times, not {len(times):,}")
    return tuple(sorted({_time(time, where) for time in times}))


def _evolve(value: Any, where: str) -> tuple[str, ...]:
    chosen = {values.choice(entry, where, ("H", "S")) for entry in values.listed(value)}
    if not chosen:
        raise CaseError(f'{where} is empty; list "H", "S" or both')
    return tuple(sorted(chosen))


# A function that takes a key's value and the key's name, and returns the checked value.
_Check = Callable[[Any, str], Any]
_FINITE_DIFFERENCE: dict[str, _Check] = {
    "points": partial(values.whole, least=3, most=_LARGEST_GRID),
    "spacing": values.positive,
    "step": values.positive,
    "radius": partial(values.whole, least=1, most=_LARGEST_GRID),
}


def _finite_difference(value: Any, where: str) -> FiniteDifference:
    if isinstance(value, FiniteDifference):
        value = dataclasses.asdict(value)
    given = values.table(value, where, _FINITE_DIFFERENCE)
    return FiniteDifference(**{key: _FINITE_DIFFERENCE[key](entry, f"{where}.{key}") for key, entry in given.items()})


# Each key of [flow] with its check. Each is also a field of `FlowSettings`.
FLOW_KEYS: dict[str, _Check] = {
    "until": _time,
    "times": _times,
    "tolerance": values.positive,
    "prescription": partial(values.choice, options=("auto", "unperturbed", "initial", "current")),
    "generator": partial(values.choice, options=("gradient", "uniform")),
    "evolve": _evolve,
    "scheme": partial(values.choice, options=("spectral", "first-order", "finite-difference")),
    "degree": partial(values.whole, least=1, most=_HIGHEST_DEGREE),
    "cutoff": partial(values.whole, least=1, most=_LARGEST_GRID),
    "finite_difference": _finite_difference,
}
_DEFAULTS = FlowSettings()


def change_flow(flow: FlowSettings, changes: Mapping[str, Any]) -> FlowSettings:
    """A copy of `flow` with some keys changed and checked. A key set to None goes back to its default."""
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
    """Make `times` agree with `until`. An infinite time is taken out of the list, and becomes `until`."""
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
    """The settings as a [flow] table for a case file, without the keys that are left to the solver."""
    table = {key: value for key, value in vars(flow).items() if value is not None and key != "finite_difference"}
    if flow.scheme == "finite-difference" or flow.finite_difference != _DEFAULTS.finite_difference:
        table["finite_difference"] = dataclasses.asdict(flow.finite_difference)
    return table
