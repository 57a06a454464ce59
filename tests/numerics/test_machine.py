"""Compiled kernels, threads and memory limits, on machines whose caches, forks and containers are awkward."""

import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spectral_gda._numerics.memory import group_limits
from spectral_gda._numerics.threads import serial_blas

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
from spectral_gda._results import netcdf
from spectral_gda._numerics import plans, threads

def transform(_):
    plan = plans.kept_plan(4, 1 << 19)
    plan.values[:] = 1.0
    plan.forward(plan.values)
    with netcdf.locked(), threads.serial_blas():
        return int(plan.values[:, :2].sum())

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


def run(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_inherits_no_dead_threads_and_no_held_locks(tmp_path):
    (tmp_path / "forking.py").write_text(FORK)
    assert run("forking.py", tmp_path) == ["2", str(4 << 19), str(4 << 19)]
