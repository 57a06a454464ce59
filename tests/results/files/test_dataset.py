"""One torus's Dataset, in memory and on disk."""

import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda

GRID = ("q_time", "q_θ")
PROMISED = {
    "mode": ("mode",),
    "dof": ("dof",),
    "k": ("mode", "dof"),
    "actions": ("dof",),
    "period": ("dof",),
    "H_re": ("time", "mode"),
    "H_im": ("time", "mode"),
    "amplitude": ("time", "mode"),
    "H_jet_re": ("mode", "term"),
    "H_jet_im": ("mode", "term"),
    "powers": ("term", "dof"),
    "jet_variable": ("dof",),
    "energy": ("time",),
    "residual": ("time",),
    "frequencies": ("time", "dof"),
    "detuning": ("mode",),
    "S": ("time", *GRID),
    "momentum": ("time", "dof", *GRID),
    "H_on_torus": ("time", *GRID),
    "S_rate": ("time",),
    "energy_error": (),
    "stop_reason": (),
}


def test_the_promised_variables_are_there_named_and_real(result):
    assert {name: result[name].dims for name in PROMISED} == PROMISED
    assert all(variable.attrs["long_name"] and variable.dtype.kind != "c" for variable in result.variables.values())
    assert result.dof.values.tolist() == ["time", "θ"]
    assert [[int(entry) for entry in label.split(",")] for label in result.mode.values] == result.k.values.tolist()
    assert result.attrs["format_version"] == 1
    assert result.attrs["spectral_gda_version"] == gda.__version__


@pytest.mark.parametrize(
    "options",
    [{}, {"evolve": ["S"], "until": 0.1}, {"evolve": ["H"]}, {"scheme": "first-order", "until": np.inf}],
    ids=["whole", "S alone", "H alone", "infinite time"],
)
def test_memory_and_file_hold_the_same(case, options, tmp_path):
    result = gda.run(case.replace(**options), tmp_path / "ours.nc")
    opened = gda.open_result(tmp_path / "ours.nc")
    xr.testing.assert_identical(opened, result)
    assert {name: opened[name].dtype.kind for name in opened} == {name: result[name].dtype.kind for name in result}
    opened.to_netcdf(tmp_path / "ours.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ours.nc"), result)


def test_a_run_that_saved_no_time_still_has_a_last_state(case, solver, tmp_path):
    solver.errors = {1.0: KeyboardInterrupt}
    with pytest.raises(KeyboardInterrupt):
        gda.run(case, tmp_path / "result.nc")
    last = gda.open_result(tmp_path / "result.nc").isel(time=-1)
    assert np.isnan(last.energy)
    assert last.gda.case.flow == case.flow
    with pytest.raises(gda.CaseError, match="no H_k"):
        last.gda.coefficients()


def test_choices_enter_the_case_once_they_are_final(result):
    finished = result.gda.case
    assert (finished.flow.degree, finished.flow.prescription) == (result.degree, result.prescription)
    assert finished.title == "=1+1 ω"


def test_a_force_fields_energies_carry_its_units():
    molecule = gda.load_case({"force_field": {"units": "cm-1", "frequencies": [3, 2], "constants": [[1, 1, 2, 0.1]]}})
    result = gda.run(molecule.replace(actions=[0.5, 0.5], tolerance=1e-4, evolve=["H"]))
    assert result.energy.units == result.gda.coefficients().units == "cm-1"
    assert "units" not in result.actions.attrs


def test_a_reader_without_the_package_gets_text_and_numbers_and_one_with_it_the_accessor(case, tmp_path):
    result = gda.run(case, tmp_path / "result.nc")
    with netCDF4.Dataset(tmp_path / "result.nc") as file:
        assert file["stop_reason"][...] == "converged"
        np.testing.assert_array_equal(file["H_im"][:], result.H_im)
        assert "_FillValue" not in file["time"].ncattrs()
    script = "import spectral_gda, xarray; print(xarray.open_dataset('result.nc').gda.coefficients().dtype)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "complex128"
