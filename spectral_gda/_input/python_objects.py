"""A case given in Python may hold SymPy's objects and functions. Here they become the text that a case file has."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import values
from spectral_gda._text.from_function import traced_formulas
from spectral_gda._text.from_sympy import is_symbol, is_sympy, new_names, sympy_formula
from spectral_gda._text.messages import shown


def with_names(top: dict[str, Any]) -> dict[str, Any]:
    """The top of a case, with a name in place of each symbol that is a coordinate, a momentum or a parameter."""
    tables = {key: top[key] for key in ("coordinates", "parameters") if isinstance(top.get(key), Mapping)}
    entries = list(tables.get("coordinates", {}).values())
    momenta = [part for entry in entries for part in _momenta(entry).values()]
    names = new_names([*(key for table in tables.values() for key in table), *momenta])

    def named(value: Any) -> Any:
        return names[value] if is_symbol(value) else value

    def named_entry(entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {**entry, **{key: named(momentum) for key, momentum in _momenta(entry).items()}}
        return named(entry)

    for key, table in tables.items():
        given = [named(name) for name in table]
        if twice := [name for name in names.values() if given.count(name) > 1]:
            raise CaseError(f"the name {twice[0]!r} is used twice among the {key}")
        rows = map(named_entry, table.values()) if key == "coordinates" else table.values()
        top = top | {key: dict(zip(given, rows, strict=True))}
    return top


def _momenta(entry: Any) -> dict[Any, Any]:
    """The momentum in a coordinate's entry, under its key. The short form has no key."""
    if isinstance(entry, Mapping):
        return {key: value for key, value in entry.items() if str(key).strip().lower() == "momentum"}
    return {None: entry}


def one_formula(given: Any, known: Collection[str], where: str) -> str:
    """The text of a formula that is given as text, as a SymPy expression or as a function of the `known` names."""
    if is_sympy(given):
        return sympy_formula(given, known, where)
    if isinstance(given, str):
        return values.text(given, where)
    if not callable(given):
        raise CaseError(f"{where} must be text in quotes, a SymPy expression or a function, not {shown(given)}")
    found = traced_formulas(given, known, where)
    if len(found) != 1:
        raise CaseError(f"{where}: the function must return one value, not {len(found)}")
    return found[0]


def components(given: Any, known: Collection[str], where: str) -> list[str]:
    """The texts of a list of formulas or numbers. A function may return several, and a SymPy matrix hold several."""
    found = []
    for entry in values.listed(given):
        if is_sympy(entry) or isinstance(entry, str):
            found.append(one_formula(entry, known, where))
        elif callable(entry):
            found += traced_formulas(entry, known, where)
        else:
            found.append(repr(values.real(entry, where)))
    return found
