"""`levels`: the lowest quantum levels of a case of oscillators."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._errors import ConvergenceWarning, NoTorusError
from spectral_gda._flow.problem import Problem
from spectral_gda._input import limits, values
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike, check_output
from spectral_gda._io.interrupts import interruptible
from spectral_gda._io.writing import save_dataset
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.effective_hamiltonian import EffectiveHamiltonian
from spectral_gda._quantum.errors import LevelErrors, estimate_errors
from spectral_gda._quantum.local_hamiltonian import Failure, LocalHamiltonian, flow_torus, packed
from spectral_gda._quantum.search import Levels, Search
from spectral_gda._quantum.semiclassical import missing_terms
from spectral_gda._quantum.spectrum import spectrum_dataset
from spectral_gda._quantum.well import Well, ground_system, stop_time, symmetries
from spectral_gda._sweep.options import Options, Reporter
from spectral_gda._sweep.sweep import Results, Task, sweep


def levels(
    case: CaseLike,
    count: int = 10,
    *,
    output: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """The lowest `count` levels of a case of oscillators, as a Dataset over `level`.

    They are the eigenvalues of ⟨n + k|H|n⟩ = H_k(ħ(n + k/2 + ½)), where H_k has been flowed until only its resonant and
    near-resonant modes are left. Each has its `energy`, `excitation` and `energy_error`, and the `quanta` and `weight`
    of its leading state. A level that cannot be trusted has `converged` false. That comes with a `ConvergenceWarning`,
    as does a well that holds fewer levels than `count`.

    Args:
        case: a `Case`, or anything that `load_case` takes. Its actions play no part.
        count: how many levels.
        output: a netCDF file in which to save the spectrum.
        workers: spread the tori over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called after each torus, with the name of the stage and the fraction of the search that is done.

    Raises `NoTorusError` if even the ground state's torus is lost.
    """
    case = load_case(case)
    count = values.whole(count, "count", least=1, most=limits.LEVELS)
    options = Options(workers, client, progress)
    path = None if output is None else check_output(output)
    ground = Problem(ground_system(case))
    well = Well(case, ground.system.frame.frequencies, stop_time(ground))
    tolerance = case.flow.tolerance or _default_tolerance(well, ground)
    orders = symmetries(ground.system)

    with interruptible(), options.cluster() as cluster:  # one for all the rounds of the search
        attempts = [_attempt(EffectiveHamiltonian(well, orders, tolerance), count, cluster, progress)]
        # Under the harmonic frequencies, a mode whose detuning changes sign within the well grows instead of decaying.
        # A shorter flow gives it less time, and leaves more to the matrix.
        if well.dofs > 1 and attempts[0].hamiltonian.failures and attempts[0].trusted < count:
            shorter = replace(well, stop_time=well.stop_time / 4)
            attempts.append(_attempt(EffectiveHamiltonian(shorter, orders, tolerance), count, cluster, progress))
    hamiltonian, found, errors = max(attempts, key=lambda attempt: attempt.trusted)
    if found is None or errors is None:
        cause = next((failure.cause for failure in hamiltonian.failures.values()), "its energy does not rise with J")
        raise NoTorusError(
            f"Found no level: even the ground state's torus, J = ħ/2, is lost, because {cause}. The well is too "
            f"shallow or too anharmonic for hbar = {case.hbar:g}."
        )
    spectrum = spectrum_dataset(hamiltonian, found, errors, ground.system.offset)
    if path is not None:
        save_dataset(spectrum, path)
    for message in errors.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return spectrum


class _Attempt(NamedTuple):
    hamiltonian: EffectiveHamiltonian
    found: Levels | None
    errors: LevelErrors | None

    @property
    def trusted(self) -> int:
        return -1 if self.errors is None else int(self.errors.converged.sum())


class _Flowed(Results[LocalHamiltonian | Failure]):
    """The tori of one round of the search."""

    def __init__(self, count: int) -> None:
        self.done = np.zeros(count, bool)
        self.outcomes: dict[int, LocalHamiltonian | Failure] = {}

    def add(self, number: int, answer: LocalHamiltonian | Failure) -> None:
        self.outcomes[number] = answer

    def fail(self, number: int, cause: str) -> None:
        self.outcomes[number] = Failure(cause)


def _solve(well: Well, tolerance: float, quanta: np.ndarray, _hint: None) -> tuple[LocalHamiltonian | Failure, None]:
    return flow_torus(well, tolerance, quanta), None


def _attempt(hamiltonian: EffectiveHamiltonian, count: int, cluster: Any, progress: Reporter | None) -> _Attempt:
    def flows(tori: Sequence[np.ndarray], fraction: float) -> list[LocalHamiltonian | Failure]:
        def report(done: str, _: float) -> None:
            if progress is not None:
                progress(f"torus {hamiltonian.flows + int(done)}", fraction)

        task, flowed = Task(partial(_solve, hamiltonian.well, hamiltonian.tolerance / 2), "{done}"), _Flowed(len(tori))
        sweep(task, np.array(tori), flowed, Options(client=cluster, progress=report))
        return [flowed.outcomes[number] for number in range(len(tori))]

    found = Search(hamiltonian, count, flows).run()
    return _Attempt(hamiltonian, found, None if found is None else estimate_errors(hamiltonian, found, count))


def _default_tolerance(well: Well, ground: Problem) -> float:
    """Well below the error of the method itself, which more digits could not lessen."""
    share, least = thresholds.TOLERANCES[: well.dofs][-1]
    variables = ground.variables(4)
    series = ground.initial(variables, least * well.quantum)
    terms = missing_terms(well, packed(variables, series.k, series.coefficients), np.zeros((1, well.dofs), np.int64))
    return float(max(share * np.abs(terms).sum(), least * well.quantum, thresholds.ABOVE_ROUNDING * ground.rounding))
