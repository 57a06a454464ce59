"""Which levels are wanted, and the checks that a case has such levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._series.normal_form import read_order, read_window
from spectral_gda._text import limits, values
from spectral_gda._text.messages import shown


@dataclass(frozen=True)
class LevelRequest:
    """The lowest `count` levels, or those `below` an excitation, or those that hold some `states` (state, dof)."""

    count: int
    below: float | None = None
    states: np.ndarray | None = None  # the ground state is the first
    order: int | None = None  # the series' order and window, if the user gave them
    window: float | None = None

    @property
    def is_counted(self) -> bool:
        return self.below is None and self.states is None


class TooManyLevels(CaseError):
    """A value of `below` takes in more levels than the limit. No other method would do better."""


def require_few(count: int, below: float | None) -> None:
    if count > limits.LEVELS:
        raise TooManyLevels(
            f"more than {limits.LEVELS} levels lie below {below:g}, and that is the limit; lower `below`, or choose "
            "some `states`"
        )


def read_request(dofs: int, count: Any, states: Any, below: Any, order: Any, window: Any) -> LevelRequest:
    """The request that these arguments of `levels` make, for a case with `dofs` degrees of freedom."""
    count = values.whole(count, "count", least=1, most=limits.LEVELS)
    if states is not None and below is not None:
        raise CaseError("give `states` or `below`, not both")
    if states is not None:
        states = _read_states(dofs, states)
        count = len(states)
    elif below is not None:
        count, below = 1, values.positive(below, "below")
    return LevelRequest(count, below, states, read_order(order), read_window(window))


def _read_states(dofs: int, states: Any) -> np.ndarray:
    """The quanta (state, dof) of the ground state, and then of each different one that was asked for."""
    if isinstance(states, str):
        values.choice(states, "states", ["fundamentals"])
        states = np.eye(dofs, dtype=int)
    rows = [values.listed(row) for row in values.listed(states)]
    if dofs > 1 and len(rows) == dofs and all(len(row) == 1 for row in rows):
        rows = [[row[0] for row in rows]]  # a single state
    if not 0 < len(rows) <= limits.LEVELS:
        raise CaseError(f"states must list 1 to {limits.LEVELS} states, not {len(rows)}")
    for row in rows:
        if len(row) != dofs:
            raise CaseError(f"each of the states needs one number of quanta for each mode, {dofs} in all: {shown(row)}")
    quanta = [tuple(values.whole(n, "a state's quanta", least=0, most=limits.LEVELS) for n in row) for row in rows]
    return np.array(list(dict.fromkeys([(0,) * dofs, *quanta])), np.int64)


def require_bound(case: Case) -> None:
    """Refuse a coordinate that is declared to run off to infinity."""
    for coordinate in case.coordinates:
        if coordinate.kind not in ("oscillator", "angle"):
            raise CaseError(
                f'Levels are computed for oscillators and angles. {coordinate.name} is of kind "{coordinate.kind}": '
                "its motion is not confined, so its spectrum is continuous (for scattering, see `reflection`). For the "
                'levels that a well binds along it, give it kind = "oscillator".'
            )


def require_oscillators(case: Case) -> None:
    """Refuse a coordinate that has no ladder of states at J = ħ(n + ½)."""
    require_bound(case)
    for coordinate in case.coordinates:
        if coordinate.kind == "angle":
            raise CaseError(
                f"The series and tori are for oscillators only, at J = ħ(n + ½). {coordinate.name} is of kind "
                '"angle": tunnelling couples its two senses of rotation, which no single torus describes. Take '
                'method = "variational".'
            )


def require_minimum(case: Case, frequencies: np.ndarray) -> None:
    """Refuse an equilibrium that is no minimum, which a negative one of the `frequencies` stands for."""
    if (frequencies < 0).any():
        raise CaseError(
            f"The equilibrium is not a minimum of H: moving along {case.coordinates[np.argmin(frequencies)].name} "
            "lowers the energy, so there is no lowest level. If there is a well elsewhere, put `start` in it."
        )
