"""The flow of unbound coordinates, against closed forms on the open line and against itself in another box."""

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.special import erf

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error::spectral_gda.ConvergenceWarning")

FIELDS = ("S", "momentum", "H_on_torus")


def passing(hamiltonian, actions, extent=None, *, target=None, **flow):
    coordinates = {"x": {"momentum": "p", "kind": "unbound", "extent": extent}}
    coordinates |= {"u": {"momentum": "pu", "kind": target}} if target else {}
    case = {"hamiltonian": hamiltonian, "coordinates": coordinates, "torus": {"actions": actions}, "flow": flow}
    return gda.load_case(case)


def bump(**changes):
    return gda.load_case("gaussian-bump").replace(**changes)


def first_order_bump(result, strength=0.05, mass=1.0, alpha=1.0):
    px, py = result["actions"].values
    momentum = np.hypot(px, py)
    along, across = (result.q_x * px + result.q_y * py) / momentum, (result.q_y * px - result.q_x * py) / momentum
    spread = np.sqrt(1 + 4 * momentum**2 * alpha * result.time / mass**2)
    integral = np.sqrt(np.pi) / 2 * (erf(np.sqrt(alpha) * along) - erf(np.sqrt(alpha) * along / spread))
    return -strength * mass / (momentum * np.sqrt(alpha)) * np.exp(-alpha * across**2) * integral


@pytest.mark.parametrize("actions", [[2, 0], [0, -1], [-1.2, 1.6]])
@pytest.mark.parametrize("until", [None, 40.0, np.inf])
def test_first_order_bump_matches_its_closed_form(actions, until):
    times = None if until is None else [0.1, 1]
    case = bump(scheme="first-order", actions=actions, until=until, times=times, parameters={"m": 2, "alpha": 1.5})
    result = gda.run(case)
    exact = first_order_bump(result, mass=2, alpha=1.5)
    assert result["time"][-1] == pytest.approx(until or (4 * 2 / np.hypot(*actions)) ** 2)
    assert result["stop_reason"] == ("converged" if until == np.inf else "reached_time")
    assert abs(result["S"] - exact).max() < 1e-7 * abs(exact).max()


@pytest.mark.parametrize("actions", [[2, 0], [1.6, 1.2]])
def test_the_full_flow_differs_from_first_order_at_second_order(actions):
    gaps = []
    for strength in (0.04, 0.02, 0.01):
        case = bump(actions=actions, parameters={"lambda": strength}, times=[1], tolerance=1e-8, evolve=["S"])
        result = gda.run(case)
        gaps.append(float(abs(result["S"] - first_order_bump(result, strength)).max()))
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(("height", "mass", "momentum"), [(1.0, 1.0, 2.0), (-0.5, 2.0, -2.0)])
def test_momentum_nears_wkb_as_the_inverse_root_of_t(height, mass, momentum):
    """The flow conserves ∫ p dq, so what the barrier takes is spread out as heat is: δp = ΔS / (2 v √(πt))."""

    def wkb(x):
        return momentum * np.sqrt(1 - 2 * mass * height / np.cosh(x) ** 2 / momentum**2)

    hamiltonian = f"p^2/(2*{mass}) + {height}*sech(x)^2"
    result = gda.run(passing(hamiltonian, [momentum], 4, times=[40, 400, 4000], tolerance=1e-6))
    taken = quad(lambda x: momentum - wkb(x), -30, 30)[0]
    law = taken / (2 * abs(wkb(result.q_x)) / mass * np.sqrt(np.pi * result.time))
    misfit = abs((result["momentum"].sel(dof="x") - wkb(result.q_x)) / law - 1).max("q_x").values[-3:]
    assert (misfit < [0.15, 0.03, 0.01]).all()


@pytest.mark.parametrize(
    ("hamiltonian", "actions", "target"),
    [
        ("p^2/2 + 0.5*exp(-(x - 3)^2)*(1 + 0.5*tanh(x - 3))", [-2], None),
        ("p^2/2 + 0.5/(1 + x^2)", [2], None),
        ("p^2/(2 + exp(-x^2)) + 1e3", [2], None),
        ("p^2/2 + 2*exp(9*x)/(1 + exp(9*x))^2", [2], None),
        ("p^2/2 + (pu^2 + u^2)/2 + 0.02*u*exp(-x^2)", [2, 0.5], "oscillator"),
        ("p^2/2 + pu^2/2 + 0.02*cos(u)*exp(-x^2)", [2, 1.3], "angle"),
    ],
)
def test_fields_do_not_depend_on_the_box(hamiltonian, actions, target):
    short, long = (gda.run(passing(hamiltonian, actions, 4, target=target, times=times)) for times in ([1], [1, 6]))
    assert long["period"][0] > 1.5 * short["period"][0]
    for name in FIELDS:
        assert abs(short[name].sel(time=1) - long[name].sel(time=1)).max() < 3e-7


def test_a_long_tail_is_faded_out_beyond_reach():
    def potential(x):
        return 0.1 / np.sqrt(1 + x * x)

    result = gda.run(passing("p^2/2 + 0.1/sqrt(1 + x^2)", [2], 150, scheme="first-order", times=[25]))
    x = result["q_x"].values[::40]
    blurred = quad_vec(lambda u: potential(x + 20 * u) * np.exp(-u * u), -7, 7, epsabs=1e-12)[0] / np.sqrt(np.pi)
    assert result["momentum"][-1, 0, ::40].values == pytest.approx(2 + (blurred - potential(x)) / 2, abs=1e-8)
    with pytest.warns(gda.ConvergenceWarning, match="falls off too slowly"):
        gda.run(passing("p^2/2 + 0.1/sqrt(1 + x^2)", [2], 5, scheme="first-order", until=np.inf, times=[0]))


def test_the_limit_beside_an_anharmonic_target_is_an_integral_along_the_path():
    hamiltonian = "p^2/2 + (pu^2 + u^2)/2 + 0.01*u^3 + 0.1*u*exp(-x^2)"
    result = gda.run(passing(hamiltonian, [2, 0.5], 4, target="oscillator", scheme="first-order", until=np.inf))
    x, angle = np.meshgrid(result["q_x"], result["q_u"], indexing="ij")

    def coupling(delay):
        return 0.1 * np.cos(angle + delay) * np.exp(-((x + 2 * delay) ** 2))

    passed = quad_vec(lambda delay: (coupling(delay) - coupling(-delay)) / 2, 0, 6, epsabs=1e-11)[0]
    own = -0.01 * (0.75 * np.sin(angle) + np.sin(3 * angle) / 12)
    assert np.abs(result["S"][-1].values - passed - own).max() < 1e-8


def test_a_narrow_bump_off_both_axes_is_found():
    coordinates = {name: {"momentum": f"p{name}", "kind": "unbound"} for name in "xy"}
    hamiltonian = "(px^2 + py^2)/2 + 0.01*exp(-9*(x - 2)^2 - 9*(y + 3)^2)"
    case = {"hamiltonian": hamiltonian, "coordinates": coordinates, "torus": {"actions": [1, 0]}}
    result = gda.run(gda.load_case(case).replace(scheme="first-order", times=[0]))
    exact = 0.5 + 0.01 * np.exp(-9 * (result.q_x - 2) ** 2 - 9 * (result.q_y + 3) ** 2)
    assert exact.max() > 0.509
    assert abs(result["H_on_torus"] - exact).max() < 1e-9


def test_the_default_run_stops_at_its_own_time_and_reruns_from_its_case():
    result = gda.run("eckart")
    assert (result["stop_reason"], result["time"][-1], result["prescription"]) == ("reached_time", 9, "unperturbed")
    assert result["q_x"][[0, -1]].values.tolist() == [-6, 6]
    assert result["energy"][0] == pytest.approx(2 + 2 / result["period"].item(), abs=1e-10)
    again = gda.run(result.gda.case)
    assert again["period"] == result["period"]
    assert abs(again["momentum"] - result["momentum"]).max() < 1e-7


def test_the_energy_error_holds_in_a_box():
    """H_0 exceeds the energy far out by an integral over the line, divided by L."""
    case = passing("p^2/2 + 0.7*sech(x)^2", [2], 4, evolve=["H"])
    loose, tight = (gda.run(case.replace(tolerance=tolerance)) for tolerance in (1e-6, 1e-12))
    excess = (tight["energy"][-1] - 2) * tight["period"].item() / loose["period"].item()
    assert abs(loose["energy"][-1] - 2 - excess) <= loose["energy_error"] <= 1e-6


def test_every_prescription_steers_by_h_far_out():
    case = passing("p^2/(2 + 0.5*exp(-x^2))", [2], 3, times=[1], tolerance=1e-7)
    first, *others = (gda.run(case.replace(prescription=name))["S"] for name in ("unperturbed", "initial", "current"))
    assert max(abs(other - first).max() for other in others) < 1e-10


def test_a_list_shares_one_box_and_records_what_does_not_pass():
    case = passing("p^2/2 + 0.3*sech(x)^2", [[0.5], [-4], [2]], until=2, tolerance=1e-8)
    with pytest.warns(gda.ConvergenceWarning, match="below the barrier"):
        results = gda.run(case)
    assert results["stop_reason"].values.tolist() == ["failed", "reached_time", "reached_time"]
    for torus in (1, 2):
        alone = gda.run(case.replace(actions=case.actions[torus]))
        assert abs(results["momentum"][torus, -1] - alone["momentum"][-1]).max() < 1e-6


def test_the_spectral_flow_says_that_it_has_no_end():
    with pytest.warns(gda.ConvergenceWarning, match="only as 1/sqrt"):
        result = gda.run(passing("p^2/2 + 0.1*sech(x)^2", [2], 4, until=np.inf))
    assert (result["stop_reason"], result["time"][-1]) == ("reached_time", 4)
