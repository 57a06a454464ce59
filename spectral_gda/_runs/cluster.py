"""Starting or joining a Dask cluster, and feeding it tasks. Only `tasks` imports this module."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster

from spectral_gda._errors import CaseError

_CONNECT_SECONDS = 10
_BATCH_SECONDS = 0.4
_LARGEST_BATCH = 12
_BATCHES_PER_THREAD = 4  # in flight: enough to keep the workers busy while the caller writes a file
_LOCAL_SETTINGS = {
    # Watching itself for a dashboard that nobody sees, Dask takes a tenth of a core from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    # Dask's default gives memory back after every large array, which the solver then has to fault in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}

# FFTW plans cannot be shared between threads, and the workers of a user's cluster may have several.
_one_at_a_time = threading.Lock()


@contextmanager
def connect(workers: int | None, client: Any) -> Iterator[Client]:
    """A client of `workers` new local processes, of the scheduler at an address, or the user's own."""
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(_environment_for_workers())
            with _deaf_children():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health page would claim port 8787
                    memory_limit=0,  # the solver checks its own needs; a worker that Dask paused would hang the scan
                    silence_logs=logging.CRITICAL,
                    env={"NUMBA_NUM_THREADS": "1"},
                )
                stack.enter_context(cluster)
                stack.callback(cluster.sync, _stop_workers, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        elif isinstance(client, str):
            try:
                client = stack.enter_context(Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise CaseError(f"cannot reach a Dask scheduler at {client!r}: {error}") from None
        elif not isinstance(client, Client):
            raise CaseError(f"client must be a dask.distributed Client or a scheduler's address, not {client!r}")
        yield client


def distribute(
    client: Client, function: Callable[[Any], Any], items: Sequence[Any], lost: Callable[[Any], Any] | None
) -> Iterator[tuple[int, Any]]:
    """`map_tasks` on a cluster. Quick items travel in batches, since Dask spends some 10 ms on each of its tasks."""
    waiting = deque(range(len(items)))
    # Dask blames a worker's death on all that was queued there, so each suspect gets a last try, alone.
    suspects: deque[int] = deque()
    running: dict[Future, list[int]] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    alone, batch_size, window, counted = False, 1, 0, -math.inf

    def submit(batch: list[int]) -> None:
        # Inside a partial, the items are safe from Dask's search of arguments for keys and tasks.
        task = partial(_run_batch, function, [items[index] for index in batch])
        future = client.submit(task, key=f"gda-{uuid.uuid4().hex}")
        running[future] = batch
        future.add_done_callback(finished.put)

    try:
        while waiting or suspects or running:
            if client.status != "running":
                raise CancelledError
            if time.monotonic() - counted > 1:  # a batch system's workers come and go
                window, counted = _BATCHES_PER_THREAD * max(1, sum(client.nthreads().values())), time.monotonic()
            while waiting and len(running) < window:
                size = min(batch_size, 1 + len(waiting) // (2 * window))  # smaller at the end, to finish together
                submit([waiting.popleft() for _ in range(size)])
            if not running:
                alone = True
                submit([suspects.popleft()])
            try:
                future = finished.get(timeout=1)
            except Empty:
                continue
            batch = running.pop(future)
            try:
                outcomes, seconds = future.result()
            except KilledWorker:
                if not alone:
                    suspects.extend(batch)
                    continue
                if lost is None:
                    raise CaseError("a task killed every worker that ran it, most likely for lack of memory") from None
                outcomes = [lost(items[index]) for index in batch]
            else:
                fitting = int(len(batch) * _BATCH_SECONDS / max(seconds, 1e-6))
                batch_size = max(1, min(fitting, 2 * len(batch), _LARGEST_BATCH))
            finally:
                future.release()
            yield from zip(batch, outcomes, strict=True)
    except (CancelledError, ConnectionError):
        raise CaseError("lost the connection to the Dask scheduler") from None
    finally:
        for future in running:
            future.release()


def _run_batch(function: Callable[[Any], Any], items: list[Any]) -> tuple[list[Any], float]:
    with _one_at_a_time:
        start = time.perf_counter()
        return [function(item) for item in items], time.perf_counter() - start


@contextmanager
def _environment_for_workers() -> Iterator[None]:
    """What local workers need of this process for as long as they may be started or restarted."""
    main = sys.modules["__main__"]
    spec, variables = getattr(main, "__spec__", None), set(os.environ)
    # A spawned process runs the user's script again, unless the script goes by this name.
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        with dask.config.set(_LOCAL_SETTINGS):
            yield
    finally:
        main.__spec__ = spec
        for name in {*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"} - variables:
            os.environ.pop(name, None)  # Dask sets them here, but means them for the workers


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Threads and processes started here never see Ctrl-C, which a terminal sends to them all."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would unblock the signal again
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


async def _stop_workers(cluster: LocalCluster) -> None:
    """Dask would wait seconds for the tasks in hand, whose results nobody wants any more."""
    await asyncio.gather(*(nanny.close(timeout=0.25) for nanny in cluster.workers.values()), return_exceptions=True)
