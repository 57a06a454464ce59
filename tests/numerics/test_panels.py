"""Panels against integrals known in closed form."""

import numpy as np
import pytest

from spectral_gda._numerics.panels import Panels


def test_integral_and_its_inverse_hold_inside_and_beyond_the_ends():
    panels = Panels(lambda x: 1 + 50 / np.cosh(20 * x) ** 2, np.array([-3.0, 0.0, 1.0, 3.0]))
    x = np.random.default_rng(0).uniform(-1, 1, 200) ** 3 * 9
    exact = x + 2.5 * np.tanh(20 * x)
    assert np.abs(panels.integral(x) - exact).max() < 1e-12
    assert np.abs(panels.inverse(exact) - x).max() < 1e-12


def test_a_long_tail_does_not_round_the_middle_away():
    edges = np.append(0, np.geomspace(1, 1e12, 13))
    panels = Panels(lambda x: 1 + 1 / (1 + x * x), np.union1d(edges, -edges))
    x = np.linspace(-2, 2, 9)
    assert np.abs(panels.integral(x) - x - np.arctan(x)).max() < 1e-14


def test_a_jump_is_closed_in_on():
    panels = Panels(lambda x: np.where(x < 0.3, 1.0, 2.0), np.array([0.0, 1.0]))
    assert panels.integral(np.array([1.0]))[0] == pytest.approx(1.7, abs=1e-11)


@pytest.mark.parametrize("width", [0.01, 1.0, 5.0, 15.0, 1e6])
def test_oscillating_integral_is_within_its_stated_error(width):
    panels = Panels(lambda x: 1 / np.cosh(x / width - 1) / width, width * np.linspace(-45, 45, 19), absolute=True)
    value, error = panels.oscillating_integral()
    exact = np.exp(1j * width) * 2 * np.pi * np.exp(-np.pi * width / 2) / (1 + np.exp(-np.pi * width))
    assert abs(value - exact) <= error < 1e-12
