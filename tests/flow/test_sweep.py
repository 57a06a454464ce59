"""A quick slice of the sweep over random systems."""

import numpy as np

from tests.flow.sweep import judge

# Seeds of every bound family that take well under a second each.
SEEDS = [1, 3, 5, 6, 7, 8, 10, 13, 17, 18, 20, 23, 24, 25, 26, 28, 30, 31, 33]


def test_error_estimates_hold_and_are_not_idle():
    outcomes = [judge(seed) for seed in SEEDS]
    assert {it.seed: it.faults for it in outcomes if it.faults} == {}
    judged = [it for it in outcomes if it.stop_reason == "converged" and np.isfinite(it.error)]
    assert len(judged) >= len(SEEDS) - 2
    assert np.median([it.estimate / max(it.error, 1e-7) for it in judged]) < 100
