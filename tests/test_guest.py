"""The package inside other programs: their threads, their batch systems and their damaged caches."""

import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import spectral_gda as gda
from spectral_gda._numerics.memory import group_limits
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._results import files
from spectral_gda._results.storage import read_dataset

WRITERS = """
from concurrent.futures import ThreadPoolExecutor
import spectral_gda as gda, xarray as xr
from spectral_gda._io.reading import read_dataset
from spectral_gda._io.writing import format_attributes, save_dataset

def work(number):
    table = xr.Dataset({f"v{j}": ("level", [number] * 9) for j in range(20)}, attrs=format_attributes("spectrum"))
    for _ in range(15):
        save_dataset(table, f"{number}.nc")
        assert gda.open_result(f"{number}.nc").identical(table)
        with read_dataset(f"{number}.nc", load_below=0) as lazy:
            assert lazy.v3[2] == number
        assert theirs.v[number].sum() == 1000 * number

xr.Dataset({"v": (("a", "b"), [[number] * 1000 for number in range(4)])}).to_netcdf("theirs.cdf")
theirs = xr.open_dataset("theirs.cdf", cache=False)

with ThreadPoolExecutor(4) as pool:
    list(pool.map(work, range(4)))
"""
KERNEL = """
from spectral_gda._numerics.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""

FORK = """
import multiprocessing, threading, time
import numpy as np
import spectral_gda as gda
from spectral_gda._io import netcdf
from spectral_gda._numerics import plans, threads

def transform(_):
    plan = plans.kept_plan(4, 1 << 19)
    plan.values[:] = 1.0
    plan.forward(plan.values)
    with netcdf.locked(), threads.serial_blas():
        return int(plan.spectrum[:, 0].real.sum())

def hold():
    with netcdf.locked():
        holding.set()
        time.sleep(0.3)

threads._cores = lambda: 2
print(threads.thread_count(40 << 19), transform(0))
holding = threading.Event()
threading.Thread(target=hold).start()
holding.wait()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(transform, [0]).get(60))
"""
QUICK = {"evolve": ["H"], "tolerance": 1e-4, "times": [0.5]}


def run(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_threads_write_and_read_their_own_results(tmp_path):
    (tmp_path / "writers.py").write_text(WRITERS)
    run("writers.py", tmp_path)
    assert len(list(tmp_path.glob("*.nc"))) == 4


def test_an_empty_cache_file_is_a_miss_and_is_mended(tmp_path):
    (tmp_path / "double.py").write_text(KERNEL)
    assert run("double.py", tmp_path) == ["42", "0"]
    for file in tmp_path.glob("cache/*/*.nb?"):
        file.write_bytes(b"")
    assert run("double.py", tmp_path) == ["42", "0"]
    assert run("double.py", tmp_path) == ["42", "1"]


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_full_cache_folder_is_a_miss(tmp_path):
    (tmp_path / "double.py").write_text("import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))" + KERNEL)
    assert run("double.py", tmp_path) == ["42", "0"]


def test_overlapping_solvers_give_blas_its_threads_back():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert (min(during), threads()) == (1, before)


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 5000, "slurm/job/step/memory.max": "max", "memory.max": 9000}),
        ("3:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 5000, "other/memory.max": 10}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_limits_of_control_groups(tmp_path, groups, limits):
    for name, text in ({"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(group_limits(tmp_path)) == 5000


def test_the_drafts_of_other_hosts_and_other_files_are_left_alone(tmp_path, monkeypatch):
    first, second = (tmp_path / f"{'x' * 60}{end}.nc" for end in "ab")
    monkeypatch.setattr(files.psutil, "pid_exists", lambda _: False)
    with files.replacing(first) as draft:
        draft.write_text("live")
        files.check_output(second)
        monkeypatch.setattr(files.platform, "node", lambda: "another host")
        files.check_output(first)
    assert first.read_text() == "live"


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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_inherits_no_dead_threads_and_no_held_locks(tmp_path):
    (tmp_path / "forking.py").write_text(FORK)
    assert run("forking.py", tmp_path) == ["2", str(4 << 19), str(4 << 19)]


def test_an_unloaded_scan_keeps_its_own_numbers_or_raises(tmp_path, monkeypatch):
    monkeypatch.setattr("spectral_gda._results.output.LOADED_BYTES", 0)
    case, path = gda.load_case("quartic").replace(**QUICK), tmp_path / "scan.nc"
    still_open = gda.run(case.replace(actions=[[1], [2]]), path)
    closed = read_dataset(path, load_below=0)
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
def reader(monkeypatch):
    """As on Windows: a path that is added to this set cannot be replaced."""
    held, replace = set(), os.replace

    def refusing(source, target):
        if target in held and target.exists():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("spectral_gda._results.output.LEAST_SAVE_INTERVAL", 0)
    monkeypatch.setattr("spectral_gda._results.output.WORK_PER_SAVE", 0)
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


def test_a_scan_in_memory_is_refused_if_its_container_could_not_hold_it(monkeypatch):
    case = gda.load_case("quartic").replace(scan=[[1, 2, 50]], **QUICK)
    size = gda.run(case.replace(scan=[[2, 2, 50]])).nbytes
    monkeypatch.setattr("spectral_gda._flow.scan.available_memory", lambda: size)  # the records need as much again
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
