"""The Hamiltonian and the dipole that a checked [force_field] table stands for, as expression trees."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from spectral_gda._text.expression import Expression, Number, Variable, add, multiply, power

AXES = ("x", "y", "z")

# A row may name at most this many normal modes. Real force fields stop far below it.
HIGHEST_DERIVATIVE = 20

# Derivatives of the potential. Each key lists the normal modes along which it is taken, in rising order.
Derivatives = dict[tuple[int, ...], float]


def force_field_hamiltonian(force_field: dict[str, Any]) -> Expression:
    """H = Σ ω_i (p_i² + q_i²)/2 + Σ φ Π q_i^n_i / Π n_i!, plus the Coriolis terms.

    The second sum runs over the force constants φ, and n_i counts the times that φ's row names normal mode i.
    A negative frequency −λ stands for the barrier λ (p² − q²)/2.
    """
    force_field = without_frozen_terms(force_field)
    harmonic = [
        multiply([Number(coefficient / 2), power(Variable(f"{letter}{mode}"), Number(2.0))])
        for mode, frequency in enumerate(force_field["frequencies"], start=1)
        for letter, coefficient in (("p", abs(frequency)), ("q", frequency))
    ]
    return add([*harmonic, *_taylor_terms(force_field["constants"]), *_coriolis_terms(force_field)])


def without_frozen_terms(force_field: dict[str, Any]) -> dict[str, Any]:
    """The table without the force constants and Coriolis rows that hold a frozen mode. Its harmonic row stays."""
    frozen = set(force_field.get("frozen", []))
    constants = [
        row for row in force_field["constants"] if frozen.isdisjoint(row[:-1]) or (len(row) == 3 and row[0] == row[1])
    ]
    couplings = [row for row in force_field.get("coriolis", []) if frozen.isdisjoint(row[1:3])]
    return force_field | {"constants": constants, "coriolis": couplings}


def matching_order(force_field: dict[str, Any]) -> int:
    """The highest order of a series that the field determines: its degree rounded up to even, and at least 4."""
    degree = max((len(row) - 1 for row in force_field["constants"]), default=0)
    return max(degree + degree % 2, 4)


def force_field_dipole(force_field: dict[str, Any]) -> list[Expression]:
    """The Taylor series of each component of the dipole for which the table has rows."""
    components = (_rows_of_axis(force_field.get("dipole", []), axis) for axis in AXES)
    return [add(_taylor_terms(rows)) for rows in components if rows]


def dipole_comment(force_field: dict[str, Any]) -> str:
    """What is said beside the intensities: where the dipole comes from, and what a linear one cannot give."""
    sentences = [force_field.get("dipole_source", "")]
    if all(len(row) == 3 for row in force_field["dipole"]):
        sentences.append("With a dipole that is only linear, overtones and combinations may be ten times off.")
    return " ".join(sentences).strip()


def _taylor_terms(rows: list[list[Any]]) -> list[Expression]:
    """The term φ Π q_i^n_i / Π n_i! for each row, which holds some normal modes and then the derivative φ."""
    terms = []
    for *modes, derivative in rows:
        exponents = sorted(Counter(modes).items())
        factors = [power(Variable(f"q{mode}"), Number(float(exponent))) for mode, exponent in exponents]
        coefficient = derivative / math.prod(math.factorial(exponent) for _, exponent in exponents)
        terms.append(multiply([Number(coefficient), *factors]))
    return terms


def _coriolis_terms(force_field: dict[str, Any]) -> list[Expression]:
    """Watson's terms Σ_α B_α π_α² − ¼ Σ_α B_α. A linear molecule does not have the constant term.

    Formulas are quantised in Weyl's order. In that order the operator π² corresponds to the formula
    π² − ½ Σ_(i<j) ζ_ij², so each axis adds a constant of its own too.
    """
    rotational_constants = force_field.get("rotational_constants", [0.0] * len(AXES))
    terms: list[Expression] = [Number(-sum(rotational_constants) / 4)] if min(rotational_constants) > 0 else []
    for axis, constant in zip(AXES, rotational_constants, strict=True):
        couplings = _rows_of_axis(force_field.get("coriolis", []), axis)
        if constant and couplings:
            momentum = _angular_momentum(couplings, force_field["frequencies"])
            terms.append(multiply([Number(constant), power(momentum, Number(2.0))]))
            terms.append(Number(-constant / 2 * sum(zeta**2 for _, _, zeta in couplings)))
    return terms


def _angular_momentum(couplings: list[list[Any]], frequencies: list[float]) -> Expression:
    """The vibrational angular momentum π = Σ_ij ζ_ij √(ω_j/ω_i) q_i p_j, from the rows [i, j, ζ_ij] with i < j."""
    transposed = [[j, i, -zeta] for i, j, zeta in couplings]
    terms = []
    for i, j, zeta in couplings + transposed:
        coefficient = zeta * math.sqrt(abs(frequencies[j - 1] / frequencies[i - 1]))
        terms.append(multiply([Number(coefficient), Variable(f"q{i}"), Variable(f"p{j}")]))
    return add(terms)


def _rows_of_axis(rows: list[list[Any]], axis: str) -> list[list[Any]]:
    """The rows that begin with this axis, without that first entry."""
    return [row[1:] for row in rows if row[0] == axis]
