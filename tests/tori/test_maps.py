"""`Torus.point` against integrated trajectories, and `action_angle` as its inverse."""

import numpy as np
import pytest

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")


def some_angles(system, count):
    return np.random.default_rng(3).uniform(0, 1, (count, len(system.periods))) * system.periods


def test_a_trajectory_follows_the_torus(solved):
    system, torus = solved
    (start,) = some_angles(system, 1)
    end = system.advance(*torus.point(start), 50)
    assert np.abs(np.subtract(end, torus.point(start + 50 * torus.frequencies))).max() < 1e-7


def test_the_cycles_have_the_actions_and_the_points_have_the_energy(solved):
    system, torus = solved
    assert system.loop_actions(torus) == pytest.approx(torus.actions, abs=1e-8)
    q, p = torus.point(some_angles(system, 500))
    assert np.sqrt(np.mean((system.energy([*q.T, *p.T]) - torus.energy) ** 2)) <= 2 * torus.residual + 1e-14


def test_action_angle_undoes_point(solved):
    system, torus = solved
    angles = some_angles(system, 6).reshape(2, 3, -1)
    actions, found = gda.action_angle(system.case(), *torus.point(angles))
    assert actions.shape == found.shape == angles.shape
    assert np.abs(actions - torus.actions).max() < 1e-8
    assert np.abs(found - angles).max() < 1e-8


def test_the_angle_zero_is_a_turning_point():
    q, p = gda.find_torus("barbanis").point([0, 0])
    assert (q > 0).all()
    assert np.abs(p).max() < 1e-10
    assert gda.action_angle("barbanis", q, p)[1] == pytest.approx([0, 0], abs=1e-8)


def test_harmonic_angles_are_the_textbook_ones(model):
    q, p = gda.find_torus(model("px**2/6 + 6*(x - 1)**2", {"x": {}}).case(0.7)).point(0.9)
    assert (q[0], p[0]) == pytest.approx(
        (1 + np.sqrt(1.4 / 6) * np.cos(0.9), -np.sqrt(1.4 * 6) * np.sin(0.9)), abs=1e-14
    )


def test_points_on_different_tori_have_the_actions_of_their_energies(model):
    morse = model("px**2/2 + 10*(1 - exp(-x))**2", {"x": {}})
    x, p = np.array([0.0, 1e-5, 0.3, 0.3001, -0.6, 3.0]), np.array([0.0, 0.0, 1.0, 1.0, 0.5, 0.2])
    actions, _ = gda.action_angle(morse.case(), x, p)
    assert actions[:, 0] == pytest.approx(np.sqrt(20) - np.sqrt(20 - 2 * morse.energy([x, p])), abs=1e-10)


def test_kepler_orbits_have_their_energies_and_their_own_angles(model):
    kepler = model("pr**2/2 + pf**2/(2*r**2) - 1/r", {"r": {"start": 1}, "f": {"kind": "angle"}})
    torus, angles = gda.find_torus(kepler.case([0.3, 1.0])), some_angles(kepler, 3)
    assert abs(torus.energy + 0.5 / 1.3**2) <= torus.energy_error < 1e-11
    q, p = torus.point(angles)
    assert torus.point(angles + np.array([0, 1.0]))[0] == pytest.approx(q + np.array([0, 1.0]), abs=1e-12)
    assert gda.action_angle(kepler.case(), q, p)[1] == pytest.approx(angles, abs=1e-8)


@pytest.mark.parametrize(("action", "angle"), [(1.35, 3.0), (-1.274, 3.0), (1.2745, 0.339)])
def test_a_slow_point_of_a_pendulum_that_just_goes_round(action, angle):
    torus = gda.find_torus(gda.load_case("pendulum").replace(actions=action))
    actions, angles = gda.action_angle("pendulum", *torus.point(angle))
    assert (actions[0], angles[0]) == pytest.approx((action, angle), abs=1e-8)


def test_points_near_one_torus_get_their_own_actions_and_angles():
    random = np.random.default_rng(0)
    q, p = gda.find_torus("barbanis").point(random.uniform(0, 7, (300, 2)))
    q += 1e-7 * random.standard_normal(q.shape)
    actions, angles = gda.action_angle("barbanis", q, p)
    own = gda.find_torus(gda.load_case("barbanis").replace(actions=actions[17]))
    assert np.abs(np.subtract(own.point(angles[17]), (q[17], p[17]))).max() < 1e-8


@pytest.mark.parametrize(
    ("name", "q", "p", "cause"),
    [
        ("pendulum", 0.5, 0.3, "trapped"),
        ("barbanis", [8, 12], [3, 3], "escapes"),
        ("two-waves", [3.1, 0], [0.001, 0], "trapped"),
    ],
)
def test_a_point_on_no_torus(name, q, p, cause):
    with pytest.raises(gda.NoTorusError, match=f"no invariant torus through.*{cause}"):
        gda.action_angle(name, q, p)


@pytest.mark.parametrize(
    ("q", "p", "message"),
    [
        ([1, 2, 3], [0, 0], "2 numbers along its last axis"),
        ([1, np.nan], [0, 0], "finite"),
        ("ab", [0, 0], "real numbers"),
        ([1j, 0], [0, 0], "real numbers"),
        (np.zeros((3, 2)), np.zeros((4, 2)), "one shape"),
    ],
)
def test_bad_points(q, p, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.action_angle("barbanis", q, p)


def test_no_points():
    none = np.empty((0, 2))
    assert [part.shape for part in gda.action_angle("barbanis", none, none)] == [(0, 2)] * 2
    assert [part.shape for part in gda.find_torus("barbanis").point(none)] == [(0, 2)] * 2
