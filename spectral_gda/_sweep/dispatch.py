"""Feeding tasks to a Dask cluster, and outliving its workers. Only `tasks` imports this module."""

from __future__ import annotations

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from spectral_gda._errors import CaseError

_BATCH_SECONDS = 0.4
_LARGEST_BATCH = 12
_BATCHES_PER_THREAD = 4  # in flight: enough to keep the workers busy while the caller writes a file
# FFTW plans cannot be shared between threads, and the workers of a user's cluster may have several.
_one_at_a_time = threading.Lock()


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
