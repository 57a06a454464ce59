"""The series at a saddle, against closed forms, second-order theory and the channels."""

import itertools
from math import comb

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import spectral_gda as gda
from tests.barrier import answers
from tests.barrier.answers import eckart, eckart_formula, line
from tests.barrier.sweep import judged
from tests.barrier.systems import random_barrier

quiet = pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOLTZMANN, LIGHT = 0.6950348, 2.99792458e10


def series(case, energies=None, **options):
    return gda.transmission(case, energies, method="series", **options)


def field(frequencies, constants=(), **more):
    table = {"units": "cm-1", "frequencies": list(frequencies), "constants": list(constants), "truncated": True}
    return gda.load_case({"force_field": table | more})


@pytest.mark.parametrize("hbar", [1.0, 0.3])
def test_eckarts_barrier_has_the_exact_constant(hbar):
    energies = np.array([4.0, 7.0, 8.0, 10.0])
    result = series(line(eckart_formula(8.0), hbar), energies)
    assert result["saddle_level"] == pytest.approx(8 - hbar**2 / 8, abs=1e-12)
    errors = np.abs(result["cumulative"] - eckart(energies, 8.0, hbar=hbar))
    assert (errors <= result["cumulative_error"]).all() and (errors < 1e-6 * result["cumulative"]).all()


def test_a_lopsided_barrier_is_found_and_summed():
    energies = np.array([10.0, 14.0, 16.0])
    result = series(line(eckart_formula(12.0, 5.0, mass=2.0)), energies)
    errors = np.abs(result["cumulative"] - eckart(energies, 12.0, 5.0, mass=2.0))
    assert (errors <= result["cumulative_error"]).all() and (errors < 1e-5 * result["cumulative"]).all()


def test_the_built_in_barrier():
    result = series("barrier", answers.ENERGIES, temperatures=answers.TEMPERATURES)
    errors = np.abs(result["cumulative"] - answers.CUMULATIVE)
    assert (errors <= result["cumulative_error"]).all()
    assert (errors < [1e-2, 1e-4, 1e-5, 1e-5, 1e-5] * answers.CUMULATIVE).all()
    np.testing.assert_allclose(result["kappa"], answers.KAPPA, rtol=1e-3)
    assert "transmitted" not in result and result["order"] > 8 and result["warning"] == ""


def test_a_given_order_gets_its_true_error():
    with pytest.warns(gda.ConvergenceWarning, match=r"At E = 1, 2, N may be off by [5-9]\d%.*Leave `order` out"):
        result = gda.transmission("barrier", answers.ENERGIES, order=4, window=0)
    errors = np.abs(result["cumulative"] - answers.CUMULATIVE)
    assert result["method"] == "series" and errors[0] / answers.CUMULATIVE[0] == pytest.approx(0.52, abs=0.01)
    assert (errors <= result["cumulative_error"]).all() and (result["cumulative_error"] < 3 * errors).all()


@pytest.mark.parametrize("seed", [3, 4, 6])
def test_seeded_barriers_are_within_their_errors_and_beat_order_four(seed):
    case, energies, _ = random_barrier(seed)
    errors, estimates, fourth = judged(case, energies=energies)
    assert len(errors) and (errors <= estimates).all() and np.median(fourth / errors) > 10


@pytest.mark.parametrize("detuning", [0.0, 0.004])
def test_a_resonance_among_the_bound_modes_does_not_spoil_it(detuning):
    wells = f"(pu^2 + u^2)/2 + {2 + detuning}*(pv^2 + v^2)/2 + 0.04*u^2*v + 0.004*(u^4 + v^4)"
    case = line(f"p^2/12 + {wells} + (2.5 + 0.2*u - 0.1*v)*sech(x)^2", u="pu", v="pv")
    # The second energy is on the step of the two states that resonate.
    exact, found = (gda.transmission(case, [3.3, 6.0], method=method) for method in ("channels", "series"))
    errors = np.abs(found["cumulative"] - exact["cumulative"])
    assert (errors <= found["cumulative_error"]).all() and (errors < 1e-4 * exact["cumulative"]).all()


@pytest.mark.parametrize("count", [1, 16])
def test_a_harmonic_field_has_the_parabolas_factor_and_eyrings_rate(count):
    frequencies, temperatures = np.linspace(200, 3000, count), np.array([300.0, 1000.0])
    result = gda.transmission(field([*frequencies, -800]), temperatures=temperatures)
    kT = BOLTZMANN * temperatures
    kappa = 400 / kT / np.sin(400 / kT)
    np.testing.assert_allclose(result["kappa"], kappa, rtol=1e-6)
    flux = kappa * LIGHT * kT / np.prod(2 * np.sinh(frequencies[:, None] / (2 * kT)), axis=0)
    assert (np.abs(result["thermal_flux"] - flux) <= result["thermal_flux_error"] + 1e-5 * flux).all()
    assert (result["thermal_flux_error"] < 0.1 * flux).all() and result["thermal_flux"].attrs["units"] == "s-1"


def test_sampled_states_are_counted_right():
    # Equal frequencies make the states of each shell a binomial coefficient.
    result = series(field([*[400.0] * 20, -600]), [4000 + 3000.0])
    exact = sum(comb(n + 19, n) * expit(2 * np.pi * (3000 - 400 * n) / 600) for n in range(40))
    assert abs(result["cumulative"].item() - exact) <= result["cumulative_error"].item() < 0.1 * exact


def test_order_four_is_second_order_theory():
    # With only the constants FFFF, iiFF and iiii, the x matrix is of first order.
    rate, frequencies = 1000.0, np.array([500.0, 1300.0])
    constants = [[3, 3, 3, 3, 900.0], [1, 1, 3, 3, 120.0], [2, 2, 3, 3, -200.0], [1, 1, 1, 1, 60.0]]
    result = gda.transmission(field([*frequencies, -rate], constants), temperatures=[250, 400], window=0)

    def energy(s, n):
        bound = frequencies @ n + 60 / 16 * (n[0] ** 2 + 0.25)
        return bound + s * (rate - (120 * n[0] - 200 * n[1]) / 4) + 900 / 16 * (s * s - 0.25)

    def flux(n, kT):
        turn = -(rate - (120 * n[0] - 200 * n[1]) / 4) / (2 * 900 / 16)

        def integrand(s):
            return np.pi / 2 / np.cosh(np.pi * s) ** 2 * np.exp(-energy(max(s, turn), n) / kT)

        return quad(integrand, turn - 6, 6, points=[turn, 0], epsabs=0)[0]

    states = [np.array(n) + 0.5 for n in itertools.product(range(12), range(5))]
    assert result["order"] == 4 and result["warning"] == ""
    assert result["saddle_level"] == pytest.approx(energy(0, states[0]))
    for kT, kappa in zip(BOLTZMANN * result["temperature"].values, result["kappa"].values, strict=True):
        exact = sum(flux(n, kT) for n in states) / sum(np.exp(-energy(0, n) / kT) for n in states)
        assert kappa == pytest.approx(exact, rel=1e-5)


@quiet
@pytest.mark.parametrize("degree", [4, 6])
def test_a_truncated_field_stops_at_its_degree_and_allows_for_the_rest(degree):
    # These are the derivatives of 5000 exp(−q²/10), whose imaginary frequency is 1000.
    constants = [[1] * 4 + [600.0], [1] * 6 + [-600.0]][: degree // 2 - 1]
    whole = gda.transmission(line("500*p^2 + 5000*exp(-x^2/10)"), [3000, 4500], temperatures=[BOLTZMANN * 250])
    result = gda.transmission(field([-1000], constants), [-2000, -500], temperatures=[250])
    assert result["order"] == degree
    for name in ("cumulative", "kappa"):
        errors = np.abs(result[name].values - whole[name].values)
        assert (errors <= result[f"{name}_error"].values).all() and (result[f"{name}_error"] < result[name]).all()


def test_it_says_where_it_does_not_reach():
    case = field([700, -1000], [[2, 2, 2, 2, 8000.0]])
    with pytest.warns(gda.ConvergenceWarning) as caught:
        result = gda.transmission(case, [-600.0], temperatures=[100])
    reaches = [str(each.message) for each in caught if "reaches only 500 cm-1" in str(each.message)]
    assert "E = -600 cm-1" in reaches[0] and "T = 100 K" in reaches[1] and reaches[0] in result["warning"].item()
    assert result["cumulative"] == 0 and result["cumulative_error"] > 0


def test_it_gives_the_weight_of_the_states_left_out():
    # E = 200 (n + ½) − 25 (n + ½)² rises up to n = 3, so the harmonic weight of the others is exp(−4 × 200 / kT).
    with pytest.warns(gda.ConvergenceWarning, match="leave out 10% of the harmonic Boltzmann weight"):
        gda.transmission(field([200, -300], [[1, 1, 1, 1, -400.0]]), temperatures=[500])


@quiet
def test_nothing_passes_below_the_threshold():
    result = gda.transmission(field([-1000]), [-600, -400], temperatures=[100], threshold=-500)
    np.testing.assert_allclose(result["cumulative"], [0, expit(-0.8 * np.pi)], rtol=1e-9)
    kT = BOLTZMANN * 100
    exact = answers.boltzmann_integral(lambda energy: expit(2e-3 * np.pi * energy), kT, -500, 3000) / kT
    assert result["kappa"].item() == pytest.approx(exact, rel=1e-6)
    assert series("barrier", [0.4])["cumulative"] == 0


def test_start_chooses_the_saddle_and_the_other_barrier_is_named():
    formula = "p^2/2 + 8*sech(x + 10)^2 + 12*sech(x - 10)^2"
    for start, height in ({}, 12), ({"start": -8.5}, 8):
        with pytest.warns(gda.ConvergenceWarning, match=f"another barrier, of height {20 - height}"):
            assert series(line(formula, x=start), [height])["saddle_level"] == pytest.approx(height - 1 / 8)


def test_a_second_path_is_named():
    case = line("p^2/8 + pu^2/2 + (u^2 - 9)^2/10 + 4*sech(x)^2", u={"momentum": "pu", "start": 3})
    with pytest.warns(gda.ConvergenceWarning, match="two valleys"):
        series(case, [5.0])


@quiet
def test_a_saddle_that_is_fitted_to_a_calculator():
    ase = pytest.importorskip("ase")
    calculators = pytest.importorskip("tests.molecules.calculators")

    def energy(positions):
        return 4000 / np.cosh((np.sqrt(((positions[0] - positions[1]) ** 2).sum(axis=0)) - 3) / 0.5) ** 2

    atoms = ase.Atoms("HH", [[0, 0, 0], [0, 0, 3.02]], masses=[2, 2], calculator=calculators.Analytic(energy))
    result, kT = gda.transmission(gda.force_field(atoms, 6, coriolis=False), temperatures=[300]), BOLTZMANN * 300
    kinetic = 16.857629 / 0.5**2  # ħ²/2m in cm⁻¹, for 1 dalton and the barrier's width in Å
    integral = answers.boltzmann_integral(lambda e: eckart(e, 4000, mass=0.5 / kinetic), kT, 0, 12000, [4000])
    exact = integral / kT * np.exp((4000 - kinetic / 4) / kT)
    assert result["order"] == 6 and abs(result["kappa"].item() - exact) < min(
        result["kappa_error"].item(), 1e-3 * exact
    )
