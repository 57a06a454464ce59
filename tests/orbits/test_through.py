"""`torus_through`, and the causes that `action_angle` and `find_torus` take from trajectories."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import spectral_gda as gda
from tests.orbits.sweep import HENON_HEILES, on_section

WAVES = gda.load_case("two-waves").replace(parameters={"a": 0.015, "b": 0.015})


def henon_heiles(_, z):
    return z[2], z[3], -z[0] - 2 * z[0] * z[1], -z[1] - z[0] ** 2 + z[1] ** 2


def two_waves(_, z):
    moving = 0.015 * np.sin(z[0] - z[1])
    return z[2], 1, 0.015 * np.sin(z[0]) + moving, -moving


def followed(case, velocity, point, duration=200):
    """The torus through a point, after checking that SciPy's trajectory from that point stays on it."""
    torus, times = gda.torus_through(case, *np.split(np.array(point, float), 2)), np.linspace(0, duration, 41)
    path = solve_ivp(velocity, (0, duration), point, "DOP853", times, rtol=1e-12, atol=1e-13).y
    points = np.hstack(torus.point(times[:, None] * torus.frequencies)).T
    assert np.abs(points[:, 0] - point).max() < 1e-14
    assert np.abs(points - path).max() < 1e-7
    return torus


@pytest.mark.parametrize(
    ("energy", "y", "py", "frequencies"),
    [
        (1 / 12, 0.15, 0, (0.1855626604, 1.0159969619)),
        (1 / 12, 0, 0.2, (0.1228208819, 0.9104352132)),
        (1 / 8, 0.25, 0, (0.3310515152, 1.0324046817)),
        (0.01, 0.05, 0, (0.0180132306, 1.0006135757)),
        (1 / 12, 0.25, 0, None),
    ],
)
def test_henon_heiles(energy, y, py, frequencies):
    torus = followed(HENON_HEILES, henon_heiles, on_section(energy, y, py))
    assert torus.resonance == (1, -1)
    assert torus.energy == pytest.approx(energy, abs=1e-15)
    assert frequencies is None or np.abs(torus.frequencies) == pytest.approx(frequencies, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("q", "p"), [(0.5, 0.3), (3.0, 0.0), (0.5 + 4 * np.pi, -1.2), (0.0, 0.0)])
def test_a_librating_pendulum_typed_as_an_angle(q, p):
    torus = followed("pendulum", lambda _, z: (z[1], -np.sin(z[0])), [q, p])
    m = (p**2 / 2 - np.cos(q) + 1) / 2
    assert torus.resonance == (1,)
    assert torus.actions[0] == pytest.approx(8 / np.pi * (ellipe(m) - (1 - m) * ellipk(m)), abs=1e-10)
    assert torus.frequencies[0] == pytest.approx(np.pi / (2 * ellipk(m)), abs=1e-10)


@pytest.mark.parametrize(
    ("point", "resonance", "returns"),
    [
        ([3, 0, 0.05, 0], (1, 0), 1),
        ([3, 1, 1.05, 2], (1, -1), 1),
        ([0, 0, 0.48, 0], (2, -1), 2),
        ([0, 0, 0.5, 0], (2, -1), 2),  # the periodic orbit at its centre
        ([np.pi, 0, 0.3633, 0], (3, -1), 3),
    ],
)
def test_the_islands_of_two_waves(point, resonance, returns):
    torus = followed(WAVES, two_waves, point)
    assert torus.resonance == resonance
    assert torus.frequencies[1] == pytest.approx(1 / returns, abs=1e-12)


def test_a_thin_island_of_high_order():
    def miss(momentum):
        return solve_ivp(two_waves, (0, 16 * np.pi), [0, 0, momentum, 0], "DOP853", rtol=1e-11, atol=1e-12).y[0, -1]

    point = [0, 0, brentq(lambda momentum: miss(momentum) - 10 * np.pi, 0.6, 0.68) + 1e-6, 0]
    assert followed(WAVES, two_waves, point).resonance == (8, -5)


def test_an_island_has_one_basis_and_its_libration_action_is_an_area():
    tori = [gda.torus_through(HENON_HEILES, *np.split(on_section(1 / 12, y, 0), 2)) for y in (0.25, 0.2, 0.15, 0.1)]
    actions, frequencies = np.array([(torus.actions, torus.frequencies) for torus in tori]).transpose(1, 0, 2)
    assert 0 < actions[0, 0] < 1e-5
    # At one energy, ω·dJ = 0 from torus to torus.
    change = (frequencies[1:] + frequencies[:-1]) / 2 * np.diff(actions, axis=0)
    assert change[:, 0] == pytest.approx(-change[:, 1], rel=0.01)
    q, p = tori[2].point(np.column_stack([np.arange(256) * 2 * np.pi / 256, np.zeros(256)]))
    slopes = np.fft.irfft(1j * np.arange(129)[:, None] * np.fft.rfft(q, axis=0), axis=0)
    assert (p * slopes).sum(axis=1).mean() == pytest.approx(actions[2, 0], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "actions"),
    [("barbanis", [2.5, 2.5]), ("barbanis", [2.5, 1e-4]), ("galaxy", [5e-3, 0, 1]), ("two-waves", [0.3, 0.1])],
)
def test_a_regular_torus_is_that_of_find_torus(name, actions):
    known = gda.find_torus(gda.load_case(name).replace(actions=actions))
    start, later = np.full(len(actions), 0.7), np.arange(1.0, len(actions) + 1)
    torus = pickle.loads(pickle.dumps(gda.torus_through(name, *known.point(start))))
    assert torus.resonance is known.resonance is None
    assert torus.actions == pytest.approx(actions, abs=1e-9)
    assert torus.frequencies == pytest.approx(known.frequencies, abs=1e-8)
    assert np.hstack(torus.point(later)) == pytest.approx(np.hstack(known.point(start + later)), abs=1e-7)


def test_a_case_needs_no_normal_modes():
    case = {"hamiltonian": "(px^2 + py^2)/2 + x^4/4 + y^4/2 + 0.05*x^2*y^2", "coordinates": {"x": "px", "y": "py"}}

    def velocity(_, z):
        return z[2], z[3], -(z[0] ** 3) - 0.1 * z[0] * z[1] ** 2, -2 * z[1] ** 3 - 0.1 * z[1] * z[0] ** 2

    assert followed(case, velocity, [1.0, 0.2, 0.0, 0.3], 50).resonance is None


def test_a_subharmonic_of_a_driven_oscillator_with_time_as_its_first_coordinate():
    pairs = {"t": {"momentum": "T", "kind": "angle", "period": "2*pi/3.6"}, "x": "p"}
    case = {"hamiltonian": "p^2/2 + x^2/2 + x^4/4 + T - x*cos(3.6*t)", "coordinates": pairs}

    def velocity(_, z):
        return 1, z[3], -3.6 * z[1] * np.sin(3.6 * z[0]), -z[1] - z[1] ** 3 + np.cos(3.6 * z[0])

    tori = [followed(case, velocity, [0, x, 0, 0], 50) for x in (0.69, -0.85)]
    assert {torus.resonance for torus in tori} == {None, (1, -3)}
    assert next(torus for torus in tori if torus.resonance).frequencies[1] == pytest.approx(1.2, abs=1e-12)


def test_three_degrees_of_freedom_with_one_trapped():
    pairs = {"x": "px", "y": "py", "q": {"momentum": "p", "kind": "angle"}}
    case = {
        "hamiltonian": "(px^2 + py^2 + p^2 + 2*x^2 + 5.3*y^2)/2 - 0.2*cos(q)*(1 + 0.1*x + 0.1*y)",
        "coordinates": pairs,
    }

    def velocity(_, z):
        pull = 0.02 * np.cos(z[2])
        return *z[3:], pull - 2 * z[0], pull - 5.3 * z[1], -0.2 * np.sin(z[2]) * (1 + 0.1 * z[0] + 0.1 * z[1])

    torus = followed(case, velocity, [0.3, 0.2, 0.8, 0, 0, 0], 100)
    assert torus.resonance == (0, 0, 1)
    assert torus.frequencies == pytest.approx([0.429, 2**0.5, 5.3**0.5], abs=0.01)


def test_uncoupled_parts_are_put_together_with_the_libration_first():
    pairs = {"x": "px", "f": {"momentum": "L", "kind": "angle"}, "q": {"momentum": "p", "kind": "angle"}}
    case = {"hamiltonian": "(px^2 + 4*x^2 + p^2 + L^2)/2 - cos(q)", "coordinates": pairs}
    torus = followed(case, lambda _, z: (*z[3:], -4 * z[0], 0, -np.sin(z[2])), [1, 0.3, 0.01, 0, 3, 0], 20)
    assert torus.resonance == (0, 0, 1)
    assert torus.frequencies == pytest.approx([1, 2, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("point", "cause"),
    [(on_section(1 / 6, -0.1, 0.1), "chaotic: a tangent vector grows"), (on_section(0.2, -0.1, 0.1), "escapes")],
)
@pytest.mark.parametrize("function", [gda.torus_through, gda.action_angle])
def test_a_refusal_names_its_cause(function, point, cause):
    with pytest.raises(gda.NoTorusError, match=cause):
        function(HENON_HEILES, point[:2], point[2:])


def test_action_angle_points_a_trapped_point_to_torus_through():
    with pytest.raises(gda.NoTorusError, match=r"trapped in the resonance \(1,-1\): `torus_through`"):
        gda.action_angle(HENON_HEILES, *np.split(on_section(1 / 12, 0.25, 0), 2))


def test_a_disc_star_at_a_resonance_too_slow_to_resolve():
    q = [0.9918545026003474, -0.04567543747800038, 5.6523020418666]
    p = [-0.30664871104842234, -0.021921976675942017, q[0] * 1.0759447540875247]
    with pytest.raises(gda.NoTorusError, match=r"in or beside the resonance \(5,-2,0\)"):
        gda.action_angle("galaxy", q, p)


def test_find_torus_says_what_the_orbits_near_its_actions_do():
    with pytest.raises(gda.NoTorusError, match=r"Of 2 orbits started near those actions, 2 are escaping"):
        gda.find_torus(gda.load_case("barbanis").replace(actions=[60, 60]))


@pytest.mark.parametrize(
    ("case", "q", "p", "message"),
    [("barbanis", np.zeros((2, 2)), [0, 0], "one point, not 2"), ("eckart", 0, 1, "bound motion")],
)
def test_bad_input(case, q, p, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.torus_through(case, q, p)
