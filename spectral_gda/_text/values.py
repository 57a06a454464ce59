"""Check single values, whether they come from TOML, from Python or from the command line.

Each check returns the value in a standard type, or raises a `CaseError`. Its argument `where` says what the value
is, such as "hbar" or "row 3", and begins the message.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text import limits
from spectral_gda._text.expression import Number
from spectral_gda._text.formula import RESERVED, Names, parse
from spectral_gda._text.from_sympy import is_sympy, sympy_formula
from spectral_gda._text.messages import shown, suggestion
from spectral_gda._text.tokens import is_name, plain


def native(value: Any) -> Any:
    """The value with any NumPy array or scalar, tuple or range turned into Python's own list or number."""
    if is_sympy(value) and getattr(value, "is_Matrix", False) and 1 in value.shape:
        return list(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        return (value if np.ma.isMaskedArray(value) else np.asarray(value)).tolist()  # A masked entry becomes None.
    if isinstance(value, range):
        # A huge range must not be listed. One entry more than any list may hold is enough for it to be refused later.
        return list(value[: limits.TORI + 1])
    return list(value) if isinstance(value, tuple) or (is_sympy(value) and hasattr(value, "__len__")) else value


def real(value: Any, where: str, *, names: Names | None = None, infinite: bool = False) -> float:
    """A finite number, given as such or as a constant formula that may use `names`. `infinite` allows +∞ too."""
    value = native(value)
    if is_sympy(value):
        value = math.inf if value == math.inf else sympy_formula(value, names.meanings if names else (), where)
    if isinstance(value, str):
        if infinite and value.strip().lower() in ("inf", "infinity", "∞"):
            return math.inf
        tree = parse(value, names or Names(), where)
        assert isinstance(tree, Number), "these names all stand for numbers"
        return tree.value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise CaseError(f"{where} must be a number, not {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise CaseError(f"{where} is too large to hold") from None
    if not (math.isfinite(result) or (infinite and result == math.inf)):
        raise CaseError(f"{where} must be a finite number, not {result}")
    return result


def constant(value: Any, where: str, names: Collection[str]) -> float | str:
    """A number, or the text of a constant formula in these `names`, which is kept to be evaluated later."""
    if is_sympy(value) and value.free_symbols:
        return sympy_formula(value, names, where)
    return text(value, where) if isinstance(value, str) else real(value, where)


def positive(value: Any, where: str, *, names: Names | None = None) -> float:
    """A number as `real` reads it, which must be greater than zero."""
    result = real(value, where, names=names)
    if result <= 0:
        raise CaseError(f"{where} must be positive, not {result:g}")
    return result


def whole(value: Any, where: str, *, least: int, most: int) -> int:
    """An integer from `least` to `most`. It may be given as a float or as a constant formula."""
    result = real(value, where)
    if not (result.is_integer() and least <= result <= most):
        raise CaseError(f"{where} must be a whole number from {least} to {most:,}, not {result:.15g}")
    return int(result)


def text(value: Any, where: str) -> str:
    """A string that can be saved in a file."""
    if not isinstance(value, str):
        raise CaseError(f"{where} must be text in quotes, not {shown(value)}")
    return value.encode(errors="replace").decode()  # This replaces lone surrogates, which UTF-8 cannot encode.


def choice(value: Any, where: str, options: Collection[str]) -> str:
    """The one of `options` that the value spells, in any letter case and with -, _ or a space between words."""
    word = _folded(text(value, where))
    for option in options:
        if word == _folded(option):
            return option
    raise CaseError(f"{where} cannot be {shown(value)}. {suggestion(value, options)}")


def listed(value: Any) -> list[Any]:
    """The value as a list. A single value becomes a list of one."""
    value = native(value)
    return [native(entry) for entry in value] if isinstance(value, list) else [value]


def mapping(value: Any, where: str) -> Mapping[Any, Any]:
    """A table whose keys are not checked, because the user chooses them."""
    if not isinstance(value, Mapping):
        raise CaseError(f"{where} must be a table of keys and values, not {shown(value)}")
    return value


def table(value: Any, where: str, keys: Collection[str], *, homes: Mapping[str, str] | None = None) -> dict[str, Any]:
    """A table that may have only these `keys`, typed in any letter case.

    `homes` says where the keys of other tables belong, as in {"actions": "under [torus]"}, for the message about a
    misplaced key.
    """
    found: dict[str, Any] = {}
    for typed, entry in mapping(value, where).items():
        key = _folded(str(typed))
        if key not in keys:
            advice = f"It belongs {homes[key]}." if homes and key in homes else suggestion(typed, keys)
            raise CaseError(f"unknown key {shown(typed)} in {where}. {advice}")
        if key in found:
            raise CaseError(f"{key} is given twice in {where}")
        found[key] = entry
    return found


def name(value: Any, role: str) -> str:
    """A name that the user chose, and that a formula can use. `role` says what it names, such as "a parameter"."""
    if not isinstance(value, str) or not is_name(value):
        raise CaseError(f"{shown(value)} cannot name {role}: use letters, digits and _, and begin with a letter")
    if plain(value) in RESERVED:
        raise CaseError(f"{value!r} cannot name {role}: formulas already give it a meaning")
    return str(value)


# This lies far above real use. It stops a wrong file before a Hamiltonian is built from it.
_MOST_DEGREES_OF_FREEDOM = 100


def check_degrees_of_freedom(count: int) -> None:
    if count > _MOST_DEGREES_OF_FREEDOM:
        raise CaseError(f"the case has {count:,} degrees of freedom; the limit is {_MOST_DEGREES_OF_FREEDOM}")


def _folded(word: str) -> str:
    return plain(word).strip().casefold().replace("-", "_").replace(" ", "_")
