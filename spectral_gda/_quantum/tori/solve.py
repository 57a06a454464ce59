"""Levels from flowed tori, by the midpoint rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._progress import Progress
from spectral_gda._quantum.request import LevelRequest, require_oscillators
from spectral_gda._quantum.search import LevelSearch
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.tori.errors import flag_tori, missing_terms, torus_errors
from spectral_gda._quantum.tori.hamiltonian import EffectiveHamiltonian
from spectral_gda._quantum.tori.local_hamiltonian import LocalHamiltonian, LostTorus, flow_torus, packed
from spectral_gda._quantum.tori.states import torus_moments
from spectral_gda._quantum.tori.well import Well, ground_system, stop_time, symmetries
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.sweep import Results, Task, sweep


def tori_levels(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels by tori."""
    return ToriSolver(case).solve(request, options)


# The default tolerance for one, two, three and more oscillators: a fraction of the terms in ħ², and a least value in
# quanta. The method leaves those terms out, so digits far beyond them gain nothing, and cost more with each oscillator.
TOLERANCES = ((1e-4, 1e-9), (1e-2, 1e-8), (1e-2, 1e-6), (1e-1, 1e-5))
ABOVE_ROUNDING = 100  # the least tolerance, in rounding errors of H: a flow cannot settle nearer to them


class ToriSolver:
    """Finds levels from the tori of one well. `least_error` is known before any flow: it is the method's own."""

    def __init__(self, case: Case) -> None:
        require_oscillators(case)
        self._ground = ground = FlowProblem(ground_system(case))
        self._well = well = Well(case, ground.system.frame.frequencies, stop_time(ground))
        fraction, least = TOLERANCES[: well.dofs][-1]
        variables = ground.variables(4)
        series = ground.initial(variables, least * well.quantum)
        ground_state = np.zeros((1, well.dofs), np.int64)
        terms = missing_terms(well, packed(variables, series.k, series.coefficients), ground_state)
        self.least_error = float(np.abs(terms.sum()))  # the ground level's terms in ħ²
        floors = least * well.quantum, ABOVE_ROUNDING * ground.rounding
        self._tolerance = case.flow.tolerance or float(max(fraction * np.abs(terms).sum(), *floors))

    def solve(self, request: LevelRequest, options: SweepOptions) -> LevelSolution:
        well = self._well
        with interruptible(), options.cluster() as cluster:  # one for all the rounds of the search
            hamiltonian, found = self._attempt(well, request, cluster, options.progress)
            # Under the harmonic frequencies, a mode whose detuning changes sign within the well grows instead of
            # decaying. A shorter flow gives it less time, and leaves more to the matrix.
            if well.dofs > 1 and hamiltonian.failures and (not found or _trusted(found) < _wanted(found, request)):
                shorter = replace(well, stop_time=well.stop_time / 4)
                found = max(found, self._attempt(shorter, request, cluster, options.progress)[1], key=_trusted)
        if found is None:
            causes = (failure.cause for failure in hamiltonian.failures.values())
            raise NoTorusError(
                "Found no level: even the ground state's torus, J = ħ/2, is lost, because "
                f"{next(causes, 'its energy does not rise with J')}. The well is too shallow or too anharmonic for "
                f"hbar = {well.hbar:g}."
            )
        return found

    def _attempt(
        self, well: Well, request: LevelRequest, cluster: Any, progress: Progress | None
    ) -> tuple[EffectiveHamiltonian, LevelSolution | None]:
        """One search, with all tori flowed to the well's stop time. It has no solution if the ground state is lost."""

        def flows(tori: Sequence[np.ndarray], fraction: float) -> list[LocalHamiltonian | LostTorus]:
            def report(done: str, _: float) -> None:
                if progress is not None:
                    progress(f"torus {hamiltonian.flows + int(done)}", fraction)

            task, flowed = Task(partial(_solve, well, self._tolerance / 2), "{done}"), _FlowedTori(len(tori))
            sweep(task, np.array(tori), flowed, SweepOptions(client=cluster, progress=report))
            return [flowed.outcomes[number] for number in range(len(tori))]

        system = self._ground.system
        hamiltonian = EffectiveHamiltonian(well, symmetries(system), self._tolerance, flows, request.count)
        hamiltonian.refine(np.zeros((1, well.dofs), np.int64), 0.0)
        if not hamiltonian or (levels := LevelSearch(hamiltonian, request).run()) is None:
            return hamiltonian, None
        errors, moments = torus_errors(hamiltonian, levels), partial(torus_moments, well, levels)
        solution = LevelSolution("tori", 0, system.frame, well.stop_time, self._tolerance, levels, *errors[:2], moments)
        flag_tori(solution, hamiltonian, errors)
        solution.flag_missing(request)
        return hamiltonian, solution


def _trusted(solution: LevelSolution | None) -> int:
    return -1 if solution is None else int(solution.converged.sum())


def _wanted(solution: LevelSolution, request: LevelRequest) -> int:
    return max(request.count, len(solution.converged))


class _FlowedTori(Results[LocalHamiltonian | LostTorus]):
    """The tori of one round of the search."""

    def __init__(self, count: int) -> None:
        self.done = np.zeros(count, bool)
        self.outcomes: dict[int, LocalHamiltonian | LostTorus] = {}

    def add(self, number: int, answer: LocalHamiltonian | LostTorus) -> None:
        self.outcomes[number] = answer

    def fail(self, number: int, cause: str) -> None:
        self.outcomes[number] = LostTorus(cause)


def _solve(well: Well, tolerance: float, quanta: np.ndarray, _hint: None) -> tuple[LocalHamiltonian | LostTorus, None]:
    return flow_torus(well, tolerance, quanta), None
