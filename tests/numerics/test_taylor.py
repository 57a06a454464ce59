"""Taylor's method of integration, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj

import spectral_gda as gda
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.taylor import TaylorIntegrator


def hamiltonian(formula):
    return hamiltonian_of(gda.load_case({"hamiltonian": formula, "coordinates": {"x": "p"}}))


def solution(formula, start, duration, tolerance=1e-15, **options):
    integrator = TaylorIntegrator(hamiltonian(formula).equations(**options), np.array(start, float), tolerance)
    return integrator, integrator.advance(100_000, duration)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10, 1e-15])
def test_a_pendulum_is_followed_to_the_tolerance_at_any_time(tolerance):
    times = np.linspace(0, 30, 500)
    sine = 0.8 * ellipj(times, 0.64)[0]
    steps = solution("p^2/2 - cos(x)", [0, 1.6], 30, tolerance)[1]
    assert np.abs(steps.at(times)[0] - 2 * np.arcsin(sine)).max() < 300 * tolerance


@pytest.mark.parametrize(
    "term",
    [
        *(f"{name}(0.3*x + 0.1*p)" for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "erf")),
        *(f"{name}(0.3*x + 0.1*p)" for name in ("atan", "asin", "acos", "asinh", "atanh")),
        *(f"{name}(3 + x)" for name in ("log", "log10", "sqrt", "acosh")),
        *("atan2(x, 3 + p)", "(3 + x)^-2.5", "(3 + x)^p/10"),
    ],
)
def test_every_function_follows_scipy(term):
    formula = f"(p^2 + x^2)/2 + {term}"

    def velocity(_, state):
        return hamiltonian(formula).derivatives(state[:, None], 1).gradient[::-1, 0] * [1, -1]

    expected = solve_ivp(velocity, (0, 4), [0.3, 0.4], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert solution(formula, [0.3, 0.4], 4)[0].state == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rate", [1e-20, 1, 1e20])
def test_the_units_do_not_matter(rate):
    integrator, steps = solution(f"{rate}*(1e12*p^2 + 1e-12*x^2)/2", [1e6, 0], 10 / rate)
    assert integrator.state / [1e6, 1e-6] == pytest.approx([np.cos(10), -np.sin(10)], abs=1e-13)
    assert len(steps.series) < 15


def test_a_wall_beyond_the_order_of_the_series_is_not_jumped():
    x, p = solution("p^2/2 + x^40", [0, 1], 20)[1].states
    assert np.abs(p**2 / 2 + x**40 - 0.5).max() < 1e-8


def test_a_tangent_vector_is_the_derivative_by_the_start():
    formula, start, direction = "p^2/2 + x^4/4 + 0.1*sin(x*p)", np.array([0.9, 0.2]), np.array([0.3, -0.7])
    ahead, behind = (solution(formula, start + sign * 1e-6 * direction, 10)[0].state for sign in (1, -1))
    tangent = solution(formula, [*start, *direction], 10, tangent=True)[0].state[2:]
    assert tangent == pytest.approx((ahead - behind) / 2e-6, rel=1e-7)


def test_it_stalls_at_a_pole():
    integrator, _ = solution("p^2/2 - 1/x", [1, 0], 5)
    assert integrator.stalled
    assert integrator.time == pytest.approx(np.pi / 8**0.5, rel=1e-9)


def test_crossings_are_those_of_the_sine_even_where_it_grazes():
    steps = solution("(p^2 + x^2)/2", [0, 1], 20)[1]
    for value in (-0.5, 0.99):
        expected = np.arcsin(value) + 2 * np.pi * np.arange(value < 0, 3 + (value < 0))
        assert steps.crossings(0, value) == pytest.approx(expected, abs=1e-13)
