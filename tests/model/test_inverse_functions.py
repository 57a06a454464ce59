"""The inverse functions and log10 in a case's formula: tori against quadrature, and refusals."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import spectral_gda as gda


@pytest.mark.parametrize(
    ("potential", "inverse"),
    [("asinh(x)^2/2", np.sinh), ("asin(x)^2/2", np.sin), ("(atan2(1, x) - pi/2)^2/2", np.tan)],
)
def test_a_torus_and_a_flow_against_quadrature(potential, inverse):
    energy = 0.05
    action = quad(lambda t: inverse(math.sqrt(2 * energy) * math.sin(t)) * math.sin(t), 0, np.pi / 2)[0]
    action *= 2 / np.pi * math.sqrt(2 * energy)
    case = gda.load_case({"hamiltonian": f"p^2/2 + {potential}", "coordinates": {"x": "p"}})
    assert gda.find_torus(case.replace(actions=0)).frequencies == pytest.approx([1])
    assert gda.find_torus(case.replace(actions=action)).energy == pytest.approx(energy, abs=1e-10)
    assert gda.run(case.replace(actions=action)).energy[-1] == pytest.approx(energy, abs=1e-10)


def test_a_case_may_use_these_names_for_its_own():
    case = {"hamiltonian": "atan2^2/2 + log10*asin^2/2", "coordinates": {"asin": "atan2"}}
    case = gda.load_case(case | {"parameters": {"log10": "2*acosh", "acosh": "np.log10(100)"}, "torus": {"actions": 1}})
    assert gda.find_torus(case.to_toml()).energy == pytest.approx(2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("atan2(x)", "two arguments"),
        ("atan2(x, y, 1)", "two arguments"),
        ("atan2(x, y", "never closed"),
        ("atan(y, x)", "but atan2"),
        ("x*asin(2)", "no real value"),
        ("x*atanh(1)", "no real value"),
        ("ArcSin[x]", r"write asin\(x\)"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.load_case({"hamiltonian": formula, "coordinates": {"x": "y"}})
