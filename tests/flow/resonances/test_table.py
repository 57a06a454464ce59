"""The resonance table, against closed forms and trajectories."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning", "error::RuntimeWarning")


def run(name, **changes):
    return gda.run(gda.load_case(name).replace(**{"evolve": ["H"]} | changes))


def rotor(hamiltonian, period="2*pi"):
    return {"hamiltonian": hamiltonian, "coordinates": {"q": {"momentum": "p", "kind": "angle", "period": period}}}


@pytest.fixture(scope="module")
def pullen_edmonds():
    return run("pullen-edmonds", tolerance=1e-6)


def test_the_exact_resonance_heads_the_table(pullen_edmonds):
    table = gda.resonances(pullen_edmonds)
    head = table.isel(mode=0)
    assert (head.mode, head.status, head.order, head.k.values.tolist()) == ("2,-2", "resonant", 4, [2, -2])
    assert head.amplitude_initial == pytest.approx(0.253125)
    assert head.amplitude_final == pytest.approx(0.18230161, abs=1e-6)
    assert (head.rate_predicted, head.distance) == (0, 0) and np.isnan(head.rate_fitted)
    assert table.rate_predicted.sel(mode=["2,0", "0,2", "2,2"]).values == pytest.approx([4, 4, 16])
    ranks = [["resonant", "near", "removed"].index(status) for status in table.status.values]
    assert ranks == sorted(ranks) and "0,0" not in table.mode
    assert all(variable.attrs["long_name"] for variable in table.variables.values())


def test_multiples_of_one_k_are_one_zone_and_do_not_overlap(pullen_edmonds):
    table = gda.resonances(pullen_edmonds).sel(mode=["2,-2", "4,-4"])
    assert table.status.values.tolist() == ["resonant"] * 2
    assert table.zone.values.tolist() == ["2,-2"] * 2 and not any(table.overlaps.values)


def test_fitted_rates_agree_with_first_order_when_the_coupling_is_weak():
    table = gda.resonances(run("pullen-edmonds", parameters={"eps": 5e-4})).dropna("mode", subset=["rate_fitted"])
    assert sorted(table.mode.values) == ["0,2", "2,0", "2,2"]
    assert table.rate_fitted.values == pytest.approx(table.rate_predicted.values, rel=0.01)


def test_the_uniform_generator_has_its_own_rates():
    table = gda.resonances(run("two-waves", generator="uniform", actions=[0.04, 0], parameters={"a": 1e-6, "b": 1e-6}))
    table = table.sel(mode=["1,0", "1,-1"])
    assert table.rate_predicted[0] < 0.95 < table.rate_predicted[1]
    assert table.rate_fitted.values == pytest.approx(table.rate_predicted.values, rel=0.01)


def test_the_uniform_generator_leaves_a_zone_that_traps_the_torus():
    mode = gda.resonances(run("two-waves", generator="uniform", actions=[0.004, 0], tolerance=1e-7)).sel(mode="1,0")
    assert (mode.status, mode.rate_predicted) == ("resonant", 0)
    assert mode.amplitude_final == pytest.approx(5e-5, rel=1e-3)


@pytest.mark.parametrize("times", [[0], [0, 0.2], [0, 1e-9, 2e-9, 3e-9]])
def test_a_rate_that_cannot_be_fitted_is_missing(times):
    table = gda.resonances(run("pullen-edmonds", times=times, tolerance=1e-5))
    assert table.rate_fitted.isnull().all() and table.rate_predicted.notnull().all()
    assert table.status.sel(mode="2,0") == "near"


def test_the_first_order_scheme_run_to_infinity():
    table = gda.resonances(run("pullen-edmonds", scheme="first-order", until=np.inf))
    assert table.rate_fitted.sel(mode=["2,0", "2,2"]).values == pytest.approx([4, 16])
    # H_0 = J_x + J_y + ε J_x J_y is straight along (2,0), so that mode has no zone.
    assert np.isnan(table.half_width.sel(mode="2,0")) and table.status.sel(mode="2,0") == "removed"
    assert table.half_width.sel(mode="2,-2") == pytest.approx(2.25)


@pytest.mark.parametrize(
    ("momentum", "status"), [(0.3, "removed"), (0.05, "near"), (0.005, "resonant"), (0, "resonant")]
)
def test_two_waves_have_their_zones_where_the_pendulum_puts_them(momentum, status):
    a, b = 1e-4, 4e-4
    table = gda.resonances(run("two-waves", actions=[momentum, 0], parameters={"a": a, "b": b}, tolerance=1e-9))
    table = table.sel(mode=["1,0", "1,-1"])
    assert table.half_width.values == pytest.approx([2 * a**0.5, 2 * b**0.5], rel=0.01)
    assert table.distance.values == pytest.approx([0 - momentum, 1 - momentum], rel=0.01, abs=1e-6)
    assert table.status.values.tolist() == [status, "removed"]


def test_the_libration_frequency_is_that_of_a_trajectory():
    def velocity(t, state):
        return [state[1], 1e-4 * (np.sin(state[0]) + np.sin(state[0] - t))]

    orbit = solve_ivp(velocity, (0, 1500), [np.pi + 0.1, 1e-4], events=lambda _, y: y[0] - np.pi, rtol=1e-8, atol=1e-10)
    crossings = orbit.t_events[0]
    predicted = gda.resonances(run("two-waves", actions=[0, 0])).libration_frequency.sel(mode="1,0")
    assert predicted == pytest.approx(2 * np.pi / (crossings[2] - crossings[0]), rel=3e-3)


def test_lengths_are_in_units_of_the_wave_vector_for_any_period_and_mass():
    mass, period, a, momentum = 3.0, 5.0, 1e-5, 0.7
    case = rotor(f"p^2/(2*{mass}) + {a}*cos(4*pi*q/{period})", period)
    mode = gda.resonances(run(case, actions=[momentum])).sel(mode="2")
    wave = 4 * np.pi / period
    assert mode.half_width * wave == pytest.approx(2 * np.sqrt(a * mass), rel=1e-4)
    assert mode.distance * wave == pytest.approx(-momentum, rel=1e-4)
    assert mode.libration_frequency == pytest.approx(wave * np.sqrt(a / mass), rel=1e-4)


@pytest.mark.parametrize(("amplitude", "overlap"), [(0.1, True), (0.02, False)])
def test_zones_overlap_where_the_torus_lies_in_both(amplitude, overlap):
    result = run("two-waves", actions=[0.5, 0], parameters={"a": amplitude, "b": amplitude}, until=0.01, tolerance=1e-4)
    assert gda.resonances(result).overlaps.sel(mode=["1,0", "1,-1"]).values.tolist() == [
        "1,-1" * overlap,
        "1,0" * overlap,
    ]


def test_a_hamiltonian_with_no_perturbation_has_an_empty_table():
    assert gda.resonances(run(rotor("p^2/2"), actions=[1.0])).sizes["mode"] == 0


def test_six_degrees_of_freedom():
    names = "abcdef"
    kinetic = " + ".join(f"p{name}^2/2" for name in names)
    coordinates = {name: {"momentum": f"p{name}", "kind": "angle"} for name in names}
    case = {"hamiltonian": f"{kinetic} + 1e-4*cos(a - f) + 1e-4*cos(b + 2*c)", "coordinates": coordinates}
    table = gda.resonances(run(case, actions=[1, 2, 3, 4, 5, 1], until=0.1, tolerance=1e-7))
    assert table.mode.values[:2].tolist() == ["1,0,0,0,0,-1", "0,1,2,0,0,0"]
    assert table.status.values[:2].tolist() == ["resonant", "removed"]
    assert table.half_width.values[:2] == pytest.approx(2 * np.sqrt(1e-4 / np.array([2, 5])), rel=1e-3)


def test_a_scan_names_each_strongest_resonance_and_agrees_with_single_runs():
    momenta = [5e-17, 0.2, 0.96, 1.4]
    scan = run("two-waves", actions=[[momentum, 0] for momentum in momenta], tolerance=1e-7)
    table = gda.resonances(scan)
    assert table.strongest.values.tolist() == ["1,0", "1,0", "1,-1", "1,-1"]
    strongest = table.sel(mode=table.strongest)
    assert strongest.status.values.tolist() == ["resonant", "removed", "near", "removed"]
    assert strongest.relative_distance.values == pytest.approx([0, 10, 2, 20], rel=0.02, abs=1e-5)
    # The fast torus repeats its last state long after its stop, which must not flatten the fit.
    assert strongest.rate_fitted[3] == pytest.approx(0.16, rel=1e-3)
    alone = gda.resonances(scan.isel(torus=2))
    xr.testing.assert_allclose(alone.half_width, table.half_width[2].sel(mode=alone.mode).drop_vars("torus"))


def test_a_torus_without_data_has_no_resonance():
    scan = run(rotor("p^2/2 + 1e-3*sqrt(p)*cos(q)"), actions=[[-1.0], [1.0]], tolerance=1e-7)
    table = gda.resonances(scan)
    assert table.stop_reason.values.tolist() == ["failed", "converged"]
    assert table.strongest.values.tolist() == ["", "1"]
    assert table.half_width[0].isnull().all() and not any(table.status.values[0])


def test_an_unfinished_run_is_warned_of(pullen_edmonds):
    with pytest.warns(gda.ConvergenceWarning, match="interrupted"):
        gda.resonances(pullen_edmonds.assign(stop_reason="interrupted"))
    with warnings.catch_warnings(action="error"):
        gda.resonances(pullen_edmonds)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda result: result.drop_dims("mode"), "no H_k"),
        (lambda result: result.isel(time=-1), "lost its axis `time`"),
        (lambda result: result.drop_vars("degree"), "lacks the variable `degree`"),
        (lambda result: result.assign_attrs(content="spectrum"), "'spectrum' result"),
        (lambda result: result.drop_attrs(), "not a result"),
        (lambda result: result.amplitude, "not a DataArray"),
        (lambda result: "absent.nc", "no such file"),
    ],
)
def test_what_is_no_whole_flow_is_refused(pullen_edmonds, spoil, words):
    with pytest.raises(gda.CaseError, match=words):
        gda.resonances(spoil(pullen_edmonds))
