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
from spectral_gda._numerics.contractions import TooCostly, Work
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.request import Request
from spectral_gda._quantum.search import Levels, Search
from spectral_gda._quantum.series_errors import flag_series, series_errors, shifts_by
from spectral_gda._quantum.series_hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.series_states import series_moments
from spectral_gda._quantum.solution import Solution
from spectral_gda._quantum.well import require_minimum
from spectral_gda._series.lie import Plan, flow
from spectral_gda._series.thresholds import EXACT, QUANTUM_REACH
from spectral_gda._series.variables import Variables
from spectral_gda._sweep.options import Reporter


class _Step(NamedTuple):
    """The levels at one order."""

    hamiltonian: SeriesHamiltonian
    levels: Levels | None
    errors: np.ndarray  # (kind, level), of the energies and the excitations
    products: int
    seconds: float

    @property
    def order(self) -> int:
        return self.hamiltonian.plan.order


class RisingOrder:
    """`order` and `window` are those that the user gave, if any."""

    def __init__(
        self, case: Case, request: Request, order: int | None, window: float | None, progress: Reporter | None
    ) -> None:
        self._variables = variables = Variables(case, quantum=True)
        require_minimum(case, np.where(variables.saddles, -1.0, variables.frequencies))
        self._request, self._order, self._progress = request, order, progress or (lambda _stage, _fraction: None)
        self._window = thresholds.WINDOW * float(variables.frequencies.mean()) if window is None else window / case.hbar
        self._quantum = case.hbar * float(variables.frequencies.min())
        self._tolerance = case.flow.tolerance or thresholds.SERIES_TOLERANCE * self._quantum
        self._budget = min(thresholds.PRODUCTS * variables.dofs**2, thresholds.MOST_PRODUCTS)
        degree = max(typed_degree(case._hamiltonian), 4)
        if degree > limits.ORDER:
            raise CaseError(
                f'H has terms of degree {degree}, and a series ends at {limits.ORDER}; take method = "tori"'
            )
        self._typed = variables.expanded(variables.hamiltonian, degree)
        grades = self._typed.dot(variables.grades)
        # With x⁸ alone, only every sixth order has terms. An odd degree acts on the levels by its square.
        self._stride = int(np.lcm(np.gcd.reduce(grades[grades > 2] - 2) or 1, 2))
        self._steps: list[_Step] = []
        self.was_interrupted = False

    def solve(self) -> Solution | None:
        """None if no order has even a ground level."""
        try:
            with interruptible():
                while order := self._next_order():
                    self._steps.append(self._step(order))
        except KeyboardInterrupt:
            if not self._steps:
                raise
            self.was_interrupted = True
        except (CaseError, TooCostly):  # the first is for lack of memory
            if self._order or not self._steps:
                raise
        step = self._steps[-1] if self._order else self._best()
        return None if step.levels is None else self._solution(step, step.levels)

    def _next_order(self) -> int | None:
        if not self._steps:
            return min(self._order or limits.ORDER, 2 + self._stride)
        last = self._steps[-1]
        if self._order:  # the lower orders cost little, and tell this one what it may leave out
            return None if last.order == self._order else min(last.order + self._stride, self._order)
        # It takes three terms to see how the series goes on.
        is_settled = len(self._steps) >= thresholds.LAST_ORDERS and self._shortfall(last) == 0
        is_growing = last.order >= self._best().order + thresholds.PATIENCE * self._stride
        is_costly = last.products * self._growth() > self._budget
        is_last = last.order + self._stride > thresholds.HIGHEST
        return None if is_settled or is_growing or is_costly or is_last else last.order + self._stride

    def _growth(self) -> float:
        """The factor by which the next order will cost more. The logarithm of that factor falls about as 1 / order."""
        if len(self._steps) < 2:
            return thresholds.FIRST_GROWTH * self._variables.dofs
        before, last = self._steps[-2:]
        return float(max(last.products / before.products, 2.0) ** (1 - 2 / last.order))

    def _shortfall(self, step: _Step) -> float:
        """The mean logarithm of the errors over the tolerance. A lost level counts as off by its whole well."""
        errors = np.append(step.errors[0, :1], step.errors[1, 1:])
        lost = max(self._request.count - len(errors), 0)
        errors = np.append(np.fmin(errors, self._quantum), np.full(lost, thresholds.LOST * self._quantum))
        return float(np.log(np.maximum(errors / self._tolerance, 1.0)).mean())

    def _best(self) -> _Step:
        return min(reversed(self._steps), key=lambda step: self._shortfall(step) - thresholds.HEAD_START * step.order)

    def _step(self, order: int) -> _Step:
        variables, last, began = self._variables, self._steps[-1] if self._steps else None, time.perf_counter()
        expected, stage = (last.products * self._growth() if last else np.inf), f"order {order}"
        if last and (seconds := expected / max(last.products / last.seconds, thresholds.RATE)) > thresholds.LONG_STEP:
            stage += f", about {seconds:.0f} s"
        self._progress(stage, 0.0)
        most = np.inf if self._order or not last else thresholds.OVERRUN * self._budget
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
        return _Step(hamiltonian, levels, errors, max(work.products, 1), seconds)

    def _load(self) -> float:
        """The highest harmonic excitation of a state that matters to the levels, as a frequency."""
        frequencies, request = self._variables.frequencies, self._request
        loads = [0.0 if request.states is None else (request.states @ frequencies).max()]
        for levels in (step.levels for step in self._steps if step.levels):
            held = np.abs(levels.vectors).max(axis=1) ** 2 > thresholds.STATE_SHARE
            loads.append((levels.basis[held] @ frequencies).max(initial=0.0))
        return float(max(loads)) if len(loads) > 1 or request.states is not None else np.inf

    def _solution(self, step: _Step, levels: Levels) -> Solution:
        variables, errors, highest = self._variables, step.errors, self._steps[-1].hamiltonian
        if step.order < highest.plan.order:  # a series that has begun to grow errs by about its first omitted term
            errors = np.maximum(errors, shifts_by(highest, step.order + self._stride, levels))
        solution = Solution(
            "series",
            step.order,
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
            solution.warnings.append(f"Interrupted: these are the levels of order {step.order}.")
        return solution
