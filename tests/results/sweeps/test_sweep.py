"""Sweeps over many problems, here and on local clusters. The problems are the tori of Morse's oscillator."""

import contextlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import spectral_gda as gda

distributed = pytest.importorskip("distributed")

MORSE = gda.load_case({"hamiltonian": "p^2/2 + 10*(1 - exp(-x/sqrt(20)))^2", "coordinates": {"x": "p"}})


def solve(count, **options):
    return gda.find_torus(MORSE.replace(scan=[[0.1, 2, count]]), **options)


def assert_right(tori):
    actions = tori.actions[:, 0]
    np.testing.assert_allclose(tori.energy, actions - actions**2 / 40, rtol=1e-9)


def local_cluster():
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_by_default_and_for_a_single_problem_no_cluster_starts(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert_right(solve(3))
    assert_right(gda.find_torus(MORSE.replace(actions=[[1]]), workers=4))
    with pytest.raises(gda.CaseError, match=r"pip install .spectral-gda\[cluster\]"):
        solve(2, workers=2)


@pytest.mark.parametrize(
    "given", [{"workers": 0}, {"workers": 1.5}, {"workers": True}, {"client": 3}, {"workers": 2, "client": "x"}]
)
def test_bad_options_are_refused(given):
    with pytest.raises(gda.CaseError, match=r"workers|client"):
        solve(2, **given)


def test_a_client_or_its_address_gives_the_very_same_answers_and_stays_open(client):
    here = solve(40)
    assert_right(here)
    for cluster in (client, client.scheduler.address):
        assert solve(40, client=cluster).identical(here)
    assert client.status == "running"


@pytest.mark.parametrize("repeats", [1, 20])
def test_the_order_of_the_list_and_equal_entries_do_not_matter(repeats):
    actions = np.linspace(0.1, 2, 40 // repeats).repeat(repeats)[:, None]
    assert_right(gda.find_torus(MORSE.replace(actions=np.random.default_rng(1).permutation(actions))))


def test_few_problems_are_in_flight(client, monkeypatch, ctrl_c):
    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *words, **options: sent.append(1) or submit(*words, **options))
    with pytest.raises(KeyboardInterrupt):
        solve(10_000, client=client, progress=ctrl_c(2))
    assert 0 < len(sent) < 50


@pytest.mark.parametrize("becomes", [None, SystemError])
def test_ctrl_c_stops_a_sweep_even_if_a_library_drops_it_or_raises_something_else(becomes, solver, path):
    def press_at_the_third(solution):
        if len(solver.solved) == 3:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if becomes:
                raise becomes
        return solution

    solver.after, previous = press_at_the_third, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gda.run(MORSE.replace(scan=[[0.1, 1, 5]], evolve=["H"]), path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert gda.open_result(path).stop_reason.values.tolist() == ["converged"] * 2 + ["interrupted"] * 3


def test_an_exception_costs_only_its_own_answer(client, solver):
    solver.errors = {0.5: ZeroDivisionError("division by zero")}
    for cluster in (None, client):
        with pytest.warns(gda.ConvergenceWarning, match="the solver raised ZeroDivisionError: division by zero"):
            scan = gda.run(MORSE.replace(actions=[[0.25], [0.5], [1]], evolve=["H"]), client=cluster)
        assert scan.stop_reason.values.tolist() == ["converged", "failed", "converged"]


def test_if_all_are_refused_the_furthest_says_why(client, solver):
    solver.errors = {action: gda.CaseError(f"not {action}") for action in range(1, 21)}
    with pytest.raises(gda.CaseError, match="not 20"):
        gda.run(MORSE.replace(scan=[[1, 20, 20]], evolve=["H"]), client=client)


def test_a_scheduler_that_goes_away_is_reported():
    with local_cluster() as cluster, pytest.raises(gda.CaseError, match="lost the connection"):
        solve(500, client=cluster.scheduler_address, progress=lambda _, fraction: fraction and cluster.close())


def test_a_worker_that_lacks_the_package_is_reported(client, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(gda.CaseError, match=r"No module.*worker needs spectral-gda"):
        patch.setattr(gda.Case, "__reduce_ex__", lambda *_: (__import__, ("spectral_gda_elsewhere",)))
        solve(3, client=client)
    assert_right(solve(3, client=client))


SCRIPT = """
import psutil, spectral_gda as gda

def kill_the_workers_once(_stage, fraction, killed=[]):
    if fraction > 0.2 and not killed:
        for child in psutil.Process().children():
            if "resource_tracker" not in " ".join(child.cmdline()):
                killed.append(child.kill())
        print(len(killed) > 0)

print("started")
tori = gda.find_torus(gda.load_case("quartic").replace(scan=[[0.1, 2, 60]]), workers=2, progress=kill_the_workers_once)
print(int((tori.stop_reason == "converged").sum()))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_workers_cost_no_answer_and_scripts_need_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    printed = subprocess.check_output(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True, timeout=300
    )
    assert printed.splitlines() == ["started", "True", "60"]
