"""Which levels are wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text import limits, values
from spectral_gda._text.messages import shown


@dataclass(frozen=True)
class LevelRequest:
    """The lowest `count` levels, or those `below` an excitation, or those that hold some `states` (state, dof)."""

    count: int
    below: float | None = None
    states: np.ndarray | None = None  # the ground state is the first

    @property
    def is_counted(self) -> bool:
        return self.below is None and self.states is None


def read_request(dofs: int, count: Any, states: Any, below: Any) -> LevelRequest:
    count = values.whole(count, "count", least=1, most=limits.LEVELS)
    if states is not None and below is not None:
        raise CaseError("give `states` or `below`, not both")
    if states is None:
        return LevelRequest(count) if below is None else LevelRequest(1, values.positive(below, "below"))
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
    distinct = np.array(list(dict.fromkeys([(0,) * dofs, *quanta])), np.int64)
    return LevelRequest(len(distinct), states=distinct)
