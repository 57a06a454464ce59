"""Which neighbour each problem starts from."""

import graphlib

import numpy as np
import pytest

from spectral_gda._results.queue import COLD, JobQueue, parents_of

GRID = np.array([(x, y) for x in range(12) for y in range(12)], float)
CLOUD = np.random.default_rng(0).normal(size=(300, 3))


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e200])
def test_on_a_grid_most_problems_start_from_the_next_one(unit):
    parents = parents_of(GRID * unit)
    warm = parents != COLD
    assert (np.linalg.norm(GRID[warm] - GRID[parents[warm]], axis=1) == 1).all()
    assert (~warm).sum() == 8


@pytest.mark.parametrize("points", [GRID, CLOUD])
def test_parents_do_not_depend_on_the_order_of_the_list(points):
    order = np.random.default_rng(1).permutation(len(points))
    shuffled = parents_of(points[order])
    np.testing.assert_array_equal(np.where(shuffled == COLD, COLD, order[shuffled]), parents_of(points)[order])


def test_a_short_list_can_be_solved_all_at_once():
    assert (parents_of(GRID[:15]) == COLD).all()


def test_equal_points_do_not_wait_for_each_other_in_a_circle():
    graph = {child: {parent} for child, parent in enumerate(parents_of(np.zeros((40, 2))).tolist())}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == 41


@pytest.mark.parametrize("share_done", [0, 0.5])
def test_each_problem_that_is_left_comes_once_with_its_parents_hint(share_done):
    parents, done = parents_of(CLOUD), np.random.default_rng(2).random(len(CLOUD)) < share_done
    schedule, hints = JobQueue(CLOUD, parents, done, int), []
    while schedule:
        job = schedule.take()
        hints.append((job.number, COLD if job.hint is None else job.hint))
        schedule.release(job.number, job.number)
    assert sorted(hints) == [(number, parents[number]) for number in np.flatnonzero(~done)]
