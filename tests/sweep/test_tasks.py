"""The map over tasks, here and on local clusters."""

import operator
import os
import subprocess
import sys
from contextlib import closing
from functools import partial

import pytest

import spectral_gda as gda
from spectral_gda._sweep import tasks
from spectral_gda._sweep.tasks import map_tasks

distributed = pytest.importorskip("distributed")

negate = partial(operator.mul, -1)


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


def test_by_default_and_for_a_single_task_no_cluster_starts(monkeypatch):
    monkeypatch.setattr(tasks, "find_spec", lambda _: None)
    assert list(map_tasks(negate, [1, 2, 3])) == [(0, -1), (1, -2), (2, -3)]
    assert list(map_tasks(negate, [1], workers=4)) == [(0, -1)]
    with pytest.raises(gda.CaseError, match=r"pip install .dask\[distributed\]"):
        list(map_tasks(negate, [1, 2], workers=2))


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1.5}, {"workers": True}, {"client": 3}, {"workers": 2, "client": "x"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(gda.CaseError, match=r"workers|client"):
        list(map_tasks(negate, [1], **options))


def test_a_client_or_its_address_gives_every_result_and_stays_open(client):
    for cluster in (client, client.scheduler.address):
        assert dict(map_tasks(negate, range(50), client=cluster)) == {index: -index for index in range(50)}
    assert client.status == "running"


def test_few_tasks_are_in_flight(client):
    class Items(list):
        taken = 0

        def __getitem__(self, index):
            self.taken += 1
            return index

    items = Items(range(10_000))
    with closing(map_tasks(negate, items, client=client)) as outcomes:
        next(outcomes)
    assert items.taken < 50


def test_a_tasks_exception_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        list(map_tasks(partial(operator.truediv, 1), [1, 0], client=client))


def test_a_scheduler_that_goes_away_is_reported():
    with local_cluster() as cluster, closing(map_tasks(negate, range(500), client=cluster.scheduler_address)) as done:
        next(done)
        cluster.close()
        with pytest.raises(gda.CaseError, match="lost the connection"):
            list(done)


SCRIPT = """
import os, pathlib, signal
from spectral_gda._sweep.tasks import map_tasks

def task(item):
    if item == 3 and not os.path.exists("killed once"):
        pathlib.Path("killed once").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if item == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return item * item

print("started")
print([outcome for _, outcome in sorted(map_tasks(task, range(8), workers=2, lost=lambda item: None))])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_workers_cost_only_a_task_that_kills_them_all_and_scripts_need_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    printed = subprocess.check_output(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True, timeout=120
    )
    assert printed.splitlines() == ["started", "[0, 1, 4, 9, 16, None, 36, 49]"]
