"""How far the levels of a series may be off, from its last terms; and which cannot be trusted.

The factors of the estimate are empirical. `tests/quantum/field_sweep.py` compares it with the true errors.
"""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.search import HELD_WEIGHT, Levels
from spectral_gda._quantum.series.hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.states import NEGLECTED_WEIGHT


def shifts_by(hamiltonian: SeriesHamiltonian, order: int, levels: Levels) -> np.ndarray:
    """What the terms of one order add to the energies and to the excitations (kind, level).

    The parts from a level's states may cancel by chance, so their moduli are summed.
    """
    held = np.abs(levels.vectors).max(axis=1) ** 2 > NEGLECTED_WEIGHT
    vectors = levels.vectors[held]
    parts = vectors.conj() * (hamiltonian.part(order).matrix(levels.basis[held]) @ vectors)
    return np.asarray(np.abs([parts, parts - parts[:, 0].sum() * np.abs(vectors) ** 2]).sum(axis=1))


LAST_ORDERS = 3  # the rest of the series is extrapolated from this many orders, since any one may be small by chance
SHIFT_SAFETY = 1.5  # the factor on the shifts by states and terms that were left out, which are known only roughly


def series_errors(hamiltonian: SeriesHamiltonian, levels: Levels, typed: Polynomial) -> np.ndarray:
    """The errors (kind, level) of the energies and of the excitations.

    They are the orders to come, and the shifts by whatever was left out. `typed` is H up to the degree of its formula.
    """
    order, weights = hamiltonian.plan.order, np.abs(levels.vectors) ** 2
    orders = range(order, 1 + hamiltonian.stride, -hamiltonian.stride)[:LAST_ORDERS] or [order]
    shifts = np.array([shifts_by(hamiltonian, each, levels) for each in orders])
    # A level is no better than those that mix the same states.
    beyond = _orders_to_come(np.maximum(shifts, shifts @ weights.T @ weights))
    left_out = levels.error + _unseen_terms(hamiltonian, levels, typed)
    return np.asarray(beyond + SHIFT_SAFETY * (left_out + left_out[0]))


def _unseen_terms(hamiltonian: SeriesHamiltonian, levels: Levels, typed: Polynomial) -> np.ndarray:
    """The shifts by terms of H that are too high for this order to have seen, so that its last terms cannot show them.

    A term above the order has not acted at all. One of grade g above 4 acts in second order only from order 2g − 2 on.
    """
    grades, order, vectors = typed.dot(hamiltonian.variables.grades), hamiltonian.plan.order, levels.vectors
    terms = typed.where((grades > 4) & (2 * grades - 2 > order))
    pairs, values = Operator(terms).elements(levels.basis)
    second = (np.abs(pairs.matrix(values, len(vectors)) @ vectors) ** 2).sum(axis=0)
    first = np.abs(Operator(typed.where(grades > order)).diagonal(levels.basis)) @ np.abs(vectors) ** 2
    return np.asarray(hamiltonian.hbar * (first + second / hamiltonian.frequencies.mean()))


# Order 4 alone tells nothing of how the series falls, so its error is taken to be this fraction of its own shift. The
# stretches of water need 0.25.
AFTER_FOURTH = 0.35
# A shift below this fraction of the median level's is an accident, and counts as that large.
TYPICAL_FRACTION = 0.1
# The next shift is taken to be at least this fraction of the last, however fast two or three of them have fallen.
LEAST_RATIOS = 0.05, 0.004
TAIL_SAFETY = 4  # the factor on the next shift, for the orders after it and for the scatter of the extrapolation


def _orders_to_come(shifts: np.ndarray) -> np.ndarray:
    """The rest of the series, from the shifts (order, kind, level) of its last orders, the highest first."""
    if len(shifts) == 1:
        return np.asarray(AFTER_FOURTH * np.maximum(shifts[0], np.median(shifts[0, 1])))
    steps, sizes = len(shifts) - 1, np.linalg.norm(shifts, axis=2, keepdims=True)

    def rate(last: np.ndarray, first: np.ndarray) -> np.ndarray:
        return np.asarray((np.minimum(last, first) / (first + np.finfo(float).tiny)) ** (1 / steps))

    # Any one shift may be small by chance, so the earlier ones are carried forward, and the largest counts.
    ratio = rate(sizes[0], sizes[-1])
    last = (shifts * ratio ** np.arange(len(shifts))[:, None, None]).max(axis=0)
    last = np.maximum(last, TYPICAL_FRACTION * np.median(last[1]))
    # The ratios of an asymptotic series grow, so the last one counts too.
    ratio = np.maximum(np.maximum(ratio, rate(last, shifts[-1])), rate(sizes[0], sizes[1]) ** steps)
    ratio = np.maximum(ratio, LEAST_RATIOS[steps - 1])
    return np.asarray(TAIL_SAFETY * last * ratio)


# A level is flagged if its error is above this fraction of the largest quantum that it holds, and of the mean quantum.
FLAGGED_ERROR = 0.02


def coarse_levels(solution: LevelSolution, quanta: np.ndarray) -> np.ndarray:
    """Flags for the levels whose errors are too large, beside the modes' `quanta`."""
    largest = np.maximum(_excited_modes(solution.levels) * quanta, quanta.mean()).max(axis=1)
    return np.asarray(solution.error > FLAGGED_ERROR * largest)


def _excited_modes(levels: Levels) -> np.ndarray:
    """Flags (level, mode) for the modes in which each level has quanta."""
    return np.asarray((np.abs(levels.vectors.T) ** 2 @ levels.basis) > HELD_WEIGHT)


def flag_series(solution: LevelSolution, highest: SeriesHamiltonian, tolerance: float | None) -> None:
    """Flag the levels that have not settled, or that miss the `tolerance` that the case gives.

    `highest` is the highest order that was computed, which need not be the solution's.
    """
    order, excited = solution.order, _excited_modes(solution.levels)
    coarse = coarse_levels(solution, highest.hbar * highest.frequencies)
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
    """The mode whose fundamental the last order moves most, if that is notable and more than the one before did.

    It comes with the shifts by the order before the last, and by the last.
    """
    if (order := hamiltonian.plan.order) < 2 + 2 * hamiltonian.stride:
        return None
    dofs = len(hamiltonian.frequencies)
    states = np.eye(dofs + 1, dofs, -1, dtype=np.int64)
    energies = np.array(
        [hamiltonian.part(each, only_mean=True).diagonal(states) for each in (order - hamiltonian.stride, order)]
    )
    before, after = energies[:, 1:] - energies[:, :1]
    relative = np.abs(after) * (np.abs(after) > np.abs(before)) / (hamiltonian.hbar * hamiltonian.frequencies)
    mode = int(relative.argmax())
    return (mode, before[mode], after[mode]) if relative[mode] > FLAGGED_ERROR else None
