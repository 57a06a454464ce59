"""The flow of a power series, in the paper's first-order closed form, applied to one grade after another."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.contractions import Cut, Work
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.polynomials import ADVICE, Polynomial, total
from spectral_gda._series.variables import Variables


class SeriesPlan(NamedTuple):
    """How much of the flow is wanted. A term's *grade* is its degree in q and p, in which ħ counts as 2.

    `most_detuning`, `most_energy` and `floor` save work, by leaving out terms that cannot affect the answer.
    """

    order: int  # the highest grade
    window: float
    last_generator: int  # the highest grade whose terms are removed. For the energies, order // 2 + 1 is enough
    most_detuning: float = np.inf  # above that grade, a term is computed only if its detuning is within this
    most_energy: float = np.inf  # ...and only if its annihilators take no more energy than this from a state
    floor: float = 0.0  # products of terms that are smaller than this are dropped
    mode_windows: tuple[float, ...] = ()  # narrower windows, for the terms that change the quanta of each mode


class Flowed(NamedTuple):
    hamiltonian: Polynomial
    generators: list[Polynomial]  # from grade 3 on


# A detuning below this fraction of its terms k_j ω_j is an exact resonance, since the frequencies are known no better.
EXACT_RESONANCE = 1e-9
# A term whose detuning is over this many windows is removed whole. A classical one would keep 2e-16 of itself. A
# quantum one would keep 1e-4, but how much is removed changes only the basis, and fewer terms make the matrix sparser.
CLASSICAL_CUTOFF, QUANTUM_CUTOFF = 6.0, 3.0


def term_windows(variables: Variables, terms: Polynomial, plan: SeriesPlan) -> np.ndarray | float:
    """The window of each term: the plan's, or the narrowest of its `mode_windows` that applies."""
    if not plan.mode_windows:
        return plan.window
    return np.asarray(np.where(variables.modes_of(terms), plan.mode_windows, plan.window).min(axis=1))


def kept_fractions(variables: Variables, terms: Polynomial, window: np.ndarray | float) -> np.ndarray:
    """exp(−|k·ω|² / window²), which is what the flow leaves of each term at t = 1 / window²."""
    detunings, scale = np.abs(terms.dot(variables.rates)), terms.dot(np.abs(variables.rates))
    exponents = np.divide(detunings, window, out=np.full(terms.size, np.inf), where=window > 0) ** 2
    cutoff = QUANTUM_CUTOFF if variables.quantum else CLASSICAL_CUTOFF
    if variables.quantum and variables.saddles.any():  # transmission needs the unstable action to be conserved
        exponents[variables.modes_of(terms)[:, variables.saddles].any(axis=1)] = np.inf
    return np.where(detunings <= EXACT_RESONANCE * scale, 1.0, np.exp(-exponents) * (exponents < cutoff**2))


def flow(variables: Variables, plan: SeriesPlan, work: Work | None = None) -> Flowed:
    """Remove the terms of H that depend on the angles, one grade at a time, by the generators

        G_k = H_k (1 − exp(−|k·ω|² / window²)) / (i k·ω).

    The quadratic part stays out of the brackets, since its own with G is just minus what is removed.
    """
    terms = variables.expanded(variables.hamiltonian, plan.order)
    grades = terms.dot(variables.grades)
    # The linear terms and those that mix modes are rounding errors of the equilibrium and of its modes.
    settled = [terms.where((grades <= 2) & ~variables.modes_of(terms).any(axis=1))]
    terms, generators = terms.where(grades > 2), []
    for grade in range(3, plan.last_generator + 1):
        is_own = terms.dot(variables.grades) == grade
        own = terms.where(is_own)
        kept = kept_fractions(variables, own, term_windows(variables, own, plan))
        removed = own.times(1 - kept).where(kept < 1)
        generators.append(removed.times(1 / removed.dot(variables.rates)))
        cut = _cut(variables, plan, plan.order, grade)
        change = _change(variables, terms, generators[-1], cut, work, removed.times(-1))
        terms = total([terms.where(~is_own), own.times(kept).where(kept > 0), change])
    is_near = np.abs(terms.dot(variables.rates.imag)) <= plan.most_detuning
    return Flowed(
        total([*settled, terms.where(is_near | (terms.dot(variables.grades) <= plan.last_generator))]), generators
    )


def transformed(
    variables: Variables, terms: Polynomial, generators: list[Polynomial], top: int, plan: SeriesPlan | None = None
) -> Polynomial:
    """A real function of the old variables as a series in the new ones, up to the grade `top`.

    With a `plan`, the terms of the highest grades are limited by its `most_energy` and `floor`, but not by detuning.
    """
    for grade, generator in enumerate(generators, start=3):
        cut = (
            _cut(variables, plan._replace(most_detuning=np.inf, last_generator=0), top, grade)
            if plan
            else Cut(top, top)
        )
        terms = total([terms, _change(variables, terms, generator, cut)])
    return terms


def _cut(variables: Variables, plan: SeriesPlan, top: int, grade: int) -> Cut:
    """A term is needed whatever its detuning only if it enters another bracket, or a generator."""
    whole = max(top - (grade - 2), plan.last_generator)
    return Cut(top, whole, variables.integer_detuning(plan.most_detuning), float(plan.most_energy), float(plan.floor))


def _change(
    variables: Variables,
    terms: Polynomial,
    generator: Polynomial,
    cut: Cut,
    work: Work | None = None,
    from_quadratic: Polynomial | None = None,
) -> Polynomial:
    """The Lie series {f, G} + {{f, G}, G} / 2 + ..., less the first bracket `from_quadratic` of the quadratic part.

    It is summed by Horner's rule, in which the innermost brackets need only the few terms of low grade.
    """
    change = generator.where(np.zeros(generator.size, bool))
    if not generator.size:
        return change
    grades, rise = terms.dot(variables.grades), int(generator.dot(variables.grades)[0]) - 2
    for depth in range(cut.top // rise, 0, -1):
        top = cut.top - depth * rise
        parts = [terms.where(grades <= top), change]
        parts += [from_quadratic.times(1 / (depth + 1))] if from_quadratic and rise + 2 <= top else []
        inner = cut._replace(top=top + rise, whole=top + rise if depth > 1 else cut.whole)
        change = variables.bracket(total(parts), generator.times(1 / depth), inner, work)
        if not cut.floor and change.size > 20_000:  # fewer terms say too little of how dense the series is
            check_growth(variables, change, cut.whole, GRADES_AHEAD)
    return change


# The terms' density is extrapolated over at most this many grades, since a chain's series grows sparser with each.
GRADES_AHEAD = 4


def check_growth(variables: Variables, terms: Polynomial, top: int, ahead: int) -> None:
    """Refuse at once a series that would fill the memory by the grade `top`, if its terms stay as dense as these.

    It looks at most `ahead` grades beyond theirs.
    """
    grades, count = terms.dot(variables.grades), 2 * np.count_nonzero(~variables.cyclic)
    if 0 < (highest := int(grades.max(initial=0))) < top:
        density = np.count_nonzero(grades == highest) / math.comb(highest + count - 1, count - 1)
        expected = density * math.comb(min(top, highest + ahead) + count, count)
        require_memory(expected * (terms.powers.shape[1] + 16), ADVICE)
