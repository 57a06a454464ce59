"""Running one torus."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Progress, Solution
from spectral_gda._flow.solve import solve
from spectral_gda._input.case import Case
from spectral_gda._io.dataset import torus_dataset
from spectral_gda._io.writing import save_dataset
from spectral_gda._sweep.batch import Reporter
from spectral_gda._sweep.output import Output
from spectral_gda._sweep.worker import empty_solution


def run_torus(case: Case, output: Output | None, earlier: xr.Dataset | None, progress: Reporter | None) -> xr.Dataset:
    assert case.actions is not None
    watcher = _Watcher(case, output, progress)
    first_degree = None
    if earlier is not None:
        watcher.reached = float(earlier["stop_time"].fillna(-1))
        if "powers" in earlier:
            first_degree = int(earlier["powers"].sum("dof").max())
        earlier.close()
    try:
        solution = solve(case, case.actions, watch=watcher if output or progress else None, first_degree=first_degree)
        result = torus_dataset(case, solution)
    except KeyboardInterrupt:
        watcher.save()
        raise
    except Exception:
        if watcher.started:
            with suppress(CaseError):  # the disk may be the very cause
                watcher.save()
        raise
    if output is not None:
        (output.save if solution.stop_reason == "failed" else output.finish)(partial(save_dataset, result))
    return result


class _Watcher:
    """Reports progress, and keeps the file at the furthest state so far.

    The solver starts again from t = 0 for each stage, and that must not cost the file what it holds.
    """

    def __init__(self, case: Case, output: Output | None, progress: Reporter | None) -> None:
        self.reached = -1.0  # the time of the state that is saved, or about to be
        self._case, self._output, self._progress = case, output, progress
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
                self.save()
        if self._progress is not None:
            self._progress(now.stage, now.fraction)

    def save(self) -> None:
        if self._output is None:
            return
        self._take_latest()
        if self._unsaved is None and self._output.saved is None:
            assert self._case.actions is not None
            self._unsaved = empty_solution(self._case, self._case.actions, "interrupted")
        if self._unsaved is not None:
            self._output.save(partial(save_dataset, torus_dataset(self._case, self._unsaved)))
            self._unsaved = None

    def _take_latest(self) -> None:
        if self._latest is not None and self._latest.time >= self.reached:
            solution = self._latest.partial()  # ends at its last saved time, which may be earlier
            if len(solution.times) and solution.times[-1] >= self.reached:
                self._unsaved, self.reached = solution, float(solution.times[-1])
