"""The [coordinates] table: canonical pairs, their kinds and the options of each kind."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import values
from spectral_gda._text.formula import Names
from spectral_gda._text.from_sympy import is_sympy
from spectral_gda._text.values import check_degrees_of_freedom


@dataclass(frozen=True)
class Coordinate:
    """One canonical pair of a case.

    Attributes
    ----------
    name : str
        The coordinate's name in formulas.
    momentum : str
        Its momentum's name in formulas.
    kind : {"oscillator", "angle", "unbound"}
        Whether it oscillates about an equilibrium, is an angle in which H is periodic, or runs off to infinity.
    start : (float, float)
        The (q, p) from which an oscillator's equilibrium is sought, or the saddle of an unbound coordinate.
    period : float
        For an angle, its period.
    extent : float or None
        For an unbound coordinate, the half-width that results cover. None leaves it to the solver.
    """

    name: str
    momentum: str
    kind: str = "oscillator"
    start: tuple[float, float] = (0.0, 0.0)
    period: float = 2 * math.pi
    extent: float | None = None


@dataclass(frozen=True)
class KindOptions:
    """What a case may say about one kind of coordinate.

    `options` holds the fields of `Coordinate` that this kind may set, each with the function that checks its value.
    `signed_action` says whether the coordinate's action may be negative.
    """

    options: dict[str, Callable[..., Any]]
    signed_action: bool


def _start(value: Any, where: str, *, names: Names) -> tuple[float, float]:
    """A `start` as (q, p). A single number is q, with p = 0."""
    point = [values.real(entry, where, names=names) for entry in values.listed(value)]
    if len(point) not in (1, 2):
        raise CaseError(f"{where} must be a position, or [position, momentum]")
    return point[0], point[1] if len(point) == 2 else 0.0


KINDS = {
    "oscillator": KindOptions({"start": _start}, signed_action=False),
    "angle": KindOptions({"period": values.positive}, signed_action=True),
    "unbound": KindOptions({"extent": values.positive, "start": _start}, signed_action=True),
}
_KIND_OF_OPTION = {option: name for name, kind in reversed(KINDS.items()) for option in kind.options}


def tidy_coordinates(section: Any, parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    """Check the table's names and keys. The options stay as typed, since they may be formulas in the `parameters`."""
    entries = values.mapping(section, "[coordinates]")
    if not entries:
        raise CaseError('[coordinates] is empty; list each pair, as in x = { momentum = "px" }')
    check_degrees_of_freedom(len(entries))
    return {values.name(name, "a coordinate"): _tidy_entry(name, entry, parameters) for name, entry in entries.items()}


def _tidy_entry(name: str, entry: Any, parameters: Collection[str]) -> dict[str, Any]:
    """One coordinate's entry in its full form, which has a momentum and a kind. `x = "p"` is the short form."""
    where = f"coordinate {name}"
    given = {"momentum": entry} if isinstance(entry, str) else entry
    given = values.table(given, where, ("momentum", "kind", *_KIND_OF_OPTION))
    given = {key: values.native(value) for key, value in given.items() if value is not None}
    if "momentum" not in given:
        raise CaseError(f'{where} has no momentum; write {name} = {{ momentum = "p{name}" }}')
    momentum = values.name(given.pop("momentum"), f"the momentum of {name}")
    kind = values.choice(given.pop("kind", "oscillator"), f"the kind of {name}", KINDS)
    for option, value in given.items():
        if option not in KINDS[kind].options:
            raise CaseError(f'{where} is of kind "{kind}", but {option} belongs to kind = "{_KIND_OF_OPTION[option]}"')
        entries = [
            values.constant(each, f"the {option} of {name}", parameters) if is_sympy(each) else each
            for each in values.listed(value)
        ]
        given[option] = entries if isinstance(value, list) else entries[0]
    return {"momentum": momentum, "kind": kind, **given}


def read_coordinates(entries: dict[str, dict[str, Any]], parameters: Names) -> tuple[Coordinate, ...]:
    """The coordinates of a table from `tidy_coordinates`, with their options evaluated for these parameters."""
    coordinates = []
    for name, entry in entries.items():
        options = {
            option: read(entry[option], f"the {option} of {name}", names=parameters)
            for option, read in KINDS[entry["kind"]].options.items()
            if option in entry
        }
        coordinates.append(Coordinate(name, entry["momentum"], entry["kind"], **options))
    return tuple(coordinates)


def normal_coordinates(force_field: dict[str, Any]) -> tuple[Coordinate, ...]:
    """The pairs (q1, p1), (q2, p2) and so on, one for each normal mode of a force field."""
    return tuple(Coordinate(f"q{mode}", f"p{mode}") for mode in range(1, len(force_field["frequencies"]) + 1))
