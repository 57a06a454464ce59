"""Starting or joining a Dask cluster. Importing this module imports Dask."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask.config
import psutil
from distributed import Client, LocalCluster, Status

from spectral_gda._errors import CaseError

CONNECT_SECONDS = 10  # Dask's own 30 is a long wait for a mistyped address
STOP_SECONDS = 0.25  # Dask would wait seconds for the tasks in hand, whose results nobody wants any more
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
def _without_ctrl_c() -> Iterator[None]:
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
