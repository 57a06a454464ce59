"""What `-o` writes for each suffix, and what is left after Ctrl-C."""

import csv
from functools import partial
from pathlib import Path

import pytest

import spectral_gda as gda

COMMANDS = {
    "run": ("quartic", "--tolerance", "1e-4"),
    "torus": ("quartic",),
    "section": ("barbanis", "--energy", "1", "--count", "1", "--crossings", "3", "--accuracy", "1e-2"),
    "normal-form": ("quartic", "--order", "4"),
    "levels": ("quartic", "--count", "2"),
    "reflection": ("eckart",),
    "transmission": ("barrier", "--energy", "1", "--method", "series", "--order", "4"),
}


def rows_in(name):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def files():
    return sorted(path.name for path in Path().iterdir())


def press_after(monkeypatch, function, stage, fraction):
    """Make Ctrl-C come once the public `function` has done this much of a stage."""

    def press(now, done):
        if stage in now and done >= fraction:
            raise KeyboardInterrupt

    solve = getattr(gda, function)
    monkeypatch.setattr(gda, function, lambda *given, **more: solve(*given, **more | {"progress": press}))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_suffix_chooses_a_table_or_a_result(cli, command):
    assert [cli(command, *COMMANDS[command], "-o", name).status for name in ("a.CSV", "a.dat")] == [0, 0]
    assert files() == ["a.CSV", "a.dat"]
    gda.export("a.dat", "b.csv")
    assert rows_in("a.CSV") == rows_in("b.csv") != []


@pytest.mark.parametrize("command", ["run", "torus", "levels"])
def test_the_suffix_chooses_a_plot(cli, command):
    assert cli(command, *COMMANDS[command], "-o", "a.png").status == 0
    assert files() == ["a.png"]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("name", ["a.jpg", "a.eps", "missing/a.csv"])
def test_a_name_that_cannot_be_honoured_is_refused_before_the_work(cli, monkeypatch, command, name):
    function = {"torus": "find_torus"}.get(command, command.replace("-", "_"))
    monkeypatch.setattr(gda, function, partial(pytest.fail, "the work began"))
    done = cli(command, *COMMANDS[command], "-o", name)
    assert (done.status, files()) == (2, [])
    assert name in done.err


def test_a_torus_that_has_no_plot_is_refused_before_the_work(cli):
    assert (cli("torus", "eckart", "-o", "a.png").status, files()) == (2, [])


@pytest.mark.parametrize("name", ["a.csv", "a.png"])
def test_a_case_is_not_written_as_a_table_or_a_plot(cli, name):
    assert (cli("cases", "quartic", "-o", name).status, files()) == (2, [])


@pytest.mark.parametrize("earlier", [False, True])
def test_ctrl_c_keeps_the_finished_rows_of_a_table(cli, monkeypatch, earlier):
    words = "torus", "quartic", "--set", "eps=0", "--actions", "1;2;3;4"
    if earlier:
        Path("a.csv").write_text("earlier")
    with monkeypatch.context() as patch:
        press_after(patch, "find_torus", "tori", 0.5)
        done = cli(*words, "-o", "a.csv")
    kept = "a.unfinished.csv" if earlier else "a.csv"
    assert done.status == 130
    assert f"The finished rows are in {kept}" in done.err
    assert not earlier or Path("a.csv").read_text() == "earlier"
    finished = [row for row in rows_in(kept) if row["stop_reason"] == "converged"]
    assert [float(row["energy"]) for row in finished] == pytest.approx([1, 2])  # a harmonic oscillator's
    assert [row["energy"] for row in cli(*words, "-o", "a.csv.nc", "--resume", "--json").rows] == pytest.approx(
        [1, 2, 3, 4]
    )


def test_a_plot_that_fails_loses_no_result(cli, monkeypatch):
    def refuse(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", refuse)
    done = cli("reflection", "eckart", "-o", "a.png")
    assert (done.status, files()) == (2, ["a.png.nc"])
    assert "a.png.nc" in done.err


def test_a_failed_run_leaves_an_earlier_table_alone(cli, solver):
    solver.errors = dict.fromkeys([1.0, 2.0], RuntimeError("broken"))
    Path("a.csv").write_text("earlier")
    assert cli("run", "quartic", "--actions", "1;2", "-o", "a.csv").status == 3
    assert (files(), Path("a.csv").read_text()) == (["a.csv", "a.unfinished.csv"], "earlier")


SECTION = "section", "barbanis", "--energy", "1", "--count", "4", "--crossings", "3", "--accuracy", "1e-2"


@pytest.mark.parametrize(("stage", "orbits", "classified"), [("crossings", 2, 0), ("orbits", 4, 2)])
def test_ctrl_c_keeps_the_orbits_of_a_section(cli, monkeypatch, stage, orbits, classified):
    assert cli(*SECTION, "-o", "whole.csv").status == 0
    press_after(monkeypatch, "section", stage, 0.5)
    assert cli(*SECTION, "-o", "a.csv").status == 130
    kept, whole = rows_in("a.csv"), rows_in("whole.csv")
    assert [row["q_x"] for row in kept] == [row["q_x"] for row in whole[: 3 * orbits]]
    assert sum(row["kind"] != "undecided" for row in kept) == 3 * classified


def test_a_section_that_was_cut_short_among_its_crossings_resumes(cli, monkeypatch):
    whole = cli(*SECTION, "--json").rows
    with monkeypatch.context() as patch:
        press_after(patch, "section", "crossings", 0.5)
        assert cli(*SECTION, "-o", "a.nc").status == 130
    assert cli(*SECTION, "--energy", "2", "-o", "a.nc", "--resume").status == 2
    assert cli(*SECTION, "-o", "a.nc", "--resume", "--json").rows == whole
    assert files() == ["a.nc"]


@pytest.mark.parametrize("name", ["a.csv", "a.png"])
def test_a_function_says_that_it_writes_netcdf_whatever_the_suffix(tmp_path, name, caplog):
    spectrum = gda.levels("quartic", output=tmp_path / name)
    assert f"{name} will be a netCDF file" in caplog.text
    assert gda.open_result(tmp_path / name).energy.values == pytest.approx(spectrum.energy.values)
