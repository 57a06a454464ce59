"""FFTW's plans for batches of real transforms, cached for each thread, and its wisdom, which is saved between runs."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections import OrderedDict
from functools import cache, cached_property

import numpy as np
import pyfftw

from spectral_gda._numerics.compiled import cache_folder
from spectral_gda._numerics.threads import fork_safe, in_parts, thread_count

# A plan starts as FFTW's estimate. Measuring a better one takes seconds and gains about a fifth, so it pays only for a
# plan that has already run for this long.
_MEASURE_AFTER_SECONDS = 15.0
# FFTW may spend this long on measuring one plan.
_MEASURE_SECONDS = 2.0

# A plan owns its arrays, so it cannot be shared between threads.
_local = threading.local()
# FFTW's planner and its wisdom are global, and are not thread-safe.
_planner = fork_safe(threading.Lock())


class FftPlan:
    """Unnormalised transforms between `spectrum` (row, bin) and arrays from `empty` (row, point).

    Large batches are split by rows among the package's own threads. FFTW's would leave a forked child waiting for ever.
    """

    def __init__(self, rows: int, size: int) -> None:
        self.rows, self.size = rows, size
        self.spectrum = pyfftw.empty_aligned((rows, size // 2 + 1), np.complex128)
        parts = min(rows, thread_count(10 * rows * size))
        self._parts = [slice(rows * part // parts, rows * (part + 1) // parts) for part in range(parts)]
        self._plans: dict[str, list[pyfftw.FFTW]] = {}
        self._seconds = 0.0

    def empty(self, *batch: int) -> np.ndarray:
        """A new array (*batch, row, point), aligned as FFTW needs."""
        return np.asarray(pyfftw.empty_aligned((*batch, self.rows, self.size), np.float64))

    @cached_property
    def values(self) -> np.ndarray:
        """A scratch array like those of `empty`, shared by all who hold this plan."""
        return self.empty()

    def inverse(self, values: np.ndarray) -> None:
        """Fill `values` from `spectrum`, which is destroyed."""
        self._execute("FFTW_BACKWARD", self.spectrum, values)

    def forward(self, values: np.ndarray) -> None:
        """Fill `spectrum` from `values`."""
        self._execute("FFTW_FORWARD", values, self.spectrum)

    def _execute(self, direction: str, source: np.ndarray, target: np.ndarray) -> None:
        """Run the transform, planning it on first use, and again by measurement once it has run for long enough."""
        if direction not in self._plans:
            self._plans[direction] = self._plan(direction, measure=False)
        plans, start = self._plans[direction], time.perf_counter()
        if len(plans) > 1:
            for plan, rows in zip(plans, self._parts, strict=True):
                plan.update_arrays(source[rows], target[rows])
            in_parts(lambda part, _: plans[part].execute(), len(plans), len(plans))
        else:
            if plans[0].input_array is not source or plans[0].output_array is not target:
                plans[0].update_arrays(source, target)
            plans[0].execute()
        self._seconds += time.perf_counter() - start
        if self._seconds > _MEASURE_AFTER_SECONDS:
            self._seconds = -np.inf  # so that it is measured only once
            self._plans = {direction: self._plan(direction, measure=True) for direction in self._plans}
            _save_wisdom()

    def _plan(self, direction: str, *, measure: bool) -> list[pyfftw.FFTW]:
        """One FFTW plan for each thread's part of the rows."""
        # Plans are made on scratch arrays, because measuring overwrites them. An estimate uses any wisdom that there
        # is.
        arrays = [pyfftw.empty_aligned(self.spectrum.shape, np.complex128), self.empty()]
        source, target = arrays if direction == "FFTW_BACKWARD" else arrays[::-1]
        options = {"flags": ["FFTW_MEASURE" if measure else "FFTW_ESTIMATE"], "planning_timelimit": _MEASURE_SECONDS}
        with _planner:
            _load_wisdom()
            return [pyfftw.FFTW(source[rows], target[rows], direction=direction, **options) for rows in self._parts]


# Each thread's cached plans may hold this much memory in their arrays.
_KEPT_BYTES = 48 * 2**20


def kept_plan(rows: int, size: int) -> FftPlan:
    """This thread's plan of that shape. The least recently used ones are dropped, so memory stays bounded."""
    plans: OrderedDict[tuple[int, int], FftPlan] = _local.__dict__.setdefault("plans", OrderedDict())
    if (rows, size) in plans:
        plans.move_to_end((rows, size))
        return plans[rows, size]
    plan = plans[rows, size] = FftPlan(rows, size)
    while plans and sum(3 * kept.spectrum.nbytes for kept in plans.values()) > _KEPT_BYTES:
        plans.popitem(last=False)
    return plan


@cache
def _load_wisdom() -> None:
    with contextlib.suppress(OSError):
        pyfftw.import_wisdom(((cache_folder() / "fftw-wisdom").read_bytes(), b"", b""))


def _save_wisdom() -> None:
    """Replace the file of wisdom atomically, since other processes may be reading it. A failure is ignored."""
    draft = cache_folder() / f"fftw-wisdom.{os.getpid()}"
    with _planner, contextlib.suppress(OSError):
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(pyfftw.export_wisdom()[0])
        draft.replace(draft.with_suffix(""))
