"""Reflection against published values, plain quadrature, and Schrödinger's equation."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, solve_ivp

import spectral_gda as gda


def line(hamiltonian, momentum, hbar=1.0):
    case = {"hamiltonian": hamiltonian, "hbar": hbar, "coordinates": {"x": {"momentum": "p", "kind": "unbound"}}}
    return gda.load_case(case | {"torus": {"actions": momentum}})


def probability(case):
    return gda.reflection(case)["probability"].item()


def eckart(energy, hbar):
    return gda.load_case("eckart").replace(actions=[np.sqrt(2 * energy)], hbar=hbar)


@pytest.mark.parametrize(
    ("hbar", "energy", "known"), [(1, 2, 1.3660e-2), (0.5, 1.5, 1.2676e-2), (0.25, 1.5, 2.4858e-4)]
)
def test_eckart_barrier(hbar, energy, known):
    assert probability(eckart(energy, hbar)) == pytest.approx(known, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_equals_the_integral_of_the_effective_potential(seed):
    random = np.random.default_rng(seed)
    mass, hbar, centre = random.uniform(0.5, 3), random.uniform(0.6, 1.5), random.uniform(-20, 20)
    height, skew = (-1) ** seed * random.uniform(0.3, 1), random.uniform(-0.5, 0.5)
    momentum = (-1) ** (seed // 2) * np.sqrt(4 * mass)
    x = np.linspace(-8, 8, 16001)
    polynomials = [height * np.polynomial.Polynomial([1, skew])]
    for _ in range(2):
        polynomials.append(polynomials[-1].deriv() - np.polynomial.Polynomial([0, 2]) * polynomials[-1])
    v, dv, ddv = (polynomial(x) * np.exp(-x * x) for polynomial in polynomials)
    p = np.sqrt(momentum**2 - 2 * mass * v)
    dp = -mass * dv / p
    effective = -(hbar**2) / (2 * mass) * (0.75 * (dp / p) ** 2 + (mass * ddv + dp**2) / (2 * p * p))
    phase = 2 * cumulative_simpson(p, x=x, initial=0) / hbar
    plain = abs(mass / hbar * np.sum(effective * np.exp(1j * phase) / p) * (x[1] - x[0])) ** 2
    formula = f"p^2/(2*{mass}) + {height}*(1 + {skew}*(x - {centre}))*exp(-(x - {centre})^2)"
    assert probability(line(formula, [momentum], hbar)) == pytest.approx(plain, rel=1e-8)


def test_a_varying_mass_reflects_as_schrodinger_says():
    def mass(x):
        return 1 + 0.02 * np.exp(-x * x)

    def equation(x, z):  # z is ψ and ψ'/m
        return [mass(x) * z[1], -z[0]]

    wave, slope = solve_ivp(equation, (7, -7), [1 + 0j, 1j], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    exact = abs((wave + 1j * slope) / (wave - 1j * slope)) ** 2
    assert probability(line("p^2/(2 + 0.04*exp(-x^2))", [1])) == pytest.approx(exact, rel=1e-3)


def test_units_and_a_vector_potential_change_nothing():
    expected = probability("eckart")
    scaled = line("p^2/(2*4e-28) + 1e-20*sech(x/1e-10)^2", [4e-24], hbar=2e-34)
    assert probability(scaled) == pytest.approx(expected, rel=1e-10)
    assert probability(line("(p - 3*exp(-x^2))^2/2 + sech(x)^2 + 1e6", [2])) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("momentum", [2.0, 6.0, 8.0])
def test_a_weak_barrier_gives_the_born_value_however_small(momentum):
    born = (1e-9 * 2 * np.pi / np.sinh(np.pi * momentum)) ** 2
    assert probability(line("p^2/2 + 1e-9*sech(x)^2", [momentum])) == pytest.approx(born, rel=1e-3, abs=0)


def test_a_probability_lost_in_rounding_is_warned_of_and_bounded():
    with pytest.warns(gda.ConvergenceWarning, match="rounding"):
        result = gda.reflection(eckart(2, 1e-3))
    assert result["probability"] <= result["probability_error"] < 1e-24


def test_strong_reflection_is_warned_of():
    with pytest.warns(gda.ConvergenceWarning, match="too strong"):
        gda.reflection(eckart(1.05, 1))


def test_a_list_is_saved_with_the_momenta_that_fail(tmp_path):
    with pytest.warns(gda.ConvergenceWarning, match="1 of 3 momenta.*below the barrier"):
        result = gda.reflection(gda.load_case("eckart").replace(actions=[[2], [1], [-2]]), tmp_path / "r.nc")
    np.testing.assert_allclose(result["probability"], [1.3660e-2, np.nan, 1.3660e-2], rtol=1e-4)
    assert gda.open_result(tmp_path / "r.nc").identical(result)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("quartic", "one coordinate, of kind"),
        ("gaussian-bump", "one coordinate, of kind"),
        (line("sqrt(1 + p^2) + 0.1*sech(x)^2", [2]), "quadratic in the momentum"),
    ],
)
def test_cases_without_a_reflection(case, words):
    with pytest.raises(gda.CaseError, match=words):
        gda.reflection(case)
