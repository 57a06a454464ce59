"""The order in which problems are solved, so that each can start from a neighbour's answer."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

COLD = -1  # stands for the parent of a problem that starts from no neighbour


class Job(NamedTuple):
    """One problem, ready to be solved."""

    number: int
    point: np.ndarray
    hint: Any  # what its parent's solver passed on to start from, or None


class JobQueue:
    """Hands out the problems that are not `done`. Each waits for its parent, the neighbour whose hint it starts from.

    If an earlier run solved the parent, `saved_hint` gives its hint. The children of a problem that has just been
    solved go ahead of all others, so only a few hints are held at any time.
    """

    def __init__(
        self, points: np.ndarray, parents: np.ndarray, done: np.ndarray, saved_hint: Callable[[int], Any]
    ) -> None:
        self._points, self._parents, self._done, self._saved_hint = points, parents, done.copy(), saved_hint
        # The children of problem n are _by_parent[_bounds[n] : _bounds[n + 1]].
        self._by_parent = np.argsort(parents, kind="stable")
        self._bounds = np.searchsorted(parents[self._by_parent], np.arange(len(points) + 1))
        self._unblocked = deque(np.flatnonzero(~done & ((parents == COLD) | done[parents])).tolist())
        self._children: deque[Job] = deque()

    def __len__(self) -> int:
        """How many problems could start now."""
        return len(self._children) + len(self._unblocked)

    def take(self) -> Job:
        """Remove and return the next problem that can start."""
        if self._children:
            return self._children.popleft()
        number = self._unblocked.popleft()
        parent = self._parents[number]
        return Job(number, self._points[number], None if parent == COLD else self._saved_hint(parent))

    def release(self, parent: int, hint: Any) -> None:
        """Let the problems start that waited for `parent`."""
        children = self._by_parent[self._bounds[parent] : self._bounds[parent + 1]]
        for child in children[~self._done[children]].tolist():
            self._children.append(Job(child, self._points[child], hint))


# Problems are grouped into blocks of neighbours, and the first of each block starts cold. Larger blocks have fewer cold
# starts, but leave less to do at once, and even a short list must keep several workers busy.
LARGEST_BLOCK = 96
FEWEST_BLOCKS = 8


def parents_of(points: np.ndarray) -> np.ndarray:
    """For each of the `points` (problem, coordinate), the neighbour from which it starts, or `COLD`.

    Each block is solved from its centre outwards, and a point's parent is the nearest of those before it. That depends
    only on the set of points: not on their order, on the workers or on what has been solved. A NaN counts as 0.
    """
    parents = np.full(len(points), COLD)
    size = min(LARGEST_BLOCK, len(points) // FEWEST_BLOCKS)
    if size < 2:
        return parents
    # Coordinates that no point has are dropped, unless that would leave none.
    known = ~np.isnan(points).all(axis=0)
    points = np.nan_to_num(points[:, known | ~known.any()].astype(float, copy=False), copy=False)
    # Scaling by a power of two is exact, and keeps the squared distances from overflowing or vanishing.
    np.ldexp(points, -np.frexp(np.abs(points).max())[1], out=points)
    for block in _blocks(points, np.lexsort(points.T), size):
        from_centre = ((points[block] - points[block].mean(axis=0)) ** 2).sum(axis=1)
        block = block[np.argsort(from_centre, kind="stable")]
        distances = ((points[block, None] - points[block]) ** 2).sum(axis=2)
        nearest = np.where(np.tri(len(block), k=-1, dtype=bool), distances, np.inf).argmin(axis=1)
        parents[block[1:]] = block[nearest[1:]]
    return parents


def _blocks(points: np.ndarray, members: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Halve `members` along their widest coordinate, until no part has more than `size` of them."""
    if len(members) <= size:
        yield members
        return
    widest = np.ptp(points[members], axis=0).argmax()
    members = members[np.argsort(points[members, widest], kind="stable")]
    yield from _blocks(points, members[: len(members) // 2], size)
    yield from _blocks(points, members[len(members) // 2 :], size)
