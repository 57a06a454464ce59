"""Levels from the quantum normal form, whose order rises until they settle."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input import limits
from spectral_gda._input.case import Case
from spectral_gda._input.expression import typed_degree
from spectral_gda._io.interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.request import Request
from spectral_gda._quantum.search import Levels, Search
from spectral_gda._quantum.series_errors import flag_series, series_errors, shifts_by
from spectral_gda._quantum.series_hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.series_states import series_moments
from spectral_gda._quantum.solution import Solution, reported_errors
from spectral_gda._quantum.well import require_minimum
from spectral_gda._series.lie import Plan, flow
from spectral_gda._series.orders import Orders, Trial
from spectral_gda._series.thresholds import EXACT, QUANTUM_REACH
from spectral_gda._series.variables import Variables
from spectral_gda._sweep.options import Reporter


class _Step(NamedTuple):
    """The levels at one order."""

    hamiltonian: SeriesHamiltonian
    levels: Levels | None
    errors: np.ndarray  # (kind, level), of the energies and the excitations
    rate: float  # products a second


class RisingOrder:
    """`order` and `window` are those that the user gave, if any."""

    def __init__(
        self, case: Case, request: Request, order: int | None, window: float | None, progress: Reporter
    ) -> None:
        self._variables = variables = Variables(case, quantum=True)
        require_minimum(case, np.where(variables.saddles, -1.0, variables.frequencies))
        self._request, self._order, self._progress = request, order, progress
        self._window = thresholds.WINDOW * float(variables.frequencies.mean()) if window is None else window / case.hbar
        self._quantum = case.hbar * float(variables.frequencies.min())
        self._tolerance = case.flow.tolerance or thresholds.SERIES_TOLERANCE * self._quantum
        degree = max(typed_degree(case._hamiltonian), 4)
        if degree > limits.ORDER:
            raise CaseError(
                f'H has terms of degree {degree}, and a series ends at {limits.ORDER}; take method = "tori"'
            )
        self._typed = variables.expanded(variables.hamiltonian, degree)
        grades = self._typed.dot(variables.grades)
        # With x⁸ alone, only every sixth order has terms. An odd degree acts on the levels by its square.
        self._stride = int(np.lcm(np.gcd.reduce(grades[grades > 2] - 2) or 1, 2))
        budget = min(thresholds.PRODUCTS * variables.dofs**2, thresholds.MOST_PRODUCTS)
        self._orders: Orders[_Step] = Orders(self._stride, budget, thresholds.FIRST_GROWTH * variables.dofs)
        self.was_interrupted = False

    def solve(self) -> Solution | None:
        """None if no order has even a ground level."""
        orders, first = self._orders, 2 + self._stride
        try:
            with interruptible():
                if self._order:  # the lower orders cost little, and tell this one what it may leave out
                    for order in (*range(first, self._order, self._stride), self._order):
                        orders.trials.append(self._attempt(order, np.inf))
                else:
                    patience = thresholds.PATIENCE * self._stride
                    orders.rise(self._attempt, min(first, limits.ORDER), thresholds.HIGHEST, patience)
        except KeyboardInterrupt:
            if not orders.trials:
                raise
            self.was_interrupted = True
        step = (orders.trials[-1] if self._order else orders.best).result
        return None if step.levels is None else self._solution(step, step.levels)

    def _shortfall(self, errors: np.ndarray) -> float:
        """The mean logarithm of the errors over the tolerance. A lost level counts as off by its whole well."""
        errors = reported_errors(*errors)
        lost = max(self._request.count - len(errors), 0)
        errors = np.append(np.fmin(errors, self._quantum), np.full(lost, thresholds.LOST * self._quantum))
        return float(np.log(np.maximum(errors / self._tolerance, 1.0)).mean())

    def _attempt(self, order: int, most: float) -> Trial[_Step]:
        variables, trials, began = self._variables, self._orders.trials, time.perf_counter()
        last, expected = (trials[-1].result, self._orders.expected(order)) if trials else (None, np.inf)
        stage = f"order {order}"
        if last and (seconds := expected / max(last.rate, thresholds.RATE)) > thresholds.LONG_STEP:
            stage += f", about {seconds:.0f} s"
        self._progress(stage, 0.0)
        work = Work(most, lambda done: self._progress(stage, done / (done + max(expected - done, done / 10) + 1)))

        # An order need only be better than the one before it.
        known = float(np.median(last.errors[1])) if last and last.levels else self._quantum * thresholds.COARSE_SERIES
        tolerance = max(self._tolerance, thresholds.BASIS_SHARE * min(known, self._quantum * thresholds.COARSE_SERIES))
        floor = thresholds.FLOOR * tolerance / variables.unit if last and expected > thresholds.FREE_PRODUCTS else 0.0
        reach = max(QUANTUM_REACH * self._window, EXACT * order * variables.frequencies.max())
        plan = Plan(order, self._window, order // 2 + 1, reach, self._load() + reach, floor)
        hamiltonian = SeriesHamiltonian(variables, plan, flow(variables, plan, work), tolerance, self._stride)
        seconds, levels = time.perf_counter() - began, Search(hamiltonian, self._request).run()
        errors = np.empty((2, 0)) if levels is None else series_errors(hamiltonian, levels, self._typed)
        step, shortfall = _Step(hamiltonian, levels, errors, work.products / seconds), self._shortfall(errors)
        # It takes three terms to see how the series goes on.
        is_settled = len(trials) + 1 >= thresholds.LAST_ORDERS and shortfall == 0
        wanted = order if is_settled else order + self._stride
        return Trial(step, order, max(work.products, 1), shortfall - thresholds.HEAD_START * order, wanted)

    def _load(self) -> float:
        """The highest harmonic excitation of a state that matters to the levels, as a frequency."""
        frequencies, request = self._variables.frequencies, self._request
        loads = [0.0 if request.states is None else (request.states @ frequencies).max()]
        for levels in filter(None, (trial.result.levels for trial in self._orders.trials)):
            held = np.abs(levels.vectors).max(axis=1) ** 2 > thresholds.STATE_SHARE
            loads.append((levels.basis[held] @ frequencies).max(initial=0.0))
        return float(max(loads)) if len(loads) > 1 or request.states is not None else np.inf

    def _solution(self, step: _Step, levels: Levels) -> Solution:
        variables, errors, order = self._variables, step.errors, step.hamiltonian.plan.order
        highest = self._orders.trials[-1].result.hamiltonian
        if order < highest.plan.order:  # a series that has begun to grow errs by about its first omitted term
            errors = np.maximum(errors, shifts_by(highest, order + self._stride, levels))
        solution = Solution(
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
