"""What the solver chooses for itself, judged by the outcome: the degree of the jets, and when the flow stops."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.flow.answers import ENERGIES, check_energy, make_case, run_builtin
from tests.flow.judging.quadrature import rotor_energy

pytestmark = pytest.mark.filterwarnings("error")

ROTOR = "pa^2/2 + 0.05*cos(a)"  # at the momentum 1 its main mode decays at the rate 1
ROTOR_ENERGY = rotor_energy(lambda y: 0.05 * np.cos(y), 1.0)


@pytest.mark.parametrize("torus", [("quartic", 2.5), ("pendulum", 2.0), ("barbanis", 2.5, 2.5)], ids=str)
def test_the_chosen_degree_is_enough_and_half_of_it_is_not(torus):
    settings = {"actions": torus[1:], "evolve": ["H"]}
    result = run_builtin(torus[0], **settings)
    check_energy(result, ENERGIES[torus])
    with pytest.warns(gda.ConvergenceWarning, match="Raise `degree`"):
        run_builtin(torus[0], degree=result.degree.item() // 2, **settings)


def test_giving_the_chosen_degree_repeats_the_result():
    chosen = run_builtin("quartic", actions=[2.5], evolve=["H"])
    given = run_builtin("quartic", actions=[2.5], evolve=["H"], degree=chosen.degree.item())
    assert np.array_equal(given.H_re, chosen.H_re)


def test_a_tighter_tolerance_takes_a_higher_degree():
    results = [gda.run(make_case(ROTOR, [1], evolve=["H"], tolerance=tolerance)) for tolerance in (1e-4, 1e-9, 1e-13)]
    for result in results:
        check_energy(result, ROTOR_ENERGY)
    assert results[0].degree < results[1].degree < results[2].degree


def test_where_no_degree_is_enough_the_one_kept_is_better_than_a_low_one():
    exact, settings = rotor_energy(np.cos, 1.35), {"actions": [1.35], "evolve": ["H"]}
    with pytest.warns(gda.ConvergenceWarning):
        chosen, low = run_builtin("pendulum", **settings), run_builtin("pendulum", degree=3, **settings)
    assert abs(chosen.energy[-1] - exact) < abs(low.energy[-1] - exact) / 100
    assert chosen.energy_error < low.energy_error / 100


def test_a_decaying_mode_converges_once_its_square_is_lost_in_the_tolerance():
    result = gda.run(make_case(ROTOR, [1], tolerance=1e-9))
    check_energy(result, ROTOR_ENERGY)
    assert -np.log(1e-9) / 2 < result.stop_time < -2 * np.log(1e-9)


def test_a_slow_mode_is_waited_for():
    """The second rotor is the first at a momentum that is √1000 times smaller, so its mode decays at the rate 1e-3."""
    result = gda.run(make_case(f"{ROTOR} + pb^2/2 + 0.05e-3*cos(b)", [1, 1e-3**0.5], evolve=["H"]))
    check_energy(result, 1.001 * ROTOR_ENERGY)
    assert result.stop_time > 1000


@pytest.mark.parametrize("degree", [None, 4])
def test_a_flow_that_goes_astray_ends_in_a_state_that_is_better_than_its_first(degree):
    """The separatrix of the pendulum is at the momentum 4/π = 1.273."""
    with pytest.warns(gda.ConvergenceWarning, match="did not converge. Its best state"):
        result = run_builtin("pendulum", actions=[1.3], degree=degree, evolve=["H"])
    errors = abs(result.energy - rotor_energy(np.cos, 1.3)).values
    assert result.stop_reason == "optimum"
    assert errors[-1] <= errors[0] / 3
    assert result.residual[-1] < result.residual[0] / 3


def test_a_trapped_torus_does_not_converge_though_its_other_modes_decay():
    with pytest.warns(gda.ConvergenceWarning, match=r"resonance zone of mode \(0,1\)"):
        result = gda.run(make_case(f"{ROTOR} + pb^2/2 + 1e-3*cos(b)", [1, 0], evolve=["H"]))
    assert result.stop_reason == "optimum"
    assert result.amplitude[-1].sel(mode="1,0") < 1e-4 * result.amplitude[0].sel(mode="1,0")
    assert result.energy_error >= 1e-3 / 2


@pytest.mark.parametrize("end", [0.5, 100.0])
def test_a_given_end_is_reached_whether_or_not_the_modes_have_decayed(end):
    result = gda.run(make_case(ROTOR, [1], until=end))
    assert (result.stop_reason, result.stop_time) == ("reached_time", end)
    assert result.amplitude[-1].sel(mode="1").item() == pytest.approx(0.025 * np.exp(-end), rel=0.01, abs=1e-9)


@pytest.mark.parametrize("name", ["pendulum", "eckart"])
def test_progress_is_reported_for_h_and_then_for_s(name):
    reports = []
    gda.run(gda.load_case(name).replace(tolerance=1e-6), progress=lambda *report: reports.append(report))
    functions = [stage[0] for stage, _ in reports]
    assert functions == sorted(functions)
    for function in "HS":
        fractions = [fraction for stage, fraction in reports if stage[0] == function]
        assert 0 <= min(fractions) < 0.5 < max(fractions) <= 1
