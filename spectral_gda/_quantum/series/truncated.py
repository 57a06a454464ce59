"""The series of a truncated force field: how far the molecule's levels may be from it, and which cannot be trusted.

The last terms of the series say little of that. For a Morse bond order 4 is exact, however large its terms are, because
the missing constants cancel all that higher orders would add. So the estimate rests on what does show the next order:

- how much a level depends on the window, on which the sum of all orders does not depend;
- how far the quartic constants are from those of Morse bonds;
- from order 6 on, what the last order changed.

The factors were set on the seeds below 600 of `tests/molecules/sweep.py`, and on 19 small molecules with GFN2-xTB.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spectral_gda._molecules.softness import LARGE_SHIFT, Softness
from spectral_gda._molecules.terms import matching_order, without_frozen_terms
from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._quantum.search import HELD_WEIGHT, Levels
from spectral_gda._quantum.series.errors import SHIFT_SAFETY, coarse_levels
from spectral_gda._quantum.series.hamiltonian import frequency_shells
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._series.lie import QUANTUM_CUTOFF, SeriesPlan, term_windows
from spectral_gda._series.variables import Variables

# The factors on a level's changes with the window, and with the last order.
WINDOW_FACTOR, LAST_ORDER_FACTOR = 2.9, 0.08
# The factors on the three products in `_next_order`, and on the departure for each further two orders.
NET_FACTOR, MORSE_FACTOR, OWN_FACTOR, ORDER_FACTOR = 0.3, 1.9, 0.4, 4.3
# The estimate of the next order has no bound where a soft mode's constants are large. It is held to this fraction of
# the shift by order 4, since a series that is of any use errs by less than its last term.
MOST_OF_FOURTH = 0.3
# A bond that is Morse's to the fourth degree need not be so beyond. Its departure counts as at least this fraction.
LEAST_DEPARTURE = 0.005
# The moments of inertia change as the molecule vibrates, and the Coriolis terms leave that out. In bent triatomics, a
# quantum of frequency ω is then off by up to this factor times Σ B² / ω.
INERTIA_FACTOR = 2.0


class TruncatedField:
    """What the series must know of a truncated field, beyond its H."""

    def __init__(self, table: dict[str, Any], variables: Variables) -> None:
        self._table, self._variables, self._softness = without_frozen_terms(table), variables, Softness(table)
        self._shells = frequency_shells(variables.frequencies)
        shells = self._shells.tolist()
        # The most modes that one constant holds, if the partners of a degenerate mode count as one.
        self._most_modes = max((len({shells[mode - 1] for mode in row[:-1]}) for row in table["constants"]), default=0)

    def trusted_terms(self, terms: Polynomial, plan: SeriesPlan) -> Polynomial:
        """The flowed H, without the couplings of its highest grades that the field cannot vouch for.

        Those are the couplings outside their modes' windows; those that change a floppy mode's quanta, since the
        energies of its states are unknown; and those of more modes than were computed, which lack their own constant.
        """
        variables, dofs = self._variables, self._variables.dofs
        is_doubtful = abs(terms.dot(variables.rates)) > QUANTUM_CUTOFF * term_windows(variables, terms, plan)
        is_doubtful |= variables.modes_of(terms)[:, self._softness.is_floppy].any(axis=1)
        if self._most_modes <= (computed := plan.order // 2 + 1):
            holds = (terms.powers[:, :dofs] | terms.powers[:, dofs:-1]) > 0
            shells_held = sum(holds[:, self._shells == shell].any(axis=1) for shell in np.unique(self._shells))
            is_doubtful |= shells_held > computed
        return terms.where(~is_doubtful | (terms.dot(variables.grades) <= plan.last_generator))

    def errors(self, order: int, levels: Levels, other_window: np.ndarray, lower_order: np.ndarray) -> np.ndarray:
        """The errors (kind, level) of the energies and of the excitations.

        The last two arguments are the levels' energies with another window, and two orders lower. A NaN adds nothing.
        """

        def changes(others: np.ndarray) -> np.ndarray:
            shifts = levels.energy - others
            return np.asarray(np.nan_to_num(abs(np.array([shifts, shifts - shifts[0]]))))

        ground, excitations = self._missing_shifts(order, levels.basis)
        missing = excitations @ abs(levels.vectors) ** 2
        errors = WINDOW_FACTOR * changes(other_window)
        errors += LAST_ORDER_FACTOR * changes(lower_order) + [missing + ground, missing]
        return np.asarray(errors + SHIFT_SAFETY * (levels.error + levels.error[0]))

    def _missing_shifts(self, order: int, states: np.ndarray) -> tuple[float, np.ndarray]:
        """How far the terms that are missing may move the ground state, and the excitation of each state."""
        omega, x = self._softness.frequencies, self._softness.anharmonicities
        sizes = self._next_order(order, np.vstack([np.zeros_like(states[:1]), states]) + 0.5)
        # Any one shift of order 4 may be small by chance, so each quantum counts for that of a typical fundamental.
        typical = np.median(abs(x.diagonal() + x.sum(axis=0))) / 2
        fourth = np.maximum(abs(((states + 1) @ x * states).sum(axis=1)) / 2, typical * states.sum(axis=1))
        ground = min(sizes[0], MOST_OF_FOURTH * abs(x).sum() / 8)
        excitations = np.minimum(sizes[1:] - sizes[0], MOST_OF_FOURTH * fourth)
        rotation = np.square(self._table["rotational_constants"]).sum() if self._table["coriolis"] else 0.0
        inertia = INERTIA_FACTOR * rotation / omega
        return float(ground + inertia.sum() / 2), excitations + states @ inertia

    def _next_order(self, order: int, actions: np.ndarray) -> np.ndarray:
        """The likely size of the next order's energy, at some actions J (state, mode).

        Order 6 is Σ_i J_i a_i b_i / ω_i, in which a_i and b_i are each a change of the frequency ω_i with the actions.
        It vanishes for Morse bonds, so one of the two is taken from the quartic constants' departure from theirs.

        A torsion's constants are huge in straight coordinates, but cancel each other at every order. So no constant
        counts for more than the net anharmonicity that it belongs to.
        """
        omega, net = self._softness.frequencies, abs(self._softness.anharmonicities)
        morse = self._softness.morse_quartic()
        departure = self._softness.quartic - morse

        def changes(quartic: np.ndarray) -> np.ndarray:
            slopes = abs(np.einsum("ijj->ij", quartic)) * (2 - np.eye(len(omega))) / 8  # ∂ω_j/∂J_i
            return np.asarray(actions @ np.minimum(slopes, net))

        sizes = np.linalg.norm(np.einsum("iik->ik", departure), axis=1) / 8
        own_departure = actions * np.clip(sizes, LEAST_DEPARTURE * net.diagonal(), net.sum(axis=0))
        products = NET_FACTOR * (actions @ net) * changes(departure)
        products += own_departure * (MORSE_FACTOR * changes(morse) + OWN_FACTOR * own_departure)
        further = (ORDER_FACTOR * own_departure / omega) ** (order // 2 - 2)
        return np.asarray((actions * products * further / omega).sum(axis=1))

    def flag(self, solution: LevelSolution) -> None:
        """Flag the levels that hold too much of a floppy mode, and those whose errors are large."""
        softness, levels = self._softness, solution.levels
        spoilt = abs(levels.vectors.T) ** 2 @ softness.too_anharmonic(levels.basis) > HELD_WEIGHT
        for mode in np.flatnonzero(spoilt.any(axis=0)).tolist():
            cause = (
                f"its own anharmonicity moves its fundamental by {softness.shifts[mode]:.0%}"
                if softness.shifts[mode] > LARGE_SHIFT
                else f"the field has a barrier along it that is only {softness.barriers[mode]:.2g} of its quanta high"
            )
            name = f"the floppy mode q{mode + 1}" if softness.is_floppy[mode] else f"the mode q{mode + 1}"
            reason = (
                f"a Taylor series cannot follow {name} so far, since {cause}. The error may be well above {{error}}. "
                "A torsion or an inversion needs a potential of its own, over its whole range."
            )
            solution.flag(spoilt[:, mode], reason, again=True)
        is_early = solution.order < matching_order(self._table)
        advice = "Try a higher `order`." if is_early else "A field of a higher degree may do better."
        reason = f"at order {solution.order} the terms that are missing may move it by {{error}}. {advice}"
        solution.flag(coarse_levels(solution, self._variables.frequencies), reason)
        if tolerance := self._variables.case.flow.tolerance:
            solution.flag(solution.error > tolerance, f"the error may reach {{error}}, above the `tolerance`. {advice}")
