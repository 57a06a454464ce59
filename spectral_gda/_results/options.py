"""`workers=`, `client=` and `progress=`, which every function that solves many problems takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, Protocol

from spectral_gda._errors import CaseError
from spectral_gda._progress import Progress, silent
from spectral_gda._text import limits, values


class Client(Protocol):
    """A `dask.distributed.Client`, named here so that type checkers need no Dask."""

    def submit(self, function: Callable[..., object], /, *arguments: object, key: str) -> object: ...


class SweepOptions:
    """Where problems are solved, and who is told of it. Bad values are refused at once, without importing Dask.

    It takes a public function's arguments as they are, so a `progress` of None stands for `silent`.
    """

    def __init__(
        self, workers: int | None = None, client: Client | str | None = None, progress: Progress | None = silent
    ) -> None:
        if progress is not None and not callable(progress):
            raise CaseError(f"progress must be a function of (stage, fraction), not {progress!r}")
        if workers is not None and client is not None:
            raise CaseError("give either a number of workers or an existing cluster, not both")
        if workers is not None:
            values.whole(workers, "workers", least=1, most=limits.WORKERS)
        if client is not None and not isinstance(client, str) and not hasattr(client, "submit"):
            raise CaseError(f"client must be a dask.distributed Client or a scheduler's address, not {client!r}")
        self.workers = workers
        self.client = client
        self.progress: Progress = silent if progress is None else progress

    def report(self, stage: str, fraction: float) -> None:
        self.progress(stage, fraction)

    @contextmanager
    def cluster(self, problems: int = limits.WORKERS) -> Iterator[Any]:
        """A connected Dask client for this many problems, or None if they are to be solved in this process."""
        if self.client is None and (self.workers is None or problems == 1):
            yield None
            return
        if find_spec("distributed") is None:
            raise CaseError('workers and clusters need Dask. Install it with: pip install "spectral-gda[cluster]"')
        from spectral_gda._results.cluster import connect  # This imports Dask, which is slow and optional.

        with connect(None if self.workers is None else min(int(self.workers), problems), self.client) as client:
            yield client
