"""Lists and scans of tori."""

import os
import shutil
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr

import spectral_gda as gda

QUARTIC_ENERGIES = {0.5: 0.5332790436687288, 2.5: 3.1269218994934658}  # by quadrature


@pytest.fixture(scope="module")
def case():
    return gda.load_case("quartic").replace(scan=[[0.5, 2.5, 5]], tolerance=1e-6)


def assert_same(result, expected):
    xr.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-10)
    assert result.attrs == expected.attrs


def test_the_last_time_holds_each_toruss_answer(whole):
    last = whole.isel(time=-1)
    for index in (0, -1):
        exact = QUARTIC_ENERGIES[whole.actions[index].item()]
        assert abs(last.energy[index] - exact) <= whole.energy_error[index] <= 1e-6
    assert last.time == whole.stop_time.max()
    assert (whole.time.diff("time") > 0).all()
    assert whole.S.dims == ("torus", "time", "q_x")


def test_the_last_action_varies_fastest():
    case = gda.load_case("barbanis").replace(scan=[[0.2, 0.4, 2], [0.1, 0.3, 3]])
    scan = gda.run(case.replace(until=0.01, tolerance=1e-6, evolve=["H"]))
    np.testing.assert_allclose(scan.actions, [[a, b] for a in (0.2, 0.4) for b in (0.1, 0.2, 0.3)])
    np.testing.assert_allclose(scan.energy.isel(time=0), scan.actions @ xr.DataArray([1.3, 0.7], dims="dof"))
    assert (scan.stop_reason == "reached_time").all()


def test_a_list_of_one_is_still_a_list(case):
    assert gda.run(case.replace(actions=[[0.5]]), workers=2).energy.dims == ("torus", "time")


def test_memory_file_and_rerun_agree(case, whole, path):
    result = gda.run(case, path)
    assert_same(result, whole)
    xr.testing.assert_identical(gda.open_result(path), result)
    xr.testing.assert_allclose(gda.run(result.attrs["case"]), whole)


def test_workers_give_the_same_scan(case, whole, path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert_same(gda.run(case, path, workers=2), whole)
    assert "OMP_NUM_THREADS" not in os.environ


def test_a_torus_that_fails_does_not_end_the_scan(case, whole, solver):
    solver.errors = {0.5: gda.CaseError("too large"), 1.5: np.linalg.LinAlgError("singular")}
    with pytest.warns(gda.ConvergenceWarning, match=r"2 of 5 tori .*2 failed.*\(0.5\): too large") as given:
        scan = gda.run(case)
    assert len(given) == 1
    assert scan.stop_reason.values.tolist() == ["failed", "converged", "failed", "converged", "converged"]
    assert "singular" in scan.warning[2].item()
    np.testing.assert_allclose(scan.energy[:, -1], whole.energy[:, -1].where(scan.stop_reason != "failed"))


def test_a_refusal_that_all_tori_share_is_bad_input(case, solver, path, save_always):
    solver.errors = dict.fromkeys(case.actions[:, 0], gda.CaseError("no good"))
    with pytest.raises(gda.CaseError, match="no good"):
        gda.run(case, path)
    assert not list(path.parent.iterdir())


def test_tori_reach_the_file_as_they_finish(case, path, save_always):
    saved = []

    def progress(_stage, fraction):
        if fraction:
            saved.append(int((xr.load_dataset(path).stop_reason == "converged").sum()))

    gda.run(case, path, progress=progress)
    assert saved[:4] == [1, 2, 3, 4]


@pytest.mark.parametrize("done", [0, 2])
def test_resume_runs_only_the_tori_that_are_left(case, whole, path, solver, ctrl_c, done):
    with pytest.raises(KeyboardInterrupt):
        gda.run(case, path, progress=ctrl_c(done))
    assert gda.open_result(path).stop_reason.values.tolist() == ["converged"] * done + ["interrupted"] * (5 - done)
    assert_same(gda.run(case, path, resume=True), whole)
    assert solver.solved == case.actions[:, 0].tolist()


def test_an_unfinished_scan_of_the_first_release_resumes(path, solver):
    shutil.copy(Path(__file__).with_name("unfinished-v1.nc"), path)
    saved = gda.open_result(path)
    scan = gda.run(saved.attrs["case_as_given"], path, resume=True)
    assert solver.solved == [2.5]
    assert (scan.stop_reason == "converged").all()
    assert scan.energy[0, -1] == saved.energy[0, -1]
    assert abs(scan.energy[1, -1] - QUARTIC_ENERGIES[2.5]) <= scan.energy_error[1]
    assert scan.S.notnull().all()


def test_a_long_scan_with_a_gap_is_right_and_the_same_after_resuming(case, path, solver, ctrl_c):
    case = case.replace(scan=[[0.5, 2.5, 17]], evolve=["H"])  # long enough for tori to start from their neighbours
    solver.errors = {2.0: gda.CaseError("too large")}
    with pytest.warns(gda.ConvergenceWarning, match="1 of 17"):
        scan = gda.run(case)
    for index, exact in zip((0, -1), QUARTIC_ENERGIES.values(), strict=True):
        assert abs(scan.energy[index, -1] - exact) <= scan.energy_error[index] <= 1e-6

    with pytest.raises(KeyboardInterrupt):
        gda.run(case, path, progress=ctrl_c(5))
    with pytest.warns(gda.ConvergenceWarning, match="1 of 17"):
        assert_same(gda.run(case, path, resume=True), scan)


def test_forgetting_to_resume_costs_nothing(case, path, solver, ctrl_c):
    for done in (4, 1):
        with pytest.raises(KeyboardInterrupt):
            gda.run(case, path, progress=ctrl_c(done))
    solver.solved.clear()
    gda.run(case, path, resume=True)
    assert solver.solved == [2.5]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_disk_that_fills_leaves_the_saved_part(case, whole, path, save_always):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(_stage, fraction):
        if fraction > 0.3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))

    try:
        with pytest.raises(gda.CaseError, match=r"cannot write .*out\.nc"):
            gda.run(case, path, progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (gda.open_result(path).stop_reason == "converged").sum() == 2
    assert_same(gda.run(case, path, resume=True), whole)


def test_a_scan_too_large_for_memory_is_refused_after_one_torus(case, solver, monkeypatch):
    def shrink_memory(solution):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000))
        return solution

    solver.after = shrink_memory
    with pytest.raises(gda.CaseError, match="Give an output file"):
        gda.run(case)
    assert len(solver.solved) == 1


def test_a_scan_with_a_file_is_never_in_memory_as_a_whole(case, path, huge, solver):
    solver.after = lambda solution: setattr(solver, "always", solution) or solution
    alone = gda.run(case.replace(actions=[[0.5]])).isel(torus=0)
    case = case.replace(actions=[[0.5]] * 300)
    tracemalloc.start()
    try:
        with gda.run(case, path) as scan:
            _, peak = tracemalloc.get_traced_memory()
            assert peak < scan.nbytes / 3
            assert (scan.energy[:, -1] == alone.energy[-1]).all()
    finally:
        tracemalloc.stop()
