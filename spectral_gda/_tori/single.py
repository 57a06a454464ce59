"""The torus of a case that one set of numbers chooses."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.tori import describe_wanted
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._text.messages import counted
from spectral_gda._tori.acceptance import Found
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.family import Family, Hint
from spectral_gda._tori.field import Field
from spectral_gda._tori.refusal import NoTorus
from spectral_gda._tori.search import search
from spectral_gda._tori.subsystems import subsystems
from spectral_gda._tori.torus import Torus
from spectral_gda._tori.unbound import wkb_torus


@interruptible()
@serial_blas()
def torus_at(case: Case, wanted: np.ndarray, hint: Hint | None = None, *, with_hint: bool = False) -> Torus:
    """Find the torus of each independent subsystem, and put them together.

    `wanted` is a row of `Case._wanted`, or only the actions. A torus that is found `with_hint` keeps a `_hint`, which
    can be passed as `hint` to start a neighbour from it. Raises `NoTorusError`. If the torus misses the tolerance, the
    message is kept in its `_warning`, and the caller decides whether to warn.
    """
    dofs = len(case.coordinates)
    choice = Choice.of_actions(wanted) if len(wanted) == dofs else Choice(wanted)
    if not case._is_bound:
        return wkb_torus(case, choice.values)
    parts = subsystems(case)
    tolerance = case.flow.tolerance and case.flow.tolerance / len(parts)
    actions, frequencies = choice.actions.copy(), np.empty(dofs)
    found: dict[int, Found] = {}
    shortfalls = []
    # If the energy is held, one subsystem is a number short. It comes last, and takes the energy that the others leave.
    for short, number in sorted((_numbers_short(choice, *part), number) for number, part in enumerate(parts)):
        places, part = parts[number]
        energy = choice.energy - math.fsum(each.energy for each in found.values()) if short else np.nan
        own = Choice(np.concatenate([choice.actions[places], choice.frequencies[places], [energy]]))
        where = f" in ({_names(part)})" if len(parts) > 1 else ""
        try:
            found[number] = result = search(part, own, tolerance, hint[number] if hint else None)
        except NoTorusError as cause:
            # Restate the subsystem's refusal for the whole case.
            error = NoTorus(f"Found no invariant torus at {describe_wanted(choice.values)}:{where} {cause}")
            error.residual = getattr(cause, "residual", np.nan)
            error.nearby = (part, cause.nearby[1]) if isinstance(cause, NoTorus) and cause.nearby else None
            if (reached := getattr(cause, "actions", None)) is not None:
                actions[places] = np.where(np.isnan(own.actions), reached, own.actions)
                error.actions = actions if np.isfinite(actions).all() else None
            raise error from None
        if result.shortfall:
            shortfalls.append(f"The torus at {describe_wanted(choice.values)} falls short{where}: {result.shortfall}")
        actions[places] = np.where(np.isnan(own.actions), result.actions / result.field.lengths, own.actions)
        frequencies[places] = result.torus.frequencies * result.field.lengths
    results = [found[number] for number in range(len(parts))]
    with np.errstate(all="ignore"):
        families = tuple(Family(each.frame) if each.frame else None for each in results) if with_hint else None
    return Torus(
        actions=actions,
        energy=math.fsum(each.energy for each in results),
        energy_error=math.fsum(each.energy_error for each in results),
        frequencies=frequencies,
        residual=math.hypot(*(each.residual for each in results)),
        _points=partial(
            points_of, [(part[0], each.field, each.torus) for part, each in zip(parts, results, strict=True)]
        ),
        _hint=families,
        _warning=" ".join(shortfalls),
    )


def _numbers_short(choice: Choice, places: list[int], part: Case) -> int:
    """How many numbers the subsystem at `places` is short of: 0, or 1 if the energy is to make up for it."""
    given = int(np.count_nonzero(~np.isnan([choice.actions[places], choice.frequencies[places]])))
    if not 0 <= len(places) - given <= choice.held[-1]:
        raise CaseError(
            f"No term of H joins ({_names(part)}) to the other coordinates, so it needs "
            f"{counted(len(places), 'number')} of its own among the actions and frequencies, but has {given}."
        )
    return len(places) - given


def _names(part: Case) -> str:
    return ", ".join(pair.name for pair in part.coordinates)


def points_of(parts: list[tuple[list[int], Field, Embedding]], angles: np.ndarray) -> np.ndarray:
    """The user's variables at the user's `angles` (dof, point).

    Each of the `parts` is a subsystem: its places among the case's coordinates, its field and its torus.
    """
    variables = np.empty((2, *angles.shape))
    for places, field, torus in parts:
        variables[:, places] = np.split(field.to_case(torus.points(angles[places] / field.lengths[:, None])), 2)
    return np.concatenate(variables)
