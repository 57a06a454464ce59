"""`levels`: the lowest quantum levels of a case of oscillators."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._case import values
from spectral_gda._case.loading import CaseLike, load_case
from spectral_gda._errors import ConvergenceWarning, NoTorusError
from spectral_gda._flow.problem import Problem
from spectral_gda._quantum.atlas import Atlas
from spectral_gda._quantum.patch import Failure, Patch, flow_patch, packed
from spectral_gda._quantum.search import Search
from spectral_gda._quantum.semiclassical import missing_terms
from spectral_gda._quantum.spectrum import spectrum_dataset
from spectral_gda._quantum.trust import judge
from spectral_gda._quantum.well import Well, ground_system, stop_time, symmetries
from spectral_gda._result.files import PathLike, check_output
from spectral_gda._result.writing import save_dataset
from spectral_gda._runs.tasks import map_tasks, shared_cluster

MOST_LEVELS = 5000
# The default tolerance, by degrees of freedom: a share of the terms in ħ², and its least value in quanta.
_TOLERANCES, _TOLERANCE_OTHERWISE = {1: (1e-4, 1e-9), 2: (1e-2, 1e-8), 3: (2e-2, 1e-6)}, (1e-1, 1e-5)
_LOOSEST = 3e-4
_LEAST_AMPLITUDE = 1e-5  # of a basis state that is saved


def levels(
    case: CaseLike,
    count: int = 10,
    *,
    output: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> xr.Dataset:
    """The lowest `count` levels of a case of oscillators, as a Dataset over `level`.

    They are the eigenvalues of ⟨n + k|H|n⟩ = H_k(ħ(n + k/2 + ½)), where H_k has been flowed until only its resonant and
    near-resonant modes are left. Each has its `energy`, `excitation` and `energy_error`, and the `quanta` and `weight`
    of its leading state. A level that cannot be trusted has `converged` false. That comes with a `ConvergenceWarning`,
    as does a well that holds fewer levels than `count`.

    `output` saves the spectrum as netCDF. `workers` or `client` shares the tori among processes or on a Dask cluster.
    `progress(stage, fraction)` is called as the work goes on.
    """
    case = load_case(case)
    count = values.whole(count, "count", least=1, most=MOST_LEVELS)
    path = None if output is None else check_output(output)
    ground = Problem(ground_system(case))
    well = Well(case, ground.system.frame.frequencies, stop_time(ground))
    tolerance = case.flow.tolerance or _default_tolerance(well, ground)
    atlas = Atlas(well, symmetries(ground.system), tolerance / 2)
    report = progress or (lambda stage, fraction: None)

    with shared_cluster(workers, client) as cluster:

        def flows(tori: Sequence[np.ndarray], fraction: float) -> list[Patch | Failure]:
            outcomes = {}
            with closing(map_tasks(partial(flow_patch, well, atlas.tolerance), tori, client=cluster)) as done:
                for index, outcomes[index] in done:
                    report(f"{atlas.flows + len(outcomes)} tori", fraction)
            return [outcomes[index] for index in range(len(tori))]

        found = Search(atlas, count, flows).run()
    if found is None:
        cause = next(
            (failure.cause for failure in atlas.failures.values()), "its energy does not rise with its actions"
        )
        raise NoTorusError(
            f"Found no level: even the ground state's torus, J = ħ/2, is lost, because {cause}. The well is too shallow "
            f"or too anharmonic for hbar = {case.hbar:g}."
        )

    trust = judge(atlas, found, count)
    leading = _leading_states(found.basis, np.abs(found.vectors.T) ** 2)
    saved = np.abs(found.vectors).max(axis=1) > _LEAST_AMPLITUDE
    spectrum = spectrum_dataset(
        case,
        {
            "energy": found.energy + ground.system.offset,
            "excitation": found.energy - found.energy[0],
            "energy_error": trust.error + np.spacing(abs(ground.system.offset)),
            "quanta": found.basis[leading],
            "weight": np.abs(found.vectors[leading, np.arange(len(leading))]) ** 2,
            "converged": trust.converged,
            "basis_quanta": found.basis[saved],
            "eigenvector_re": found.vectors[saved].T.real,
            "eigenvector_im": found.vectors[saved].T.imag.copy(),
            "harmonic_frequencies": well.frequencies,
            "stop_time": well.stop_time,
            "tolerance": tolerance,
        },
    )
    if path is not None:
        save_dataset(spectrum, path)
    for message in trust.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return spectrum


def _default_tolerance(well: Well, ground: Problem) -> float:
    """Well below the error of the method itself, which more digits could not lessen."""
    share, least = _TOLERANCES.get(well.dofs, _TOLERANCE_OTHERWISE)
    chart = ground.chart(4)
    series = ground.initial(chart, 1e-6 * well.quantum)
    terms = missing_terms(well, packed(chart, series.k, series.coefficients), np.zeros((1, well.dofs), np.int64))
    chosen = np.clip(share * np.abs(terms).sum(), least * well.quantum, _LOOSEST * well.quantum)
    return float(max(chosen, 100 * ground.rounding))


def _leading_states(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The heaviest state of each level. Levels that a symmetry gives the same two heaviest states get one each."""
    leading: list[int] = []
    for row in weights:
        tied = sorted(np.flatnonzero(row >= row.max() * (1 - 1e-3)), key=lambda state: (-basis[state]).tolist())
        leading.append(next((state for state in tied if state not in leading), tied[0]))
    return np.array(leading)
