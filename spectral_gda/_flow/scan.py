"""`run` on a list or a scan of tori."""

from __future__ import annotations

import shutil
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.alignment import ScanAxes
from spectral_gda._flow.choice import flow_at, rough_actions
from spectral_gda._flow.result import flow_dataset, flow_row, flow_variables
from spectral_gda._flow.solution import Layout
from spectral_gda._flow.solve import shared_layout, solve
from spectral_gda._input.case import Case
from spectral_gda._numerics.memory import available_memory, gigabytes
from spectral_gda._results.dataset import Variables
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.output import Output
from spectral_gda._results.spool import RowStore, Spool
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, SharedAxes, Table


def run_scan(case: Case, options: SweepOptions, output: Output | None) -> xr.Dataset:
    """The result of all the case's tori. With an `output` they wait on disk, and the result is read from that file."""
    layout = shared_layout(case, rough_actions(case))
    task = Task(partial(_solve, case._without_tori(), layout), "{done} of {size} tori", warm=True)
    with ExitStack() as resources:
        store: RowStore = {} if output is None else resources.enter_context(closing(Spool(output.path)))
        table = ScanTable(case, layout, store, output)
        if output is not None and output.earlier is not None:
            _check_times(output.earlier, layout)
            table.restore(output.earlier)
        sweep(task, case._wanted(), table, options, output, announce=True)
        if output is not None:
            return output.read()
        table.check_room()
        return table.dataset()


def _solve(case: Case, layout: Layout, wanted: np.ndarray, first_degree: int | None) -> tuple[Row, int | None]:
    """One torus's row, and the hint for its neighbours. The row also tells what the solver chose to `evolve`."""
    solution = flow_at(case, wanted, partial(solve, case, layout=layout, first_degree=first_degree))
    row = flow_row(case, solution) | {"evolve": solution.choices.get("evolve")}
    return row, _hint(row)


def _hint(row: Row) -> int | None:
    """The jet degree at which a torus converged, which is likely to suit its neighbours too, or 0 if it fell short."""
    return {"converged": row.get("degree") or None, "optimum": 0}.get(row["stop_reason"])


def _check_times(earlier: xr.Dataset, layout: Layout) -> None:
    times = earlier["time"].values[:-1]  # The last is the latest stop, and not one of the layout's times.
    if len(times) > len(layout.times) or not np.allclose(times, layout.times[: len(times)], atol=0):
        raise CaseError("cannot resume: the file was begun by a release that saves other times. Run it afresh")


class ScanTable(Table):
    """The `Table` of a scan. Its rows differ in their times, modes and terms, and all together may outgrow memory."""

    store: RowStore

    def __init__(self, case: Case, layout: Layout, store: RowStore, output: Output | None) -> None:
        super().__init__(case, "flow", flow_variables(case), None, {"actions": case._required_actions().copy()}, store)
        self._output = output
        self._axes = ScanAxes(case, layout)
        self._all_failed = True
        self._prescriptions: set[str] = set()
        self._evolve = None
        self._started = 0  # how many of this call's tori have saved a time, and so show how large a row is

    def add(self, number: int, answer: Row) -> None:
        super().add(number, answer)
        if "time" not in answer:
            return
        self._started += 1
        # The result widens with the hardest torus so far. A full disk leaves the last save, so the disk is checked only
        # once. Running out of memory kills the process, so memory is checked again whenever the count has doubled.
        if self._started == 1 or (self._output is None and self._started.bit_count() == 1):
            self.check_room()

    def fail(self, number: int, cause: str) -> None:
        super().fail(number, " ".join(cause.split()))  # Each line of `warning` is a warning of its own.

    def keep(self, number: int, row: Row) -> None:
        self._axes.include(row)
        super().keep(number, row)
        self._all_failed &= row["stop_reason"] == "failed"
        self._prescriptions.add(row.get("prescription", ""))
        self._evolve = row.get("evolve") or self._evolve

    def shared_axes(self) -> SharedAxes:
        return self._axes.current()

    def as_solved(self, row: Row) -> Row:
        return self._axes.own_part(row)

    def saved_hint(self, number: int) -> int | None:
        return _hint(self.store[number])

    @property
    def succeeded(self) -> bool:
        return super().succeeded and not self._all_failed

    def labelled(self, variables: Variables, values: Row) -> xr.Dataset:
        """A finished scan's case gains the choices that its tori share, but not their tolerance, degree or cutoff."""
        choices: dict[str, object] = {}
        if self.done.all():
            prescription, *others = self._prescriptions
            if self._evolve:
                choices["evolve"] = self._evolve
            if prescription and not others:
                choices["prescription"] = prescription
        return flow_dataset(self.case, variables, values, choices)

    def check_room(self) -> None:
        """Refuse, on the evidence of the tori so far, a scan whose result could never be held."""
        each = self.bytes_per_row(self.shared_axes())
        needed = each * self.size
        if self._output is None:
            needed += each * int((~self.done).sum())  # The rows still to come are kept until the result is built.
            room, place, remedy = available_memory(), "memory", "Give an output file"
        else:
            room, place, remedy = shutil.disk_usage(self._output.path.resolve().parent).free, "disk", "Make room"
        if needed > room:
            raise CaseError(
                f"the result of {self.size} tori needs about {gigabytes(needed)} of {place}, and {gigabytes(room)} "
                f'is free. {remedy}, or save less: fewer tori, fewer `times`, or evolve = ["H"]'
            )
