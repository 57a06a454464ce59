"""The exponential Adams stepper, on equations whose solutions are known."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from spectral_gda._numerics import adams
from spectral_gda._numerics.stepper import StepFailure, Stepper

RATES = np.array([0.5, 1.0, 3.0])


def bernoulli(rates=RATES, **options):
    """A stepper for y' = -λ y - y², from y = 1."""
    return Stepper(lambda y: -rates * y - y * y, np.ones((1, len(rates))), rates, np.ones(len(rates)), **options)


def bernoulli_solution(time, rates=RATES):
    return np.exp(-rates * time) / (1 - np.expm1(-rates * time) / rates)


def advance(stepper, end, tolerance):
    while stepper.time < end:
        stepper.step(tolerance, end)
    return stepper.y[0]


@pytest.mark.parametrize("order", range(1, 6))
def test_the_order_of_convergence(order):
    """A predictor through `order` past values, and its corrector, make a method of one order more."""

    def error(steps):
        stepper = bernoulli()
        # The first steps are very short, so that their low order leaves no mark.
        for taken, end in enumerate(1.2 * np.linspace(0, 1, steps + 1)[1:] ** 3):
            stepper.order = min(order, taken + 1)
            assert stepper.attempt(end, 1.0) <= 1
        return np.abs(stepper.y[0] - bernoulli_solution(1.2)).max()

    assert np.log2(error(150) / error(300)) == pytest.approx(order + 1, abs=0.3)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_steps_and_the_values_between_them_meet_the_tolerance(tolerance):
    stepper, errors = bernoulli(), []
    while (start := stepper.time) < 4:
        stepper.step(tolerance, 4.0)
        errors += [stepper.interpolate(t)[0] - bernoulli_solution(t) for t in np.linspace(start, stepper.time, 5)]
    assert stepper.time == 4
    assert np.abs(errors).max() < 3 * tolerance
    assert stepper.evaluations < 250


def test_a_stiff_linear_part_costs_few_steps():
    rates = np.array([1e-3, 1.0, 1e3, 1e8])
    stepper = bernoulli(rates)
    assert advance(stepper, 50.0, 1e-10) == pytest.approx(bernoulli_solution(50.0, rates), abs=1e-9)
    assert stepper.evaluations < 600  # an explicit method would take 1e9 steps


def test_stiffness_that_the_linear_part_misses():
    rates = np.array([0.1, 1.0, 300.0, 1000.0])
    mixing = np.random.default_rng(0).uniform(-0.2, 0.2, (4, 4))
    matrix = np.sqrt(np.outer(rates, rates)) * (1.5 * np.eye(4) + mixing + mixing.T)
    stepper = Stepper(lambda y: -y @ matrix, np.ones((1, 4)), rates, np.ones(4))
    assert advance(stepper, 20.0, 1e-9) == pytest.approx(expm(-20 * matrix).sum(axis=0), abs=1e-8)
    assert stepper.evaluations < 2000


def test_other_rates_and_modes_on_the_way():
    stepper = bernoulli()
    advance(stepper, 0.5, 1e-11)
    stepper.retune(2 * RATES)
    advance(stepper, 1.0, 1e-11)
    # The first mode goes, the others change places, and a new one obeys y' = 1 - 2y.
    rates, source = np.array([3.0, 2.0, 1.0]), np.array([0.0, 1.0, 0.0])
    stepper.move(
        lambda y: source - rates * y - (1 - source) * y * y, np.array([0]), np.array([2, -1, 1]), rates, np.ones(3)
    )
    exact = np.where(source, -np.expm1(-2.0) / 2, bernoulli_solution(2.0, rates))
    assert advance(stepper, 2.0, 1e-11) == pytest.approx(exact, abs=1e-10)


def test_a_solution_that_blows_up_ends_in_a_failure():
    stepper = Stepper(lambda y: y * y, np.ones((1, 1)), np.zeros(1), np.ones(1))
    with pytest.raises(StepFailure), np.errstate(all="ignore"):
        advance(stepper, 2.0, 1e-6)
    assert stepper.time == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("part", [1.0, 0.3])
def test_the_weights_are_their_integrals(part):
    decay, h = np.array([0, 1e-9, 0.4, 2, 7, 19, 25, 80, 400]), 0.5
    offsets = np.cumsum([0, 0.7, 1.2, 0.5, 1, 2, 0.3, 1, 1, 1.5, 1])
    _, weights, _ = adams.integrals(decay, h, offsets, part)

    def integrand(s, rate, past):
        return h * np.exp(-rate * h * (part - s)) * np.prod((s + past) / (1 + past))

    exact = [[quad(integrand, 0, part, (rate, offsets[:i]), epsabs=0)[0] for rate in decay] for i in range(12)]
    assert weights == pytest.approx(np.array(exact), rel=1e-11, abs=0)
