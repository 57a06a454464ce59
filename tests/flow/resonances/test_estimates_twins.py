"""Curvatures from jets, and fitted rates, on made-up data."""

import itertools

import numpy as np
import pytest

from spectral_gda._flow.resonances.diagnosis import fitted_rates
from spectral_gda._flow.resonances.pendulum import curvature

POWERS = np.array([powers for powers in itertools.product(range(5), repeat=3) if sum(powers) <= 4])


@pytest.mark.parametrize("in_root", list(itertools.product([False, True], repeat=3)))
def test_curvature_equals_finite_differences_of_the_jet(in_root):
    random = np.random.default_rng(5)
    jet, actions = random.normal(size=len(POWERS)), random.uniform(1, 3, 3)
    exponent = np.where(in_root, 0.5, 1.0)

    def energy(shift):
        return (((actions + shift) ** exponent - actions**exponent) ** POWERS).prod(axis=1) @ jet

    steps = 1e-4 * np.eye(3)
    slow = [[(energy(a + b) - energy(a - b) - energy(b - a) + energy(-a - b)) / 4e-8 for b in steps] for a in steps]
    assert curvature(jet, POWERS, actions, np.array(in_root), 4) == pytest.approx(np.array(slow), abs=1e-5)


def test_curvature_at_zero_action_needs_degree_four():
    powers, jet = np.array([[2, 0], [4, 0], [2, 1], [0, 2]]), np.array([1.0, 3.0, 5.0, 7.0])
    arguments = (jet, powers, np.array([0.0, 2.0]), np.array([True, False]))
    assert curvature(*arguments, 4).tolist() == [[6, 5], [5, 14]]
    assert np.isnan(curvature(*arguments, 3)).all()


def test_only_exponential_decay_is_given_a_rate():
    t = np.append(0, np.geomspace(0.01, 30, 40))
    histories = [
        (np.exp(-2 * t), 2),
        (np.where(t < 1, np.exp(-3 * t), 0), 3),  # dropped by the solver
        (np.exp(-5 * t) + 1e-6 * np.exp(-0.1 * t), 5),  # driven by a slower mode in the end
        (np.ones_like(t), np.nan),
        (0.7 + 0.3 * np.exp(-t), np.nan),
        (t * np.exp(-t), np.nan),  # made by the flow
        (1e-13 * np.exp(-t), np.nan),
        (np.full_like(t, np.nan), np.nan),
    ]
    amplitudes, expected = zip(*histories, strict=True)
    assert fitted_rates(t, np.array(amplitudes).T, 1e-12) == pytest.approx(expected, rel=1e-3, nan_ok=True)
