"""The Coriolis terms of a force field."""

from __future__ import annotations

import math
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import values
from spectral_gda._text.expression import Expression, Number, Variable, add, multiply, power
from spectral_gda._text.messages import shown

AXES = ("x", "y", "z")
_ROUNDED = 1e-4  # by which a printed ζ may be off


def tidy_coriolis(section: dict[str, Any], modes: int) -> dict[str, Any]:
    """The rotational constants and the couplings, each pair once. A linear molecule has 0 for its own axis."""
    listed = section.get("coriolis", [])
    if listed is False or ("rotational_constants" not in section and not values.listed(listed)):
        return {}
    constants = [
        values.real(each, "a rotational constant") for each in values.listed(section.get("rotational_constants", []))
    ]
    if len(constants) != len(AXES) or min(constants) < 0:
        raise CaseError(
            "Coriolis terms need three rotational_constants, about x, y and z, and none may be negative. "
            "For the axis of a linear molecule give 0"
        )
    found: dict[tuple[str, int, int], float] = {}
    for count, entry in enumerate(values.listed(listed), start=1):
        where, row = f"coriolis, row {count}", values.listed(entry)
        if len(row) != 4:
            raise CaseError(f'{where} must be an axis, two modes and ζ, as in ["x", 1, 5, 0.53], not {shown(row)}')
        axis, zeta = values.choice(row[0], f"{where}: the axis", AXES), values.real(row[3], f"{where}: ζ")
        i, j = (values.whole(mode, f"{where}: a mode number", least=1, most=modes) for mode in row[1:3])
        if i == j or abs(zeta) > 1 + _ROUNDED:
            raise CaseError(f"{where}: ζ joins two different modes, and lies between -1 and 1")
        zeta *= 1 if i < j else -1
        if abs(found.setdefault((axis, min(i, j), max(i, j)), zeta) - zeta) > _ROUNDED:
            raise CaseError(f"{where}: modes {i} and {j} are listed twice about {axis}, and ζ_ji is not -ζ_ij")
    return {"rotational_constants": constants, "coriolis": [[*key, zeta] for key, zeta in found.items()]}


def coriolis_terms(field: dict[str, Any]) -> list[Expression]:
    """Σ_α B_α π_α² − ¼ Σ B_α, with π_α = Σ_ij ζ_ij √(ω_j/ω_i) q_i p_j. A linear molecule lacks the constant.

    Formulas are quantised in Weyl's order, in which the operator π² is the formula π² − ½ Σ_(i<j) ζ_ij².
    """
    constants, frequencies = field.get("rotational_constants", [0.0] * 3), field["frequencies"]
    terms: list[Expression] = [Number(-sum(constants) / 4)] if min(constants) > 0 else []
    for axis, constant in zip(AXES, constants, strict=True):
        rows = [row[1:] for row in field.get("coriolis", []) if row[0] == axis]
        if constant and rows:
            momentum = add(
                multiply(
                    [
                        Number(zeta * math.sqrt(frequencies[j - 1] / frequencies[i - 1])),
                        Variable(f"q{i}"),
                        Variable(f"p{j}"),
                    ]
                )
                for i, j, zeta in (*rows, *((j, i, -zeta) for i, j, zeta in rows))
            )
            terms.append(multiply([Number(constant), power(momentum, Number(2.0))]))
            terms.append(Number(-constant / 2 * sum(zeta**2 for _, _, zeta in rows)))
    return terms
