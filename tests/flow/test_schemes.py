"""The first-order and finite-difference schemes."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.flow.answers import ENERGIES, largest_gap, make_case, run_builtin

pytestmark = pytest.mark.filterwarnings("error")


def test_first_order_modes_decay_at_their_detuning_squared():
    result = run_builtin("pullen-edmonds", scheme="first-order", times=[0, 0.1, 1], until=np.inf)
    modes, times = result.H_re.sel(mode=["2,-2", "2,0", "0,2", "2,2"]).values, result.time.values
    assert times.tolist() == [0, 0.1, 1, np.inf]
    start = 0.253125 * np.array([1, 2, 2, 1])
    assert modes[:-1] == pytest.approx(start * np.exp(-np.outer(times[:-1], [0, 4, 4, 16])), abs=1e-13)
    assert modes[-1] == pytest.approx([0.253125, 0, 0, 0], abs=1e-13)
    x, y = result.q_x, result.q_y
    assert abs(result.S[-1] + 0.50625 * (np.sin(2 * x) + np.sin(2 * y) + np.sin(2 * x + 2 * y) / 4)).max() < 1e-12
    assert abs(result.H_on_torus[-1] - 10.0125 - 0.50625 * np.cos(2 * x - 2 * y)).max() < 1e-12


@pytest.mark.parametrize(
    ("formula", "actions"),
    [("(px^2 + x^2 + py^2 + y^2)/2 + {}*x^2*y^2", [4.5, 4.5]), ("pa^2/2 + {}*(cos(a) + pa*sin(2*a))", [1])],
    ids=["pullen-edmonds", "rotor"],
)
def test_the_full_flow_differs_from_first_order_at_second_order(formula, actions):
    gaps = []
    for strength in (2e-3, 1e-3, 5e-4):
        case = make_case(
            formula.format(strength), actions, times=[0.1, 0.5], tolerance=1e-11
        )  # the gaps are about 1e-7
        full, first = gda.run(case), gda.run(case.replace(scheme="first-order"))
        gaps.append([largest_gap(full.gda.coefficients(), first.gda.coefficients()), abs(full.S - first.S).max()])
        assert abs(full.energy[-1] - first.energy[-1]) <= first.energy_error
    assert -np.diff(np.log2(gaps), axis=0) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("torus", [("quartic", 0.5), ("barbanis", 1.5, 1.5), ("pendulum", 3.0)], ids=str)
def test_the_first_order_estimate_covers_what_is_left_out(torus):
    result = run_builtin(torus[0], actions=torus[1:], scheme="first-order")
    error = abs(result.energy[-1] - ENERGIES[torus])
    assert error <= result.energy_error < 30 * error


def test_finite_differences_give_the_rates_of_the_papers_scheme():
    with pytest.warns(gda.ConvergenceWarning, match="finite-difference"):
        result = run_builtin("pullen-edmonds", scheme="finite-difference", finite_difference={"radius": 11})
    rates = [2.48, 1.71, 1.36, 1.13, 0.96, 0.82, 0.70, 0.60, 0.53, 0.47, 0.45]
    assert result.stop_reason == "optimum"
    assert result.time.values == pytest.approx(0.034 * np.arange(11))
    assert result.S_rate.values == pytest.approx(rates, abs=0.01)


def test_finite_differences_stop_where_the_grid_of_momenta_runs_out():
    with pytest.warns(gda.ConvergenceWarning, match="Raise `radius`"):
        result = run_builtin("pullen-edmonds", scheme="finite-difference")
    assert result.time[-1].item() == pytest.approx(0.306)


def test_finite_differences_approach_the_spectral_flow_at_first_order():
    case = make_case("pa^2/2 + 0.1*sin(a)", [1], until=4e-4)
    exact, errors = gda.run(case.replace(tolerance=1e-13)).S[-1], []
    for steps in (2, 4):
        grid = {"points": len(exact) * 16, "spacing": 0.05, "step": 4e-4 / steps, "radius": steps}
        result = gda.run(case.replace(scheme="finite-difference", finite_difference=grid))
        assert result.stop_reason == "reached_time"
        errors.append(np.abs(result.S.values[-1, ::16] - exact.values).max())
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.1)
