"""Energies and frequencies against closed forms and published tables, and the refusals."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")

PLANE = {"x": {}, "y": {}}


def torus_of(name, actions, **changes):
    return gda.find_torus(gda.load_case(name).replace(actions=actions, **changes))


@pytest.mark.parametrize(
    ("name", "actions", "energy"),
    [
        ("barbanis", [0.5, 0.5], 0.99553031721693),
        ("barbanis", [1.5, 1.5], 2.95838633565297),
        ("barbanis", [2.5, 2.5], 4.88000945489024),
        ("quartic", 0.5, 0.5332790436687288),
        ("quartic", 2.5, 3.1269218994934658),
        ("quartic", 10.5, 17.347161802524663),
        ("pendulum", 3, 4.52788615498421),
        ("pendulum", 2, 2.063795422862205),
        ("pendulum", 1.5, 1.2446376406284057),
        ("pendulum", 1.35, 1.0675360341576747),
    ],
)
def test_reference_energies(name, actions, energy):
    torus = torus_of(name, actions, tolerance=1e-12)
    assert abs(torus.energy - energy) <= torus.energy_error + 5e-15  # the table's own rounding
    assert torus.energy_error <= 1e-12
    assert torus.residual <= 1e-9


@pytest.mark.parametrize(("dofs", "energy", "digits"), [(4, 3.1882651203, 1e-10), (6, 6.169317492, 1e-9)])
def test_chains(model, dofs, energy, digits):
    squares = "+".join(f"(px{i}**2 + {w}*x{i}**2)/2" for i, w in enumerate([1, 2, 3, 5, 7, 11][:dofs]))
    links = "+".join(f"0.1*x{i}**2*x{i + 1}" for i in range(dofs - 1))
    chain = model(f"{squares} + {links}", {f"x{i}": {} for i in range(dofs)})
    torus = gda.find_torus(chain.case([0.5] * dofs))
    assert abs(torus.energy - energy) < digits
    q, p = torus.point(np.random.default_rng(0).uniform(0, 7, (200, dofs)))
    assert np.std(chain.energy([*q.T, *p.T])) == pytest.approx(torus.residual, rel=0.7)
    assert torus.residual < 1e-6 * energy


@pytest.mark.parametrize("action", [0, 1e-20, 1e-7, 1, 4.2])
def test_morse_from_rest_to_near_dissociation(model, action):
    torus = gda.find_torus(model("px**2/2 + 10*(1 - exp(3 - x))**2", {"x": {"start": 2.5}}).case(action))
    assert abs(torus.energy - (np.sqrt(20) * action - action**2 / 2)) <= torus.energy_error < 1e-12
    assert torus.frequencies[0] == pytest.approx(np.sqrt(20) - action, abs=1e-9)


@pytest.mark.parametrize(("factor", "constant"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_units_and_a_constant_change_nothing(model, factor, constant):
    formula = f"{factor}*(px**2/2e4 + (1e4*x**2)/2 + 0.1*1e8*x**4) + {constant}"
    torus = gda.find_torus(model(formula, {"x": {}}).case(2.5))
    assert abs(torus.energy - constant - factor * 3.1269218994934658) <= torus.energy_error
    assert torus.frequencies / factor == pytest.approx(torus_of("quartic", 2.5).frequencies, rel=1e-12)


def test_a_quartic_well_with_only_a_borrowed_frequency():
    case = {"hamiltonian": "p^2/2 + x^4/4", "unperturbed": "(p^2 + x^2)/2", "coordinates": {"x": "p"}}
    # ∮ p dx / 2π at energy 1, where the integral is 8 ∫ √(1 - u⁴) du over (0, 1).
    action = 2 * 1.7480383695280799 / np.pi
    assert gda.find_torus(case | {"torus": {"actions": action}}).energy == pytest.approx(1, abs=1e-13)


def test_frequencies_are_the_slopes_of_the_energy():
    actions, step = np.array([1.5, 2.0]), 1e-4
    ends = [[torus_of("barbanis", actions + sign * step * unit).energy for sign in (1, -1)] for unit in np.eye(2)]
    assert torus_of("barbanis", actions).frequencies == pytest.approx(-np.diff(ends).ravel() / (2 * step), abs=1e-9)


def test_zero_action_is_a_periodic_orbit_and_the_limit_of_its_neighbours():
    orbit, near = torus_of("barbanis", [2.5, 0]), torus_of("barbanis", [2.5, 1e-4])
    assert near.energy - orbit.energy == pytest.approx(1e-4 * (near.frequencies + orbit.frequencies)[1] / 2, abs=1e-13)
    assert np.array_equal(orbit.point([1.0, 0.0]), orbit.point([1.0, 2.0]))
    assert np.ptp(orbit.point([[0.0, 0.0], [np.pi / 2, 0.0]])[0][:, 1]) > 0.01  # y is driven all the same


def test_rest_where_rounding_blurs_one_mode_and_not_the_other(model):
    formula = "(px**2 + py**2)/2 + 8*(1 - exp(-x/4))**2 + 1.5*y**2 + 0.1*x**2*y"
    torus = gda.find_torus(model(formula, PLANE).case([0, 0]))
    assert abs(torus.energy) <= torus.energy_error < 1e-15
    assert torus.frequencies == pytest.approx([1, np.sqrt(3)], abs=1e-9)


def test_uncoupled_oscillators_have_a_torus_at_equal_frequencies(model):
    torus = gda.find_torus(model("(px**2 + py**2 + x**2 + y**2)/2 + 0.1*(x**4 + y**4)", PLANE).case([2.5, 2.5]))
    assert abs(torus.energy - 2 * 3.1269218994934658) <= torus.energy_error


@pytest.mark.parametrize(
    ("name", "actions", "changes", "cause"),
    [
        ("pullen-edmonds", [4.5, 4.5], {}, r"resonance \(2,-2\)"),
        ("pullen-edmonds", [4.5, 4.5], {"tolerance": 0.1}, r"resonance \(2,-2\)"),
        ("pullen-edmonds", [4.5, 4.4], {"parameters": {"eps": 1e-8}}, r"resonance \(2,-2\)"),
        ("pullen-edmonds-nonresonant", [4.5, 4.5], {}, r"resonance \(2,-2\)"),
        ("henon-heiles", [1, 1], {}, r"resonance \(2,-2\)"),
        ("two-waves", [1.005, 0], {}, r"resonance \(1,-1\)"),
        ("pendulum", 1, {}, "separatrix"),
        ("pendulum", 0, {}, "separatrix"),
        ("barbanis", [60, 60], {}, r"followed as far as the actions \(5\.\d+, 5\.\d+\)"),
    ],
)
def test_no_torus(name, actions, changes, cause):
    with pytest.raises(gda.NoTorusError, match=rf"residual reached is \d.*{cause}"):
        torus_of(name, actions, **changes)


def test_a_torus_beyond_the_domain_of_the_formula(model):
    with pytest.raises(gda.NoTorusError, match="not finite"):
        gda.find_torus(model("px**2/2 - sqrt(1 - x**2)", {"x": {}}).case(5))


def test_a_tolerance_below_rounding_warns():
    with pytest.warns(gda.ConvergenceWarning, match="energy_error.*Rounding"):
        torus = torus_of("quartic", 10.5, tolerance=1e-17)
    assert abs(torus.energy - 17.347161802524663) <= torus.energy_error


def test_too_little_memory_is_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=3e6))
    # With 24 oscillators, even the first lattice takes hundreds of megabytes.
    formula = "L + " + " + ".join(f"(p{j}^2 + {2 + j}*L*x{j}^2)/2" for j in range(24))
    coordinates = {f"x{j}": f"p{j}" for j in range(24)} | {"phi": {"momentum": "L", "kind": "angle"}}
    case = gda.load_case({"hamiltonian": formula, "coordinates": coordinates})
    with pytest.raises(gda.CaseError, match="GB of memory"):
        gda.find_torus(case.replace(actions=[1] * 25))


def test_each_subsystem_that_no_term_joins_needs_its_own_numbers(model):
    case = model("(pa**2 + pb**2 + pc**2 + a**2 + b**2 + c**2 + a*pc**2)/2 + 3", {name: {} for name in "abc"}).case()
    with pytest.raises(gda.CaseError, match=r"No term of H joins \(a, c\) to the other coordinates"):
        gda.find_torus(case.replace(actions=[1, 1, "free"], frequencies=["free", 1, "free"]))


def test_a_case_without_actions():
    with pytest.raises(gda.CaseError, match="names no torus"):
        torus_of("barbanis", None)


def test_a_torus_pickles():
    torus = gda.find_torus("barbanis")
    assert np.array_equal(pickle.loads(pickle.dumps(torus)).point([1, 2]), torus.point([1, 2]))
