"""Formulas evaluated on jets, against Cauchy's integral for their Taylor coefficients."""

import numpy as np
import pytest
from scipy.special import erf

import spectral_gda as gda
from spectral_gda._model.program import Program
from spectral_gda._numerics.jets import jet_algebra

FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
FUNCTIONS |= {"sech": lambda z: 1 / np.cosh(z), "atan": np.arctan, "erf": erf}
FORMULAS = [
    *(f"{name}(0.3 + x*p + x**2/4)" for name in FUNCTIONS),
    "tanh(-3*x) + sech(p - 3*x)",
    "(x - 0.7)**7 + (x - 0.7)**2*p",
    "x**-3 + p**2.5 - 1/(x + p)",
    "x**p + 2**x",
    "2*(x + 1)*(x + 1) - (x + 1)/3 + 5",
    "3*(2*(x*p + 4) - 1)",
    "x",
    "x - x + 4",
]


def program_of(formula):
    case = gda.load_case({"hamiltonian": f"{formula} + 0*x*p", "coordinates": {"x": "p"}})
    return Program(case._hamiltonian, ["x", "p"])


def jets_at(jets, x, p):
    return [jets.variable(0, np.array([x])), jets.variable(1, np.array([p]))]


def taylor_terms(formula, x, p, radius):
    """Entry (m, n) is the coefficient of δxᵐ δpⁿ, times radius^(m + n)."""
    circle = radius * np.exp(2j * np.pi * np.arange(64) / 64)
    x, p = np.meshgrid(x + circle, p + circle, indexing="ij")
    return np.fft.fft2(eval(formula, FUNCTIONS | {"x": x, "p": p}), norm="forward").real


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_jet_of_a_formula(formula):
    jets, program, radius = jet_algebra(2, 7), program_of(formula), 0.15
    jet = program(jets, jets_at(jets, 0.7, 0.6))[:, 0] + program.offset * (jets.orders == 0)
    exact = taylor_terms(formula, 0.7, 0.6, radius)[tuple(jets.powers.T)]
    assert jet * radius**jets.orders == pytest.approx(exact, abs=1e-14)


@pytest.mark.parametrize("formula", FORMULAS)
def test_plain_numbers_stand_for_constant_jets(formula):
    jets, program, x, p = jet_algebra(1, 4), program_of(formula), np.array([0.2, 0.7]), np.array([0.6, 0.9])
    momentum = jets.variable(0, p)
    assert program(jets, [x, momentum]) == pytest.approx(program(jets, [jets.constant(x), momentum]), rel=1e-13)
    assert program(jets, [x, p]) == pytest.approx(program(jets, [jets.constant(x), jets.constant(p)]), rel=1e-13)


@pytest.mark.parametrize(("formula", "value"), [("sech(x)^2", 0), ("tanh(x)^2", 1), ("erf(x)^2", 1), ("exp(-x^2)", 0)])
@pytest.mark.parametrize("x", [-2000.0, 2000.0])
def test_functions_level_off_without_overflow(formula, value, x):
    jets = jet_algebra(2, 5)
    assert program_of(formula)(jets, jets_at(jets, x, 0.0))[:, 0].tolist() == [value] + [0] * (jets.size - 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["log(x - 1)", "sqrt(x)", "1/x"])
def test_a_singularity_is_quietly_not_finite(formula):
    jets = jet_algebra(2, 2)
    assert not np.isfinite(program_of(formula)(jets, jets_at(jets, 0.0, 0.0))).all()


def test_a_large_constant_does_not_round_the_rest_away():
    program = program_of("3e20 + 6*x")
    assert (program.offset, program(jet_algebra(0, 0), [np.ones(1), np.ones(1)]).item()) == (3e20, 6)


def test_a_repeated_part_is_computed_once():
    assert program_of("exp(x*p) + exp(x*p)^2").length == program_of("exp(x*p) + p^2").length


def test_rounding_is_measured_through_a_cancellation():
    x, plain = np.linspace(1e-4, 2e-4, 200), jet_algebra(0, 0)
    program = program_of("p*(cos(x) - 1)")
    error = np.std(program(plain, [x, 1 + 0 * x])[0] + 2 * np.sin(x / 2) ** 2)
    assert error < program.rounding(plain, [x, 1 + 0 * x]) < 30 * error
