"""The order in which problems are solved, so that each can start from a neighbour's answer."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

# Warm starts. Problems are grouped into blocks of neighbours, and the first of each block starts cold. Larger blocks
# have fewer cold starts, but leave less to do at once: a short list must still keep several workers busy.
LARGEST_BLOCK = 96
FEWEST_BLOCKS = 8
COLD = -1  # in place of a parent


class Job(NamedTuple):
    number: int
    point: np.ndarray
    hint: Any  # from its parent, or None


class JobQueue:
    """Hands out the problems that are not `done`. Each waits for its parent, and takes the hint that the parent gave.

    Children go ahead of problems that start cold, so only a few hints are held at any time.
    """

    def __init__(
        self, points: np.ndarray, parents: np.ndarray, done: np.ndarray, saved_hint: Callable[[int], Any]
    ) -> None:
        self._points, self._parents, self._done, self._saved_hint = points, parents, done.copy(), saved_hint
        self._by_parent = np.argsort(parents, kind="stable")
        self._bounds = np.searchsorted(parents[self._by_parent], np.arange(len(points) + 1))
        self._unblocked = deque(np.flatnonzero(~done & ((parents == COLD) | done[parents])).tolist())
        self._children: deque[Job] = deque()

    def __len__(self) -> int:
        """How many problems could start now."""
        return len(self._children) + len(self._unblocked)

    def take(self) -> Job:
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


def parents_of(points: np.ndarray) -> np.ndarray:
    """For each of the `points` (problem, coordinate), the neighbour from which it starts, or `COLD`.

    Each block is solved from its centre outwards, and a point's parent is the nearest of those before it. That depends
    only on the set of points: not on their order, on the workers or on what has been solved. A NaN counts as 0.
    """
    parents = np.full(len(points), COLD)
    size = min(LARGEST_BLOCK, len(points) // FEWEST_BLOCKS)
    if size < 2:
        return parents
    known = ~np.isnan(points).all(axis=0)
    points = np.nan_to_num(points[:, known | ~known.any()].astype(float, copy=False), copy=False)
    np.ldexp(points, -np.frexp(np.abs(points).max())[1], out=points)  # so that squares neither overflow nor vanish
    for block in _blocks(points, np.lexsort(points.T), size):
        block = block[np.argsort(((points[block] - points[block].mean(axis=0)) ** 2).sum(axis=1), kind="stable")]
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
