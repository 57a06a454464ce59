"""`find_torus` for one unbound coordinate, against p = √(P² - 2mV) and a trajectory."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spectral_gda as gda


def line(hamiltonian, momentum):
    coordinates = {"x": {"momentum": "p", "kind": "unbound"}}
    return gda.load_case({"hamiltonian": hamiltonian, "coordinates": coordinates, "torus": {"actions": momentum}})


def lopsided(x):
    return np.exp(-((x - 3) ** 2)) * (1 + 0.5 * np.tanh(2 * (x - 3)))


POTENTIALS = {
    "barrier": ("sech(x)^2", lambda x: np.cosh(x) ** -2.0, 1, 2, 1),
    "grazing": ("sech(x)^2", lambda x: np.cosh(x) ** -2.0, 1, -1.4143, 1),
    "deep well": ("-5*exp(-x^2)", lambda x: -5 * np.exp(-x * x), 1, 0.05, 1),
    "lopsided": ("exp(-(x-3)^2)*(1 + 0.5*tanh(2*(x-3)))", lopsided, 2.5, 3, 1),
    "narrow and far": ("exp(-400*(x-7)^2)", lambda x: np.exp(-400 * (x - 7) ** 2), 1, 2, 1),
    "long tail": ("1/sqrt(1 + x^2)", lambda x: (1 + x * x) ** -0.5, 0.5, 2, 1),
    "overflowing": ("4*exp(x)/(1 + exp(x))^2", lambda x: np.cosh(x / 2) ** -2.0, 1, 2, 1),
    "SI units": ("1e-20*sech(x/1e-10)^2", lambda x: 1e-20 * np.cosh(x / 1e-10) ** -2.0, 1e-27, 1e-23, 1e-10),
    "none": ("0", np.zeros_like, 1, 2, 1),
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_the_steady_state_is_wkb(name):
    formula, potential, mass, momentum, length = POTENTIALS[name]
    torus = gda.find_torus(line(f"p^2/(2*{mass}) + {formula}", [momentum]))
    q, p = torus.point(length * np.linspace(-12, 12, 1001))
    assert p == pytest.approx(momentum * np.sqrt(1 - 2 * mass * potential(q) / momentum**2), rel=1e-10, abs=0)
    assert abs(torus.energy - momentum**2 / (2 * mass)) <= torus.energy_error < 1e-13 * torus.energy
    assert torus.frequencies == pytest.approx([momentum / mass], rel=1e-14, abs=0)
    assert (np.diff(q[:, 0]) > 0).all()


def test_angles_advance_with_time_for_a_varying_mass_and_a_relativistic_particle():
    def varying(_, z):
        x, p = z
        bump = np.exp(-x * x)
        return [p / (1 + bump), 2 * x * bump * (0.5 - p * p / (2 * (1 + bump) ** 2))]

    def relativistic(_, z):
        return [z[1] / np.sqrt(1 + z[1] ** 2), z[0] * np.exp(-(z[0] ** 2))]

    for kinetic, motion in (("p^2/(2 + 2*exp(-x^2))", varying), ("sqrt(1 + p^2)", relativistic)):
        torus = pickle.loads(pickle.dumps(gda.find_torus(line(f"{kinetic} + 0.5*exp(-x^2) + 7", [-2]))))
        start = np.concatenate(torus.point([4.0]))
        end = solve_ivp(motion, (0, 9), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        assert end[0] < -3
        assert end == pytest.approx(np.concatenate(torus.point(4.0 + 9 * torus.frequencies)), abs=1e-9)


def test_a_list_records_the_momenta_that_do_not_pass():
    with pytest.warns(gda.ConvergenceWarning, match="below the barrier"):
        tori = gda.find_torus(gda.load_case("eckart").replace(actions=[[1], [2]]))
    assert tori["stop_reason"].values.tolist() == ["failed", "converged"]
    np.testing.assert_allclose(tori["energy"], [np.nan, 2])


def test_two_coordinates_are_sent_to_run():
    with pytest.raises(gda.CaseError, match="use run"):
        gda.find_torus("gaussian-bump")
