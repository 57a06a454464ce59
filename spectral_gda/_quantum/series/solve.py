"""Levels from the quantum normal form, whose order rises until they settle."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._numerics.orders import Trial, best_trial, raise_order
from spectral_gda._progress import Progress
from spectral_gda._quantum.request import LevelRequest, require_minimum, require_oscillators
from spectral_gda._quantum.search import HELD_WEIGHT, Levels, LevelSearch
from spectral_gda._quantum.series.errors import FLAGGED_ERROR, LAST_ORDERS, flag_series, series_errors, shifts_by
from spectral_gda._quantum.series.hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.series.states import series_moments
from spectral_gda._quantum.series.vpt2 import matching_excitations
from spectral_gda._quantum.solution import LevelSolution, reported_errors
from spectral_gda._results.options import SweepOptions
from spectral_gda._series.cost import SeriesCost
from spectral_gda._series.lie import EXACT_RESONANCE, QUANTUM_CUTOFF, SeriesPlan, flow
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree


def series_levels(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels by the series."""
    if solution := SeriesSolver(case, request, options.report).solve():
        return solution
    raise NoTorusError(
        "Found no level: in the series even the ground state's energy does not rise with its quanta. The well is "
        f"too shallow or too anharmonic for hbar = {case.hbar:g}."
    )


def vpt2_excitations(case: Case, levels: Levels, window: float | None = None) -> np.ndarray:
    """For each of a force field's levels, the excitation of the level of order 4 that overlaps it most, or NaN."""
    return matching_excitations(levels, None, partial(_fourth_order_levels, case, window))


def _fourth_order_levels(case: Case, window: float | None, states: np.ndarray) -> Levels | None:
    request = LevelRequest(len(states), states=states, order=4, window=window)
    return SeriesSolver(case, request, lambda _stage, _done: None)._attempt(4).result.levels


class _LevelsAtOrder(NamedTuple):
    """The levels at one order."""

    hamiltonian: SeriesHamiltonian
    levels: Levels | None
    errors: np.ndarray  # (kind, level), of the energies and the excitations
    rate: float  # products a second


DEFAULT_TOLERANCE = 1e-6  # in quanta of the slowest mode
# The default window, as a fraction of the mean frequency. A narrower one lets small divisors in, and a wider one needs
# a larger basis.
DEFAULT_WINDOW = 0.1
# The solver picks no order above the first of these. After the second many steps without a gain, the terms are growing
# for good.
HIGHEST_ORDER, PATIENCE = 30, 3
# Nor does it pick an order that is expected to take more products of terms than the first of these times the modes
# squared, or than the second. That is a second's work for three modes, and ten from twelve on.
PRODUCTS, MOST_PRODUCTS = 2e6, 3e8
# Until two orders have been counted, the second is expected to cost this many times the first, for each normal mode.
FIRST_GROWTH = 10


class SeriesSolver:
    """Finds the levels at one order after another, and keeps those of the best, or of the order that was asked for."""

    def __init__(self, case: Case, request: LevelRequest, progress: Progress) -> None:
        require_oscillators(case)
        order, window = request.order or case._truncated_order, request.window
        self._variables = variables = Variables(case, quantum=True)
        require_minimum(case, np.where(variables.saddles, -1.0, variables.frequencies))
        self._request, self._order, self._progress = request, order, progress
        self._window = DEFAULT_WINDOW * float(variables.frequencies.mean()) if window is None else window / case.hbar
        self._quantum = case.hbar * float(variables.frequencies.min())
        self._tolerance = case.flow.tolerance or DEFAULT_TOLERANCE * self._quantum
        degree = max(typed_degree(case._hamiltonian), 4)
        if degree > limits.ORDER:
            raise CaseError(
                f'H has terms of degree {degree}, and a series ends at {limits.ORDER}; take method = "tori"'
            )
        self._typed = variables.expanded(variables.hamiltonian, degree)
        grades = self._typed.dot(variables.grades)
        # The stride is the step from one order that changes the levels to the next. With x⁸ alone it is 6. It is always
        # even, since a term of odd degree acts on the levels only through its square.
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
                    for trial in raise_order(self._attempt, min(first, limits.ORDER), HIGHEST_ORDER, patience=patience):
                        trials.append(trial)
        except KeyboardInterrupt:
            if not trials:
                raise
            self.was_interrupted = True
        step = (trials[-1] if self._order else best_trial(trials)).result
        return None if step.levels is None else self._solution(step, step.levels)

    def _shortfall(self, errors: np.ndarray) -> float:
        """The mean logarithm of the errors over the tolerance.

        A level that this order fails to place counts as off by 100 quanta, which is worse than any that it does place.
        """
        errors = reported_errors(*errors)
        lost = max(self._request.count - len(errors), 0)
        errors = np.append(np.fmin(errors, self._quantum), np.full(lost, 100 * self._quantum))
        return float(np.log(np.maximum(errors / self._tolerance, 1.0)).mean())

    def _attempt(self, order: int) -> Trial[_LevelsAtOrder]:
        """Flow H to one order, and find its levels and their errors."""
        variables, trials, began = self._variables, self._trials, time.perf_counter()
        last, expected = trials[-1].result if trials else None, self._cost.expected(order)
        stage = f"order {order}"
        # A step of over two seconds says what it will cost. A low order's rate is mostly overhead, so the rate is taken
        # to be at least 3e7 products a second.
        if last and (seconds := expected / max(last.rate, 3e7)) > 2.0:
            stage += f", about {seconds:.0f} s"
        self._progress(stage, 0.0)
        work = Work(np.inf if self._order else self._cost.limit, expected, self._progress, stage)
        plan, tolerance = self._plan(order, last, expected)
        hamiltonian = SeriesHamiltonian(variables, plan, flow(variables, plan, work), tolerance, self._stride)
        seconds, levels = time.perf_counter() - began, LevelSearch(hamiltonian, self._request).run()
        errors = np.empty((2, 0)) if levels is None else series_errors(hamiltonian, levels, self._typed)
        step, shortfall = _LevelsAtOrder(hamiltonian, levels, errors, work.products / seconds), self._shortfall(errors)
        # It takes three terms to see how the series goes on.
        is_settled = len(trials) + 1 >= LAST_ORDERS and shortfall == 0
        self._cost.record(order, work.products)
        next_order = order if is_settled else self._cost.affordable(min(order + self._stride, HIGHEST_ORDER))
        # The estimates scatter more than the true errors do, so a higher order is preferred unless it is clearly worse.
        # It gets an allowance of 0.2 in the logarithm of the error for each order.
        return Trial(step, order, shortfall - 0.2 * order, next_order)

    def _plan(self, order: int, last: _LevelsAtOrder | None, products: float) -> tuple[SeriesPlan, float]:
        """Which terms to compute at an order that is expected to take these `products`, and its basis's tolerance."""
        variables, coarse = self._variables, self._quantum * FLAGGED_ERROR
        # An order need only be better than the one before it, so its basis may err by 1% of that order's error.
        last_error = float(np.median(last.errors[1])) if last and last.levels else coarse
        tolerance = max(self._tolerance, 0.01 * min(last_error, coarse))
        # An order that takes more than about a second drops the products that are below a thousandth of that tolerance.
        floor = 1e-3 * tolerance / variables.unit if last and products > 3e7 else 0.0
        detuning = max(QUANTUM_CUTOFF * self._window, EXACT_RESONANCE * order * variables.frequencies.max())
        energy = self._highest_excitation() + detuning
        return SeriesPlan(order, self._window, order // 2 + 1, detuning, energy, floor), tolerance

    def _highest_excitation(self) -> float:
        """The highest harmonic excitation of a state that matters to the levels, as a frequency.

        The orders so far tell which states those are. Before the first it is infinite, unless states were chosen.
        """
        frequencies, request = self._variables.frequencies, self._request
        excitations = [0.0 if request.states is None else (request.states @ frequencies).max()]
        for levels in filter(None, (trial.result.levels for trial in self._trials)):
            held = np.abs(levels.vectors).max(axis=1) ** 2 > HELD_WEIGHT
            excitations.append((levels.basis[held] @ frequencies).max(initial=0.0))
        return float(max(excitations)) if len(excitations) > 1 or request.states is not None else np.inf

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
