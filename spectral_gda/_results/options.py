"""`workers=`, `client=` and `progress=`, which every function that solves many problems takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol

from spectral_gda._errors import CaseError
from spectral_gda._progress import Progress
from spectral_gda._text import limits, values


class Client(Protocol):
    """A `dask.distributed.Client`, named here so that type checkers need no Dask."""

    def submit(self, function: Callable[..., object], /, *arguments: object, key: str) -> object: ...


@dataclass(frozen=True)
class SweepOptions:
    """Where problems are solved, and who is told of it. Bad values are refused at once, without importing Dask."""

    workers: int | None = None
    client: Client | str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.progress is not None and not callable(self.progress):
            raise CaseError(f"progress must be a function of (stage, fraction), not {self.progress!r}")
        if self.workers is not None and self.client is not None:
            raise CaseError("give either a number of workers or an existing cluster, not both")
        if self.workers is not None:
            values.whole(self.workers, "workers", least=1, most=limits.WORKERS)
        if self.client is not None and not isinstance(self.client, str) and not hasattr(self.client, "submit"):
            raise CaseError(f"client must be a dask.distributed Client or a scheduler's address, not {self.client!r}")

    def report(self, stage: str, fraction: float) -> None:
        if self.progress is not None:
            self.progress(stage, fraction)

    @contextmanager
    def cluster(self, problems: int = limits.WORKERS) -> Iterator[Any]:
        """A connected Dask client for this many problems, or None if they are to be solved in this process."""
        if self.client is None and (self.workers is None or problems == 1):
            yield None
            return
        if find_spec("distributed") is None:
            raise CaseError('workers and clusters need Dask. Install it with: pip install "dask[distributed]"')
        from spectral_gda._results.cluster import connect

        with connect(None if self.workers is None else min(int(self.workers), problems), self.client) as client:
            yield client
