"""Levels from the quantum normal form, whose order rises until they settle."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._numerics.orders import Trial, best_trial, raise_order
from spectral_gda._progress import Progress
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.search import STATE_SHARE, Levels, Search
from spectral_gda._quantum.series_errors import COARSE_SERIES, LAST_ORDERS, flag_series, series_errors, shifts_by
from spectral_gda._quantum.series_hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.series_states import series_moments
from spectral_gda._quantum.solution import LevelSolution, reported_errors
from spectral_gda._quantum.well import require_minimum
from spectral_gda._series.cost import SeriesCost
from spectral_gda._series.lie import EXACT, QUANTUM_REACH, SeriesPlan, flow
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree

SERIES_TOLERANCE = 1e-6  # by default, in quanta
WINDOW = 0.1  # of the mean frequency. A narrower one lets small divisors in, and a wider one needs a larger basis
HIGHEST, PATIENCE = 30, 3  # the last order, and the steps without a gain after which the terms grow for good
# The products expected of an order that the solver picks, for each mode squared and at most: a second for three modes,
# and ten from twelve on.
PRODUCTS, MOST_PRODUCTS = 2e6, 3e8
FIRST_GROWTH = 10  # of the cost from order 4 to order 6, for each mode
LONG_STEP, RATE = 2.0, 3e7  # seconds from which a step says what it will cost, and the least products a second
HEAD_START = 0.2  # in the logarithm of the error, for each order: the estimates scatter more than the errors do
LOST = 100  # quanta, by which a level that an order loses is taken to be off
BASIS_SHARE = 0.01  # of the last order's error, that the basis may add
# Products below a floor are dropped, once an order has more than are free. The floor is a share of the basis's error.
FREE_PRODUCTS, FLOOR = 3e7, 1e-3


class _LevelsAtOrder(NamedTuple):
    """The levels at one order."""

    hamiltonian: SeriesHamiltonian
    levels: Levels | None
    errors: np.ndarray  # (kind, level), of the energies and the excitations
    rate: float  # products a second


class RisingOrder:
    """`order` and `window` are those that the user gave, if any."""

    def __init__(
        self, case: Case, request: LevelRequest, order: int | None, window: float | None, progress: Progress
    ) -> None:
        self._variables = variables = Variables(case, quantum=True)
        require_minimum(case, np.where(variables.saddles, -1.0, variables.frequencies))
        self._request, self._order, self._progress = request, order, progress
        self._window = WINDOW * float(variables.frequencies.mean()) if window is None else window / case.hbar
        self._quantum = case.hbar * float(variables.frequencies.min())
        self._tolerance = case.flow.tolerance or SERIES_TOLERANCE * self._quantum
        degree = max(typed_degree(case._hamiltonian), 4)
        if degree > limits.ORDER:
            raise CaseError(
                f'H has terms of degree {degree}, and a series ends at {limits.ORDER}; take method = "tori"'
            )
        self._typed = variables.expanded(variables.hamiltonian, degree)
        grades = self._typed.dot(variables.grades)
        # With x⁸ alone, only every sixth order has terms. An odd degree acts on the levels by its square.
        self._stride = int(np.lcm(np.gcd.reduce(grades[grades > 2] - 2) or 1, 2))
        budget = min(PRODUCTS * variables.dofs**2, MOST_PRODUCTS)
        self._cost = SeriesCost(self._stride, budget, FIRST_GROWTH * variables.dofs)
        self._trials: list[Trial[_LevelsAtOrder]] = []
        self.was_interrupted = False

    def solve(self) -> LevelSolution | None:
        """None if no order has even a ground level."""
        trials, first = self._trials, 2 + self._stride
        try:
            with interruptible():
                if self._order:  # the lower orders cost little, and tell this one what it may leave out
                    for order in (*range(first, self._order, self._stride), self._order):
                        trials.append(self._attempt(order))
                else:
                    patience = PATIENCE * self._stride
                    for trial in raise_order(self._attempt, min(first, limits.ORDER), HIGHEST, patience=patience):
                        trials.append(trial)
        except KeyboardInterrupt:
            if not trials:
                raise
            self.was_interrupted = True
        step = (trials[-1] if self._order else best_trial(trials)).result
        return None if step.levels is None else self._solution(step, step.levels)

    def _shortfall(self, errors: np.ndarray) -> float:
        """The mean logarithm of the errors over the tolerance. A lost level counts as off by its whole well."""
        errors = reported_errors(*errors)
        lost = max(self._request.count - len(errors), 0)
        errors = np.append(np.fmin(errors, self._quantum), np.full(lost, LOST * self._quantum))
        return float(np.log(np.maximum(errors / self._tolerance, 1.0)).mean())

    def _attempt(self, order: int) -> Trial[_LevelsAtOrder]:
        variables, trials, began = self._variables, self._trials, time.perf_counter()
        last, expected = trials[-1].result if trials else None, self._cost.expected(order)
        stage = f"order {order}"
        if last and (seconds := expected / max(last.rate, RATE)) > LONG_STEP:
            stage += f", about {seconds:.0f} s"
        self._progress(stage, 0.0)
        work = Work(np.inf if self._order else self._cost.limit, expected, self._progress, stage)

        # An order need only be better than the one before it.
        known = float(np.median(last.errors[1])) if last and last.levels else self._quantum * COARSE_SERIES
        tolerance = max(self._tolerance, BASIS_SHARE * min(known, self._quantum * COARSE_SERIES))
        floor = FLOOR * tolerance / variables.unit if last and expected > FREE_PRODUCTS else 0.0
        reach = max(QUANTUM_REACH * self._window, EXACT * order * variables.frequencies.max())
        plan = SeriesPlan(order, self._window, order // 2 + 1, reach, self._load() + reach, floor)
        hamiltonian = SeriesHamiltonian(variables, plan, flow(variables, plan, work), tolerance, self._stride)
        seconds, levels = time.perf_counter() - began, Search(hamiltonian, self._request).run()
        errors = np.empty((2, 0)) if levels is None else series_errors(hamiltonian, levels, self._typed)
        step, shortfall = _LevelsAtOrder(hamiltonian, levels, errors, work.products / seconds), self._shortfall(errors)
        # It takes three terms to see how the series goes on.
        is_settled = len(trials) + 1 >= LAST_ORDERS and shortfall == 0
        self._cost.record(order, work.products)
        next_order = order if is_settled else self._cost.affordable(min(order + self._stride, HIGHEST))
        return Trial(step, order, shortfall - HEAD_START * order, next_order)

    def _load(self) -> float:
        """The highest harmonic excitation of a state that matters to the levels, as a frequency."""
        frequencies, request = self._variables.frequencies, self._request
        loads = [0.0 if request.states is None else (request.states @ frequencies).max()]
        for levels in filter(None, (trial.result.levels for trial in self._trials)):
            held = np.abs(levels.vectors).max(axis=1) ** 2 > STATE_SHARE
            loads.append((levels.basis[held] @ frequencies).max(initial=0.0))
        return float(max(loads)) if len(loads) > 1 or request.states is not None else np.inf

    def _solution(self, step: _LevelsAtOrder, levels: Levels) -> LevelSolution:
        variables, errors, order = self._variables, step.errors, step.hamiltonian.plan.order
        highest = self._trials[-1].result.hamiltonian
        if order < highest.plan.order:  # a series that has begun to grow errs by about its first omitted term
            errors = np.maximum(errors, shifts_by(highest, order + self._stride, levels))
        solution = LevelSolution(
            "series",
            order,
            variables.modes,
            self._window**-2 if self._window else np.inf,
            self._tolerance,
            levels,
            errors[0],
            errors[1],
            partial(series_moments, step.hamiltonian, levels),
        )
        flag_series(solution, highest, variables.case.flow.tolerance)
        solution.flag_missing(self._request)
        if self.was_interrupted:
            solution.warnings.append(f"Interrupted: these are the levels of order {order}.")
        return solution
