"""`spectral-gda run`."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import spectral_gda as gda

QUARTIC = ("run", "quartic", "--actions", "0.5", "--tolerance", "1e-6")


def test_the_summary_and_the_default_file(cli):
    done = cli("run", "pullen-edmonds", "--tolerance", "1e-5")
    assert (done.status, done.err) == (0, "")
    heading, row, _, _, _, largest, *_ = done.out.splitlines()
    summary = dict(zip(heading.split(), row.split(), strict=True))
    assert float(summary["energy"]) == pytest.approx(9.83808017, abs=1e-5)
    assert summary["stop_reason"] == gda.open_result("pullen-edmonds.nc").stop_reason == "converged"
    assert largest.split()[0] == "2,-2"
    assert float(largest.split()[1]) == pytest.approx(0.18230161, abs=2e-5)


def test_json_has_one_line_with_the_results_names(cli):
    (row,) = cli(*QUARTIC, "--json", "-o", "out.nc").rows
    last = gda.open_result("out.nc").isel(time=-1)
    assert last.amplitude.sel(mode=row.pop("mode")).values.tolist() == row.pop("amplitude")
    assert {"actions", "energy", "energy_error", "frequencies", "stop_reason"} <= row.keys()
    assert row == {name: last[name].values.tolist() for name in row}


def test_a_list_has_a_row_for_each_torus(cli):
    words = (*QUARTIC, "--actions", "1", "--until", "0.1")
    rows = cli(*words, "--json").rows
    assert [(row["torus"], row["actions"], row["stop_time"]) for row in rows] == [(0, [0.5], 0.1), (1, [1], 0.1)]
    assert len(cli(*words, "--resume").out.splitlines()) == 3


def test_a_result_that_falls_short_has_status_0_and_a_warning(cli):
    done = cli("run", "pendulum", "--actions", "1", "--json")
    assert done.status == 0
    assert done.err.startswith("warning:")
    assert done.rows[0]["stop_reason"] == "optimum"


@pytest.mark.parametrize("actions", ["1", "1;0.5"])
def test_status_3_when_every_torus_fails(cli, monkeypatch, actions):
    """A real result is marked as failed, since a case on which the solver fails today may be solved tomorrow."""
    result = gda.run(gda.load_case("quartic").replace(actions=1 if actions == "1" else [[1], [0.5]], until=0.1))
    result["stop_reason"] = result["stop_reason"].copy(data=np.full(result["stop_reason"].shape, "failed"))
    result["energy"] = result["energy"] * np.nan
    monkeypatch.setattr(gda, "run", lambda *_, **__: result)
    done = cli("run", "quartic", "--actions", actions, "--json")
    assert done.status == 3
    assert {(row["energy"], row["stop_reason"]) for row in done.rows} == {(None, "failed")}


@pytest.mark.parametrize("actions", ["1", "[[1], [2]]"])
def test_a_saddle_is_bad_input_and_leaves_no_file(cli, actions):
    Path("saddle.toml").write_text(
        f'hamiltonian = "p^2 - x^2"\ncoordinates.x.momentum = "p"\ntorus.actions = {actions}'
    )
    done = cli("run", "saddle.toml")
    assert (done.status, done.out) == (2, "")
    assert "saddle" in done.err
    assert os.listdir() == ["saddle.toml"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals to a process group")
@pytest.mark.parametrize("workers", [(), ("--workers", "2")])
def test_ctrl_c_gives_130_and_a_readable_file(tmp_path, workers):
    if workers:
        pytest.importorskip("distributed")
    long = gda.load_case("quartic").replace(scan=[[0.5, 1, 5000]], tolerance=1e-5)
    (tmp_path / "long.toml").write_text(long.to_toml())
    # A shell starts background jobs with the signal ignored, and the tests may be one.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "import runpy; runpy.run_module('spectral_gda', run_name='__main__')"
    command = [sys.executable, "-c", script, "run", "long.toml", *workers]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while not (tmp_path / "long.nc").exists() and process.poll() is None:
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "long.nc" in err
    assert len(err.splitlines()) <= 2
    assert set(gda.open_result(tmp_path / "long.nc").stop_reason.values) == {"converged", "interrupted"}


def test_the_summary_says_what_converged_means_in_the_first_order_scheme(cli, tmp_path):
    (tmp_path / "first.toml").write_text(gda.load_case("quartic").replace(scheme="first-order").to_toml())
    assert "not that the tolerance is met" in cli("run", "first.toml").out
    done = cli("run", "first.toml", "--json")
    assert (done.rows[0]["stop_reason"], "second-order shift" in done.err) == ("converged", True)
