"""The built-in orbits, through both `find_torus` and `run`."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.tori.judging import trojans
from tests.tori.judging.motion import Motion

pytestmark = pytest.mark.filterwarnings("error")


def check(name, energy, uncertainty):
    case = gda.load_case(name)
    torus, result = gda.find_torus(case), gda.run(case)
    assert abs(torus.energy - energy) <= torus.energy_error + uncertainty
    assert result.stop_reason == "converged"
    assert abs(result.energy[-1].item() - energy) <= result.energy_error.item() + uncertainty


def test_isochrone():
    check("isochrone", -0.5 / (0.05 + (1 + np.sqrt(5)) / 2) ** 2, 1e-16)


def test_trojan():
    answer = trojans.answer(9.537e-4, np.array([1e-5, 2e-6]))
    check("trojan", answer.energy, answer.energy_error)


def test_galaxy():
    formula = "(pR^2 + pz^2)/2 + L^2/(2*R^2) - 1.4632953564490085/sqrt(R^2 + (0.5 + sqrt(z^2 + 0.0375^2))^2)"
    motion, torus = Motion(formula, {"R": "pR", "z": "pz", "phi": "L"}), gda.find_torus(gda.load_case("galaxy"))
    times = np.linspace(0, 20, 5)
    points = np.hstack(torus.point(0.3 + times[:, None] * torus.frequencies)).T
    gaps = motion.trajectory(points[:, 0], times[1:], np.ones(6), 1e-12) - points[:, 1:]
    assert np.abs(np.sin(gaps / 2)).max() < 1e-8
    check("galaxy", motion.energy(points).mean(), 1e-12)
