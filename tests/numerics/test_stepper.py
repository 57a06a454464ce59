"""The exponential Adams stepper, on equations whose solutions are known."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from spectral_gda._numerics import adams
from spectral_gda._numerics.stepper import StepFailure, Stepper

RATES = np.array([0.5, 1.0, 3.0])


def bernoulli(tolerance, rates=RATES):
    """A stepper for y' = -λ y - y², from y = 1."""
    weights = np.full(len(rates), 1 / tolerance)
    return Stepper(lambda t, y: -rates * y - y * y, np.ones((1, len(rates))), rates, weights, 1 / rates.max())


def bernoulli_solution(time, rates=RATES):
    return np.exp(-rates * time) / (1 - np.expm1(-rates * time) / rates)


def advance(stepper, end):
    while stepper.time < end:
        stepper.step(end)
    return stepper.y[0]


@pytest.mark.parametrize("order", range(1, 6))
def test_the_order_of_convergence(order):
    """A predictor through `order` past values, and its corrector, make a method of one order more."""

    def error(steps):
        stepper = bernoulli(1.0)
        # The first steps are very short, so that their low order leaves no mark.
        for taken, end in enumerate(1.2 * np.linspace(0, 1, steps + 1)[1:] ** 3):
            stepper.order = min(order, taken + 1)
            assert stepper.attempt(end) <= 1
        return np.abs(stepper.y[0] - bernoulli_solution(1.2)).max()

    assert np.log2(error(150) / error(300)) == pytest.approx(order + 1, abs=0.3)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_steps_and_the_values_between_them_meet_the_tolerance(tolerance):
    stepper, errors = bernoulli(tolerance), []
    while (start := stepper.time) < 4:
        stepper.step(4.0)
        errors += [stepper.interpolate(t)[0] - bernoulli_solution(t) for t in np.linspace(start, stepper.time, 5)]
    assert stepper.time == 4
    assert np.abs(errors).max() < 3 * tolerance
    assert stepper.evaluations < 250


def test_a_stiff_linear_part_costs_few_steps():
    rates = np.array([1e-3, 1.0, 1e3, 1e8])
    stepper = bernoulli(1e-10, rates)
    assert advance(stepper, 50.0) == pytest.approx(bernoulli_solution(50.0, rates), abs=1e-9)
    assert stepper.evaluations < 600  # an explicit method would take 1e9 steps


def test_stiffness_that_the_linear_part_misses():
    rates = np.array([0.1, 1.0, 300.0, 1000.0])
    mixing = np.random.default_rng(0).uniform(-0.2, 0.2, (4, 4))
    matrix = np.sqrt(np.outer(rates, rates)) * (1.5 * np.eye(4) + mixing + mixing.T)
    stepper = Stepper(lambda t, y: -y @ matrix, np.ones((1, 4)), rates, np.full(4, 1e9), 1e-3)
    assert advance(stepper, 20.0) == pytest.approx(expm(-20 * matrix).sum(axis=0), abs=1e-8)
    assert stepper.evaluations < 2000


def test_other_rates_and_modes_on_the_way():
    rates, source, weights = RATES.copy(), np.zeros(3), np.full(3, 1e11)
    stepper = Stepper(lambda t, y: source - rates * y - (1 - source) * y * y, np.ones((1, 3)), RATES, weights, 0.3)
    advance(stepper, 0.5)
    stepper.retune(2 * RATES)
    advance(stepper, 1.0)
    # The first mode goes, the others change places, and a new one obeys y' = 1 - 2y.
    rates[:], source[1] = [3.0, 2.0, 1.0], 1.0
    stepper.move(np.array([2, -1, 1]), rates, weights)
    exact = np.where(source, -np.expm1(-2.0) / 2, bernoulli_solution(2.0, rates))
    assert advance(stepper, 2.0) == pytest.approx(exact, abs=1e-10)


def test_a_mild_equation_takes_one_evaluation_a_step_and_may_drop_rows():
    """The rows obey y' = y cos t and y' = 1."""

    def rhs(time, y):
        return np.array([y[0] * np.cos(time), [1.0]])[: len(y)]

    stepper, tries = Stepper(rhs, np.ones((2, 1)), None, np.full(1, 1e10), 1.0), []
    stepper.attempt = lambda end: tries.append(end) or Stepper.attempt(stepper, end)
    for end in (2.0, 4.0):
        while stepper.time < end:
            stepper.step(end)
        assert stepper.y[:, 0] == pytest.approx([np.exp(np.sin(end)), 3.0][: len(stepper.y)], abs=1e-8)
        stepper.keep_rows(1)
    assert stepper.evaluations == 1 + len(tries)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_the_summed_error_covers_the_true_one(tolerance):
    stepper = bernoulli(tolerance)
    assert np.abs(advance(stepper, 1.0) - bernoulli_solution(1.0)).max() < tolerance * stepper.error < 10 * tolerance


def test_a_solution_that_blows_up_ends_in_a_failure():
    stepper = Stepper(lambda t, y: y * y, np.ones((1, 1)), np.zeros(1), np.full(1, 1e6), 1.0)
    with pytest.raises(StepFailure), np.errstate(all="ignore"):
        advance(stepper, 2.0)
    assert stepper.time == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("origin", [1e9, 1.0, 1e-3])
@pytest.mark.parametrize("part", [1.0, 0.3])
def test_the_weights_are_their_integrals(part, origin):
    decay, start, end = np.array([0, 1e-9, 0.4, 2, 7, 19, 25, 50, 80, 130, 400]), 1.0, 1.5
    past = start * np.exp(-0.3 * np.cumsum([0, 0.7, 1.2, 0.5, 1, 2, 0.3, 1, 1, 1.5, 1]))
    weights, until = np.empty((13, len(decay))), start + part * (end - start)
    adams.integrals(decay, past, end, until, origin, weights, np.empty((2, 12)))

    def integrand(t, rate, nodes):
        here, at_end = (np.log1p((time - nodes) / (nodes + origin)) for time in (t, end))
        return np.exp(-rate * (until - t)) * np.prod(here / at_end)

    exact = [[quad(integrand, start, until, (rate, past[:i]), epsabs=0)[0] for rate in decay] for i in range(12)]
    assert weights[:-1] == pytest.approx(np.array(exact), rel=1e-11, abs=0)
