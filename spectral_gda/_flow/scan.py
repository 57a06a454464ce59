"""The flow on a list or a scan of tori."""

from __future__ import annotations

import shutil
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.choice import flow_at, rough_actions
from spectral_gda._flow.scan_file import Spool, finished_records, save_stack
from spectral_gda._flow.solution import FlowSolution, Layout
from spectral_gda._flow.solve import shared_layout, solve
from spectral_gda._flow.stack import Stack
from spectral_gda._input.case import Case
from spectral_gda._numerics.memory import available_memory, gigabytes
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.output import Output
from spectral_gda._results.sweep import Results, Task, sweep


def run_scan(case: Case, options: SweepOptions, output: Output | None) -> xr.Dataset:
    layout = shared_layout(case, rough_actions(case))
    task = Task(partial(_solve, case._without_tori(), layout), "{done} of {size} tori", warm=True)
    with ExitStack() as resources:
        stack = Stack(case, layout, {} if output is None else resources.enter_context(closing(Spool(output.path))))
        if output is not None and output.earlier is not None:
            with output.earlier as earlier:
                _restore(stack, layout, earlier)
        sweep(task, case._wanted(), _Scan(stack, output), options, output, announce=True)
        if output is not None:
            return output.read()
        _check_room(stack, None)
        return stack.dataset()


def _solve(case: Case, layout: Layout, wanted: np.ndarray, first_degree: int | None) -> tuple[FlowSolution, int | None]:
    solution = flow_at(case, wanted, partial(solve, case, layout=layout, first_degree=first_degree))
    return solution, _hint(solution.stop_reason, solution.choices.get("degree"))


def _hint(stop_reason: str, degree: int | None) -> int | None:
    """The jet degree at which a torus converged is likely to suit its neighbours."""
    return int(degree) if degree and stop_reason == "converged" else None


class _Scan(Results[FlowSolution]):
    def __init__(self, stack: Stack, output: Output | None) -> None:
        self._stack, self._output, self.done = stack, output, stack.has_run.copy()
        self._count, self._next_check = 0, 1

    def add(self, number: int, answer: FlowSolution) -> None:
        self._stack.add(number, answer)
        self._count += bool(len(answer.times))
        if self._count == self._next_check:
            _check_room(self._stack, self._output)
            # The result widens with the hardest torus so far. A full disk keeps the last save, but full memory kills.
            self._next_check *= 2 if self._output is None else 0

    def fail(self, number: int, cause: str) -> None:
        self._stack.fail(number, cause)

    def saved_hint(self, number: int) -> int | None:
        record = self._stack.store[number]
        return _hint(str(record["stop_reason"]), int(record.get("degree", 0)))

    def write(self, path: Path) -> None:
        save_stack(self._stack, path)

    @property
    def succeeded(self) -> bool:
        return self._stack.finished and self._stack.stop_reasons != {"failed"}


def _restore(stack: Stack, layout: Layout, earlier: xr.Dataset) -> None:
    times = earlier["time"].values[:-1]
    if len(times) > len(layout.times) or not np.allclose(times, layout.times[: len(times)], atol=0):
        raise CaseError("cannot resume: the file was begun by a release that saves other times. Run it afresh")
    for index, record in finished_records(earlier):
        stack.add_record(index, record)


def _check_room(stack: Stack, output: Output | None) -> None:
    """Refuse, on the evidence of the tori so far, a scan whose result could never be held."""
    each = stack.frame().bytes_per_torus
    needed = each * stack.size
    if output is None:
        needed += each * int((~stack.has_run).sum())  # each record is kept until the whole result is built
        room, place, remedy = available_memory(), "memory", "Give an output file"
    else:
        room, place, remedy = shutil.disk_usage(output.path.resolve().parent).free, "disk", "Make room"
    if needed > room:
        raise CaseError(
            f"the result of {stack.size} tori needs about {gigabytes(needed)} of {place}, and {gigabytes(room)} "
            f'is free. {remedy}, or save less: fewer tori, fewer `times`, or evolve = ["H"]'
        )
