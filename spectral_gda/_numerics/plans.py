"""FFTW's plans for batches of transforms, cached for each thread, and its wisdom, which is saved between runs."""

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
from spectral_gda._numerics.folding import complex_shape
from spectral_gda._numerics.threads import fork_safe, in_parts, thread_count

# A plan starts as FFTW's estimate. Measuring a better one takes seconds and gains about a fifth, so it pays only for a
# plan that has already run for this long.
_MEASURE_AFTER_SECONDS = 15.0
# FFTW may spend this long on measuring one plan.
_MEASURE_SECONDS = 2.0
_ALIGNMENT = 64  # bytes in a line of the processor's cache, and in its widest vectors

# A plan owns its arrays, so it cannot be shared between threads.
_local = threading.local()
# FFTW's planner and its wisdom are global, and are not thread-safe.
_planner = fork_safe(threading.Lock())


class FftPlan:
    """Unnormalised complex transforms in place, of real arrays (row, point) from `empty`. See `folding.py`.

    Large batches are split by rows among the package's own threads. FFTW's would leave a forked child waiting for ever.
    """

    def __init__(self, rows: int, size: int) -> None:
        self.rows, self.size = rows, size
        self._shape = (rows, *complex_shape(size))
        parts = min(rows, thread_count(10 * rows * size))
        self._parts = [slice(rows * part // parts, rows * (part + 1) // parts) for part in range(parts)]
        self._plans: dict[str, list[pyfftw.FFTW]] = {}
        self._arrays: dict[str, np.ndarray] = {}  # on which the plans of each direction are set to work
        self._seconds = 0.0

    def empty(self, *batch: int) -> np.ndarray:
        """A new array (*batch, row, point), aligned as FFTW needs."""
        return np.asarray(pyfftw.empty_aligned((*batch, self.rows, self.size), np.float64, n=_ALIGNMENT))

    @cached_property
    def values(self) -> np.ndarray:
        """A scratch array like those of `empty`, shared by all who hold this plan."""
        return self.empty()

    def inverse(self, array: np.ndarray) -> None:
        """From the harmonics that `fold` put in `array` to the values."""
        self._execute("FFTW_BACKWARD", array)

    def forward(self, array: np.ndarray) -> None:
        """From the values in `array` to the harmonics that `unfold` reads."""
        self._execute("FFTW_FORWARD", array)

    def _execute(self, direction: str, array: np.ndarray) -> None:
        """Run the transform, planning it on first use, and again by measurement once it has run for long enough."""
        if self._arrays.get(direction) is not array:
            self._arrays[direction] = array
            if direction not in self._plans:
                self._plans[direction] = self._plan(direction, array, "FFTW_ESTIMATE")
            else:
                for plan, part in zip(self._plans[direction], self._split(array), strict=True):
                    plan.update_arrays(part, part)
        plans, start = self._plans[direction], time.perf_counter()
        if len(plans) > 1:
            in_parts(lambda part, _: plans[part].execute(), len(plans), len(plans))
        else:
            plans[0].execute()
        self._seconds += time.perf_counter() - start
        if self._seconds > _MEASURE_AFTER_SECONDS:
            self._seconds = -np.inf  # so that it is measured only once
            # Measuring overwrites the array, so it gets one of its own.
            self._plans = {direction: self._plan(direction, self.empty(), "FFTW_MEASURE") for direction in self._plans}
            self._arrays.clear()
            _save_wisdom()

    def _split(self, array: np.ndarray) -> list[np.ndarray]:
        """Each thread's part of the rows, as the complex array that FFTW sees."""
        whole = array.view(complex).reshape(self._shape)
        return [whole[rows] for rows in self._parts]

    def _plan(self, direction: str, array: np.ndarray, effort: str) -> list[pyfftw.FFTW]:
        """One FFTW plan for each thread. An estimate uses any wisdom that there is."""
        options = {"axes": (1, 2), "direction": direction, "flags": [effort], "planning_timelimit": _MEASURE_SECONDS}
        with _planner:
            _load_wisdom()
            return [pyfftw.FFTW(part, part, **options) for part in self._split(array)]


# Each thread's cached plans may hold this much memory in their arrays.
_KEPT_BYTES = 24 * 2**20


def kept_plan(rows: int, size: int) -> FftPlan:
    """This thread's plan of that shape. The least recently used ones are dropped, so memory stays bounded."""
    plans: OrderedDict[tuple[int, int], FftPlan] = _local.__dict__.setdefault("plans", OrderedDict())
    if (rows, size) in plans:
        plans.move_to_end((rows, size))
        return plans[rows, size]
    plan = plans[rows, size] = FftPlan(rows, size)
    while plans and sum(8 * kept.rows * kept.size for kept in plans.values()) > _KEPT_BYTES:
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
