"""The sweep over many problems, here and on local clusters."""

import contextlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._results import options
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.queue import JobQueue
from spectral_gda._results.sweep import Results, Task, sweep

distributed = pytest.importorskip("distributed")


class Answers(Results):
    def __init__(self, count):
        self.done, self.values = np.zeros(count, bool), [None] * count

    def add(self, number, answer):
        self.values[number] = answer

    fail = add


def answers(solve, count, *, warm=False, **given):
    results = Answers(count)
    sweep(Task(solve, warm=warm), np.arange(count)[:, None], results, SweepOptions(**given))
    return results.values


def negate(point, _hint):
    return -point[0], None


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
    monkeypatch.setattr(options, "find_spec", lambda _: None)
    assert answers(negate, 3) == [0, -1, -2]
    assert answers(negate, 1, workers=4) == [0]
    with pytest.raises(gda.CaseError, match=r"pip install .dask\[distributed\]"):
        answers(negate, 2, workers=2)


@pytest.mark.parametrize(
    "given", [{"workers": 0}, {"workers": 1.5}, {"workers": True}, {"client": 3}, {"workers": 2, "client": "x"}]
)
def test_bad_options_are_refused(given):
    with pytest.raises(gda.CaseError, match=r"workers|client"):
        SweepOptions(**given)


def test_a_client_or_its_address_gives_every_answer_and_stays_open(client):
    for cluster in (client, client.scheduler.address):
        assert answers(negate, 50, client=cluster) == [-number for number in range(50)]
    assert client.status == "running"


def test_hints_do_not_depend_on_the_workers(client):
    def ancestors(point, hint):
        line = (*(hint or ()), int(point[0]))
        return line, line

    here = answers(ancestors, 56, warm=True)
    assert here[:7] == [(3, 2, 1, 0), (3, 2, 1), (3, 2), (3,), (3, 4), (3, 4, 5), (3, 4, 5, 6)]
    assert answers(ancestors, 56, warm=True, client=client) == here


def test_few_problems_are_in_flight(client, monkeypatch, ctrl_c):
    taken, take = [], JobQueue.take
    monkeypatch.setattr(JobQueue, "take", lambda self: taken.append(1) or take(self))
    with pytest.raises(KeyboardInterrupt):
        answers(negate, 10_000, client=client, progress=ctrl_c(0))
    assert 0 < len(taken) < 50


@pytest.mark.parametrize("becomes", [None, SystemError])
def test_ctrl_c_stops_a_sweep_even_if_a_library_drops_it_or_raises_something_else(becomes):
    def press_at_the_third(point, _hint):
        if point[0] == 2:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if becomes:
                raise becomes
        return point[0], None

    results, previous = Answers(5), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sweep(Task(press_at_the_third), np.arange(5)[:, None], results, SweepOptions())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert results.values == [0, 1, None, None, None]


def test_an_exception_costs_only_its_own_answer(client):
    def invert(point, _hint):
        return 1 / int(point[0]), None

    for cluster in (None, client):
        assert answers(invert, 3, client=cluster) == ["the solver raised ZeroDivisionError: division by zero", 1, 0.5]


def test_if_all_are_refused_the_furthest_says_why(client):
    def refuse(point, _hint):
        raise gda.CaseError(f"not {point[0]}")

    with pytest.raises(gda.CaseError, match="not 19"):
        answers(refuse, 20, warm=True, client=client)


def test_a_scheduler_that_goes_away_is_reported():
    with local_cluster() as cluster, pytest.raises(gda.CaseError, match="lost the connection"):
        answers(negate, 500, client=cluster.scheduler_address, progress=lambda *_: cluster.close())


class Stranger:
    """As a worker that lacks the package sees a task."""

    def __reduce__(self):
        return __import__, ("spectral_gda_elsewhere",)


def test_only_workers_need_the_package_and_one_that_lacks_it_is_reported(client):
    with pytest.raises(gda.CaseError, match=r"No module named.*Every worker needs spectral-gda"):
        answers(Stranger(), 3, client=client)
    assert answers(negate, 3, client=client) == [0, -1, -2]


SCRIPT = """
import os, pathlib, signal
import numpy as np
from spectral_gda._sweep.options import Options
from spectral_gda._sweep.sweep import Results, Task, sweep

def solve(point, _hint):
    if point == 3 and not os.path.exists("killed once"):
        pathlib.Path("killed once").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if point == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return int(point[0]) ** 2, None

class Answers(Results):
    done, values = np.zeros(8, bool), ["unsolved"] * 8

    def add(self, number, answer):
        self.values[number] = answer

    def fail(self, number, cause):
        self.values[number] = None if "died" in cause else cause

print("started")
sweep(Task(solve), np.arange(8)[:, None], Answers(), Options(workers=2))
print(Answers.values)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_workers_cost_only_a_task_that_kills_them_all_and_scripts_need_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    printed = subprocess.check_output(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True, timeout=120
    )
    assert printed.splitlines() == ["started", "[0, 1, 4, 9, 16, None, 36, 49]"]
