"""The package inside other programs: their threads, their batch systems and their damaged caches."""

import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import spectral_gda as gda

WRITERS = """
from concurrent.futures import ThreadPoolExecutor
import spectral_gda as gda, xarray as xr

def work(number):
    case = {"hamiltonian": f"(p^2 + x^2)/2 + {number}", "coordinates": {"x": "p"}}
    for _ in range(8):
        spectrum = gda.levels(case, 9, order=4, output=f"{number}.nc")
        assert gda.open_result(f"{number}.nc").identical(spectrum)
        assert abs(spectrum.energy[0] - number - 0.5) < 1e-12
        assert theirs.v[number].sum() == 1000 * number

xr.Dataset({"v": (("a", "b"), [[number] * 1000 for number in range(4)])}).to_netcdf("theirs.cdf")
theirs = xr.open_dataset("theirs.cdf", cache=False)

with ThreadPoolExecutor(4) as pool:
    list(pool.map(work, range(4)))
"""

QUICK = {"evolve": ["H"], "tolerance": 1e-4, "times": [0.5]}


def test_threads_write_and_read_their_own_results(tmp_path):
    (tmp_path / "writers.py").write_text(WRITERS)
    subprocess.run([sys.executable, "writers.py"], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("*.nc"))) == 4


def test_a_save_waits_for_the_lock_of_xarray(tmp_path):
    export = threading.Thread(
        target=gda.export, args=(gda.run(gda.load_case("quartic").replace(**QUICK)), tmp_path / "a.nc")
    )
    with NETCDF4_PYTHON_LOCK:
        export.start()
        export.join(0.5)
        assert not (tmp_path / "a.nc").exists()
    export.join()
    assert (tmp_path / "a.nc").exists()


def test_a_result_that_xarray_left_on_disk_is_exported(tmp_path):
    result = gda.run(gda.load_case("quartic").replace(**QUICK), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", cache=False) as lazy:
        gda.export(lazy, tmp_path / "plain.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "plain.nc").energy, result.energy)


def test_an_unloaded_scan_keeps_its_own_numbers_or_raises(tmp_path, huge):
    case, path = gda.load_case("quartic").replace(**QUICK), tmp_path / "scan.nc"
    still_open = gda.run(case.replace(actions=[[1], [2]]), path)
    closed = gda.run(case.replace(actions=[[1], [2]]), path, resume=True)
    expected, copy = closed.energy[:, 0].values, pickle.dumps(closed)
    closed.close()
    gda.run(case.replace(actions=[[3], [4]]), path).close()
    np.testing.assert_array_equal(still_open.energy[:, 0], expected)
    for stale in (closed, pickle.loads(copy)):
        with pytest.raises(gda.CaseError, match="was replaced"):
            stale.residual.load()
    still_open.close()


@pytest.mark.parametrize("names", [["\u2126"], ["e\u0301"], ["\u2126", "\u03a9"], ["x" * 300, "x" * 301], ["θ" * 60]])
@pytest.mark.parametrize("many", [False, True])
def test_any_name_of_a_coordinate_is_saved_and_read_back(tmp_path, names, many):
    case = {
        "hamiltonian": " + ".join(f"p{j}^2/2 + {1 + j}*{name}^2/2 + 0.01*{name}^4" for j, name in enumerate(names)),
        "coordinates": {name: f"p{j}" for j, name in enumerate(names)},
        "torus": {"actions": [[1] * len(names)] * 2 if many else [1] * len(names)},
        "flow": {"tolerance": 1e-4, "times": [0.1]},
    }
    result = gda.run(case)
    gda.run(case, tmp_path / "a.nc")
    assert gda.open_result(tmp_path / "a.nc").identical(result)
    assert f"q_{names[-1]}" in result.S.dims
    gda.export(xr.load_dataset(tmp_path / "a.nc"), tmp_path / "plain.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "plain.nc").S, result.S)


@pytest.fixture
def reader(monkeypatch, save_always):
    """As on Windows: a path that is added to this set cannot be replaced."""
    held, replace = set(), os.replace

    def refusing(source, target):
        if target in held and target.exists():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return held


@pytest.mark.parametrize("solve", [gda.run, gda.find_torus])
@pytest.mark.filterwarnings("error")
def test_a_refused_checkpoint_is_skipped(tmp_path, reader, solve):
    def progress(_stage, fraction):
        reader.add(path) if fraction < 0.7 else reader.clear()

    path = tmp_path / "scan.nc"
    scan = solve(gda.load_case("quartic").replace(scan=[[1, 2, 4]], **QUICK), path, progress=progress)
    assert gda.open_result(path).identical(scan)
    assert os.listdir(tmp_path) == ["scan.nc"]


@pytest.mark.parametrize(
    "solve",
    [
        lambda case, path: gda.run(case, path),
        lambda case, path: gda.run(case.replace(scan=[[1, 2, 3]]), path),
        lambda case, path: gda.find_torus(case.replace(scan=[[1, 2, 3]]), path),
        lambda case, path: gda.levels(case.replace(tolerance=None), 1, order=6, output=path),
        lambda case, path: gda.normal_form(case, 4, output=path).terms,
    ],
)
def test_a_result_that_cannot_take_its_name_is_kept_beside_it(tmp_path, reader, solve):
    reader.add(path := tmp_path / "out.nc")
    path.write_text("earlier")
    with pytest.warns(gda.ConvergenceWarning, match=r"Access is denied.*out\.new\.nc"):
        result = solve(gda.load_case("quartic").replace(**QUICK), path)
    assert gda.open_result(tmp_path / "out.new.nc").identical(result)
    assert (path.read_text(), len(os.listdir(tmp_path))) == ("earlier", 2)


def test_a_refused_last_save_of_an_interrupted_scan_is_resumed(tmp_path, reader):
    def progress(_stage, fraction):
        if fraction > 0.7:
            raise KeyboardInterrupt

    reader.add(path := tmp_path / "scan.nc")
    case, stages = gda.load_case("quartic").replace(scan=[[1, 2, 4]], **QUICK), []
    with pytest.raises(KeyboardInterrupt):
        gda.run(case, path, progress=progress)
    reader.clear()
    gda.run(case, path, resume=True, progress=lambda stage, _: stages.append(stage))
    assert (stages[0], os.listdir(tmp_path)) == ("3 of 4 tori", ["scan.nc"])


def test_files_follow_the_cf_conventions(tmp_path):
    case = gda.load_case("quartic").replace(tolerance=1e-4, times=[0.5])
    gda.export(gda.run(case, tmp_path / "one.nc"), tmp_path / "one-plain.nc")
    gda.export(gda.run(case.replace(scan=[[1, 2, 2]]), tmp_path / "scan.nc"), tmp_path / "scan-plain.nc")
    gda.export(gda.orbits(case, [[1.0]], [[0.0]], tmp_path / "orbits.nc"), tmp_path / "orbits-plain.nc")
    for path in tmp_path.iterdir():
        with netCDF4.Dataset(path) as file:
            assert file.Conventions.startswith("CF-")
            for name, variable in file.variables.items():
                assert variable.long_name
                assert ("_FillValue" in variable.ncattrs()) == (variable.dtype == float and name not in file.dimensions)


def test_a_large_scan_starts_and_resumes_with_a_few_numbers_for_each_torus(tmp_path):
    def progress(_stage, fraction):
        if fraction:
            raise KeyboardInterrupt

    case, count = gda.load_case("quartic").replace(**QUICK), 200_000
    gda.run(case.replace(scan=[[1, 2, 2]]), tmp_path / "warm.nc")
    tracemalloc.start()
    try:
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt):
                gda.run(case.replace(scan=[[1, 2, count]]), tmp_path / "scan.nc", resume=True, progress=progress)
        assert tracemalloc.get_traced_memory()[1] < 200 * count
    finally:
        tracemalloc.stop()


def test_a_scan_in_memory_is_refused_if_its_container_could_not_hold_it(monkeypatch, solver):
    case = gda.load_case("quartic").replace(scan=[[1, 2, 50]], **QUICK)
    memory = SimpleNamespace(available=gda.run(case.replace(scan=[[2, 2, 50]])).nbytes)  # The rows need as much again.
    solver.after = lambda solution: monkeypatch.setattr(psutil, "virtual_memory", lambda: memory) or solution
    with pytest.raises(gda.CaseError, match="Give an output file"):
        gda.run(case)


@pytest.mark.parametrize("victim", ["case.txt", "constants.txt"])
def test_no_result_replaces_an_input(tmp_path, victim):
    texts = {
        "case.txt": '[force_field]\nfrequencies = [900]\nconstants = "constants.txt"',
        "constants.txt": "1 1 1 1 9.0",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(gda.CaseError, match="an input being read"):
        gda.levels(tmp_path / "case.txt", output=tmp_path / victim)
    assert (tmp_path / victim).read_text() == texts[victim]


def test_threads_solve_side_by_side_as_they_do_alone():
    case = gda.load_case("barbanis").replace(tolerance=1e-5)
    jobs = [
        lambda size: gda.run(case.replace(actions=[size, 0.5], times=[0.3])).S.values,
        lambda size: gda.find_torus(case.replace(actions=[size, 0.5])).point([1, 2])[0],
        lambda size: gda.orbits(case, [size, 0.1], [0.2, 0.3]).actions.values,
        lambda size: gda.normal_form(case.replace(tolerance=None), 8).point([size, 0.1], [1, 2])[0],
        lambda size: gda.levels(case.replace(hbar=size), 2).energy.values,
    ]
    work = [(job, size) for job in jobs for size in (0.3, 0.4, 0.5)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda each: each[0](each[1]), work))
    for (job, size), result in zip(work, together, strict=True):
        np.testing.assert_allclose(result, job(size), rtol=0, atol=1e-12)
