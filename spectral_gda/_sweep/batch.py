"""What the functions that work through many tori share: their checks, their loop and their one warning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._sweep.tasks import Item, Outcome, check_cluster_options, map_tasks

Reporter = Callable[[str, float], None]  # takes the stage in hand, and how much of it is done, from 0 to 1


def required_actions(case: Case, noun: str = "torus") -> np.ndarray:
    """The case's actions, which a case may lack."""
    if case.actions is None:
        raise CaseError(f"the case names no {noun}: give `actions` or `scan` under [torus], or --actions")
    return case.actions


def check_batch_options(workers: int | None, client: Any, progress: Reporter | None) -> None:
    """Refuse a bad `workers=`, `client=` or `progress=` before the work starts."""
    if progress is not None and not callable(progress):
        raise CaseError(f"progress must be a function of (stage, fraction), not {progress!r}")
    check_cluster_options(workers, client)


def collect(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    client: Any = None,
    lost: Callable[[Item], Outcome] | None = None,
    on_done: Callable[[int], object],
) -> list[Outcome]:
    """The outcomes of `map_tasks` in the order of `items`. After each, `on_done` is told how many are done."""
    outcomes = {}
    with closing(map_tasks(function, items, workers=workers, client=client, lost=lost)) as done:
        for index, outcome in done:
            outcomes[index] = outcome
            on_done(len(outcomes))
    return [outcomes[index] for index in range(len(items))]


def shortfall(count: int, total: int, plural: str, *, example: str, tally: str = "", place: str = "") -> str:
    """One warning for a whole batch, `count` of which fell short. `example` is the first one's own, at `place`."""
    return (
        f"{count} of {total} {plural} fell short{f' ({tally})' if tally else ''}; the variable `warning` says why for "
        f"each. The first{f', at {place}' if place else ''}: {example}"
    )
