"""Orbits, traps and Trojans, against closed forms, monodromy matrices and integrated trajectories."""

import numpy as np
import pytest

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")

ISOCHRONE, KEPLER = "-1/(1 + sqrt(1 + r^2))", "-1/r"
PHI = {"phi": {"momentum": "L", "kind": "angle"}}
TIME = {"t": {"momentum": "T", "kind": "angle"}}
GOLDEN = (3 - np.sqrt(5)) / 2


def polar(potential, start=1):
    coordinates = {"r": {"momentum": "pr", "start": start}, **PHI}
    return gda.load_case({"hamiltonian": f"pr^2/2 + L^2/(2*r^2) + ({potential})", "coordinates": coordinates})


def spherical(potential):
    coordinates = {"r": {"momentum": "pr", "start": 1}, "th": {"momentum": "pt", "start": 1.5}, **PHI}
    formula = f"pr^2/2 + (pt^2 + L^2/sin(th)^2)/(2*r^2) + ({potential})"
    return gda.load_case({"hamiltonian": formula, "coordinates": coordinates})


def isochrone_energy(radial, total):
    return -0.5 / (radial + (total + np.sqrt(total**2 + 4)) / 2) ** 2


def trojan(mu, actions):
    return gda.load_case("trojan").replace(parameters={"mu": mu}, actions=actions)


def two_waves(strength, **torus):
    torus = torus or {"actions": ["free", 0], "frequencies": [GOLDEN, "free"]}
    return gda.load_case("two-waves").replace(parameters={"a": strength, "b": strength}, **torus)


def check(torus, energy, frequencies=None, digits=1e-10):
    assert abs(torus.energy - energy) <= torus.energy_error + 1e-13
    assert frequencies is None or torus.frequencies == pytest.approx(frequencies, rel=0, abs=digits)


@pytest.mark.parametrize("actions", [[0.7, 1], [0.1, 0.1], [0.3, -0.02], [0, 3]])
def test_eccentric_orbits_of_the_isochrone(actions):
    check(gda.find_torus(polar(ISOCHRONE).replace(actions=actions)), isochrone_energy(actions[0], abs(actions[1])))


@pytest.mark.parametrize("eccentricity", [0.85, 0.95])
def test_kepler_orbits_have_no_resonance_to_speak_of(eccentricity):
    momentum = np.sqrt(1 - eccentricity**2)
    torus = gda.find_torus(polar(KEPLER).replace(actions=[1 - momentum, momentum]))
    check(torus, -0.5, [1, 1])
    assert torus.point([[0, 0], [np.pi, 0]])[0][:, 0] == pytest.approx([1 + eccentricity, 1 - eccentricity], abs=1e-8)


@pytest.mark.parametrize(
    ("potential", "energy"),
    [(ISOCHRONE, isochrone_energy(0.1, 1.1)), (KEPLER, -0.5 / 1.2**2)],
    ids=["isochrone", "Kepler"],
)
def test_inclined_orbits_in_spherical_coordinates(potential, energy):
    torus = gda.find_torus(spherical(potential).replace(actions=[0.1, 0.1, 1]))
    check(torus, energy)
    assert torus.frequencies[1] == pytest.approx(torus.frequencies[2], abs=1e-10)


def test_a_torus_stays_at_a_positive_radius():
    case = polar("log(r^2 + 0.01)/2").replace(actions=[0.004, 0.2])
    radii = gda.find_torus(case).point([[0, 0], [np.pi, 0]])[0][:, 0]
    assert radii == pytest.approx([0.26028963, 0.18856872], abs=1e-8)
    assert gda.action_angle(case, [0.24, 0], [0.05, 0.2])[0] == pytest.approx([0.0013293323, 0.2], abs=1e-10)


@pytest.mark.parametrize(
    ("actions", "energy", "frequencies"),
    [
        ([1e-3, 0], -1.4985268409738, [0.9967694662, -0.0806103666]),
        ([0, 1e-3], -1.4996034840667, [0.9966057882, -0.0792846662]),
        ([0, 0], -1.5 + 9.537e-4 * (1 - 9.537e-4) / 2, [0.9967581259, -0.0804564379]),
    ],
)
def test_the_trojans_of_jupiter(actions, energy, frequencies):
    check(gda.find_torus(trojan(9.537e-4, actions)), energy, frequencies)


@pytest.mark.parametrize(("mu", "action"), [(3.0035e-6, 0), (3.0035e-6, 1e-14), (9.537e-4, 1e-12)])
def test_tiny_actions_about_a_triangular_point(mu, action):
    root = np.sqrt(1 - 27 * mu * (1 - mu))
    frequencies = np.sqrt([(1 + root) / 2, (1 - root) / 2]) * [1, -1]
    torus = gda.find_torus(trojan(mu, [action, action]))
    check(torus, -1.5 + mu * (1 - mu) / 2 + action * frequencies.sum(), frequencies, digits=1e-8)


def test_a_paul_trap_with_no_static_field():
    case = gda.load_case({"hamiltonian": "p^2/2 + T - 0.3*cos(2*t)*x^2", "coordinates": {"x": "p", **TIME}})
    torus = gda.find_torus(case.replace(actions=[1, 0]))
    assert (torus.energy, *torus.frequencies) == pytest.approx([0.2160591349, 0.2160591349, 1], abs=1e-10)
    actions, angles = gda.action_angle(case, *torus.point([1.0, 2.0]))
    assert [*actions, *angles] == pytest.approx([1, 0, 1, 2], abs=1e-8)


def test_a_paul_trap_beyond_its_zone_of_stability():
    case = gda.load_case({"hamiltonian": "p^2/2 + T - cos(2*t)*x^2", "coordinates": {"x": "p", **TIME}})
    with pytest.raises(gda.NoTorusError, match="small oscillations in x grow"):
        gda.find_torus(case.replace(actions=[1, 0]))


def test_an_electron_in_a_penning_trap():
    formula = "((px + 1200*y)^2 + (py - 1200*x)^2 + pz^2)/2 + (z^2 - (x^2 + y^2)/2)/2"
    case = gda.load_case({"hamiltonian": formula, "coordinates": {"x": "px", "y": "py", "z": "pz"}})
    fast = 1200 + np.sqrt(1200**2 - 0.5)
    torus = gda.find_torus(case.replace(actions=[0.1, 0.2, 0.3]))
    assert torus.frequencies == pytest.approx([-0.5 / fast, fast, 1], rel=1e-10)


@pytest.mark.parametrize("turns", [0, -1, 7])
def test_a_point_is_the_same_point_a_period_later(turns):
    coordinates = {"x": {"momentum": "p", "start": 3.1}, **TIME}
    case = gda.load_case({"hamiltonian": "p^2/2 + T + 0.01*cos(x) + 0.01*cos(x - t)", "coordinates": coordinates})
    actions, _ = gda.action_angle(case, [3.14 + 2 * np.pi * turns, 0], [0.08, 0])
    assert actions == pytest.approx([0.0427406023, -0.0109821069], abs=1e-9)


@pytest.mark.parametrize(("strength", "momentum"), [(0.02, 0.384537669900), (0.026, 0.386201468823)])
def test_the_golden_torus(strength, momentum):
    torus = gda.find_torus(two_waves(strength))
    assert torus.actions == pytest.approx([momentum, 0], abs=1e-10)
    assert torus.frequencies[0] == GOLDEN


def test_the_golden_torus_breaks_up_between_two_strengths():
    momentum = gda.find_torus(two_waves(0.027)).actions[0]
    nearby = [two_waves(0.028, actions=[momentum + more, 0]) for more in np.linspace(3.1e-4, 3.4e-4, 4)]
    for case in (two_waves(0.028), *nearby):
        with pytest.raises(gda.NoTorusError):
            gda.find_torus(case)


@pytest.mark.parametrize("start", [0.2, 20])
@pytest.mark.parametrize(
    "choice",
    [
        {"actions": ["free", 0.8], "energy": isochrone_energy(0.3, 0.8)},
        {"actions": [0.3, "free"], "energy": isochrone_energy(0.3, 0.8)},
        {"actions": [0.3, "free"], "frequencies": [(-2 * isochrone_energy(0.3, 0.8)) ** 1.5, "free"]},
        {"frequencies": (-2 * isochrone_energy(0.3, 0.8)) ** 1.5 * np.array([1, (1 + 0.8 / np.sqrt(4.64)) / 2])},
    ],
    ids=["E, L", "E, J", "J, radial frequency", "both frequencies"],
)
def test_an_orbit_chosen_in_each_way(choice, start):
    assert gda.find_torus(polar(ISOCHRONE, start).replace(**choice)).actions == pytest.approx([0.3, 0.8], abs=1e-8)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"actions": ["free", 0.8], "energy": -0.3}, "negative action of r"),
        ({"frequencies": [0.5, 0.7]}, "choose no torus"),
    ],
)
def test_a_choice_that_no_orbit_meets(choice, cause):
    with pytest.raises(gda.NoTorusError, match=cause):
        gda.find_torus(polar(ISOCHRONE if "energy" in choice else KEPLER).replace(**choice))


def test_an_integrable_system_is_never_called_chaotic_or_resonant():
    with pytest.raises(gda.NoTorusError, match="followed as far as") as caught:
        gda.find_torus(polar("-exp(-r)/r").replace(actions=[3, 0.5]))
    assert not any(word in str(caught.value) for word in ("chao", "resonan"))


def test_a_scan_over_angular_momenta_does_not_depend_on_its_order():
    case = polar(ISOCHRONE, 10).replace(scan=[[0, 0.3, 4], [0.1, 3, 6]])
    order = np.random.default_rng(0).permutation(24)
    scan, shuffled = gda.find_torus(case), gda.find_torus(case.replace(actions=case.actions[order]))
    assert (abs(scan.energy - isochrone_energy(*case.actions.T)) <= scan.energy_error + 1e-15).all()
    assert np.array_equal(shuffled.energy, scan.energy[order])
