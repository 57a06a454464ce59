"""One torus: its file, and what an accident leaves of it."""

import dataclasses
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda

QUARTIC_ENERGY = 0.5332790436687288  # at J = 0.5, by quadrature


@pytest.fixture(scope="module")
def case():
    return gda.load_case("quartic").replace(actions=0.5, tolerance=1e-7)


def names(path):
    return sorted(file.name for file in path.parent.iterdir())


def test_the_file_holds_what_run_returns(case, whole, path):
    result = gda.run(case, output=str(path))
    assert abs(result.energy[-1] - QUARTIC_ENERGY) <= result.energy_error <= 1e-7
    xr.testing.assert_identical(gda.open_result(path), result)
    xr.testing.assert_allclose(result, whole)
    assert names(path) == ["out.nc"]


def test_the_case_attribute_reruns_it(whole):
    flow = whole.gda.case.flow
    assert flow.prescription != "auto"
    assert None not in (flow.tolerance, flow.degree, flow.cutoff, flow.evolve)
    again = gda.run(whole.attrs["case"])
    assert again.stop_reason == whole.stop_reason
    assert abs(again.energy[-1] - whole.energy[-1]) <= whole.tolerance


def test_jets_give_the_energy_of_a_neighbouring_torus(case):
    neighbour = gda.run(case.replace(actions=0.51))
    assert neighbour.gda.coefficients(actions=0.5).sel(mode="0").item() == pytest.approx(QUARTIC_ENERGY, abs=1e-6)


def test_a_warning_is_given_and_kept(path):
    with pytest.warns(gda.ConvergenceWarning) as given:
        gda.run(gda.load_case("pendulum").replace(actions=1, evolve=["H"]), path)
    assert [str(warning.message) for warning in given] == gda.open_result(path).warning.item().splitlines()
    assert given[0].filename == __file__


def test_ctrl_c_leaves_a_file_that_resume_finishes(case, whole, path):
    def progress(_stage, fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        gda.run(case, path, progress=progress)
    assert str(path) in stop.value.__notes__[0]
    saved = gda.open_result(path)
    assert saved.stop_reason == "interrupted"
    assert saved.time[-1] > 0
    assert saved.energy[0] == pytest.approx(whole.energy[0].item())

    resumed = gda.run(saved.gda.case, path, resume=True)
    assert resumed.stop_reason == "converged"
    assert abs(resumed.energy[-1] - whole.energy[-1]) <= whole.tolerance
    xr.testing.assert_identical(gda.open_result(path), resumed)
    assert names(path) == ["out.nc"]


def test_ctrl_c_before_the_first_step_leaves_a_file_too(case, path, solver):
    solver.errors = {0.5: KeyboardInterrupt}
    with pytest.raises(KeyboardInterrupt):
        gda.run(case, path)
    solver.errors = {}
    assert gda.open_result(path).stop_reason == "interrupted"
    assert gda.run(case, path, resume=True).stop_reason == "converged"


def test_the_saved_state_never_goes_back(case, path, save_always):
    reached = []
    gda.run(case.replace(tolerance=1e-4), path, progress=lambda *_: reached.append(gda.open_result(path).stop_time))
    assert reached[0] < reached[-1]
    assert (np.diff(reached) >= 0).all()


def test_earlier_files_stay_until_the_run_succeeds(case, path, ctrl_c, save_always):
    path.write_bytes(b"earlier")
    other = case.replace(actions=0.4)
    for interrupted in (other, case):
        with pytest.raises(KeyboardInterrupt):
            gda.run(interrupted, path, progress=ctrl_c(2))
    assert path.read_bytes() == b"earlier"
    assert names(path) == ["out.nc", "out.unfinished-2.nc", "out.unfinished.nc"]

    gda.run(case, path, resume=True)
    assert gda.open_result(path).stop_reason == "converged"
    assert names(path) == ["out.nc", "out.unfinished.nc"]
    assert gda.open_result(path.with_name("out.unfinished.nc")).actions == 0.4


def test_a_failed_run_goes_beside_an_earlier_file(case, path, solver):
    solver.after = lambda solution: dataclasses.replace(solution, stop_reason="failed")
    path.write_bytes(b"earlier")
    with pytest.warns(gda.ConvergenceWarning, match=r"out\.nc is kept .* in .*out\.unfinished\.nc"):
        gda.run(case, path)
    assert path.read_bytes() == b"earlier"
    assert gda.open_result(path.with_name("out.unfinished.nc")).stop_reason == "failed"


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_in_the_middle_of_a_save_leaves_the_one_before(case, path):
    script = """
import os, sys, time
import spectral_gda as gda

def replace(draft, target, replace=os.replace):
    if os.path.exists(target):
        os.truncate(draft, 1000)
        os.kill(os.getpid(), 9)
    replace(draft, target)

os.replace = replace
gda.run(sys.argv[1], sys.argv[2], progress=lambda *_: os.path.exists(sys.argv[2]) or time.sleep(0.3))
"""
    assert subprocess.run([sys.executable, "-c", script, case.to_toml(), path]).returncode == -signal.SIGKILL
    assert xr.load_dataset(path).stop_reason == "interrupted"
    assert gda.run(case, path, resume=True).stop_reason == "converged"
    assert names(path) == ["out.nc"]


def test_resume_starts_where_nothing_is_saved_and_leaves_a_finished_file_alone(case, path, solver):
    result = gda.run(case, path, resume=True)
    written = path.stat()
    for same in (case, case.replace(title="renamed"), result.gda.case):
        xr.testing.assert_identical(gda.run(same, path, resume=True), result)
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (written.st_ino, written.st_mtime_ns)
    assert solver.solved == [0.5]


@pytest.mark.parametrize(
    ("change", "key"),
    [({"actions": 0.6}, "torus.actions"), ({"until": 1}, "flow.until"), ({"tolerance": 1e-3}, "flow.tolerance")],
)
def test_resume_refuses_the_file_of_another_case(case, whole, path, change, key):
    whole.to_netcdf(path)
    before = path.read_bytes()
    with pytest.raises(gda.CaseError, match=f"another case, which differs in {key}"):
        gda.run(case.replace(**change), path, resume=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"output": "absent/out.nc"}, "does not exist"),
        ({"output": "quartic.toml"}, "name of a case"),
        ({"output": 3}, "name of a file"),
        ({"resume": True}, "needs the `output`"),
        ({"workers": -1}, "workers"),
        ({"progress": True}, "function"),
    ],
)
def test_bad_arguments_are_refused_before_the_work(case, options, cause, monkeypatch, tmp_path, solver):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gda.CaseError, match=cause):
        gda.run(case, **options)
    assert solver.solved == []


def test_a_case_needs_a_torus(case):
    with pytest.raises(gda.CaseError, match="names no torus"):
        gda.run(case.replace(actions=None))
