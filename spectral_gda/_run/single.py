"""The flow on one torus, which reports and saves itself from inside the solver."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._flow.solution import Progress, Solution
from spectral_gda._flow.solve import solve
from spectral_gda._input.case import Case
from spectral_gda._io.dataset import torus_dataset
from spectral_gda._io.writing import save_dataset
from spectral_gda._run.choice import flow_at
from spectral_gda._sweep.options import Options
from spectral_gda._sweep.output import Output, saving_on_error


def run_torus(case: Case, options: Options, output: Output | None) -> xr.Dataset:
    watcher, first_degree = _Watcher(case, options, output), None
    if output is not None and (earlier := output.earlier) is not None:
        watcher.reached = float(earlier["stop_time"].fillna(-1))
        first_degree = int(earlier["powers"].sum("dof").max()) if "powers" in earlier else None
        earlier.close()
    with saving_on_error(watcher.save, started=lambda: watcher.started):
        watch = watcher if output or options.progress else None
        solution = flow_at(case, case._wanted(), partial(solve, case, watch=watch, first_degree=first_degree))
        result = torus_dataset(case, solution)
    if output is not None:
        output.save(partial(save_dataset, result), succeeded=solution.stop_reason != "failed")
    return result


class _Watcher:
    """Reports progress, and keeps the file at the furthest state so far.

    The solver starts again from t = 0 for each stage, and that must not cost the file what it holds.
    """

    def __init__(self, case: Case, options: Options, output: Output | None) -> None:
        self.reached = -1.0  # the time of the state that is saved, or about to be
        self._case, self._options, self._output = case, options, output
        self._latest: Progress | None = None
        self._unsaved: Solution | None = None

    @property
    def started(self) -> bool:
        return self._latest is not None

    def __call__(self, now: Progress) -> None:
        if self._output is not None:
            if self._latest is not None and now.time < self._latest.time:
                self._take_latest()
            self._latest = now
            if self._output.due:
                self.save(checkpoint=True)
        self._options.report(now.stage, now.fraction)

    def save(self, *, checkpoint: bool = False) -> None:
        if self._output is None:
            return
        self._take_latest()
        if self._unsaved is None and self._output.saved is None:
            self._unsaved = _not_begun(self._case)
        if self._unsaved is not None:
            self._output.save(partial(save_dataset, torus_dataset(self._case, self._unsaved)), checkpoint=checkpoint)
            self._unsaved = None

    def _take_latest(self) -> None:
        if self._latest is not None and self._latest.time >= self.reached:
            solution = self._latest.partial()  # ends at its last saved time, which may be earlier
            if len(solution.times) and solution.times[-1] >= self.reached:
                self._unsaved, self.reached = solution, float(solution.times[-1])


def _not_begun(case: Case) -> Solution:
    """A torus that was interrupted before it had anything to show."""
    dofs = len(case.coordinates)
    return Solution(
        actions=case._required_actions(),
        periods=np.array([np.nan if pair.kind == "unbound" else pair.period for pair in case.coordinates]),
        times=np.empty(0),
        energy=np.empty(0),
        residual=np.empty(0),
        frequencies=np.empty((0, dofs)),
        reference_frequencies=np.full(dofs, np.nan),
        energy_error=np.nan,
        stop_reason="interrupted",
    )
