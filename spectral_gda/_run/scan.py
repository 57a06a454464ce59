"""The flow on a list or a scan of tori."""

from __future__ import annotations

import shutil
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Layout, Solution
from spectral_gda._flow.solve import shared_layout, solve
from spectral_gda._input.case import Case
from spectral_gda._io.scan_file import Spool, finished_records, save_stack
from spectral_gda._io.stack import Stack
from spectral_gda._run.choice import flow_at, rough_actions
from spectral_gda._sweep.options import Options
from spectral_gda._sweep.output import Output
from spectral_gda._sweep.sweep import Results, Task, sweep


def run_scan(case: Case, options: Options, output: Output | None) -> xr.Dataset:
    layout = shared_layout(case, rough_actions(case))
    task = Task(partial(_solve, case._without_tori(), layout), "{done} of {size} tori", warm=True)
    with ExitStack() as resources:
        stack = Stack(case, layout, {} if output is None else resources.enter_context(closing(Spool(output.path))))
        if output is not None and output.earlier is not None:
            with output.earlier as earlier:
                _restore(stack, layout, earlier)
        sweep(task, case._wanted(), _Scan(stack, output), options, output, announce=True)
        return stack.dataset() if output is None else output.read()


def _solve(case: Case, layout: Layout, wanted: np.ndarray, first_degree: int | None) -> tuple[Solution, int | None]:
    solution = flow_at(case, wanted, partial(solve, case, layout=layout, first_degree=first_degree))
    return solution, _hint(solution.stop_reason, solution.choices.get("degree"))


def _hint(stop_reason: str, degree: int | None) -> int | None:
    """The jet degree at which a torus converged is likely to suit its neighbours."""
    return int(degree) if degree and stop_reason == "converged" else None


class _Scan(Results[Solution]):
    def __init__(self, stack: Stack, output: Output | None) -> None:
        self._stack, self._output, self._has_room = stack, output, False
        self.done = stack.columns["stop_reason"] != "interrupted"

    def add(self, number: int, answer: Solution) -> None:
        self._stack.add(number, answer)
        if not self._has_room and self._stack.has_history[number]:
            _check_room(self._stack, self._output)
            self._has_room = True

    def fail(self, number: int, cause: str) -> None:
        self._stack.fail(number, cause)

    def saved_hint(self, number: int) -> int | None:
        return _hint(self._stack.columns["stop_reason"][number], self._stack.columns["degree"][number])

    def write(self, path: Path) -> None:
        save_stack(self._stack, path)

    @property
    def succeeded(self) -> bool:
        return self._stack.finished and bool((self._stack.columns["stop_reason"] != "failed").any())


def _restore(stack: Stack, layout: Layout, earlier: xr.Dataset) -> None:
    times = earlier["time"].values[:-1]
    if len(times) > len(layout.times) or not np.allclose(times, layout.times[: len(times)], atol=0):
        raise CaseError("cannot resume: the file was begun by a release that saves other times. Run it afresh")
    for index, record in finished_records(earlier):
        stack.add_record(index, record)


def _check_room(stack: Stack, output: Output | None) -> None:
    """Refuse, on the evidence of one torus, a scan whose result could never be held."""
    needed = stack.size * stack.frame().bytes_per_torus
    if output is None:
        room, place, remedy = psutil.virtual_memory().available, "memory", "Give an output file"
    else:
        room, place, remedy = shutil.disk_usage(output.path.resolve().parent).free, "disk", "Make room"
    if needed > room:
        raise CaseError(
            f"the result of {stack.size} tori needs at least {needed / 1e9:.3g} GB of {place}, and {room / 1e9:.3g} GB "
            f'is free. {remedy}, or save less: fewer tori, fewer `times`, or evolve = ["H"]'
        )
