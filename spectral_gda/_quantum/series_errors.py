"""How far the levels of a series may be off, from its last terms; and which cannot be trusted."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.search import STATE_SHARE, Levels
from spectral_gda._quantum.series_hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.solution import LevelSolution

# The error of a series. `tests/quantum/field_sweep.py` checks that it stays above the true one.
LAST_ORDERS, SERIES_SAFETY = 3, 4  # the orders from which the next is foreseen, and the factor on that
LEAST_RATIOS = 0.05, 0.004  # of the next shift to the last, however fast two or three of them have fallen
TYPICAL = 0.1  # of the median level's shift: a smaller one is an accident
AFTER_FOURTH = 0.35  # of the shift of order 4, which alone tells no ratio. Water's stretches need 0.25
COARSE_SERIES = 0.02  # of the largest quantum that a level holds, or of the mean one: an error that is flagged
# The estimate of the terms in ħ². `tests/quantum/sweep.py` checks that it stays above the true error.
SAFETY = 1.5  # on the terms through second order, and on the shifts: without either, some true errors reach it
NEGLECTED_WEIGHT = 2e-5  # in all, that is not worth a flow of S


def shifts_by(hamiltonian: SeriesHamiltonian, order: int, levels: Levels) -> np.ndarray:
    """What the terms of one order add to the energies and to the excitations (kind, level).

    The parts from a level's states may cancel by chance, so their moduli are summed.
    """
    held = np.abs(levels.vectors).max(axis=1) ** 2 > NEGLECTED_WEIGHT
    vectors = levels.vectors[held]
    parts = vectors.conj() * (hamiltonian.part(order).matrix(levels.basis[held]) @ vectors)
    return np.asarray(np.abs([parts, parts - parts[:, 0].sum() * np.abs(vectors) ** 2]).sum(axis=1))


def series_errors(hamiltonian: SeriesHamiltonian, levels: Levels, typed: Polynomial) -> np.ndarray:
    """The errors (kind, level) of the energies and of the excitations. `typed` is H up to its own degree."""
    order, weights = hamiltonian.plan.order, np.abs(levels.vectors) ** 2
    orders = range(order, 1 + hamiltonian.stride, -hamiltonian.stride)[:LAST_ORDERS] or [order]
    shifts = np.array([shifts_by(hamiltonian, each, levels) for each in orders])
    # A level is no better than those that mix the same states.
    beyond = _foreseen(np.maximum(shifts, shifts @ weights.T @ weights))
    left_out = levels.error + _unseen(hamiltonian, levels, typed)
    return np.asarray(beyond + SAFETY * (left_out + left_out[0]))


def _unseen(hamiltonian: SeriesHamiltonian, levels: Levels, typed: Polynomial) -> np.ndarray:
    """The shifts by the terms of H beyond the fourth degree that have not yet acted, or not by their squares."""
    grades, order, vectors = typed.dot(hamiltonian.variables.grades), hamiltonian.plan.order, levels.vectors
    terms = typed.where((grades > 4) & (2 * grades - 2 > order))
    pairs, values = Operator(terms).elements(levels.basis)
    second = (np.abs(pairs.matrix(values, len(vectors)) @ vectors) ** 2).sum(axis=0)
    first = np.abs(Operator(typed.where(grades > order)).diagonal(levels.basis)) @ np.abs(vectors) ** 2
    return np.asarray(hamiltonian.hbar * (first + second / hamiltonian.frequencies.mean()))


def _foreseen(shifts: np.ndarray) -> np.ndarray:
    """The rest of the series, from the shifts (order, kind, level) of its last orders, the highest first."""
    if len(shifts) == 1:
        return np.asarray(AFTER_FOURTH * np.maximum(shifts[0], np.median(shifts[0, 1])))
    steps, sizes = len(shifts) - 1, np.linalg.norm(shifts, axis=2, keepdims=True)

    def rate(last: np.ndarray, first: np.ndarray) -> np.ndarray:
        return np.asarray((np.minimum(last, first) / (first + np.finfo(float).tiny)) ** (1 / steps))

    # Any one shift may be small by chance, so the earlier ones are carried forward, and the largest counts.
    ratio = rate(sizes[0], sizes[-1])
    last = (shifts * ratio ** np.arange(len(shifts))[:, None, None]).max(axis=0)
    last = np.maximum(last, TYPICAL * np.median(last[1]))
    # The ratios of an asymptotic series grow, so the last one counts too.
    ratio = np.maximum(np.maximum(ratio, rate(last, shifts[-1])), rate(sizes[0], sizes[1]) ** steps)
    ratio = np.maximum(ratio, LEAST_RATIOS[steps - 1])
    return np.asarray(SERIES_SAFETY * last * ratio)


def flag_series(solution: LevelSolution, highest: SeriesHamiltonian, tolerance: float | None) -> None:
    """`highest` is the highest order that was computed, which need not be the solution's."""
    levels, order = solution.levels, solution.order
    excited = (np.abs(levels.vectors.T) ** 2 @ levels.basis) > STATE_SHARE
    quanta = highest.hbar * highest.frequencies
    coarse = solution.error > COARSE_SERIES * np.maximum(excited * quanta, quanta.mean()).max(axis=1)
    if (floppy := _floppy_mode(highest)) is not None:
        mode, before, after = floppy
        name = highest.variables.case.coordinates[mode].name
        solution.flag(
            coarse | excited[:, mode],
            f"the series diverges along the floppy mode {name}. Order {highest.plan.order} moves its fundamental by "
            f"{after:.3g}, and the order before by {before:.3g}. The error may reach {{error}}. Leave that mode out, "
            "or treat it variationally.",
        )
    advice = "Higher orders are no better." if highest.plan.order > order else "Try a higher `order`."
    solution.flag(coarse, f"the series has not settled at order {order}, and may be off by {{error}}. {advice}")
    if tolerance:
        message = f"at order {order} the error may reach {{error}}, which is above the `tolerance`. {advice}"
        solution.flag(solution.error > tolerance, message)


def _floppy_mode(hamiltonian: SeriesHamiltonian) -> tuple[int, float, float] | None:
    """The mode whose fundamental the last order moves most, if that is notable and more than the one before did."""
    if (order := hamiltonian.plan.order) < 2 + 2 * hamiltonian.stride:
        return None
    dofs = len(hamiltonian.frequencies)
    states = np.eye(dofs + 1, dofs, -1, dtype=np.int64)
    energies = np.array(
        [hamiltonian.part(each, only_mean=True).diagonal(states) for each in (order - hamiltonian.stride, order)]
    )
    before, after = energies[:, 1:] - energies[:, :1]
    shares = np.abs(after) * (np.abs(after) > np.abs(before)) / (hamiltonian.hbar * hamiltonian.frequencies)
    mode = int(shares.argmax())
    return (mode, before[mode], after[mode]) if shares[mode] > COARSE_SERIES else None
