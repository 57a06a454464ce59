"""The levels of the series, and the choice of method, against diagonalisation and closed forms."""

import tomllib
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import linalg

import spectral_gda as gda
from tests.quantum.exact import BARBANIS, HENON_HEILES, PULLEN_EDMONDS, Polynomial, momentum_matrix, water
from tests.quantum.field_sweep import judged
from tests.quantum.fields import Basis, states_within
from tests.quantum.test_levels import line, morse
from tests.quantum.test_wavefunction import AXIS, overlaps

pytestmark = pytest.mark.filterwarnings("error")

# The first mode is in Fermi resonance with the overtone of the second.
FIELD = {
    "units": "cm-1",
    "frequencies": [2010.0, 1000.0, 2700.0],
    "constants": [
        *([1, 1, 1, -240.0], [2, 2, 1, 110.0], [3, 3, 1, -160.0], [2, 2, 2, 50.0], [3, 3, 2, 70.0]),
        *([1, 1, 1, 1, 60.0], [2, 2, 2, 2, 25.0], [3, 3, 3, 3, 90.0], [3, 3, 2, 2, -20.0], [3, 3, 1, 1, 40.0]),
    ],
}
DIPOLE = [["z", 1, 0.1], ["z", 2, -0.15], ["z", 2, 2, 0.03], ["z", 1, 2, 0.04], ["x", 3, 0.08], ["x", 3, 2, -0.03]]
ROTATION = {"rotational_constants": [20.0, 12.0, 8.0], "coriolis": [["y", 3, 2, 0.9], ["y", 1, 3, 0.3]]}


def diagonalised(field):
    basis = Basis(states_within(np.array([1.2, 1.0, 1.3]), 16))
    return basis, *linalg.eigh(basis.hamiltonian(field).toarray())


@pytest.mark.parametrize(("system", "count"), [(HENON_HEILES, 28), (replace(BARBANIS, hbar=0.7), 20)])
def test_textbook_levels(system, count):
    spectrum, exact = gda.levels(system.case, count), system.levels(count, 30)
    assert spectrum.method == "series"
    assert np.abs(spectrum.energy - exact).max() < 5e-5
    assert (np.abs(spectrum.energy - exact) <= spectrum.energy_error).all()
    assert (np.abs(spectrum.excitation - (exact - exact[0])) <= spectrum.excitation_error).all()
    assert (np.diff(spectrum.energy) < 1e-10).tolist() == (np.diff(exact) < 1e-8).tolist()


def test_auto_takes_tori_where_the_series_diverges():
    # The faint term of the sixth degree makes H fall without limit, so it cannot be diagonalised as it stands.
    falling = Polynomial((1.0, 1.0), PULLEN_EDMONDS.terms | {(6, 0): -1e-14, (0, 6): -1e-14})
    spectrum, exact = gda.levels(falling.case, 45), PULLEN_EDMONDS.levels(45, 30)
    assert (spectrum.method, spectrum.order) == ("tori", 0)
    assert np.abs(spectrum.energy - exact).max() < 4e-4
    assert (np.abs(spectrum.excitation - (exact - exact[0])) <= spectrum.excitation_error).all()


def test_water():
    spectrum, exact = gda.levels("water", states="fundamentals"), water().sparse_levels(5, 12)[[0, 1, 3, 4]]
    assert abs(spectrum.energy[0] - exact[0]) < 0.3
    np.testing.assert_allclose(spectrum.excitation, exact - exact[0], atol=0.3)
    assert [text.split()[0] for text in spectrum.assignment.values] == ["ground", "v3", "v2", "v1"]


def test_the_fourth_order_is_second_order_perturbation_theory():
    frequency, cubic, quartic, n = 2000.0, -400.0, 90.0, np.arange(4) + 0.5
    field = {"frequencies": [frequency], "constants": [[1, 1, 1, cubic], [1, 1, 1, 1, quartic]]}
    anharmonicity = quartic / 16 - 5 * cubic**2 / (48 * frequency)
    constant = quartic / 64 - 7 * cubic**2 / (576 * frequency)
    spectrum = gda.levels({"force_field": field}, 4, order=4, window=0)
    np.testing.assert_allclose(spectrum.energy, constant + frequency * n + anharmonicity * n**2, rtol=1e-13)


def test_a_morse_well_has_just_its_bound_levels():
    case, exact = morse(3)
    with pytest.warns(gda.ConvergenceWarning, match="Found 6 of the 9"):
        spectrum = gda.levels(case, 9, method="series")
    np.testing.assert_allclose(spectrum.energy, exact, atol=1e-9)
    with pytest.raises(gda.NoTorusError, match="too shallow"):
        gda.levels(morse(0.2)[0], 1)


@pytest.mark.parametrize(("extra", "method"), [({}, "series"), (ROTATION, "series"), (ROTATION, "tori")])
def test_coriolis_terms_and_intensities(extra, method):
    basis, energies, vectors = diagonalised(FIELD | extra)
    parts = (basis.taylor([row[1:] for row in DIPOLE if row[0] == axis]) for axis in "xz")
    exact = (2.5066 * (energies - energies[0]) * sum((vectors.T @ (part @ vectors[:, 0])) ** 2 for part in parts))[:8]
    spectrum = gda.levels({"force_field": FIELD | extra | {"dipole": DIPOLE}}, 8, method=method)
    assert (np.abs(spectrum.energy - energies[:8]) <= spectrum.energy_error + 1e-4).all()
    assert np.abs(spectrum.excitation - (energies[:8] - energies[0])).max() < (0.01 if method == "series" else 1)
    strong = exact > 0.01 * exact.max()
    np.testing.assert_allclose(spectrum.intensity[strong], exact[strong], rtol=0.01 if method == "series" else 0.03)
    assert spectrum.intensity.units == "km/mol"


def test_a_typed_dipole_obeys_the_sum_rule():
    case = line("p^2/4 + 3*(x - 1)^2 + 0.2*(x - 1)^3 + 0.1*(x - 1)^4", start=1, hbar=0.5, dipole=["2*x + 5"])
    assert gda.levels(case, 6).intensity.sum() == pytest.approx(4 * 0.5**2 / (2 * 2), rel=1e-5)  # c² ħ² / 2m


@pytest.mark.parametrize("method", ["series", "tori"])
def test_chosen_states_come_with_their_partners(method):
    basis, energies, vectors = diagonalised(FIELD)
    states = [[1, 0, 0], [0, 1, 2]]
    holding = (vectors[[basis.states.tolist().index(state) for state in ([0, 0, 0], *states)]] ** 2 >= 0.1).any(axis=0)
    spectrum = gda.levels({"force_field": FIELD}, states=states, method=method)
    np.testing.assert_allclose(spectrum.excitation, energies[holding] - energies[0], atol=1)
    assert all("v1 (" in text and "2v2 (" in text for text in spectrum.assignment.values[1:3])


def test_below():
    excitations = (energies := diagonalised(FIELD)[1]) - energies[0]
    for below in (500, 2000, 4900):
        spectrum = gda.levels({"force_field": FIELD}, below=below)
        np.testing.assert_allclose(spectrum.excitation, excitations[excitations < below], atol=0.02)


def test_many_modes_that_do_not_couple():
    frequencies = np.linspace(500, 3000, 40)
    field = {"frequencies": frequencies, "constants": [[mode] * 4 + [8.0] for mode in range(1, 41)]}
    spectrum = gda.levels({"force_field": field}, states="fundamentals")
    exact = [np.diff(Polynomial((each,), {(4,): each**2 / 3}).levels(2, 20))[0] for each in frequencies]
    np.testing.assert_allclose(spectrum.excitation[1:], exact, atol=1e-3)


@pytest.mark.parametrize("system", [HENON_HEILES, replace(BARBANIS, hbar=0.8)])
def test_wavefunctions(system, tmp_path):
    spectrum = gda.levels(system.case, 10, method="series", output=tmp_path / "levels.nc")
    xr.testing.assert_identical(gda.open_result(tmp_path / "levels.nc"), spectrum)
    assert overlaps(spectrum, *system.states(10, 24, [AXIS, AXIS]), x=AXIS, y=AXIS).min() > 0.9999


@pytest.mark.parametrize("seed", [101, 104, 105, 108])
def test_error_estimates_hold_on_random_fields(seed):
    error, estimate, _ = judged(seed, order=6).T
    assert len(error)
    assert (error <= 3 * estimate).all()


@pytest.mark.parametrize("order", [None, 4, 8])
@pytest.mark.parametrize(
    "terms",
    [{(6,): 1e-4}, {(8,): 1e-6}, {(10,): 1e-3}, {(5,): 1e-4}, {(4,): 1e-6, (12,): 1e-9}, {(4,): 1e-6, (7,): 1e-6}],
)
def test_empty_orders_do_not_pass_for_convergence(terms, order):
    system = Polynomial((1.0,), terms)
    with warnings.catch_warnings(record=True, action="always") as caught:
        spectrum = gda.levels(system.case, 2, method="series", order=order)
    assert spectrum.converged.all() == (not caught)
    exact = system.levels(2, 120 if (10,) in terms else 24)[: spectrum.sizes["level"]]
    assert (np.abs(spectrum.energy - exact) <= spectrum.energy_error + 1e-12)[spectrum.converged].all()


def test_ctrl_c_leaves_the_last_order():
    def interrupt(stage, _):
        if stage.startswith("order 10"):
            raise KeyboardInterrupt

    with pytest.warns(gda.ConvergenceWarning, match="Interrupted"):
        spectrum = gda.levels("barbanis", 10, progress=interrupt)
    assert spectrum.order == 8
    assert (np.abs(spectrum.energy - BARBANIS.levels(10, 24)) <= spectrum.energy_error).all()


def test_a_floppy_mode_is_named():
    field = {"frequencies": [3000.0, 200.0], "constants": [[2, 2, 2, 2, 700.0], [1, 1, 2, 2, -50.0]]}
    with pytest.warns(gda.ConvergenceWarning, match="floppy mode q2"):
        spectrum = gda.levels({"force_field": field}, states="fundamentals", method="series")
    assert not spectrum.converged[spectrum.quanta[:, 1] == 1].any()


@pytest.mark.parametrize("method", ["series", "tori"])
def test_tunnelling_is_flagged_with_its_splitting(method):
    x = np.linspace(-5, 5, 121)
    exact = linalg.eigvalsh(momentum_matrix(x) @ momentum_matrix(x) / 2 + np.diag(4 * (x**2 / 4 - 1) ** 2))
    with pytest.warns(gda.ConvergenceWarning) as caught:
        spectrum = gda.levels(line("p^2/2 + 4*(x^2/4 - 1)^2", start=2), 1, method=method)
    (message,) = (str(each.message) for each in caught if "tunnelling" in str(each.message))
    assert float(message.split("about ")[1].split(". ")[0]) == pytest.approx(exact[1] - exact[0], rel=0.5)
    assert not spectrum.converged[0]
    assert gda.levels(line("p^2/2 + 40*(x^2/16 - 1)^2", start=4), 2, method=method).converged.all()


def test_the_plot_has_a_stick_for_each_band():
    spectrum = gda.levels({"force_field": FIELD | {"dipole": DIPOLE}}, 5, order=8)
    ax = spectrum.gda.plot.bands(Figure().add_subplot(), width=5)
    tops = [segment[1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(tops, np.column_stack([spectrum.excitation, spectrum.intensity])[1:])
    assert {"ν2", "ν3"} <= {text.get_text() for text in ax.texts}
    assert tomllib.loads(spectrum.attrs["case"])["force_field"]["dipole"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "fundamental"}, "fundamentals"),
        ({"states": [[1, 0]]}, "3 in all"),
        ({"states": [[1, 0, -1]]}, "quanta"),
        ({"states": []}, "states"),
        ({"states": "fundamentals", "below": 9}, "not both"),
        ({"below": 0}, "below"),
        ({"method": "vci"}, "method"),
        ({"method": "tori", "order": 6}, "belong to the series"),
        ({"order": 2}, "4 or more"),
        ({"window": -1}, "negative"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.levels("water", **options)


@pytest.mark.parametrize("powers", [(6,), (1, 7), (12,)])
@pytest.mark.parametrize(("settings", "rtol"), [({"order": 6}, 0.01), ({"method": "tori"}, 0.06)])
def test_no_term_of_a_dipole_is_dropped(powers, settings, rtol):
    x = np.diag(np.sqrt(np.arange(1, 90) / 2), 1)
    x += x.T
    energies, vectors = linalg.eigh(np.diag(np.arange(90) + 0.5) + 0.001 * np.linalg.matrix_power(x, 4))
    moments = vectors.T @ sum(np.linalg.matrix_power(x, n) for n in powers) @ vectors[:, 0]
    case = line("(p^2 + x^2)/2 + 0.001*x^4", dipole=[" + ".join(f"x^{n}" for n in powers)])
    exact = ((energies - energies[0]) * moments**2)[:4]
    np.testing.assert_allclose(gda.levels(case, 4, **settings).intensity, exact, rtol=rtol, atol=1e-6 * exact.max())


def test_a_dipole_that_is_no_polynomial_keeps_its_terms_beyond_the_order():
    # For exp(x) in a harmonic well, |⟨0|μ|n⟩|² = √e / (2ⁿ n!).
    spectrum = gda.levels(line("(p^2 + x^2)/2", dipole=["exp(x)"]), 7, order=4)
    n = np.arange(7)
    np.testing.assert_allclose(spectrum.intensity, n * np.exp(0.5) / (2**n * np.cumprod(np.maximum(n, 1))), rtol=0.005)
    with pytest.warns(gda.ConvergenceWarning, match="dipole's Taylor series has not settled"):
        gda.levels(line("(p^2 + x^2)/2", dipole=["x / (1 + x^2)"]), 3, order=4)


@pytest.mark.parametrize("wanted", [{"count": 20}, {"count": 60}, {"below": 40}])
def test_a_series_that_loses_its_levels_gives_those_that_it_had(wanted):
    """The reference is the matrix of (p² + x²)/2 + 0.1 x⁴ among harmonic states."""
    x = np.diag(np.sqrt(np.arange(1, 80) / 2), 1)
    exact = np.linalg.eigvalsh(np.diag(np.arange(80) + 0.5) + 0.1 * np.linalg.matrix_power(x + x.T, 4))
    with pytest.warns(gda.ConvergenceWarning):
        found = gda.levels("quartic", method="series", **wanted)
    assert (np.abs(found.energy[:3] - exact[:3]) < found.energy_error[:3]).all()
    assert not found.converged[2:].any()
