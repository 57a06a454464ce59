"""The [parameters] table: numbers, and constant formulas that may use one another."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import values
from spectral_gda._text.expression import Number
from spectral_gda._text.formula import LONGEST_FORMULA, Names
from spectral_gda._text.from_sympy import name_of
from spectral_gda._text.messages import MOST_NAMES_LISTED, shown, suggestion
from spectral_gda._text.tokens import tokenise

Parameters = dict[str, float | str]


def tidy_parameters(section: Any) -> Parameters:
    """Check the table's names and numbers. Formulas stay as typed, so that they can follow later changes."""
    given = values.mapping(section, "[parameters]")
    names = [values.name(name, "a parameter") for name in given]
    entries = [values.constant(value, f"parameter {name}", names) for name, value in given.items()]
    return dict(zip(names, entries, strict=True))


def merge_parameters(present: Parameters, changes: Any) -> Parameters:
    """The table with new values for some parameters. A new name is refused, since no formula could be using it."""
    names = Names.of(present)
    merged = dict(present)
    for typed, value in values.mapping(changes, "parameters").items():
        name = names.spelling(str(name_of(typed, present)))
        if name is None:
            raise CaseError(f"the case has no parameter {shown(typed)}. {suggestion(typed, present)}")
        merged[name] = value
    return tidy_parameters(merged)


def evaluate_parameters(parameters: Parameters) -> dict[str, float]:
    """The value of each parameter. Each formula is evaluated after the parameters that it uses."""
    names = Names.of(parameters)
    needs = {name: _needs(value, names) for name, value in parameters.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = " needs ".join(error.args[1][::-1][:MOST_NAMES_LISTED])
        raise CaseError(f"parameters are defined in a circle: {cycle}") from None
    found = {}
    for name in order:
        found[name] = values.real(parameters[name], f"parameter {name}", names=names)
        names.meanings[name] = Number(found[name])
    return {name: found[name] for name in parameters}


def _needs(value: float | str, names: Names) -> list[str]:
    """The parameters that a formula uses. One that is too long is not searched: parsing it will refuse it."""
    if not isinstance(value, str) or len(value) > LONGEST_FORMULA:
        return []
    return [name for token in tokenise(value) if token.kind == "name" and (name := names.spelling(token.text))]
