"""Transmission by the series, whose order rises until the answer settles; and the warnings for what falls short."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from spectral_gda._barrier.request import BarrierRequest
from spectral_gda._barrier.series.form import SaddleForm
from spectral_gda._barrier.series.orders import orders_to_come
from spectral_gda._barrier.series.states import choose_states
from spectral_gda._barrier.series.sums import SaddleSums, Summed
from spectral_gda._errors import CaseError
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._numerics.orders import TooCostly, Trial, best_trial, raise_order
from spectral_gda._progress import Progress
from spectral_gda._series.cost import SeriesCost
from spectral_gda._series.lie import EXACT_RESONANCE, QUANTUM_CUTOFF, SeriesPlan, flow
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree


class SeriesAnswer(NamedTuple):
    """What one order gives. `thermal` is κ or, if only the saddle's levels were wanted, the same as `partition`."""

    order: int
    level: float
    lowest: float  # the energy at which the ground state's branch ends
    cumulative: Summed
    thermal: Summed
    partition: Summed  # counted from `level`
    log_flux: np.ndarray  # the logarithm of ∫ N exp(−E/kT) dE / kT
    left_out: np.ndarray  # the harmonic Boltzmann weight of the states left out, at each temperature
    level_error: float = 0.0


DEFAULT_TOLERANCE = 1e-7  # relative
# The saddle's lowest level is found to this fraction of ħλ if nothing depends on it, in a third of the time.
LEVEL_TOLERANCE = 1e-5
# The default window, as a fraction of the mean bound quantum, as for the levels.
DEFAULT_WINDOW = 0.1
# The solver picks no order above the first of these. After the second many steps without a gain, the terms are growing
# for good.
HIGHEST_ORDER, PATIENCE = 24, 2
# Nor does it pick an order that is expected to take more products of terms than the first of these times the modes
# squared, or than the second. That is half a second's work for three modes, and a few seconds from ten on.
PRODUCTS, MOST_PRODUCTS = 2e6, 2e8
# Until two orders have been counted, the second is expected to cost this many times the first, for each normal mode.
FIRST_GROWTH = 10
# States count up to this many ħλ above the highest energy, or above the ground state. The P of the next is 1e-13 of it.
STATES_ABOVE = 5
# Order 4 is the first that has a κ below the crossover temperature, so there is no order before it to compare with. Its
# change is measured by weakening its terms by this fraction, for each power of s apart, so that they cannot cancel.
WEAKENED = 0.1
# The order rises no further for a value of whose error the orders to come make less than this fraction.
NEGLIGIBLE_PART = 0.03
# If `order` is given, up to this many further ones are computed for its error, while each takes a fraction of a second.
LOOK_AHEAD, LOOK_AHEAD_PRODUCTS = 3, 1e7


class SaddleSeries:
    """Sums the series at one order after another. With `levels_only`, it gives only the saddle's levels."""

    def __init__(
        self, variables: Variables, request: BarrierRequest, progress: Progress, *, levels_only: bool = False
    ) -> None:
        self._variables, self._request, self._progress, self._levels_only = variables, request, progress, levels_only
        case, bound = variables.case, variables.frequencies[~variables.saddles]
        self._quantum, self._quanta = case.hbar * float(variables.frequencies[variables.saddles][0]), case.hbar * bound
        self._window, self._mode_windows = (request.window or 0.0) / case.hbar, tuple[float, ...]()
        if request.window is None and len(bound):
            # The default must not keep the terms that change a soft mode by one quantum, since those shift the saddle.
            self._window = DEFAULT_WINDOW * float(bound.mean())
            self._mode_windows = tuple(np.minimum(variables.frequencies / QUANTUM_CUTOFF, self._window).tolist())
        is_aside = levels_only and not len(request.kT)
        self._tolerance = case.flow.tolerance or (LEVEL_TOLERANCE if is_aside else DEFAULT_TOLERANCE)
        self._order = request.order or case._truncated_order
        self._degree = min(max(typed_degree(case._hamiltonian), 4), limits.ORDER)
        self._stride = 2 if case._force_field else _stride(variables, self._degree)
        self._cost = SeriesCost(
            self._stride, min(PRODUCTS * variables.dofs**2, MOST_PRODUCTS), FIRST_GROWTH * variables.dofs
        )
        top = variables.hamiltonian(variables.centre[:, None])[0] + variables.hamiltonian.offset
        # Anharmonicity brings states down, so their harmonic excitations must reach a quarter further.
        highest = 1.25 * max(request.energies.max(initial=top) - top, 0.0) + STATES_ABOVE * self._quantum
        self._ensemble = choose_states(self._quanta, highest * bool(len(request.energies)), request.kT.max(initial=0.0))
        self._answers: list[SeriesAnswer] = []  # of each order so far
        self._changes: list[np.ndarray] = []  # what each changed in the `_logarithms`
        self.highest_tried, self.was_interrupted = 0, False

    def solve(self) -> SeriesAnswer:
        """The answer at the order that was asked for, or else at the best one."""
        trials: list[Trial[SeriesAnswer]] = []
        first = min(2 + self._stride, self._order or limits.ORDER)
        try:
            with interruptible():
                if self._order:
                    for order in self._planned_orders(first, self._order):
                        trials.append(self._attempt(order))
                        self._cost.foresee(self._order, with_lower=True)
                else:
                    patience = PATIENCE * self._stride
                    for trial in raise_order(self._attempt, first, max(HIGHEST_ORDER, first), patience=patience):
                        trials.append(trial)
        except KeyboardInterrupt:
            if not trials:
                raise
            self.was_interrupted = True
        except (CaseError, TooCostly):
            if not trials or trials[-1].order < (self._order or 0):
                raise
        self.highest_tried = trials[-1].order
        chosen = [trial for trial in trials if trial.order <= self._order][-1] if self._order else best_trial(trials)
        return self._with_errors([trial.order for trial in trials].index(chosen.order))

    def _planned_orders(self, first: int, wanted: int) -> Iterator[int]:
        """The orders up to the `wanted` one, whose changes give its error, and then those that cost next to nothing."""
        yield from (*range(first, wanted - 1, self._stride), wanted)
        last = min(wanted + LOOK_AHEAD * self._stride, (self._variables.case._truncated_order or limits.ORDER) + 1)
        further = range(wanted + self._stride, last + 1, self._stride)
        yield from takewhile(lambda order: order < 6 or self._cost.expected(order) < LOOK_AHEAD_PRODUCTS, further)

    def _attempt(self, order: int) -> Trial[SeriesAnswer]:
        variables, stage = self._variables, f"order {order}"
        self._progress(stage, 0.0)
        most = np.inf if order <= max(self._order or 0, 5) else self._cost.limit
        work = Work(most, self._cost.expected(order), self._progress, stage)
        detuning = max(QUANTUM_CUTOFF * self._window, EXACT_RESONANCE * order * variables.frequencies.max())
        plan = SeriesPlan(order, self._window, order // 2 + 1, detuning, mode_windows=self._mode_windows)
        flowed = flow(variables, plan, work)
        self._cost.record(order, work.products)
        form = SaddleForm(
            variables, flowed.hamiltonian, self._answers[-1].order if self._answers else 2, self._ensemble
        )
        answer = self._summed(form, order)
        if self._answers:
            change = self._change(answer, self._answers[-1])
        else:
            weakened = [self._summed(form, order, weights) for weights in 1 - WEAKENED * np.eye(3)]
            change = np.sum([self._change(answer, each) for each in weakened], axis=0) / WEAKENED
        self._answers.append(answer)
        self._changes.append(change)
        answer = self._with_errors(len(self._answers) - 1)
        sums, of_level = (answer.cumulative, answer.thermal), [answer.level_error / self._quantum]
        errors = np.concatenate([*(each.relative(each.errors) for each in sums), of_level])
        removable = np.concatenate([*(each.relative(each.orders) for each in sums), of_level])
        shortfall = float(np.log(np.clip(errors, self._tolerance, 10.0) / self._tolerance).mean())
        is_enough = (errors <= self._tolerance) | (removable < NEGLIGIBLE_PART * errors)
        # It takes three terms to see how the series goes on, and they must have met the formula's highest power.
        is_settled = is_enough.all() and len(self._answers) > 2 and order >= self._degree
        next_order = order if is_settled else self._cost.affordable(order + self._stride)
        # The estimates of the first orders are the least sure, so a higher one is preferred unless it is clearly worse.
        return Trial(answer, order, shortfall - 0.05 * order, next_order)

    def _summed(self, form: SaddleForm, order: int, weights: np.ndarray | float = 1.0) -> SeriesAnswer:
        request, wants_kappa = self._request, len(self._request.kT) and not self._levels_only
        lowest = -np.inf if wants_kappa else request.energies.min(initial=np.inf)
        table = form.tabulated(max(lowest, request.threshold), weights)
        if not len(table.kept):
            raise CaseError(
                f"At order {order} even the energy of the saddle's lowest state does not rise with the unstable "
                "action. The barrier is too low or too anharmonic for a series."
            )
        sums = SaddleSums(table, self._ensemble, self._quantum, request)
        partition = sums.partition()
        thermal, log_flux = sums.kappa() if wants_kappa else (partition, np.zeros(0))
        left_out = sums.left_out_weights()
        return SeriesAnswer(order, sums.level, sums.lowest, sums.cumulative(), thermal, partition, log_flux, left_out)

    @np.errstate(divide="ignore", invalid="ignore")
    def _logarithms(self, answer: SeriesAnswer) -> np.ndarray:
        """Those of N, of `thermal` and of the whole partition function; and last the lowest level over ħλ."""
        partition = np.log(answer.partition.values) - answer.level / self._request.kT
        thermal = partition if self._levels_only else np.log(answer.thermal.values)
        return np.concatenate([np.log(answer.cumulative.values), thermal, partition, [answer.level / self._quantum]])

    @np.errstate(invalid="ignore")
    def _change(self, answer: SeriesAnswer, other: SeriesAnswer) -> np.ndarray:
        """How far two answers' `_logarithms` are apart. Where only one reaches an energy, that counts as e³."""
        return np.asarray(np.nan_to_num(np.abs(self._logarithms(answer) - self._logarithms(other)), posinf=3.0))

    def _with_errors(self, place: int) -> SeriesAnswer:
        """One of the answers, with the error of stopping at its order added to its others.

        Each order that H determines has an estimate of its own error, and its distance from this one adds to that.
        """
        answer, exact_to = self._answers[place], self._variables.case._truncated_order
        known = sum(each.order <= (exact_to or np.inf) + 1 for each in self._answers)
        judge = known - 1 if self._order else place
        errors = orders_to_come(np.array(self._changes[: judge + 1])) + self._change(answer, self._answers[judge])
        if not self._order and place + 1 < known:  # a series that has begun to grow errs by up to twice its next term
            errors = np.maximum(errors, 2 * self._changes[place + 1])
        sums = answer.cumulative, answer.thermal, answer.partition
        *relative, of_level = np.split(errors, np.cumsum([len(each.values) for each in sums]))
        cumulative, thermal, partition = (
            each._replace(orders=each.values * np.expm1(np.minimum(part, 100.0)))
            for each, part in zip(sums, relative, strict=True)
        )
        level_error = float(of_level[0] * self._quantum + 8 * np.spacing(abs(answer.level)))
        return answer._replace(cumulative=cumulative, thermal=thermal, partition=partition, level_error=level_error)


def _stride(variables: Variables, degree: int) -> int:
    """The step from one order that adds to the energies to the next. It is 2, but for an H such as p² − x² + x⁸."""
    grades = variables.expanded(variables.hamiltonian, degree).dot(variables.grades)
    return int(np.lcm(np.gcd.reduce(grades[grades > 2] - 2) or 1, 2))
