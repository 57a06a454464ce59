"""The pointwise Newton iteration and the step to a parabola's root, against closed forms."""

import numpy as np
import pytest

from spectral_gda._numerics.newton import iterate, parabola_step

pytestmark = pytest.mark.filterwarnings("error")


def square_roots(squares, most_steps):
    """Heron's iteration from 1. Returns the roots, which of them settled, and how often each was stepped."""
    roots, steps = np.ones(len(squares)), np.zeros(len(squares), int)

    def advance(moving):
        assert len(moving)
        change = (squares[moving] / roots[moving] - roots[moving]) / 2
        roots[moving] += change
        steps[moving] += 1
        return ~(np.abs(change) > 1e-9 * np.abs(roots[moving]))

    return roots, iterate(advance, len(squares), most_steps), steps


def test_each_point_reaches_its_own_root():
    squares = np.geomspace(1e-12, 1e12, 25)
    roots, settled, _ = square_roots(squares, 40)
    assert settled.all()
    assert roots == pytest.approx(np.sqrt(squares), rel=4e-16, abs=0)


def test_a_point_without_a_root_is_flagged_and_holds_no_other_back():
    roots, settled, steps = square_roots(np.array([1.0, -2.0, 9.0, np.nan]), 30)
    assert settled.tolist() == [True, False, True, True]
    assert roots[[0, 2]] == pytest.approx([1, 3], rel=4e-16, abs=0)
    assert steps[[0, 1, 3]].tolist() == [1, 30, 1]


@pytest.mark.parametrize(("most_steps", "expected"), [(0, False), (1, True)])
def test_a_point_may_settle_on_the_last_step(most_steps, expected):
    assert square_roots(np.ones(1), most_steps)[1].tolist() == [expected]


def test_no_points_take_no_step():
    assert square_roots(np.zeros(0), 5)[1].shape == (0,)


@pytest.mark.parametrize("curvature", [3.0, -0.5])
def test_the_step_goes_to_the_rising_root_from_any_start(curvature):
    """The parabola is curvature (x + 1)(x - 4) / 2, whose slope at its roots is ±2.5 curvature."""
    x = np.array([-30, -1, 0, 1.5, 2, 4, 30])
    step, square = parabola_step(curvature * (x + 1) * (x - 4) / 2, curvature * (x - 1.5), np.full(len(x), curvature))
    assert x + step == pytest.approx(4 if curvature > 0 else -1, abs=1e-14)
    assert square == pytest.approx((2.5 * curvature) ** 2, rel=1e-14)


def test_without_a_root_the_step_goes_to_the_vertex():
    x = np.array([-3.0, 2.0, 7.0])
    step, square = parabola_step((x - 2) ** 2 + 5, 2 * (x - 2), np.full(3, 2.0))
    assert (x + step).tolist() == [2, 2, 2]
    assert square.tolist() == [-20, -20, -20]


@pytest.mark.parametrize("curvature", [0.0, 1e-20, -1e-20])
def test_a_nearly_straight_line_gives_newtons_step_to_every_digit(curvature):
    step, square = parabola_step(np.array([3.0]), np.array([4.0]), np.array([curvature]))
    assert (step.item(), square.item()) == (-0.75, 16)
