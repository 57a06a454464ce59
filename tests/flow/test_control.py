"""What steers the flow, on made-up inputs: the loop that raises the degree, and the reasons to stop."""

import numpy as np
import pytest

from spectral_gda import CaseError
from spectral_gda._flow.degree import GAIN, next_degree
from spectral_gda._flow.equations.base import State
from spectral_gda._flow.error import ErrorEstimate, Errors
from spectral_gda._flow.remainder import Remainder
from spectral_gda._flow.schedule import Schedule, round_times
from spectral_gda._flow.stopping import Ending, Inspection, Stopping, answer, stop_reason
from spectral_gda._numerics.orders import Trial, best_trial, raise_order

TOLERANCE = 1e-9
TIMES = round_times(0.01, 7)
OPEN = Schedule(TIMES, TIMES, 0.0, open=True)


def degrees_tried(error, first=3, highest=20):
    tried = []

    def attempt(degree):
        tried.append(degree)
        return Trial(degree, degree, error(degree), next_degree(degree, error(degree) / TOLERANCE, 0.1, dofs=1))

    return best_trial(raise_order(attempt, first, highest, gain=GAIN)).result, tried


def test_the_degree_goes_straight_to_where_the_decline_points():
    assert degrees_tried(lambda degree: 0.5 * 10.0**-degree, first=5) == (9, [5, 9])


def test_a_degree_that_is_good_enough_is_not_raised():
    assert degrees_tried(lambda _: 1e-10) == (3, [3])


def test_a_diverging_series_keeps_its_best_degree():
    best, tried = degrees_tried(lambda degree: 1e-4 * 2.0 ** abs(degree - 8))
    assert (best, len(tried)) == (8, 3)


def test_the_degree_ends_at_its_limit_or_at_that_of_the_memory():
    def error(degree):
        if degree > 10:
            raise CaseError("no memory")
        return 2.0**-degree

    assert degrees_tried(error, highest=6)[0] == 6
    assert degrees_tried(error) == (8, [3, 8, 15])


def follow(amplitude, *, truncation=lambda _: 0.0, trapping=0.0, rate=1.0, schedule=OPEN):
    """The ending, the time of the answer and the stop reason, for one mode with this history."""
    stopping, inspections = Stopping(schedule, TOLERANCE), []
    for time in schedule.inspected:
        size, none = amplitude(time), np.zeros(0)
        state = State(time, none, none, none, none, none, none, np.array([0.0, rate]), size)
        estimate = ErrorEstimate(truncation(time), 0.0, 0.0, 0.0, 0.0)
        left = Remainder(size**2, trapping, size, np.array([True, False]), 1)
        inspections.append(Inspection(state, left, Errors(estimate, estimate)))
        if ending := stopping(inspections[-1], TOLERANCE / 10):
            final = answer(inspections, ending, TOLERANCE)
            return ending, final.state.time, stop_reason(final, schedule, TOLERANCE)
    pytest.fail("the flow never stopped")


def test_a_decaying_mode_converges_once_its_square_is_lost_in_the_tolerance():
    ending, time, reason = follow(lambda t: np.exp(-t))
    assert (ending, reason) == (Ending.DECAYED, "converged")
    assert -np.log(TOLERANCE) / 2 < time < -2 * np.log(TOLERANCE)


def test_a_slow_mode_is_waited_for():
    assert follow(lambda t: np.exp(-t / 1000), rate=1e-3)[::2] == (Ending.DECAYED, "converged")


def test_a_mode_that_rebounds_stops_the_flow_at_its_minimum():
    assert follow(lambda t: np.exp(-t) + np.exp(t - 10)) == (Ending.STALLED, 5.0, "optimum")


def test_diverging_jets_stop_the_flow_where_it_was_least_uncertain():
    ending, time, reason = follow(lambda t: np.exp(-t), truncation=lambda t: np.expm1(2 * t) * np.exp(-12))
    assert (ending, time, reason) == (Ending.DIVERGED, 3.0, "optimum")


def test_a_trapped_torus_does_not_converge():
    assert follow(lambda t: np.exp(-t), trapping=1e-3)[::2] == (Ending.DECAYED, "optimum")


def test_a_given_end_is_reached_whether_or_not_the_modes_have_decayed():
    for end in (0.5, 100.0):
        assert follow(lambda t: np.exp(-t), schedule=OPEN.until(end)) == (Ending.TIME, end, "reached_time")
