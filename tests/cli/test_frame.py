"""The frame of the command line: arguments, tables, messages and exit statuses."""

import errno
import io
import json
import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._cli import cases, options
from spectral_gda._cli.frame import COMMANDS
from spectral_gda._cli.progress import progress_bar
from spectral_gda._cli.table import print_rows


def python(*words, **more):
    return subprocess.run(
        [sys.executable, *words], **{"stdout": subprocess.PIPE} | more, stderr=subprocess.PIPE, text=True
    )


def test_help_imports_no_solver_plots_or_cluster():
    done = python("-X", "importtime", "-m", "spectral_gda", "--help")
    assert done.returncode == 0
    assert all(name in done.stdout for name in COMMANDS)
    assert not {"dask", "matplotlib", "numba", "rich"} & set(done.stderr.split())


@pytest.mark.parametrize("order", ["spectral_gda, xarray", "xarray, spectral_gda"])
def test_the_accessor_is_there_in_either_order_of_import(order):
    assert python("-c", f"import {order}; xarray.Dataset.gda").stderr == ""


def test_the_accessor_is_there_when_another_finder_supplies_xarray():
    """Editable installs, frozen programs and test runners all put a finder of their own first."""
    script = """
import sys
from importlib.machinery import PathFinder

class Finder:
    def find_spec(self, name, path, target=None):
        return PathFinder.find_spec(name, folders) if name == "xarray" else None

folders, find_spec = list(sys.path), PathFinder.find_spec
PathFinder.find_spec = lambda name, path=None, target=None: (
    None if name == "xarray" and path is None else find_spec(name, path, target)
)
sys.meta_path.append(Finder())
import spectral_gda, xarray
print(hasattr(xarray.Dataset, "gda"), any("spectral_gda" in type(finder).__module__ for finder in sys.meta_path))
"""
    assert python("-c", script).stdout == "True False\n"


@pytest.mark.parametrize("name", gda.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(gda, name).__doc__


def test_nothing_else_is_public():
    assert [name for name in dir(gda) if not name.startswith("_")] == sorted(gda.__all__)
    assert not hasattr(gda, "level")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(cli, command):
    done = cli(command, "--help")
    assert (done.status, done.out.split()[:3]) == (0, ["usage:", "spectral-gda", command])


def test_version(cli):
    assert cli("--version").out == f"spectral-gda {gda.__version__}\n"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ([], "commands:"),
        (["level"], "Did you mean 'levels'?"),
        (["--json", "cases"], "must come first"),
        (["cases", "--jsno"], "Did you mean --json?"),
        (["cases", "quartik"], "Did you mean 'quartic'?"),
    ],
)
def test_bad_usage(cli, words, advice):
    done = cli(*words)
    assert (done.status, done.out) == (2, "")
    assert advice in done.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (gda.CaseError("bad"), 2, "error: bad"),
        (gda.NoTorusError("none"), 3, "error: none"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(errno.ENOSPC, "No space left on device", "a.nc"), 2, "error: a.nc: No space left on device"),
        (MemoryError(), 3, "error: out of memory"),
    ],
)
def test_errors_become_one_line_and_a_status(cli, monkeypatch, error, status, message):
    def execute(arguments):
        warnings.warn("first\n  this", gda.ConvergenceWarning, stacklevel=1)
        error.add_note("saved so far")
        raise error

    monkeypatch.setattr(cases, "execute", execute)
    done = cli("cases")
    warning, last, note = done.err.splitlines()
    assert (done.status, warning, note) == (status, "warning: first this", "saved so far")
    assert last.startswith(message)


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "spectral_gda", "cases", "water", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.fixture
def case_of(cli, monkeypatch):
    """The case that a command would get from these arguments, or the message that refuses them."""
    found = []
    monkeypatch.setattr(cases, "configure", options.add_case)
    monkeypatch.setattr(cases, "execute", lambda arguments: found.append(options.case_from(arguments)) or 0)
    return lambda *words: cli("cases", "two-waves", *words).err or found.pop()


@pytest.mark.parametrize(
    ("words", "actions"),
    [
        (["--actions", "-1e-3,-2"], [-1e-3, -2]),
        (["--actions", "-pi, 1/4"], [-math.pi, 0.25]),
        (["--actions", "1,2", "--actions", "-.5,4"], [[1, 2], [-0.5, 4]]),
        (["--actions=1,2; 3,4;"], [[1, 2], [3, 4]]),
        (["--actions", "[[1, 2], [3, 4]]"], [[1, 2], [3, 4]]),
    ],
)
def test_actions(case_of, words, actions):
    assert case_of(*words).actions.tolist() == actions


def test_settings(case_of):
    case = case_of("--set", "a=1,b=3", "--set", "b = -a/2", "--until", "inf", "--tolerance", "1e-6")
    assert (case.parameters, case.flow.until, case.flow.tolerance) == ({"a": 1, "b": -0.5}, math.inf, 1e-6)
    assert "no parameter 'c'" in case_of("--set", "c=1")
    assert "NAME=VALUE" in case_of("--set", "a")
    assert "with a point" in case_of("--set", "a=0,5")
    assert "must have 2 numbers" in case_of("--actions", "")
    assert "until cannot be negative" in case_of("--until", "-1e-3")


ROWS = [
    {"mode": "2,-2", "k": np.array([2, -2]), "energy": np.float64(1 / 3), "rate": math.nan, "ok": np.True_},
    {"mode": "10,0", "k": (10, 0), "energy": -0.0, "rate": math.inf, "ok": False},
]


def test_table(capsys):
    print_rows(ROWS, as_json=False, formats={"energy": ".10f"})
    assert capsys.readouterr().out.splitlines() == [
        "mode  k           energy  rate   ok",
        "2,-2  2,-2  0.3333333333     -  yes",
        "10,0  10,0  0.0000000000   inf   no",
    ]


def test_json_has_every_key_and_digit(capsys):
    print_rows(ROWS, as_json=True, columns=["mode"])
    first, second = map(json.loads, capsys.readouterr().out.splitlines())
    assert first == {"mode": "2,-2", "k": [2, -2], "energy": 1 / 3, "rate": None, "ok": True}
    assert second["rate"] is None


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[/odd] name") as report:
        report("degree 6", 0.5)
    assert all(text in stream.getvalue() for text in ("[/odd] name", "50%")) if terminal else not stream.getvalue()


def test_cases_lists_prints_and_writes(cli):
    assert {"pullen-edmonds", "water"} <= {row["name"] for row in cli("cases", "--json").rows}
    text = cli("cases", "pendulum").out
    assert gda.load_case(text).coordinates[0].kind == "angle"
    assert cli("cases", "pendulum", "-o", "mine.toml").status == 0
    assert cli("cases", "quartic", "-o", "mine.toml").status == 2
    assert Path("mine.toml").read_text(encoding="utf-8") == text
