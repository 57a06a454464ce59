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
from spectral_gda._quantum.series.matching import levels_holding, matching_energies
from spectral_gda._quantum.series.plan import default_window, last_generator, mode_windows, other_windows
from spectral_gda._quantum.series.states import series_moments
from spectral_gda._quantum.series.truncated import TruncatedField
from spectral_gda._quantum.solution import LevelSolution, reported_errors
from spectral_gda._results.options import SweepOptions
from spectral_gda._series.cost import PRODUCTS_A_SECOND, SeriesCost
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


class _LevelsAtOrder(NamedTuple):
    """The levels at one order."""

    hamiltonian: SeriesHamiltonian
    levels: Levels | None
    errors: np.ndarray  # (kind, level), of the energies and the excitations
    rate: float  # products a second


DEFAULT_TOLERANCE = 1e-6  # in quanta of the slowest mode
# For a truncated field it is this fraction of the mean quantum times the modes squared, and limits only the basis. That
# is 0.001 cm⁻¹ for water, and 0.1 for benzene, whose dense levels would need a huge basis for more.
FIELD_TOLERANCE = 5e-8
# A level is compared with the nearest of those that have this share of the greatest overlap with it. Among strongly
# mixed levels, the one of greatest overlap changes by chance.
MATCHING_SHARE = 0.3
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
        self._window = default_window(variables.frequencies) if window is None else window / case.hbar
        self._windows = self._window, mode_windows(case, variables.frequencies, self._window)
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
        # Beyond its own order, a truncated field is solved as the polynomial that it is.
        self._truncated = None
        if case._force_field and case._truncated_order and order and order <= case._truncated_order:
            self._truncated = TruncatedField(case._force_field, variables)
            self._tolerance = case.flow.tolerance or FIELD_TOLERANCE * variables.dofs**2 * variables.frequencies.mean()
        self._trials: list[Trial[_LevelsAtOrder]] = []
        self.was_interrupted = False

    def solve(self) -> LevelSolution | None:
        """None if no order has even a ground level."""
        trials, first, other_window = self._trials, 2 + self._stride, None
        try:
            with interruptible():
                if self._order:  # the lower orders cost little, and tell this one what it may leave out
                    for order in (*range(first, self._order, self._stride), self._order):
                        trials.append(self._attempt(order))
                        self._cost.foresee(self._order, with_lower=True)
                else:
                    patience = PATIENCE * self._stride
                    for trial in raise_order(self._attempt, min(first, limits.ORDER), HIGHEST_ORDER, patience=patience):
                        trials.append(trial)
                if self._truncated and trials[-1].result.levels:
                    other_window = self._with_other_window(trials[-1].result.hamiltonian.plan.order)
        except KeyboardInterrupt:
            if not trials:
                raise
            self.was_interrupted = True
        with_levels = [trial for trial in trials if trial.result.levels]
        step = (trials[-1] if self._order else best_trial(with_levels or trials)).result
        return None if step.levels is None else self._solution(step, step.levels, other_window)

    def _lost(self, levels: Levels | None) -> int:
        """How many of the levels wanted an order fails to place. With `below`, the earlier orders tell how many."""
        wanted, below = self._request.count, self._request.below
        if below and (not levels or (levels.missing and levels.missing.energy < levels.energy[0] + below)):
            wanted = max([wanted, *(len(trial.result.errors[0]) for trial in self._trials)])
        return max(wanted - (len(levels.energy) if levels else 0), 0)

    def _shortfall(self, errors: np.ndarray, lost: int) -> float:
        """The mean logarithm of the errors over the tolerance.

        A level that is `lost` counts as off by 100 quanta, which is worse than any that is placed.
        """
        errors = reported_errors(*errors)
        errors = np.append(np.fmin(errors, self._quantum), np.full(lost, 100 * self._quantum))
        return float(np.log(np.maximum(errors / self._tolerance, 1.0)).mean())

    def _attempt(self, order: int) -> Trial[_LevelsAtOrder]:
        """Flow H to one order, and find its levels and their errors."""
        trials, began = self._trials, time.perf_counter()
        last, expected = trials[-1].result if trials else None, self._cost.expected(order)
        stage = f"order {order}"
        # A step of over two seconds says what it will cost. A low order's rate is mostly overhead, so the rate is taken
        # to be at least the usual one.
        if last and (seconds := expected / max(last.rate, PRODUCTS_A_SECOND)) > 2.0:
            stage += f", about {seconds:.0f} s"
        self._progress(stage, 0.0)
        work = Work(np.inf if self._order else self._cost.limit, expected, self._progress, stage)
        hamiltonian = self._flowed(*self._plan(order, last, expected, self._windows), work)
        seconds, levels = time.perf_counter() - began, LevelSearch(hamiltonian, self._request).run()
        if levels is None:
            errors = np.empty((2, 0))
        elif self._truncated:  # its order is fixed, so its errors can wait until the end
            errors = np.array([levels.error, levels.error])
        else:
            errors = series_errors(hamiltonian, levels, self._typed)
        step, lost = _LevelsAtOrder(hamiltonian, levels, errors, work.products / seconds), self._lost(levels)
        shortfall, placed = self._shortfall(errors, lost), errors.shape[1] / (errors.shape[1] + lost)
        # It takes three terms to see how the series goes on.
        is_settled = len(trials) + 1 >= LAST_ORDERS and shortfall == 0
        self._cost.record(order, work.products)
        next_order = order if is_settled else self._cost.affordable(min(order + self._stride, HIGHEST_ORDER))
        # The estimates scatter more than the true errors do, so a higher order is preferred unless it is clearly worse.
        # Each level that it places gets an allowance of 0.2 in the logarithm of the error for each order.
        return Trial(step, order, shortfall - 0.2 * order * placed, next_order)

    def _flowed(self, plan: SeriesPlan, tolerance: float, work: Work) -> SeriesHamiltonian:
        flowed = flow(self._variables, plan, work)
        if self._truncated and plan.mode_windows:
            flowed = flowed._replace(hamiltonian=self._truncated.trusted_terms(flowed.hamiltonian, plan))
        return SeriesHamiltonian(self._variables, plan, flowed, tolerance, self._stride)

    def _with_other_window(self, order: int) -> SeriesHamiltonian:
        """H at the last order again, with another window."""
        windows, products = other_windows(self._variables.frequencies, self._window), self._cost.expected(order)
        work = Work(np.inf, products, self._progress, f"order {order}, with another window")
        return self._flowed(*self._plan(order, self._trials[-1].result, products, windows), work)

    def _plan(
        self, order: int, last: _LevelsAtOrder | None, products: float, windows: tuple[float, tuple[float, ...]]
    ) -> tuple[SeriesPlan, float]:
        """Which terms to compute at an order that is expected to take these `products`, and its basis's tolerance."""
        variables, coarse = self._variables, self._quantum * FLAGGED_ERROR
        # An order need only be better than the one before it, so its basis may err by 1% of that order's error.
        last_error = float(np.median(last.errors[1])) if last and last.levels else coarse
        tolerance = self._tolerance if self._truncated else max(self._tolerance, 0.01 * min(last_error, coarse))
        # An order that takes more than about a second drops the products that are below a thousandth of that tolerance.
        floor = 1e-3 * tolerance / variables.unit if last and products > 3e7 else 0.0
        window, narrower = windows
        detuning = max(QUANTUM_CUTOFF * window, EXACT_RESONANCE * order * variables.frequencies.max())
        energy = self._highest_excitation() + detuning
        generator = last_generator(variables.case, order)
        return SeriesPlan(order, window, generator, detuning, energy, floor, narrower), tolerance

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

    def _energies_at(self, order: int, levels: Levels, share: float) -> np.ndarray | None:
        """The energies that these levels had at an order, or None if that order was not computed."""
        for hamiltonian, known, *_ in (trial.result for trial in self._trials):
            if hamiltonian.plan.order == order:
                return matching_energies(levels, known, partial(levels_holding, hamiltonian), share)
        return None

    def _truncated_errors(
        self, field: TruncatedField, order: int, levels: Levels, other: SeriesHamiltonian | None
    ) -> np.ndarray:
        unknown = np.full(len(levels.energy), np.nan)
        lower = self._energies_at(order - order % 2 - 2, levels, MATCHING_SHARE)
        moved = matching_energies(levels, None, partial(levels_holding, other), MATCHING_SHARE) if other else unknown
        return field.errors(order, levels, moved, unknown if lower is None else lower)

    def _solution(self, step: _LevelsAtOrder, levels: Levels, other_window: SeriesHamiltonian | None) -> LevelSolution:
        variables, errors, order = self._variables, step.errors, step.hamiltonian.plan.order
        highest = self._trials[-1].result.hamiltonian
        if self._truncated:
            errors = self._truncated_errors(self._truncated, order, levels, other_window)
        elif order < highest.plan.order:  # a series that has begun to grow errs by about its first omitted term
            errors = np.maximum(errors, shifts_by(highest, order + self._stride, levels))
        warnings: list[str] = []
        solution = LevelSolution(
            "series",
            order,
            variables.modes,
            self._window**-2 if self._window else np.inf,
            self._tolerance,
            levels,
            errors[0],
            errors[1],
            partial(series_moments, step.hamiltonian, levels, warnings),
            warnings,
        )
        if variables.case._force_field and (fourth := self._energies_at(4, levels, share=1.0)) is not None:
            solution.excitation_vpt2 = fourth - fourth[0]
        if self._truncated:
            self._truncated.flag(solution)
        else:
            flag_series(solution, highest, variables.case.flow.tolerance)
        solution.flag_missing(self._request)
        if self.was_interrupted:
            solution.warnings.append(f"Interrupted: these are the levels of order {order}.")
        return solution
