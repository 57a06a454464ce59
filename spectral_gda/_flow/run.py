"""`run`: from a case to its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._flow.choice import flow_at
from spectral_gda._flow.result import ALWAYS_PRESENT, torus_dataset
from spectral_gda._flow.scan import run_scan
from spectral_gda._flow.solution import FlowSolution
from spectral_gda._flow.solve import solve
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._progress import Progress
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import Output, open_output, saving_on_error
from spectral_gda._results.selection import has_status
from spectral_gda._results.storage import save_dataset
from spectral_gda._results.table import require_variables
from spectral_gda._results.torus_table import warn_of_shortfalls


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run the flow on a case's torus, or on each torus of its list or scan.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        A torus that is chosen by frequency or energy is found first.
    output : path, optional
        A netCDF file, written as the work goes. An earlier file there is replaced only on success.
    resume : bool
        Go on from what an earlier call for this case saved at `output`.
    workers : int, optional
        Spread the tori over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called as ``progress(stage, fraction)`` after each step, or each torus of a scan.

    Returns
    -------
    xarray.Dataset
        `energy`, the H_k and S over `time`, with `energy_error` and `stop_reason`. A scan adds the dimension `torus`.

    Raises
    ------
    NoTorusError
        If no actions are found for the frequencies or the energy.

    Warns
    -----
    ConvergenceWarning
        If the result falls short of the tolerance.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> result = gda.run(gda.load_case("pendulum").replace(actions=3.0))
    >>> result.stop_reason.item(), round(result.energy[-1].item(), 6)
    ('converged', 4.527886)
    """
    case = load_case(case)
    is_single = case._required_actions().ndim == 1
    options = SweepOptions(workers, client, progress)
    with open_output(case, output, "flow", resume=resume) as file:
        if file and file.earlier is not None:
            require_variables(file.earlier, ALWAYS_PRESENT)
        if file and file.earlier is not None and not has_status(file.earlier, "interrupted").any():
            result = file.read()
        elif is_single:
            result = _run_torus(case, options, file)
        else:
            result = run_scan(case, options, file)
    warn_of_shortfalls(result)
    if file and file.saved != file.path and not file.is_displaced:
        message = f"the run failed, so {file.path} is kept as it was, and this result is in {file.saved}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _run_torus(case: Case, options: SweepOptions, output: Output | None) -> xr.Dataset:
    """The result of a single torus. A resumed one starts again from t = 0, at the jet degree that it had reached."""
    flow = partial(solve, case, progress=options.progress)
    if output is None:
        return torus_dataset(case, flow_at(case, case._wanted(), flow))
    saver = _Saver(case, output)
    first_degree = None
    if (earlier := output.earlier) is not None:
        saver.reached = float(earlier["stop_time"].fillna(-1))
        first_degree = int(earlier["powers"].sum("dof").max()) if "powers" in earlier else None
        earlier.close()
    with saving_on_error(saver.save, started=lambda: saver.started):
        solution = flow_at(case, case._wanted(), partial(flow, checkpoint=saver, first_degree=first_degree))
        result = torus_dataset(case, solution)
    output.save(partial(save_dataset, result), succeeded=solution.stop_reason != "failed")
    return result


class _Saver:
    """The `Checkpoint` that keeps a single torus's file at the furthest state so far.

    The solver starts again from t = 0 for each stage, and that must not cost the file what it holds.
    """

    def __init__(self, case: Case, output: Output) -> None:
        self.reached = -1.0  # the time of the state that is saved, or about to be
        self._case, self._output = case, output
        self._time = -1.0  # the time of the solver's last step
        self._so_far: Callable[[], FlowSolution] | None = None
        self._unsaved: FlowSolution | None = None

    @property
    def started(self) -> bool:
        return self._so_far is not None

    def __call__(self, time: float, so_far: Callable[[], FlowSolution]) -> None:
        if time < self._time:  # The solver has started again, so this is the last chance to keep the stage before.
            self._take_latest()
        self._time, self._so_far = time, so_far
        if self._output.due:
            self.save(checkpoint=True)

    def save(self, *, checkpoint: bool = False) -> None:
        self._take_latest()
        if self._unsaved is None and self._output.saved is None:
            self._unsaved = _not_begun(self._case)
        if self._unsaved is not None:
            self._output.save(partial(save_dataset, torus_dataset(self._case, self._unsaved)), checkpoint=checkpoint)
            self._unsaved = None

    def _take_latest(self) -> None:
        """Make the solver's latest state the next to be saved, unless a further one has been taken already."""
        if self._so_far is not None and self._time >= self.reached:
            solution = self._so_far()  # It ends at its last saved time, which may be before the last step.
            if len(solution.times) and solution.times[-1] >= self.reached:
                self._unsaved, self.reached = solution, float(solution.times[-1])


def _not_begun(case: Case) -> FlowSolution:
    """A torus that was interrupted before it had anything to show."""
    dofs = len(case.coordinates)
    return FlowSolution(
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
