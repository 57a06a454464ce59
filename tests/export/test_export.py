"""Exports, read back without the package."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import netcdf_file

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def as_csv(tmp_path):
    def rows(result, **options):
        gda.export(result, tmp_path / "out.csv", **options)
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return rows


@pytest.fixture
def as_netcdf(tmp_path):
    def variables(result, **options):
        gda.export(result, tmp_path / "out.nc", **options)
        with netcdf_file(tmp_path / "out.nc", mmap=False) as file:
            assert all(np.isfinite(file.variables[dim].data).all() for dim in file.dimensions)
            assert all(each.data.dtype.kind in "if" and each.long_name for each in file.variables.values())
            return {name: variable.data for name, variable in file.variables.items()}

    return variables


def test_the_decay_table_loses_no_digit(results, as_csv):
    result = results("resonant")
    rows = as_csv(result)
    assert [float(row["time"]) for row in rows] == result.time.values.tolist()
    assert [float(row["2,-2"]) for row in rows] == result.amplitude.sel(mode="2,-2").values.tolist()


def test_the_decay_table_of_a_scan_ends_each_torus_at_its_stop(results, as_csv):
    scan = results("failures")
    last = {row["torus"]: row for row in as_csv(scan)}
    assert [row["stop_reason"] for row in last.values()] == ["failed", "converged", "converged"]
    assert last["0"]["energy"] == "" and last["0"]["actions_q"] == "-1.0"
    assert [float(last[torus]["time"]) for torus in "12"] == scan.stop_time.values[1:].tolist()


def test_the_resonance_table(results, as_csv):
    head = as_csv(results("resonant"), table="resonances")[0]
    assert [head[key] for key in ("mode", "k_x", "k_y", "status", "rate_fitted")] == ["2,-2", "2", "-2", "resonant", ""]
    assert [row["mode"] for row in as_csv(results("failures"), table="resonances")] == ["", "1", "1"]
    assert as_csv(results("flat"), table="resonances") == []


@pytest.mark.parametrize("title", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1+1", "\r\n=1+1"])
def test_a_title_is_never_a_formula(results, as_csv, title):
    assert as_csv(results("one").assign_attrs(title=title))[0]["title"] == "'" + title.strip()


def test_any_other_title_is_kept(results, as_csv):
    assert as_csv(results("one").assign_attrs(title='$x_{, "é"'))[0]["title"] == '$x_{, "é"'


def test_dense_grids_hold_the_hamiltonian_as_typed(results, as_netcdf):
    data = as_netcdf(results("two"))
    x = np.sqrt(2 * 0.5 / 1.3) * np.cos(data["Q_x"])[:, None]
    y = np.sqrt(2 * 0.8 / 0.7) * np.cos(data["Q_y"])
    assert data["H"][0] == pytest.approx(1.3 * 0.5 + 0.7 * 0.8 - 0.1 * (x**2 * y + 0.1 * y**3))
    assert np.ptp(data["H"][-1]) < 1e-3
    spectrum = np.abs(np.fft.fft2(data["H"][3], norm="forward"))
    assert data["amplitude"][3] == pytest.approx(spectrum[np.ix_(data["k_x"], data["k_y"])], abs=1e-14)


def test_a_sine_keeps_its_sign_and_an_angle_its_period(as_netcdf):
    pair = {"momentum": "p", "kind": "angle", "period": 3}
    case = {"hamiltonian": "p^2/2 + 0.1*sin(2*pi*q/3)", "coordinates": {"q": pair}}
    data = as_netcdf(gda.run(gda.load_case(case).replace(actions=[2], until=0)))
    assert data["H"][0] == pytest.approx(2 + 0.1 * np.sin(2 * np.pi * data["Q_q"] / 3))


@pytest.mark.parametrize("name", ["one", "three", "infinite", "S alone", "flat", "scan", "failures"])
def test_every_result_can_be_read_by_plain_tools(results, as_netcdf, name, tmp_path):
    result = results(name)
    data = as_netcdf(result)
    assert np.array_equal(data["energy"], result.energy, equal_nan=True) and (np.diff(data["time"]) > 0).all()
    assert ("H" in data, "H_on_torus" in data) == ("H_re" in result, "S" in result)
    if shutil.which("ncdump"):
        assert subprocess.run(["ncdump", "-h", tmp_path / "out.nc"], capture_output=True).returncode == 0


def test_a_scan_gains_maps_and_can_give_one_torus(results, as_netcdf):
    data = as_netcdf(results("scan"))
    assert data["last_energy"] == pytest.approx((data["P_a"][:, None] ** 2 + data["P_b"] ** 2) / 2, abs=1e-3)
    assert as_netcdf(results("scan"), torus=5)["H"][0] == pytest.approx(data["H"][5, 0])
    assert np.isnan(as_netcdf(results("failures"))["amplitude"][0]).all()


def test_tables_and_tori_are_exported_too(results, as_csv, as_netcdf):
    assert as_netcdf(gda.resonances(results("resonant")))["status"][0] == 0
    tori = gda.find_torus(gda.load_case("pendulum").replace(actions=[[3], [2]]))
    assert [float(row["energy"]) for row in as_csv(tori)] == pytest.approx([4.52788615498421, 2.063795422862205])
    assert as_netcdf(tori)["actions"].tolist() == [[3], [2]]


def test_a_large_export_keeps_fewer_times_and_a_huge_one_is_refused(results, as_netcdf, export_limits):
    result = results("three")
    export_limits(1000, 1 << 30)
    with pytest.warns(UserWarning, match="holds 2 of the"):
        assert as_netcdf(result)["time"].tolist() == [0, result.stop_time]
    export_limits(1000, 1000)
    with pytest.raises(gda.CaseError, match="too much for netCDF-3"):
        as_netcdf(result)


@pytest.mark.parametrize(
    ("output", "options", "words"),
    [
        ("out.xlsx", {}, ".csv or .nc"),
        ("out.csv", {"table": "decays"}, "decay"),
        ("out.nc", {"table": "decay"}, "is not one"),
        ("one.nc", {}, "the result being read"),
    ],
)
def test_a_refused_export_writes_nothing(results, output, options, words, tmp_path):
    results("one").to_netcdf(source := tmp_path / "one.nc")
    with pytest.raises(gda.CaseError, match=words):
        gda.export(source, tmp_path / output, **options)
    assert list(tmp_path.iterdir()) == [source] and gda.open_result(source).identical(results("one"))
