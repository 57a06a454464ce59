"""A spectrum as a file and as a picture."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import spectral_gda as gda
from tests.quantum.exact import PULLEN_EDMONDS

FIRST_FORMAT = Path(__file__).with_name("spectrum-v1.nc")  # six Pullen-Edmonds levels. Never write it anew


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("spectrum") / "levels.nc"
    return gda.levels("pullen-edmonds", 6, output=path), path


def test_the_file_holds_the_dataset(saved):
    spectrum, path = saved
    xr.testing.assert_identical(gda.open_result(path), spectrum)
    assert all("long_name" in variable.attrs and variable.dtype.kind != "c" for variable in spectrum.variables.values())
    np.testing.assert_allclose(gda.levels(spectrum.gda.case, 6).energy, spectrum.energy, atol=1e-9)


def test_wavefunctions_come_from_any_copy(saved, tmp_path):
    spectrum, path = saved
    spectrum.to_netcdf(tmp_path / "copy.nc")
    with xr.open_dataset(tmp_path / "copy.nc") as plain:
        for source in (path, str(path), plain):
            xr.testing.assert_allclose(gda.wavefunction(source, 3), gda.wavefunction(spectrum, 3))


def test_the_first_format_still_gives_its_wavefunctions():
    axis = np.linspace(-6, 6, 49)
    energies, states = PULLEN_EDMONDS.states(6, 20, [axis, axis])
    spectrum = gda.open_result(FIRST_FORMAT)
    np.testing.assert_allclose(spectrum.energy, energies, atol=3e-4)
    assert (gda.wavefunction(spectrum, 4, x=axis, y=axis) * states[4]).integrate(["x", "y"]) ** 2 > 0.999


def test_what_is_no_spectrum_is_refused(saved):
    spectrum, _ = saved
    for source, message in (
        (spectrum.assign_attrs(content="flow"), "expected a spectrum"),
        (spectrum.drop_vars("basis_quanta"), "basis_quanta"),
        (spectrum.assign(method="vci"), "this spectrum's method"),
        (spectrum.assign(method="series").drop_vars("order"), "lost its variable 'order'"),
        (spectrum.sel(level=[0, 2]), "does not hold level 1"),
    ):
        with pytest.raises(gda.CaseError, match=message):
            gda.wavefunction(source, 1)


def test_the_ladder_has_a_rung_at_each_level(saved):
    spectrum, _ = saved
    ax = spectrum.assign(converged=spectrum.level < 5).gda.plot.levels(Figure().add_subplot())
    rungs = {lines.get_label(): [segment[0, 1] for segment in lines.get_segments()] for lines in ax.collections}
    np.testing.assert_allclose(rungs["mixed by a resonance"], spectrum.excitation[3:5])
    np.testing.assert_allclose(rungs["flagged"], spectrum.excitation[5:])
    assert {text.get_text() for text in ax.texts} == {"0,0", "1,0", "0,1", "2,0", "0,2", "1,1"}


def test_the_picture_of_a_wavefunction_shows_its_values(saved):
    spectrum, _ = saved
    ax = spectrum.gda.plot.wavefunction(Figure().add_subplot(), level=3, plane="y,x")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y", "x")
    np.testing.assert_allclose(ax.collections[0].get_array(), gda.wavefunction(spectrum, 3))


@pytest.mark.parametrize(("case", "count"), [("quartic", 1), ("chain", 3)])
def test_overviews_in_other_dimensions(case, count, tmp_path):
    figure = gda.levels(case, count).gda.plot(output=tmp_path / "overview.png")
    assert [ax.get_title().split()[0].strip(",") for ax in figure.axes if ax.get_title()] == ["Levels", "Level"]
    assert (tmp_path / "overview.png").stat().st_size > 10_000
