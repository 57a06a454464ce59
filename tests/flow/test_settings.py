"""Each key of [flow]: it does what it says, and a run that it spoils says so."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.flow.answers import ENERGIES, check_energy, largest_gap, leave_free, make_case, run_builtin
from tests.flow.judging.quadrature import well_energy

pytestmark = pytest.mark.filterwarnings("error")

QUARTIC = "(px^2 + x^2)/2 + 0.1*x^4"
ENERGY = ENERGIES["quartic", 0.5]


def quartic(formula=QUARTIC, **flow):
    return gda.run(make_case(formula, [0.5], **{"evolve": ["H"]} | flow))


@pytest.mark.parametrize("generator", ["gradient", "uniform"])
@pytest.mark.parametrize(
    ("prescription", "frequency"), [("unperturbed", 1), ("initial", 1.15), ("current", 1.15), ("auto", 1.15)]
)
def test_every_prescription_and_generator_finds_the_same_torus(prescription, frequency, generator):
    result = quartic(prescription=prescription, generator=generator)
    check_energy(result, ENERGY)
    assert result.prescription == prescription.replace("auto", "current")
    assert result.detuning.sel(mode="4").item() == pytest.approx(4 * frequency)


@pytest.mark.parametrize("prescription", ["unperturbed", "initial", "current"])
def test_a_prescription_steers_the_late_decay(prescription):
    """The last mode left decays at the rate (k·∇H⁰)(k·∇H_0)."""
    result = quartic(prescription=prescription, times=[2, 2.5], tolerance=1e-12)
    last = result.frequencies[-1].item()
    steering = {"unperturbed": 1, "initial": 1.15, "current": last}[prescription]
    before, after = result.amplitude.sel(mode="2").values
    assert np.log(before / after) / 0.5 == pytest.approx(4 * steering * last, rel=1e-4)


def test_the_uniform_generator_removes_all_modes_at_rate_1():
    result = gda.run(make_case("pa + 1e-3*(cos(a) + cos(3*a) + sin(7*a))", [1], generator="uniform", times=[0, 2]))
    decay = result.amplitude.sel(mode=["1", "3", "7"])
    assert np.log(decay[0] / decay[1]).values == pytest.approx([2, 2, 2], rel=2e-3)


def test_a_given_unperturbed_part_sets_the_modes_and_the_detuning():
    """x⁴ has no harmonic part of its own."""
    case = make_case("px^2/2 + x^4", [1], unperturbed="px^2/2 + 2*x^2", prescription="unperturbed", evolve=["H"])
    result = gda.run(case)
    check_energy(result, well_energy(lambda y: y**4, (-9, 9), 1.0))
    assert result.detuning.sel(mode="2").item() == pytest.approx(4)
    assert result.energy[0].item() == pytest.approx(1 + 3 / 8)


def test_auto_falls_back_at_a_near_miss():
    formula = "(px^2 + x^2)/2 + 1.0001*(py^2 + y^2)/2 + 0.05*x^2*y^2"
    case = make_case(formula, [2, 2], evolve=["H"], tolerance=1e-6)
    with pytest.warns(gda.ConvergenceWarning):
        auto, current = gda.run(case), gda.run(case.replace(prescription="current"))
    assert (auto.prescription, current.stop_reason) == ("unperturbed", "optimum")
    assert auto.amplitude[-1].sel(mode="2,0") < 1e-5


def test_a_resonant_pendulum_drifts_for_ever():
    case = make_case("pa^2/2 + 0.01*cos(a)", [0])
    result = gda.run(case.replace(times=[0, 1, 20]))
    assert result.energy.values == pytest.approx(-(0.01**2) * result.time.values / 2, abs=1e-11)
    with pytest.warns(gda.ConvergenceWarning, match=r"resonance zone of mode \(1\)"):
        assert gda.run(case).stop_reason == "optimum"


@pytest.mark.parametrize("generator", ["gradient", "uniform"])
def test_in_a_resonance_zone_it_stops_once_the_other_modes_have_decayed(generator):
    with pytest.warns(gda.ConvergenceWarning, match=r"resonance zone of mode \(1,0\)"):
        result = run_builtin("two-waves", actions=[0, 0], generator=generator)
    assert result.stop_reason == "optimum"
    assert result.amplitude[-1].sel(mode=["1,0", "1,-1"]).values == pytest.approx([5e-5, 0], abs=5e-7)


def test_a_pendulum_inside_its_separatrix_does_not_claim_to_converge():
    with pytest.warns(gda.ConvergenceWarning, match="did not converge"):
        result = run_builtin("pendulum", actions=[1])
    assert result.stop_reason == "optimum"
    assert np.isfinite(result.energy).all()


@pytest.mark.parametrize(
    ("flow", "times"),
    [
        ({"until": 0}, [0]),
        ({"times": [0]}, [0]),
        ({"times": [0.2, 0.1]}, [0.1, 0.2]),
        ({"times": [0, 0.1], "until": 0.25}, [0, 0.1, 0.25]),
        ({"times": [0, 1e-20, 0.1, 0.1 + 1e-16]}, [0, 1e-20, 0.1, 0.1 + 1e-16]),
        ({"times": [1, 1e25]}, [1, 1e25]),
    ],
)
def test_times_and_until(flow, times):
    """H = p + ε cos q has H_1 = (ε/2) exp(-t) and S - qP = -ε (1 - exp(-t)) sin q, to all orders."""
    result = gda.run(make_case("pa + 0.3*cos(a)", [1], **flow))
    assert result.stop_reason == "reached_time"
    assert result.time.values.tolist() == times
    assert result.H_re.sel(mode="1").values == pytest.approx(0.15 * np.exp(-result.time.values), abs=1e-9)
    assert abs(result.S - 0.3 * np.expm1(-result.time) * np.sin(result.q_a)).max() < 1e-7


@pytest.mark.parametrize("until", [1e-300, 0.3, 1e9, 1e300])
def test_without_times_a_spread_is_saved(until):
    result = quartic(until=until)
    assert (result.stop_reason, result.time[0], result.time[-1]) == ("reached_time", 0, until)
    assert 10 <= result.sizes["time"] <= 200
    exact = ENERGY if until > 1 else quartic(until=until, tolerance=1e-13).energy[-1]
    assert abs(result.energy[-1] - exact) <= result.energy_error <= result.tolerance


@pytest.mark.parametrize("last", [0.1, 100])
def test_an_endless_run_goes_on_from_the_last_of_times(last):
    result = quartic(times=[0, last], until=np.inf)
    check_energy(result, ENERGY)
    assert result.time.values[:2].tolist() == [0, last]


@pytest.mark.parametrize("torus", [("quartic", 2.5), ("barbanis", 1.5, 1.5)], ids=str)
@pytest.mark.parametrize(("key", "value"), [("degree", 1), ("degree", 2), ("degree", 4), ("cutoff", 1), ("cutoff", 4)])
def test_too_little_resolution_warns_and_is_covered_by_the_estimate(torus, key, value):
    with pytest.warns(gda.ConvergenceWarning, match=f"Raise `{key}`"):
        result = run_builtin(torus[0], actions=torus[1:], evolve=["H"], **{key: value})
    assert result.stop_reason == "optimum"
    assert abs(result.energy[-1] - ENERGIES[torus]) <= result.energy_error
    assert (result.powers.sum("dof") if key == "degree" else abs(result.k)).max() <= result[key] == value


def test_ample_resolution_is_taken_as_given():
    result = quartic(degree=14, cutoff=500)
    check_energy(result, ENERGY)
    assert (result.degree, result.powers.max(), result.cutoff) == (14, 14, 500)


@pytest.mark.parametrize("tolerance", [1e9, 1, 1e-2, 1e-5, 1e-11, 1e-14])
@pytest.mark.parametrize("generator", ["gradient", "uniform"])
def test_any_tolerance_is_met(tolerance, generator):
    check_energy(quartic(tolerance=tolerance, generator=generator), ENERGY)


@pytest.mark.parametrize(("constant", "tolerance"), [(0, 1e-18), (1e9, 1e-9)])
def test_a_tolerance_below_rounding_warns(constant, tolerance):
    with pytest.warns(gda.ConvergenceWarning, match="Rounding"):
        result = quartic(f"{QUARTIC} + {constant}", tolerance=tolerance)
    assert abs(result.energy[-1] - constant - ENERGY) <= result.energy_error < 1e-13 + 2e-16 * constant


def test_a_constant_in_h_changes_only_the_energy():
    plain, raised = quartic(), quartic(f"{QUARTIC} - 1e5")
    check_energy(raised, ENERGY - 1e5)
    assert raised.tolerance == plain.tolerance
    assert raised.H_re.values[:, 1:] == pytest.approx(plain.H_re.values[:, 1:], abs=1e-14)
    check_energy(quartic(f"{QUARTIC} + 1e9"), ENERGY + 1e9)


@pytest.mark.parametrize(
    ("name", "actions", "nearby"), [("barbanis", [1.5, 1.5], [1.55, 1.47]), ("pullen-edmonds", [2.5, 2.5], [2.6, 2.4])]
)
def test_jets_give_the_run_at_nearby_actions(name, actions, nearby):
    here, there = (run_builtin(name, actions=at, until=0.5, evolve=["H"]) for at in (actions, nearby))
    assert largest_gap(here.gda.coefficients(actions=nearby), there.gda.coefficients()[-1]) < 1e-8


@pytest.mark.parametrize(
    ("name", "flow"),
    [
        ("barbanis", {"actions": [0.5, 0.5]}),
        ("pendulum", {"generator": "uniform"}),
        ("quartic", {"actions": [0.5], "evolve": ["S"], "times": [0, 0.5]}),
        ("pullen-edmonds", {"scheme": "first-order"}),
    ],
)
def test_the_case_attribute_reruns_a_result(name, flow):
    first = run_builtin(name, **flow)
    second = gda.run(first.gda.case)
    assert second.attrs["case"] == first.attrs["case"]
    assert (second.stop_reason, second.time.values.tolist()) == (first.stop_reason, first.time.values.tolist())
    assert abs(second.energy - first.energy).max() <= first.tolerance


@pytest.mark.parametrize(
    ("name", "flow", "setting"),
    [
        ("chain", {"degree": 30}, "`degree`"),
        ("pullen-edmonds", {"scheme": "finite-difference", "finite_difference": {"points": 500}}, "`points`"),
    ],
)
def test_what_will_not_fit_in_memory_is_refused(monkeypatch, name, flow, setting):
    leave_free(monkeypatch, 2e9)
    with pytest.raises(gda.CaseError, match=f"GB of memory, and 2 GB is free.*{setting}"):
        run_builtin(name, **flow)
