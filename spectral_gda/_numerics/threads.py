"""Threads for the loops that are long enough to repay them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Lock = TypeVar("Lock", bound=Any)


def fork_safe(lock: Lock) -> Lock:
    """Return `lock`, having arranged that a fork waits until it is free.

    Otherwise a child could inherit the lock while another thread held it, and could then never take it.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


_blas_lock = fork_safe(threading.Lock())
# One entry for each caller that is inside `serial_blas`. All are the same object, which holds the original limits.
_blas_limiters: list[Any] = []


# Fewer multiplications than this do not repay the start of a thread, least of all on a busy machine.
_WORK_PER_THREAD = 6_000_000


def thread_count(work: int) -> int:
    """How many threads to use on `work` multiplications.

    OMP_NUM_THREADS caps the number, and Dask sets that in its workers. Without it the cap is 16.
    """
    if work < 2 * _WORK_PER_THREAD:
        return 1
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(work // _WORK_PER_THREAD, _cores(), int(cap) if cap.isdecimal() else 16))


def in_parts(task: Callable[[int, int], None], length: int, count: int) -> None:
    """Call `task(start, stop)` in `count` threads, on parts that cover `range(length)`.

    The first part runs in the calling thread. The task must release the GIL, as every kernel does.
    """
    edges = [length * i // count for i in range(count + 1)]
    others = [_pool(os.getpid()).submit(task, edges[i], edges[i + 1]) for i in range(1, count)]
    task(edges[0], edges[1])
    for other in others:
        other.result()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. The solvers' matrices are small, and its idle threads would spin beside ours.

    The setting belongs to the whole process. So of several threads, the first to enter makes it and the last to leave
    undoes it.
    """
    with _blas_lock:
        _blas_limiters.append(_blas_limiters[0] if _blas_limiters else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_limiters.pop()
            if not _blas_limiters:
                limiter.restore_original_limits()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the object, but not its threads."""
    return ThreadPoolExecutor(_cores(), thread_name_prefix=f"spectral-gda-{process}")
