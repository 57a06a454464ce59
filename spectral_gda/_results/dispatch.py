"""Feeding problems to a Dask cluster, whose workers may die. Importing this module imports Dask."""

from __future__ import annotations

import math
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from spectral_gda._errors import CaseError
from spectral_gda._results.queue import Job, JobQueue
from spectral_gda._version import __version__

# Dask spends some 10 ms on each of its tasks, so quick problems travel in batches that take this long.
BATCH_SECONDS = 0.4
LARGEST_BATCH = 12  # bounds the wait when quick problems are followed by slow ones
BATCHES_PER_THREAD = 4  # in flight: enough to keep the workers busy while the caller writes a file

# A user's workers may have several threads. Each solver would count on all of a worker's memory, and on its cores.
_one_at_a_time = threading.Lock()


def distribute(
    client: Client, function: Callable[[Job], Any], waiting: JobQueue, *, lost: Any
) -> Iterator[tuple[int, Any]]:
    """The number of each job and `function` of it, as they finish; or `lost`, if it kills every worker that it meets.

    The caller may release more jobs into `waiting` between two results.
    """
    # Dask blames a worker's death on all that was queued there, so each suspect gets a last try, alone.
    suspects: deque[Job] = deque()
    running: dict[Future, list[Job]] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    last_try, batch_size, window, counted = None, 1, 0, -math.inf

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
            if time.monotonic() - counted > 1:  # a batch system's workers come and go
                window = BATCHES_PER_THREAD * max(1, sum(client.nthreads().values()))
                counted = time.monotonic()
            while waiting and len(running) < window:
                size = min(batch_size, 1 + len(waiting) // (2 * window))  # smaller at the end, to finish together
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
    """Runs its jobs when it is unpickled."""

    def __init__(self, function: Callable[[Job], Any], jobs: list[Job]) -> None:
        self._arguments = function, jobs

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_batch, self._arguments


def _run_batch(function: Callable[[Job], Any], jobs: list[Job]) -> tuple[list[Any], float]:
    with _one_at_a_time:
        start = time.perf_counter()
        return [function(job) for job in jobs], time.perf_counter() - start
