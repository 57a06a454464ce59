"""The loop that raises an order, on made-up errors: what it yields, and when it ends."""

import math

import pytest

import spectral_gda as gda
from spectral_gda._numerics.orders import TooCostly, Trial, best_trial, raise_order


def attempts(errors, *, step=1, tolerance=0.0):
    """An attempt whose error at each order is in `errors`. An entry that is an exception is raised instead."""

    def attempt(order):
        error = errors[order]
        if isinstance(error, Exception):
            raise error
        return Trial(f"order {order}", order, error, order if error <= tolerance else order + step)

    return attempt


def orders_tried(errors, *, step=1, tolerance=0.0, **options):
    trials = raise_order(attempts(errors, step=step, tolerance=tolerance), min(errors), max(errors), **options)
    return [trial.order for trial in trials]


def test_it_ends_when_a_trial_wants_no_higher_order():
    trials = list(raise_order(attempts({2: 1.0, 3: 0.1, 4: 0.01, 5: 0.001}, tolerance=0.05), 2, 5))
    assert trials == [Trial("order 2", 2, 1.0, 3), Trial("order 3", 3, 0.1, 4), Trial("order 4", 4, 0.01, 4)]


def test_the_last_rise_is_cut_short_at_the_highest_order():
    assert orders_tried({order: 1 / order for order in range(2, 10)}, step=3) == [2, 5, 8, 9]


def test_the_first_order_is_tried_even_if_it_is_the_highest():
    assert orders_tried({4: 1.0}) == [4]


@pytest.mark.parametrize(("patience", "last"), [(1, 3), (2, 4), (3, 8)])
def test_patience_is_the_rise_in_order_that_is_allowed_without_an_improvement(patience, last):
    errors = dict(enumerate([1.0, 0.5, 0.6, 0.7, 0.1, 0.2, 0.3, 0.4, 1e-9], start=1))
    assert orders_tried(errors, patience=patience) == list(range(1, last + 1))


def test_patience_counts_orders_and_not_trials():
    assert orders_tried({2: 1.0, 4: 2.0, 6: 0.1}, step=2, patience=2) == [2, 4]


def test_small_gains_add_up_to_an_improvement():
    errors = dict(enumerate([1.0, 0.7, 0.4, 0.3, 0.25, 0.01], start=1))
    assert orders_tried(errors, gain=0.5) == [1, 2]
    assert orders_tried(errors, gain=0.5, patience=2) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("error", [1.0, math.inf, math.nan])
def test_an_error_that_does_not_fall_is_no_improvement(error):
    assert orders_tried({1: 1.0, 2: error, 3: 0.1}) == [1, 2]


@pytest.mark.parametrize("refusal", [TooCostly(), gda.CaseError("no memory")])
def test_a_refusal_ends_the_loop_unless_it_is_of_the_first_order(refusal):
    assert orders_tried({1: 1.0, 2: 0.5, 3: refusal, 4: 0.1}) == [1, 2]
    with pytest.raises(type(refusal)):
        orders_tried({1: refusal, 2: 0.5})


def test_any_other_failure_is_raised():
    with pytest.raises(ZeroDivisionError):
        orders_tried({1: 1.0, 2: ZeroDivisionError()})


def test_no_order_is_tried_before_it_is_asked_for():
    assert next(raise_order(attempts({1: 1.0, 2: AssertionError()}), 1, 2)).result == "order 1"


def test_the_best_trial_is_the_lowest_order_with_the_least_error():
    trials = raise_order(attempts({1: 1.0, 2: 0.2, 3: 0.2, 4: 0.5}), 1, 4, patience=5)
    assert best_trial(trials).result == "order 2"
