"""The frame of the command line: arguments, tables, messages and exit statuses."""

import contextlib
import errno
import io
import math
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr

import spectral_gda as gda

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"^\| \[`([\w-]+)", MANUAL, re.MULTILINE)


def python(*words, **more):
    return subprocess.run(
        [sys.executable, *words], **{"stdout": subprocess.PIPE} | more, stderr=subprocess.PIPE, text=True
    )


def test_help_imports_no_solver_plots_or_cluster():
    done = python("-X", "importtime", "-m", "spectral_gda", "--help")
    assert done.returncode == 0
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


def test_the_commands_are_those_of_the_manual(cli):
    assert set(re.findall(r"^  (\w[\w-]*)  ", cli("--help").out, re.MULTILINE)) == set(COMMANDS)
    assert "run" in COMMANDS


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
    def load_case(source):
        warnings.warn("first\n  this", gda.ConvergenceWarning, stacklevel=1)
        error.add_note("saved so far")
        raise error

    monkeypatch.setattr(gda, "load_case", load_case)
    done = cli("torus", "quartic")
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
def awkward_tori(monkeypatch):
    """Make `find_torus` return a table with a vector, a negative zero, a NaN, an infinity and a broken line."""
    table = {
        "actions": (("torus", "dof"), [[2.0, -2.0], [10.0, 0.0]]),
        "energy": ("torus", [1 / 3, -0.0]),
        "residual": ("torus", [math.nan, math.inf]),
        "stop_reason": ("torus", ["converged", "no\ntorus"]),
        "stable": ("torus", [True, False]),
    }
    monkeypatch.setattr(gda, "find_torus", lambda *_, **__: xr.Dataset(table))


def test_table(cli, awkward_tori):
    assert cli("torus", "barbanis").out.splitlines() == [
        "actions             energy  energy_error  frequencies  residual  stop_reason",
        "2,-2     0.333333333333333             -            -         -  converged",
        "10,0                     0             -            -       inf  no torus",
    ]


def test_json_has_every_key_and_digit(cli, awkward_tori):
    first, second = cli("torus", "barbanis", "--json").rows
    assert first == {"actions": [2, -2], "energy": 1 / 3, "residual": None, "stop_reason": "converged", "stable": True}
    assert second["residual"] is None


def test_a_table_says_yes_for_true(cli):
    heading, ground = cli("levels", "barbanis", "--count", "1").out.splitlines()
    assert (heading.split()[-1], ground.split()[-1]) == ("converged", "yes")


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(cli, monkeypatch, terminal):
    torus = gda.find_torus("quartic")

    def find_torus(*_, progress, **__):
        progress("degree 6", 0.5)
        return torus

    # Rich would take the brackets in this name for markup.
    Path("[red] name.toml").write_text(gda.load_case("quartic").to_toml())
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(gda, "find_torus", find_torus)
    monkeypatch.setenv("TERM", "xterm")
    with contextlib.redirect_stderr(stream):
        assert cli("torus", "[red] name.toml").status == 0
    assert all(text in stream.getvalue() for text in ("[red] name", "50%")) if terminal else not stream.getvalue()


def test_cases_lists_prints_and_writes(cli):
    assert {"pullen-edmonds", "water"} <= {row["name"] for row in cli("cases", "--json").rows}
    text = cli("cases", "pendulum").out
    assert gda.load_case(text).coordinates[0].kind == "angle"
    assert cli("cases", "pendulum", "-o", "mine.toml").status == 0
    assert cli("cases", "quartic", "-o", "mine.toml").status == 2
    assert Path("mine.toml").read_text(encoding="utf-8") == text


# The options of the first releases. A new option must not take an abbreviation from any of them.
TORI = "actions frequencies energy scan set tolerance output json"
BATCH = "resume workers scheduler"
FIRST_OPTIONS = {
    "run": f"{TORI} {BATCH} until",
    "torus": f"{TORI} {BATCH}",
    "reflection": f"{TORI} {BATCH}",
    "normal-form": f"{TORI} order window",
    "orbits": f"{BATCH} set tolerance output json",
    "section": f"{BATCH} set tolerance energy surface count crossings limits points output json",
    "levels": "set tolerance count states below method order window output workers scheduler json",
    "resonances": "torus output json",
    "plot": "kind output torus plane times level width boundary magnify",
    "export": "output table torus",
    "cases": "output json",
}


@pytest.mark.parametrize("command", FIRST_OPTIONS)
def test_every_abbreviation_keeps_its_meaning(cli, command):
    """An option is named in the complaint that its value is missing, or that it takes none."""
    names = FIRST_OPTIONS[command].split()
    for name in names:
        for start in (name[:length] for length in range(1, len(name))):
            if sum(other.startswith(start) for other in names) == 1:
                assert f"--{name}: " in cli(command, f"--{start}" + "=1" * (name in ("json", "resume"))).err
