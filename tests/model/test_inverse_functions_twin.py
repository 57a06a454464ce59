"""The compiled inverse functions and log10 beside NumPy's complex ones: Cauchy's integral, and the complex step."""

import math

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.jets import jet_algebra

CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)
POINTS = {
    "arcsin": [0, 1e-12, -0.4, 0.999],
    "arccos": [0, -1e-12, 0.4, -0.999],
    "arctanh": [0, 1e-12, 0.4, -0.999],
    "arcsinh": [0, 1e-12, -1e-12, 2, -1e9, 1e30],
    "arccosh": [1.001, 3, 1e30],
    "log10": [1e-20, 1, 1e20],
}


def hamiltonian(formula):
    return hamiltonian_of(gda.load_case({"hamiltonian": formula, "coordinates": {"x": "y"}}))


@pytest.mark.parametrize(("name", "x"), [(name, x) for name, points in POINTS.items() for x in points])
def test_values_derivatives_and_jets(name, x):
    function, h, jets = getattr(np, name), hamiltonian(f"{name}(x)"), jet_algebra(1, 8)
    branch_points = {"arcsinh": [1j], "log10": [0]}.get(name, [-1, 1])
    radius = np.abs(x - np.array(branch_points)).min() / 2
    exact = np.fft.fft(function(x + radius * CIRCLE), norm="forward").real[: jets.size]
    jet = h.on_jets(jets, [jets.variable(0, np.array([x], float)), np.zeros(1)])[:, 0]
    assert jet * radius**jets.orders == pytest.approx(exact, abs=1e-13)

    energy, gradient, hessian = (part[0] for part in h.derivatives(np.array([[x], [0.0]]), 2))
    step = 1e-20 * radius
    slope = function(x + 1j * step).imag / step
    assert [energy, jet[0], gradient[0], jet[1]] == pytest.approx([function(x)] * 2 + [slope] * 2, rel=1e-13, abs=0)
    assert hessian[0] * radius**2 / 2 == pytest.approx(exact[2], abs=1e-13)

    constant = gda.load_case("quartic").replace(parameters={"eps": f"a{name[3:]}({x})".replace("a10", "log10")})
    assert constant.parameters["eps"] == pytest.approx(function(x), rel=1e-15, abs=0)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(("x", "y"), [(1, 0), (2, 1), (0, 1), (-1, 2), (-1, 0), (-2, -1), (0, -1), (1, -2)])
def test_atan2_in_each_quadrant_and_on_each_axis(x, y, size):
    x, y, radius = x * size, y * size, size / 5
    h, jets, angle = hamiltonian("atan2(y, x)"), jet_algebra(2, 6), math.atan2(y, x)
    dx, dy = np.meshgrid(radius * CIRCLE, radius * CIRCLE, indexing="ij")
    values = angle + (np.log(1 + (dx + 1j * dy) / (x + 1j * y)) - np.log(1 + (dx - 1j * dy) / (x - 1j * y))) / 2j
    exact = np.fft.fft2(values, norm="forward").real
    plain = [np.array([x], float), np.array([y], float)]
    both = [jets.variable(j, value) for j, value in enumerate(plain)]
    for inputs, kept in [
        (both, True),
        ([both[0], plain[1]], jets.powers[:, 1] == 0),
        ([plain[0], both[1]], jets.powers[:, 0] == 0),
    ]:
        jet = h.on_jets(jets, inputs)[:, 0]
        assert jet * radius**jets.orders == pytest.approx(exact[tuple(jets.powers.T)] * kept, abs=1e-14)
    energy, gradient, hessian = (part[..., 0] for part in h.derivatives(np.array(plain), 2))
    assert [energy, *(radius * gradient)] == pytest.approx([angle, exact[1, 0], exact[0, 1]], abs=1e-14)
    second = [[2 * exact[2, 0], exact[1, 1]], [exact[1, 1], 2 * exact[0, 2]]]
    assert radius**2 * h.matrix(hessian) == pytest.approx(np.array(second), abs=1e-14)


@pytest.mark.parametrize(
    ("formula", "same"),
    [("atan2(x, 1)", "atan(x)"), ("arctan2(1, x)", "pi/2 - atan(x)"), ("atan2(x, x) + atan2(0, -x)", "5*pi/4 + 0*x")],
)
def test_atan2_with_a_constant_or_a_repeated_argument(formula, same):
    jets, point = jet_algebra(1, 4), np.array([[0.7], [0.0]])
    found = []
    for h in map(hamiltonian, (formula, same)):
        jet = h.on_jets(jets, [jets.variable(0, point[0]), point[1]])[:, 0]
        found.append([jet[0] + h.offset, *jet[1:], h.derivatives(point, 2).gradient[0, 0]])
    assert found[0] == pytest.approx(found[1], abs=1e-14)
