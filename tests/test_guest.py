"""The package inside other programs: their threads, their batch systems and their damaged caches."""

import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spectral_gda._io import files
from spectral_gda._numerics.memory import group_limits
from spectral_gda._numerics.threads import serial_blas

WRITERS = """
from concurrent.futures import ThreadPoolExecutor
import spectral_gda as gda, xarray as xr
from spectral_gda._io.writing import format_attributes, save_dataset

def work(number):
    table = xr.Dataset({f"v{j}": ("level", [number] * 9) for j in range(20)}, attrs=format_attributes("spectrum"))
    for _ in range(15):
        save_dataset(table, f"{number}.nc")
        assert gda.open_result(f"{number}.nc").identical(table)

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


def run(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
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
