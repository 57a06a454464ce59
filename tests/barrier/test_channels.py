"""Coupled channels, against closed forms and against waves that are integrated here."""

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b

import spectral_gda as gda
from tests.barrier import answers
from tests.barrier.answers import ANGLE, boltzmann_integral, eckart, eckart_formula, integrated, line

pytestmark = pytest.mark.filterwarnings("error")


def channels(case, energies=None, **options):
    return gda.transmission(case, energies, method="channels", **options)


def assert_within_its_error(result, exact, rtol=1e-7):
    found = result["cumulative"].values
    np.testing.assert_allclose(found, exact, rtol=rtol)
    assert (np.abs(found - exact) <= result["cumulative_error"].values).all()


@pytest.mark.parametrize("seed", range(8))
def test_eckarts_barrier_from_deep_tunnelling_to_above_the_top(seed):
    random = np.random.default_rng(seed)
    height, mass, hbar = random.uniform(10, 30), random.uniform(1, 3), random.uniform(0.5, 1)
    step = seed % 2 * random.uniform(-0.5, 0.5) * height
    energies = max(step, 0.0) + height * np.geomspace(1e-3, 2, 12)
    exact = eckart(energies, height, step, mass, hbar)
    assert exact[0] < 1e-10 and exact[-1] > 0.99
    assert_within_its_error(channels(line(eckart_formula(height, step, mass), hbar), energies), exact)


@pytest.mark.parametrize(("height", "step"), [(-4.0, 0.0), (0.0, 2.0), (0.05, -1.0)])
def test_wells_and_steps_have_probabilities_and_a_flux_but_no_kappa(height, step):
    low, energies = max(step, 0.0), max(step, 0.0) + np.array([1e-4, 0.1, 3])
    result = channels(line(eckart_formula(height, step)), energies, temperatures=[0.3])
    assert_within_its_error(result, eckart(energies, height, step))
    flux = boltzmann_integral(lambda energy: eckart(energy, height, step), 0.3, low, 15) / (2 * np.pi)
    assert result["thermal_flux"].item() == pytest.approx(flux, rel=1e-7)
    assert np.isnan(result["kappa"].item()) and "no saddle" in result["kappa"].attrs["comment"]


def test_units_and_place_do_not_matter():
    case = line("p^2/(2*1.67e-27) + 6e-20*sech((x - 3e-9)/4e-11)^2 + 1e-18", hbar=1.05e-34)
    exact = eckart(3e-20, 6e-20, mass=1.67e-27 * 4e-11**2, hbar=1.05e-34)
    assert_within_its_error(channels(case, [1.03e-18]), exact)


def test_the_built_in_barrier():
    result = gda.transmission("barrier", answers.ENERGIES)
    assert result["method"] == "channels"
    np.testing.assert_allclose(result["cumulative"], answers.CUMULATIVE, rtol=1e-8)
    np.testing.assert_allclose(result["threshold_right"][:3], [0.50295927, 1.51468470, 2.53784385], atol=1e-8)
    np.testing.assert_allclose(result["reflected"][2, 0, :3], [0.93925072, 0.05894989, 4.8490955e-4], atol=1e-8)
    np.testing.assert_allclose(result["transmitted"][4, 0, :3], [0.72428656, 0.21788969, 0.03045997], atol=1e-8)
    is_open = result["energy"] > result["threshold_left"]
    total = result["reflected"].sum("outgoing") + result["transmitted"].sum("outgoing")
    np.testing.assert_allclose(total, is_open, atol=1e-12)
    assert (result["reflected"].isel(outgoing=0).notnull() == is_open).all()
    assert result["saddle_level"] == pytest.approx(4.2821, abs=2e-5)


def test_the_thermal_rate_with_a_bound_mode():
    result = channels(line(eckart_formula(3.0) + " + (pu^2 + 9*u^2)/2", u="pu"), temperatures=[0.2, 0.5])
    for kT, kappa, flux in zip([0.2, 0.5], result["kappa"].values, result["thermal_flux"].values, strict=True):
        integral = boltzmann_integral(lambda energy: eckart(energy, 3.0), kT, 0, 25)
        assert flux == pytest.approx(integral / (2 * np.pi) / (2 * np.sinh(1.5 / kT)), rel=1e-7)
        assert kappa == pytest.approx(integral / kT * np.exp((3 - 1 / 8) / kT), rel=1e-7)


def test_sides_that_differ_in_height_and_in_their_states():
    formula = "p^2/2 + pu^2/2 + (1 + 0.3*tanh(2*x))*(u - 0.4*tanh(2*x))^2/2 + 2*sech(2*x)^2 - 0.6*tanh(2*x)"
    result, size = channels(line(formula, u="pu"), [3.0]), 24
    # The integration is in the basis of the unshifted oscillator.
    ladder = np.diag(np.sqrt(np.arange(1, size + 2) / 2), 1)
    u, kinetic = ladder + ladder.T, -(ladder - ladder.T) @ (ladder - ladder.T) / 2

    def matrix(x):
        shifted, t = u - 0.4 * np.tanh(2 * x) * np.eye(size + 2), np.tanh(2 * x)
        whole = kinetic + (1 + 0.3 * t) * shifted @ shifted / 2 + (2 / np.cosh(2 * x) ** 2 - 0.6 * t) * np.eye(size + 2)
        return whole[:size, :size]

    exact = integrated(matrix, 3.0, 6.0)
    np.testing.assert_allclose(result["transmitted"][0, : len(exact)], exact, atol=1e-7)
    assert exact.shape == (3, 3) and result["threshold_left"][0] == pytest.approx(0.6 + np.sqrt(0.7) / 2)
    assert result["threshold_right"][1] == pytest.approx(-0.6 + 1.5 * np.sqrt(1.3))


def test_a_rotor_that_the_barrier_turns():
    result = channels(line("p^2/2 + (L - 0.2)^2/2 + (2 + cos(3*a))*sech(2*x)^2", a=ANGLE), [4.5])
    waves = np.array(sorted(range(-12, 13), key=lambda m: abs(m - 0.2)))
    coupling = 2 * np.eye(25) + (np.abs(waves[:, None] - waves) == 3) / 2
    exact = integrated(lambda x: np.diag((waves - 0.2) ** 2 / 2) + coupling / np.cosh(2 * x) ** 2, 4.5, 6.0)
    np.testing.assert_allclose(result["transmitted"][0], exact, atol=1e-7)


def test_a_hindered_rotor_adds_its_levels():
    levels = np.array([mathieu_a(m, 1.5) for m in range(5)] + [mathieu_b(m, 1.5) for m in range(1, 5)])
    result = channels(line(eckart_formula(3.0) + " + L^2 + 3*cos(2*a)", a=ANGLE), [1.0, 6.0])
    assert_within_its_error(result, [eckart(energy - levels, 3.0).sum() for energy in (1.0, 6.0)])


@pytest.mark.parametrize("coupling", [0.0, 0.6])
def test_two_bound_modes_that_are_degenerate_or_mixed(coupling):
    case = line(eckart_formula(1.5) + f" + (pu^2 + pv^2 + u^2 + v^2)/2 + {coupling}*u*v", u="pu", v="pv")
    n = np.arange(10) + 0.5
    levels = np.sort(np.add.outer(np.sqrt(1 + coupling) * n, np.sqrt(1 - coupling) * n).ravel())
    result = channels(case, [2.7])
    assert_within_its_error(result, eckart(2.7 - levels, 1.5).sum(), rtol=1e-6)
    np.testing.assert_allclose(result["threshold_left"], levels[levels < 2.7], atol=1e-6)


def test_a_mass_that_varies_is_in_weyls_order():
    def bump(x):
        return np.exp(-x * x)

    # p² f / 2 in Weyl's order is p f p / 2 − f″/8.
    exact = integrated(lambda x: (2 - (4 * x * x - 2) / 8) * bump(x), 1.5, 6.0, lambda x: 1 + bump(x))
    assert_within_its_error(channels(line("(1 + exp(-x^2))*p^2/2 + 2*exp(-x^2)"), [1.5]), exact.sum())


def test_a_canonical_change_of_coordinates_changes_nothing():
    # Shifting u by f(x) takes p to p + f′ pu, and a change of gauge adds a function of x to that.
    moved = "(p + 0.5*sech(x)^2*pu + 0.7 + sech(x))^2/2 + pu^2/2 + (u - 0.5*tanh(x))^2/2 + 2*sech(x)^2"
    result = channels(line(moved, u="pu"), [1.0, 3.0])
    assert_within_its_error(result, [eckart(energy - 0.5 - np.arange(4), 2.0).sum() for energy in (1.0, 3.0)])


def test_the_thermal_integral_does_not_step_over_narrow_resonances():
    case = line("p^2/2 + 30*(exp(-4*(x - 2)^2) + exp(-4*(x + 2)^2))")

    def passing(energies):
        return channels(case, energies)["cumulative"].values

    # The lowest resonance is near a level of the well, and there 1/P is a parabola whose least value is 1.
    x = np.linspace(-2, 2, 1200)
    stiffness = (2 * np.eye(1200) - np.eye(1200, k=1) - np.eye(1200, k=-1)) / (2 * (x[1] - x[0]) ** 2)
    level = np.linalg.eigvalsh(stiffness + np.diag(30 * np.exp(-4 * (np.abs(x) - 2) ** 2)))[0]
    offsets = np.array([-1e-3, 0, 1e-3])
    curvature, slope, _ = np.polyfit(offsets, 1 / passing(level + offsets), 2)
    centre, width = level - slope / (2 * curvature), curvature**-0.5
    assert width < 1e-6
    # At this temperature the next resonance and the background add under 1e-6.
    flux = channels(case, temperatures=[0.08])["thermal_flux"].item()
    assert flux == pytest.approx(np.pi * width * np.exp(-centre / 0.08) / (2 * np.pi), rel=1e-3)


def test_below_every_threshold_nothing_passes():
    result = channels("barrier", [-1.0, 0.5])
    assert (result["cumulative"] == 0).all() and (result["cumulative_error"] == 0).all()
    assert result["transmitted"].isnull().all() and result["threshold_left"].item() == pytest.approx(0.50295927)
    uphill = channels(line(eckart_formula(3.0, 2.0)), [1.0])
    assert uphill["reflected"].item() == pytest.approx(1, abs=1e-12) and np.isnan(uphill["transmitted"].item())


def test_an_energy_that_breaks_the_bond_costs_only_its_own_answer():
    case = line(eckart_formula(3.0) + " + pu^2/2 + 8*(1 - exp(-u/2))^2", u="pu")
    with pytest.warns(gda.ConvergenceWarning, match="no answer at E = 9.*u can leave its well"):
        result = channels(case, [9.0, 4.0])
    n = np.arange(4) + 0.5
    assert np.isnan(result["cumulative"][0])
    assert result["cumulative"][1] == pytest.approx(eckart(4 - (2 * n - n**2 / 8), 3.0).sum(), rel=1e-7)


def test_workers_give_the_same_numbers():
    pytest.importorskip("distributed")
    from distributed import Client

    energies = np.linspace(3, 0.1, 300)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        shared = channels("eckart", energies, temperatures=[1.0], client=client)
    assert shared.identical(channels("eckart", energies, temperatures=[1.0]))
    assert_within_its_error(shared, eckart(energies, 1.0))


def test_a_resonance_that_is_narrower_than_rounding_is_named():
    with pytest.warns(gda.ConvergenceWarning, match="narrower than the rounding"):
        result = channels(
            line("p^2/2 + 200*(exp(-4*(x - 2)^2) + exp(-4*(x + 2)^2))").replace(tolerance=1e-2), temperatures=[0.5]
        )
    assert result["thermal_flux_error"] > result["thermal_flux"]
