"""What a variational spectrum holds beside its energies: labels, wavefunctions, intensities, files and plots."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

import spectral_gda as gda
from tests.quantum.exact import hermite_functions
from tests.quantum.grid import GridSystem, typed

pytestmark = pytest.mark.filterwarnings("error")
levels = partial(gda.levels, method="variational")

# Its normal modes lie along the diagonals.
COUPLED = typed("(px^2 + py^2 + x^2 + 1.2*y^2)/2 + 0.4*x*y + 0.003*(x^4 + y^4)", x=0, y=0)


def test_one_well_is_labelled_by_its_normal_modes():
    spectrum, series = levels(COUPLED, 10), gda.levels(COUPLED, 10, method="series")
    np.testing.assert_array_equal(spectrum.quanta, series.quanta)
    np.testing.assert_allclose(spectrum.harmonic_frequencies, series.harmonic_frequencies)
    assert (spectrum.weight > 0.98).all()
    assert spectrum.assignment[1] == "v1 (1.00)"


def test_a_strongly_anharmonic_oscillator_counts_its_nodes():
    assert levels("quartic", 30).quanta.values.ravel().tolist() == list(range(30))


def test_states_and_below_select_from_the_same_levels():
    whole = levels(COUPLED, 30)
    chosen = levels(COUPLED, states=[[0, 2], [3, 1]])
    places = [whole.quanta.values.tolist().index(quanta) for quanta in ([0, 0], [0, 2], [3, 1])]
    np.testing.assert_allclose(chosen.energy, whole.energy[places], atol=1e-8)
    assert levels(COUPLED, states="fundamentals").quanta.values.tolist() == [[0, 0], [1, 0], [0, 1]]
    for below in (0.1, 2.0, 4.5):
        np.testing.assert_allclose(
            levels(COUPLED, below=below).energy, whole.energy[whole.excitation < below], atol=1e-8
        )
    assert gda.levels("methyl-rotor", below=20).sizes["level"] == 3
    assert gda.levels("inversion", states=[[3]]).energy[1] == pytest.approx(1662.6757880)


def test_a_state_in_the_continuum_is_left_out():
    with pytest.warns(gda.ConvergenceWarning, match=r"state \(7\) is left out"):
        assert levels(typed("px^2 - 12*sech(x)^2", x=0), states=[[1], [7]]).energy.values == pytest.approx([-9, -4])


def test_intensities_keep_the_sum_rule_and_the_selection_rule():
    case = {"hamiltonian": "p^2/4 + 6*(x^2/4 - 1)^2", "coordinates": {"x": "p"}, "dipole": "3*x + 1"}
    spectrum = gda.levels(case, 20)
    assert spectrum.intensity.sum() == pytest.approx(3**2 / 4, rel=1e-6)  # c² ħ² / 2m
    assert spectrum.intensity[::2].max() < 1e-12
    # ⟨p⟩ = i m ω ⟨x⟩
    by_momentum = gda.levels(case | {"dipole": "3*p"}, 20).intensity
    np.testing.assert_allclose(by_momentum, spectrum.intensity * (2 * spectrum.excitation) ** 2, atol=1e-6)


def test_a_bounded_force_field():
    field = {"frequencies": [1000, 1700], "constants": [[1, 1, 2, 80], [1, 1, 1, 1, 30], [2, 2, 2, 2, 20]]}
    spectrum, series = levels({"force_field": field}, 5), gda.levels({"force_field": field}, 5)
    assert series.method == "series"
    assert (np.abs(spectrum.energy - series.energy) <= series.energy_error).all()
    np.testing.assert_allclose(spectrum.excitation_vpt2, series.excitation_vpt2)


@pytest.mark.parametrize(
    ("case", "level", "x", "exact"),
    [
        (
            typed("(px^2 + 4*(x - 1)^2)/2", x=0),
            5,
            np.linspace(-3, 5, 41),
            lambda x: hermite_functions(6, x - 1, 0.5**0.5)[5],
        ),
        (
            typed("px^2/2 - 1/x", x=0),
            1,
            np.linspace(-2, 30, 65),
            lambda x: (x > 0) * x * (x / 2 - 1) * np.exp(-x / 2) / 2**0.5,
        ),
        (
            typed("px^2/2 + x^2/2 - 1/(8*x^2)", x=-1),
            0,
            np.linspace(-5, 0, 51),
            lambda x: np.sqrt(-2 * x) * np.exp(-x * x / 2),
        ),
        (
            typed("(px - 7)^2/2 + x^2/2", x=0),
            0,
            np.linspace(-4, 4, 41),
            lambda x: np.exp(7j * x - x * x / 2) / np.pi**0.25,
        ),
        (typed("(px - 2.2)^2", x="angle"), 1, np.linspace(-9, 9, 41), lambda x: np.exp(3j * x) / np.sqrt(2 * np.pi)),
        (
            typed("px^2 + 10*cos(2*x)", x="angle"),
            0,
            np.linspace(0, 7, 41),
            lambda x: special.mathieu_cem(0, 5, np.degrees(x))[0] / np.sqrt(np.pi),
        ),
        (
            typed("px^2 + 2/sin(x)^2", x="angle"),
            0,
            np.linspace(6.3, 9.4, 41),
            lambda x: np.sin(x) ** 2 * np.sqrt(8 / 3 / np.pi),
        ),
    ],
)
def test_wavefunctions_in_closed_form(case, level, x, exact, tmp_path):
    levels(case, level + 1, output=tmp_path / "levels.nc")
    psi, exact = gda.wavefunction(tmp_path / "levels.nc", level, x=x).values, exact(x)
    assert psi.dtype == exact.dtype
    phase = np.vdot(exact, psi) / abs(np.vdot(exact, psi))
    np.testing.assert_allclose(psi, phase * exact, atol=2e-5)


def test_wavefunctions_of_a_well_and_a_rotor_against_a_grid(tmp_path):
    system = GridSystem("xt", (0.5, 0.3), "4*(x^2/3 - 1)^2 + 2*cos(2*t) + 0.7*x*sin(t + 1)", "t", (0.0, 0.2))
    _, states, (x, t) = system.solve(5, [(-4.5, 4.5), (0, 2 * np.pi)], [41, 25], vectors=True)
    spectrum = gda.levels(system.case, 5, output=tmp_path / "levels.nc")
    xr.testing.assert_identical(gda.open_result(tmp_path / "levels.nc"), spectrum)
    for level, state in enumerate(states):
        psi = gda.wavefunction(spectrum.sel(level=[level]), level, x=x, t=t) * np.sqrt((x[1] - x[0]) * (t[1] - t[0]))
        assert abs(np.vdot(state, psi)) == pytest.approx(1, abs=1e-8)
    assert (abs(gda.wavefunction(spectrum, 4)) ** 2).integrate(["x", "t"]) == pytest.approx(1, abs=1e-5)
    for name in ("levels.csv", "plain.nc"):
        gda.export(spectrum, tmp_path / name)
    assert len((tmp_path / "levels.csv").read_text().splitlines()) == 6
    with pytest.raises(gda.CaseError, match="lost its variable 'grid_points'"):
        gda.wavefunction(spectrum.drop_vars("grid_points"), 0)


@pytest.mark.parametrize(
    "case", [typed("px^2/2 + (x^2 - 1e6)^2/8e6", x=0), typed("px^2 + 5*sqrt(sin(x - 1)^2)", x="angle")]
)
def test_the_default_grid_resolves_a_state_on_elements(case):
    assert (gda.wavefunction(levels(case, 4), 3) ** 2).integrate("x") == pytest.approx(1, abs=1e-4)


def test_the_ladder_shows_a_doublet_as_two_levels():
    ax = gda.levels("inversion", 4).gda.plot.levels(Figure().add_subplot())
    (first, second, *_) = (segment for lines in ax.collections for segment in lines.get_segments())
    assert first[1, 0] < second[0, 0]
    assert [text.get_text() for text in ax.texts] == ["split by 1.47"]


def test_a_slice_goes_through_a_well():
    case = typed("(px^2 + py^2 + pz^2)/2 + x^2 + 2*y^2 + 9*(z^2/4 - 1)^2", x=0, y=0, z=0)
    ax = gda.levels(case, 3).gda.plot.wavefunction(Figure().add_subplot(), level=2, plane="x,y")
    assert np.abs(ax.collections[0].get_array()).max() > 0.3
