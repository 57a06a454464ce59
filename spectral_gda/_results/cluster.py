"""Starting or joining a Dask cluster, and feeding it problems. Importing this module imports Dask."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask.config
import psutil
from distributed import Client, Future, KilledWorker, LocalCluster, Status

from spectral_gda._errors import CaseError
from spectral_gda._results.queue import Job, JobQueue
from spectral_gda._version import __version__

CONNECT_SECONDS = 10  # Dask's own 30 seconds are a long wait for a mistyped address.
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


@contextmanager
def connect(workers: int | None, client: Any) -> Iterator[Client]:
    """A client of `workers` new local processes, of the scheduler at an address, or the user's own."""
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(_environment_for_workers())
            with _without_ctrl_c():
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
                client = stack.enter_context(Client(client, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise CaseError(f"cannot reach a Dask scheduler at {client!r}: {error}") from None
        elif not isinstance(client, Client):
            raise CaseError(f"client must be a dask.distributed Client or a scheduler's address, not {client!r}")
        yield client


@contextmanager
def _environment_for_workers() -> Iterator[None]:
    """Set this process up for spawning local workers. It must stay so for as long as Dask may restart one."""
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
def _without_ctrl_c() -> Iterator[None]:
    """Threads and processes started here never see Ctrl-C, which a terminal sends to them all."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # If it started later, it would unblock the signal again.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


# A worker gets this long to stop. Dask would wait seconds for the tasks in hand, whose results nobody wants any more.
STOP_SECONDS = 0.25


async def _stop_workers(cluster: LocalCluster) -> None:
    """Kill the workers that do not stop at once.

    A short timeout for Dask's own closing would do that too, but older releases then wait for ever on a slow death.
    """
    nannies = list(cluster.workers.values())
    closing = asyncio.gather(*(nanny.close() for nanny in nannies), return_exceptions=True)
    while not (await asyncio.wait([closing], timeout=STOP_SECONDS))[0]:
        for worker in (nanny.process for nanny in nannies):
            if worker and worker.pid and worker.status is Status.stopping:
                with suppress(psutil.Error):
                    psutil.Process(worker.pid).kill()


# Dask spends some 10 ms on each of its tasks, so quick problems travel in batches that take this long.
BATCH_SECONDS = 0.4
# No batch holds more problems than this, which bounds the wait when quick problems are followed by slow ones.
LARGEST_BATCH = 12
# This many batches are sent ahead for each thread, to keep the workers busy while the caller writes a file.
BATCHES_PER_THREAD = 4


def distribute(
    client: Client, function: Callable[[Job], Any], waiting: JobQueue, *, lost: Any
) -> Iterator[tuple[int, Any]]:
    """Yield the number of each job and the value of `function` for it, as the jobs finish.

    A job that kills every worker that it meets has the value `lost`. The caller may release more jobs into `waiting`
    between two results.
    """
    # Dask blames a worker's death on all that was queued there, so each suspect gets a last try, alone.
    suspects: deque[Job] = deque()
    running: dict[Future, list[Job]] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    last_try = None
    batch_size = 1
    most_running = 0
    counted_at = -math.inf  # when the workers were last counted

    def submit(batch: list[Job]) -> Future:
        # As bytes, a batch means nothing to the scheduler, and a worker that lacks the package fails without dying.
        future = client.submit(pickle.loads, cloudpickle.dumps(_Batch(function, batch)), key=f"gda-{uuid.uuid4().hex}")
        running[future] = batch
        future.add_done_callback(finished.put)
        return future

    try:
        while waiting or suspects or running:
            if client.status != "running":
                raise CancelledError
            if time.monotonic() - counted_at > 1:  # A batch system's workers come and go.
                most_running = BATCHES_PER_THREAD * max(1, sum(client.nthreads().values()))
                counted_at = time.monotonic()
            while waiting and len(running) < most_running:
                # Batches shrink as the queue runs out, so that the workers finish together.
                size = min(batch_size, 1 + len(waiting) // (2 * most_running))
                submit([waiting.take() for _ in range(size)])
            if not running:
                last_try = submit([suspects.popleft()])
            try:
                future = finished.get(timeout=1)
            except Empty:
                continue
            batch = running.pop(future)
            try:
                outcomes, seconds = future.result()
            except KilledWorker:
                if future is not last_try:
                    suspects.extend(batch)
                    continue
                outcomes = [lost]
            except (ImportError, AttributeError, TypeError, pickle.PickleError) as error:
                raise CaseError(
                    f"a Dask worker could not take the work ({type(error).__name__}: {error}). Every worker needs "
                    f"spectral-gda {__version__}, on the same Python as here"
                ) from None
            else:
                fitting = (len(batch) * BATCH_SECONDS / seconds) if seconds else math.inf
                batch_size = max(1, int(min(fitting, 2 * len(batch), LARGEST_BATCH)))
            finally:
                future.release()
            yield from zip((job.number for job in batch), outcomes, strict=True)
    except (CancelledError, ConnectionError):
        raise CaseError("lost the connection to the Dask scheduler") from None
    finally:
        for future in running:
            future.release()


class _Batch:
    """Jobs that run when they are unpickled, so that the task which Dask sees is only `pickle.loads` of some bytes."""

    def __init__(self, function: Callable[[Job], Any], jobs: list[Job]) -> None:
        self._arguments = function, jobs

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_batch, self._arguments


# A user's workers may have several threads, but each solver counts on all of a worker's memory and cores.
_one_at_a_time = threading.Lock()


def _run_batch(function: Callable[[Job], Any], jobs: list[Job]) -> tuple[list[Any], float]:
    """The value of `function` for each job, and the seconds that they took together."""
    with _one_at_a_time:
        start = time.perf_counter()
        return [function(job) for job in jobs], time.perf_counter() - start
