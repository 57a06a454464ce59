"""One `map` over independent tasks, in this process or on dask.distributed."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

from spectral_gda._errors import CaseError
from spectral_gda._input import values

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MOST_WORKERS = 512


def check_cluster_options(workers: int | None, client: Any) -> None:
    """Refuse a bad `workers=` or `client=`, without importing Dask."""
    if workers is not None and client is not None:
        raise CaseError("give either a number of workers or an existing cluster, not both")
    if workers is not None:
        values.whole(workers, "workers", least=1, most=MOST_WORKERS)
    if client is not None and not isinstance(client, str) and not hasattr(client, "submit"):
        raise CaseError(f"client must be a dask.distributed Client or a scheduler's address, not {client!r}")


def map_tasks(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    client: Any = None,
    lost: Callable[[Item], Outcome] | None = None,
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield `(index, function(items[index]))` for each item, as they finish.

    `workers` starts a local cluster, and `client` (a Client, or a scheduler's address) uses an existing one; `function`
    must then be picklable. An exception in a task is raised here. A task whose worker dies is run again, and one that
    kills every worker it meets gives `lost(item)`, or a CaseError. Wrap the generator in `contextlib.closing`, so that
    the cluster stops when the loop over it does.
    """
    check_cluster_options(workers, client)
    if not len(items) or (client is None and (workers is None or len(items) == 1)):
        for index, item in enumerate(items):
            yield index, function(item)
        return
    with shared_cluster(None if workers is None else min(int(workers), len(items)), client) as connected:
        from spectral_gda._sweep.dispatch import distribute

        yield from distribute(connected, function, items, lost)


@contextmanager
def shared_cluster(workers: int | None, client: Any) -> Iterator[Any]:
    """A `client` for several calls of `map_tasks`, so that a cluster starts only once. None if neither is given."""
    check_cluster_options(workers, client)
    if workers is None and client is None:
        yield None
        return
    if find_spec("distributed") is None:
        raise CaseError('workers and clusters need Dask. Install it with: pip install "dask[distributed]"')
    from spectral_gda._sweep.cluster import connect

    with connect(None if workers is None else int(workers), client) as connected:
        yield connected
