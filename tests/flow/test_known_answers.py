"""The flow of H with no setting but the actions, against answers that the package did not make."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.flow.answers import ENERGIES, check_energy, hamiltonian_at, largest_gap, make_case, run_builtin
from tests.flow.judging.quadrature import rotor_energy, well_energy

pytestmark = pytest.mark.filterwarnings("error")

# t, then H_0, H_(2,-2), H_(2,0) and H_(2,2), from a plain NumPy integration of the flow.
PULLEN_EDMONDS = np.array(
    [
        [0, 10.0125, 0.253125, 0.50625, 0.253125],
        [0.1, 9.8902417978, 0.2049017210, 0.2830955715, 0.0377852079],
        [0.306, 9.8448326488, 0.1846723942, 0.1029285052, 0.0008310097],
        [1, 9.8380888674, 0.1823017908, 0.0036678491, 0.0000000034],
    ]
)
HARD = [("quartic", 10.5), ("pendulum", 1.5)]
BARBANIS = "({px}^2 + {py}^2)/2 + (1.69*{x}^2 + 0.49*{y}^2)/2 - 0.1*({x}^2*{y} + 0.1*{y}^3)"
PLAIN = {name: name for name in ("x", "y", "px", "py")}


def test_pullen_edmonds_at_each_time():
    result = run_builtin("pullen-edmonds", tolerance=1e-9, times=PULLEN_EDMONDS[:, 0], until=np.inf, evolve=["H"])
    modes = result.gda.coefficients().sel(mode=["0,0", "2,-2", "2,0", "2,2"]).values
    assert result.time.values[:-1].tolist() == PULLEN_EDMONDS[:, 0].tolist()
    assert modes[:-1] == pytest.approx(PULLEN_EDMONDS[:, 1:], abs=1e-8)
    assert modes[-1] == pytest.approx([9.83808017, 0.18230161, 0, 0], abs=1e-8)
    assert result.detuning.sel(mode=["2,-2", "2,0", "2,2"]).values == pytest.approx([0, 2, 4], abs=1e-12)
    assert result.residual[0].item() == pytest.approx(np.sqrt(4 * 0.253125**2 + 4 * 0.50625**2))


@pytest.mark.parametrize("generator", ["gradient", "uniform"])
def test_pullen_edmonds_gives_its_periodic_orbits(generator):
    result = run_builtin("pullen-edmonds", tolerance=1e-9, generator=generator, evolve=["H"])
    assert (result.stop_reason, result.prescription) == ("converged", "unperturbed")
    diagonal, loop = hamiltonian_at(result, [[0.4, 0.4 + np.pi / 2], [0.4, 0.4]])
    assert (diagonal, loop) == pytest.approx((10.206735765661, 9.477190421146), abs=1e-7)


@pytest.mark.parametrize("torus", [torus for torus in ENERGIES if torus not in HARD], ids=str)
def test_energies_of_tori(torus):
    result = run_builtin(torus[0], actions=torus[1:])
    check_energy(result, ENERGIES[torus])
    assert result.energy_error < 1e-8 * ENERGIES[torus]


@pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")
@pytest.mark.parametrize("torus", HARD, ids=str)
def test_energies_of_strongly_bent_tori(torus):
    result = run_builtin(torus[0], actions=torus[1:])
    assert abs(result.energy[-1] - ENERGIES[torus]) <= min(1e-6 * ENERGIES[torus], result.energy_error)


@pytest.fixture(scope="module")
def barbanis():
    return gda.run(make_case(BARBANIS.format(**PLAIN), [1.5, 1.5], evolve=["H"]))


@pytest.mark.parametrize(
    ("unit", "variables"),
    [
        (1, {"x": "(40*x)", "px": "(px/40)", "y": "(y/1e3)", "py": "(1e3*py)"}),
        (1, {"x": "(x - 2)", "y": "(y + 1)", "py": "(py - 0.3)"}),
        (1, {"x": "(0.8*x + 0.6*y)", "y": "(0.8*y - 0.6*x)", "px": "(0.8*px + 0.6*py)", "py": "(0.8*py - 0.6*px)"}),
        (1e-6, {}),
        (1e6, {}),
    ],
    ids=["masses", "shifted", "rotated", "small", "large"],
)
def test_the_same_system_typed_otherwise(barbanis, unit, variables):
    case = make_case(f"{unit}*({BARBANIS.format(**PLAIN | variables)})", [1.5, 1.5], evolve=["H"])
    result = gda.run(case)
    check_energy(result, unit * ENERGIES["barbanis", 1.5, 1.5])
    assert result.frequencies[-1].values / unit == pytest.approx(barbanis.frequencies[-1].values, abs=1e-7)
    assert largest_gap(result.gda.coefficients()[0] / unit, barbanis.gda.coefficients()[0]) < 1e-9
    # The same work: as many jet terms and modes, followed as far.
    assert result.degree == barbanis.degree
    assert result.sizes["mode"] == pytest.approx(barbanis.sizes["mode"], rel=0.1)
    assert result.time[-1].item() * unit**2 == pytest.approx(barbanis.time[-1].item(), rel=0.4)


@pytest.mark.parametrize(
    ("hamiltonian", "actions", "energy", "frequencies"),
    [
        ("px^2/2 + 2*(x - 1)^2 + (py^2 + y^2)/2 + 7", [1, 3], 12, [2, 1]),
        ("(px^2 + x^2 + py^2 + y^2)/2 + 0.6*x*y", [1, 1], 0.4**0.5 + 1.6**0.5, [0.4**0.5, 1.6**0.5]),
        ("pa^2/2 + pa*pb", [-2, 3], -4, [1, -2]),
        ("pa^2/2", [0], 0, [0]),
        ("(px^2 + x^2)/2 + x^4", [0], 0, [1]),
    ],
)
def test_with_nothing_to_remove_it_returns_at_once(hamiltonian, actions, energy, frequencies):
    result = gda.run(make_case(hamiltonian, actions))
    check_energy(result, energy)
    assert result.time.values.tolist() == [0]
    assert result.frequencies[0].values == pytest.approx(frequencies, abs=1e-9)
    assert not result.S.any()


def test_a_morse_oscillator_has_its_energy_and_frequency():
    result = gda.run(make_case("px^2/2 + 10*(1 - exp(-x/sqrt(20)))^2", [0.5]))
    check_energy(result, 0.5 - 0.5**2 / 40)
    assert result.frequencies[-1].item() == pytest.approx(1 - 0.5 / 20, abs=1e-7)


def test_a_mass_that_depends_on_position():
    result = gda.run(make_case("(1 + 0.3*x^2)*px^2/2 + exp(x) - x - 1", [0.1], evolve=["H"]))
    check_energy(result, well_energy(lambda y: np.expm1(y) - y, (-50, 5), 0.1, 0.3))


def test_an_angle_with_an_oscillator_in_the_kepler_problem():
    case = make_case("px^2/2 + pa^2/(2*x^2) - 1/x", [0.02, 1], options={"x": {"start": 0.7}}, evolve=["H"])
    result = gda.run(case)
    check_energy(result, -0.5 / 1.02**2)
    assert result.frequencies[-1].values == pytest.approx([1.02**-3] * 2, abs=1e-6)


@pytest.mark.parametrize("generator", ["gradient", "uniform"])
def test_an_oscillator_driven_by_an_angle(generator):
    """A force f cos(Ωt) shifts the quasi-energy by f² / 4(Ω² - ω²)."""
    result = gda.run(make_case("(px^2 + x^2)/2 + 1.7*pa + 0.1*x*cos(a + 1)", [1, 0.5], generator=generator))
    check_energy(result, 1 + 1.7 * 0.5 + 0.01 / (4 * (1.7**2 - 1)))


def test_the_period_of_an_angle_changes_neither_the_flow_nor_its_time():
    times = [0, 0.05, 0.3]
    usual = gda.run(make_case("pa^2/2 - cos(a) + 0.2*sin(2*a)", [3], times=times))
    formula = "(pa/(2*pi))^2/2 - cos(2*pi*a) + 0.2*sin(4*pi*a)"
    short = gda.run(make_case(formula, [6 * np.pi], options={"a": {"period": 1}}, times=times))
    assert usual.gda.coefficients()[0].sel(mode=["1", "2"]).values == pytest.approx([-0.5, -0.1j])
    assert largest_gap(usual.gda.coefficients(), short.gda.coefficients()) < usual.tolerance
    assert short.S.values == pytest.approx(usual.S.values, abs=1e-7)


def test_two_rotors_coupled_through_their_difference():
    """The sum of the momenta is free, and the difference moves as a pendulum of reduced mass 1/2."""
    result = gda.run(make_case("(pa^2 + pb^2)/2 + 0.2*cos(a - b)", [2.0, -0.6]))
    check_energy(result, 1.4**2 / 4 + 2 * rotor_energy(lambda y: 0.1 * np.cos(y), 1.3))


def test_three_degrees_of_freedom():
    """Three Morse oscillators, the first two in rotated coordinates."""
    wells = [
        (1.0, "(0.8*x + 0.6*y)", "(0.8*px + 0.6*py)"),
        (1.37, "(0.8*y - 0.6*x)", "(0.8*py - 0.6*px)"),
        (2.3, "z", "pz"),
    ]
    formula = " + ".join(f"{omega}*({p}^2 + (1 - exp(-{q}/30))^2*900)/2" for omega, q, p in wells)
    result = gda.run(make_case(formula, [0.5, 0.3, 0.4], evolve=["H"]))
    check_energy(result, np.array([1, 1.37, 2.3]) @ [action - action**2 / 1800 for action in (0.5, 0.3, 0.4)])


def test_a_chain_of_four():
    result = run_builtin("chain", generator="uniform", tolerance=1e-6)
    check_energy(result, 3.1882651203)
    assert "S" not in result


def test_an_action_of_zero_leaves_the_other_mode_to_itself():
    result = run_builtin("barbanis", actions=[0, 1.5], evolve=["H"])
    check_energy(result, well_energy(lambda y: 0.49 * y**2 / 2 - 0.01 * y**3, (-8, 16), 1.5))
