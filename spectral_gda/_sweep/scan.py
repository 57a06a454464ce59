"""Running a list or a scan of tori."""

from __future__ import annotations

import shutil
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Layout
from spectral_gda._flow.solve import shared_layout
from spectral_gda._input.case import Case
from spectral_gda._io.interrupts import uninterrupted
from spectral_gda._io.reading import read_dataset
from spectral_gda._io.scan_file import Spool, finished_records, save_stack
from spectral_gda._io.stack import Stack
from spectral_gda._sweep.batch import Reporter
from spectral_gda._sweep.output import Output
from spectral_gda._sweep.tasks import map_tasks
from spectral_gda._sweep.worker import empty_solution, lost_torus, solve_torus

LOADED_BYTES = 1 << 24  # a larger scan that has a file is returned unloaded


def run_scan(
    case: Case,
    output: Output | None,
    earlier: xr.Dataset | None,
    progress: Reporter | None,
    *,
    workers: int | None,
    client: Any,
) -> xr.Dataset:
    with ExitStack() as resources:
        if earlier is not None:
            resources.enter_context(earlier)
        layout = shared_layout(case)
        stack = Stack(case, layout, {} if output is None else resources.enter_context(closing(Spool(output.path))))
        if earlier is not None:
            _restore(stack, layout, earlier)
            earlier.close()
        try:
            _fill(stack, layout, output, progress, workers, client)
        except KeyboardInterrupt:
            _save(stack, output)
            raise
        except Exception:
            if stack.has_history.any():
                with suppress(CaseError):  # the disk may be the very cause
                    _save(stack, output)
            raise
        if output is None:
            return stack.dataset()
        _save(stack, output)
    assert output.saved is not None
    return read_dataset(output.saved, load_below=LOADED_BYTES)


def _fill(
    stack: Stack, layout: Layout, output: Output | None, progress: Reporter | None, workers: int | None, client: Any
) -> None:
    """Run the tori that `stack` lacks."""
    case = stack.case
    assert case.actions is not None
    waiting = np.flatnonzero(stack.stop_reasons == "interrupted")
    done = stack.size - len(waiting)
    refusals, sized = 0, False

    def report() -> None:
        if progress is not None:
            progress(f"{done} of {stack.size} tori", done / stack.size)

    report()
    outcomes = map_tasks(
        partial(solve_torus, case, layout),
        list(case.actions[waiting]),
        workers=workers,
        client=client,
        lost=partial(lost_torus, case),
    )
    with closing(outcomes):
        for position, outcome in outcomes:
            index = int(waiting[position])
            if isinstance(outcome, CaseError):
                refusals += 1
                if refusals == stack.size:
                    raise outcome
                outcome = empty_solution(case, case.actions[index], "failed", str(outcome))
            with uninterrupted():
                stack.add(index, outcome)
            done += 1
            if not sized and stack.has_history[index]:
                _check_room(stack, output)
                sized = True
            # While every torus has been refused, this may yet be bad input, which should leave no file.
            if output is not None and output.due and refusals < done < stack.size:
                _save(stack, output)
            report()


def _save(stack: Stack, output: Output | None) -> None:
    if output is not None:
        succeeded = stack.finished and (stack.stop_reasons != "failed").any()
        (output.finish if succeeded else output.save)(partial(save_stack, stack))


def _restore(stack: Stack, layout: Layout, earlier: xr.Dataset) -> None:
    times = earlier["time"].values[:-1]
    if len(times) > len(layout.times) or not np.allclose(times, layout.times[: len(times)], atol=0):
        raise CaseError("cannot resume: the file was begun by a release that saves other times. Run it afresh")
    for index, record in finished_records(earlier):
        stack.add_record(index, record)


def _check_room(stack: Stack, output: Output | None) -> None:
    """Refuse, on the evidence of one torus, a scan whose result could never be held."""
    import psutil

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
