"""FFTW's plans and wisdom, threads, and the cache folders."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyfftw
import pytest

import spectral_gda as gda
from spectral_gda._numerics import plans, threads
from spectral_gda._numerics.folding import complex_shape
from spectral_gda._numerics.jets import jet_algebra


@pytest.fixture
def cache(monkeypatch, tmp_path):
    """The package's cache folder, not yet made, in a process that knows no wisdom and measures every plan at once."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(plans, "_MEASURE_AFTER_SECONDS", 0.0)
    known = pyfftw.export_wisdom()
    forget()
    yield tmp_path / "spectral-gda"
    forget()
    pyfftw.import_wisdom(known)


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "_cores", lambda: 3)
    return lambda: monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)


def forget():
    pyfftw.forget_wisdom()
    plans._load_wisdom.cache_clear()


def check_plan(plan):
    for seed in range(2):
        values = plan.empty()
        values[:] = given = np.random.default_rng(seed).normal(size=values.shape)
        plan.forward(values)
        pairs = given.view(complex).reshape(plan.rows, *complex_shape(plan.size))
        assert values.view(complex) == pytest.approx(np.fft.fft2(pairs).reshape(plan.rows, -1), abs=1e-12)
        plan.inverse(values)
        assert values / (plan.size / 2) == pytest.approx(given, abs=1e-13)


def test_wisdom_outlives_a_run(cache, monkeypatch):
    def measured_plan():
        array = pyfftw.empty_aligned((3, 3, 8), complex, n=64)
        return pyfftw.FFTW(array, array, (1, 2), flags=["FFTW_MEASURE", "FFTW_WISDOM_ONLY"], planning_timelimit=2.0)

    check_plan(plans.FftPlan(3, 48))
    assert os.listdir(cache) == ["fftw-wisdom"]
    forget()
    with pytest.raises(RuntimeError, match="wisdom"):
        measured_plan()
    monkeypatch.setattr(plans, "_MEASURE_AFTER_SECONDS", np.inf)
    check_plan(plans.FftPlan(1, 8))
    assert measured_plan().input_shape == (3, 3, 8)


@pytest.mark.parametrize("content", [b"", b"(fftw-3.3.10 fftw_wisdom #x", b"\xff\x00\xfe"])
def test_damaged_wisdom_is_replaced(cache, content):
    cache.mkdir()
    (cache / "fftw-wisdom").write_bytes(content)
    check_plan(plans.FftPlan(3, 48))
    assert pyfftw.import_wisdom(((cache / "fftw-wisdom").read_bytes(), b"", b""))[0]


def test_a_read_only_cache_is_no_error(cache, monkeypatch):
    """The write is refused by a patch, because permissions do not stop root."""
    refused = []

    def refuse(path, _):
        refused.append(path.parent)
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    cache.mkdir()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    check_plan(plans.FftPlan(3, 48))
    assert refused == [cache]
    assert os.listdir(cache) == []


def test_a_file_in_place_of_the_cache_is_left_alone(cache):
    cache.write_text("mine")
    check_plan(plans.FftPlan(3, 48))
    assert cache.read_text() == "mine"


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file stops even a user whom permissions do not
    (tmp_path / "script.py").write_text(
        "from spectral_gda._numerics.compiled import kernel\n"
        "@kernel\ndef double(x):\n    return 2 * x\nprint(double(21))"
    )
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "__pycache__"))
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=os.environ | folders, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"42", b"")


def test_plans_are_kept_for_each_thread_and_within_a_limit(monkeypatch):
    plan = plans.kept_plan(2, 64)
    assert plans.kept_plan(2, 64) is plan
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(plans.kept_plan, 2, 64).result() is not plan
    monkeypatch.setattr(plans, "_KEPT_BYTES", 3_500)
    plans.kept_plan(5, 74)
    assert plans.kept_plan(2, 64) is not plan


def test_threads_change_no_result(three_threads):
    jets = jet_algebra(2, 5)
    a, b = np.random.default_rng(0).uniform(0.5, 1, (2, jets.size, 1001))

    def results():
        return np.array([jets.multiply(a, b), jets.power(a, -0.5), jets.exp(b)])

    alone = results()
    three_threads()
    assert threads.thread_count(1001) == 3
    assert np.abs(results() - alone).max() < 1e-13
    check_plan(plans.FftPlan(5, 96))


def test_threads_change_no_flow(three_threads):
    case = gda.load_case("pendulum").replace(times=[0.01], degree=5, tolerance=1e-6)
    alone = gda.run(case)
    three_threads()
    with ThreadPoolExecutor(1) as pool:  # a new thread has no kept plans
        threaded = pool.submit(gda.run, case).result()
    for name in ("H_re", "H_jet_re", "S"):
        assert threaded[name].values == pytest.approx(alone[name].values, abs=1e-11)


@pytest.mark.parametrize(("cap", "count"), [("1", 1), ("2", 2), ("64", 3), ("0", 1), ("", 3), ("many", 3)])
def test_omp_num_threads_caps_the_threads(three_threads, monkeypatch, cap, count):
    monkeypatch.setenv("OMP_NUM_THREADS", cap)
    assert threads.thread_count(10**12) == count
    assert threads.thread_count(1000) == 1
