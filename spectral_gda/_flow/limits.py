"""Where the effort of a flow ends."""

from __future__ import annotations

from typing import NamedTuple


class Limits(NamedTuple):
    """Where effort ends. Work counts operations, so that a slow machine stops at the same state as a fast one."""

    degree: int  # beyond, the jets diverge or cost minutes
    modes: int
    work: float  # multiplications in one integration. A core does about 3e9 a second
    grid: tuple[int, int]  # the least and the most points that a result has along an axis of q


def limits(dofs: int) -> Limits:
    return Limits(
        degree=(40, 16, 10, 7, 5)[:dofs][-1],
        modes=(600, 6_000, 30_000)[:dofs][-1],
        work=(1e10, 3e10, 3e11, 3e12)[:dofs][-1],
        grid=((64, 1024), (32, 128), (16, 32), (8, 8), (4, 4))[:dofs][-1],
    )
