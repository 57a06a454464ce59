"""The [parameters] table: numbers, and constant formulas that may use one another."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import limits, values
from spectral_gda._text.expression import Number
from spectral_gda._text.formula import Names
from spectral_gda._text.messages import LISTED, shown, suggestion
from spectral_gda._text.tokens import tokenise

Parameters = dict[str, float | str]


def tidy_parameters(section: Any) -> Parameters:
    """The table with its names and numbers checked. Formulas stay as typed."""
    return {
        values.name(name, "a parameter"): (
            values.text(value, name) if isinstance(value, str) else values.real(value, f"parameter {name}")
        )
        for name, value in values.mapping(section, "[parameters]").items()
    }


def merge_parameters(present: Parameters, changes: Any) -> Parameters:
    """New values for parameters that the case has. Any other name is a mistake, since no formula could use it."""
    names = _placeholders(present)
    merged = dict(present)
    for typed, value in values.mapping(changes, "parameters").items():
        name = names.spelling(str(typed))
        if name is None:
            raise CaseError(f"the case has no parameter {shown(typed)}. {suggestion(typed, present)}")
        merged[name] = value
    return tidy_parameters(merged)


def evaluate_parameters(parameters: Parameters) -> dict[str, float]:
    names = _placeholders(parameters)
    needs = {name: _needs(value, names) for name, value in parameters.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = " needs ".join(error.args[1][::-1][:LISTED])
        raise CaseError(f"parameters are defined in a circle: {cycle}") from None
    found = {}
    for name in order:
        found[name] = values.real(parameters[name], f"parameter {name}", names=names)
        names.meanings[name] = Number(found[name])
    return {name: found[name] for name in parameters}


def _placeholders(parameters: Parameters) -> Names:
    return Names(dict.fromkeys(parameters, Number(0.0)))


def _needs(value: float | str, names: Names) -> list[str]:
    if not isinstance(value, str) or len(value) > limits.FORMULA_CHARACTERS:
        return []
    return [name for token in tokenise(value) if token.kind == "name" and (name := names.spelling(token.text))]
