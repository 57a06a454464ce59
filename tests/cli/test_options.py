"""The options that choose a torus by frequency or energy."""

import json
import math
from pathlib import Path

import pytest

from spectral_gda._cli.frame import main


@pytest.fixture
def rows(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def of(*words):
        assert main([*words, "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return of


@pytest.mark.parametrize("command", ["torus", "run"])
@pytest.mark.parametrize(
    ("options", "actions"),
    [
        (["--energy", "2", "--actions", "free,1"], [[1, 1]]),
        (["--energy", "2,3.3", "--actions", "[free, 1]"], [[1, 1], [2, 1]]),
        (["--energy", "2", "--scan", "free;1,2,2"], [[1, 1], [0.6 / 1.3, 2]]),
    ],
)
def test_an_energy_beside_actions(rows, command, options, actions):
    harmonic = "hamiltonian = '1.3*(x^2 + px^2)/2 + 0.7*(y^2 + py^2)/2'\n[coordinates]\nx = 'px'\ny = 'py'\n"
    Path("harmonic.toml").write_text(harmonic)
    assert [row["actions"] for row in rows(command, "harmonic", *options)] == [pytest.approx(row) for row in actions]


def test_one_number_displaces_the_action_of_the_case(rows):
    found = rows("reflection", "eckart", "--energy", "2", "--energy", "atan2(1, 0) + 1")
    assert [row["actions"][0] for row in found] == pytest.approx([2, math.sqrt(math.pi + 2)])
    assert rows("torus", "eckart", "--frequencies", "-3")[0]["actions"] == pytest.approx([-3])


def test_too_many_numbers_get_advice_that_can_be_followed(rows, capsys):
    assert main(["torus", "barbanis", "--energy", "4"]) == 2
    advice = capsys.readouterr().err.split(" or ")[-1].split()
    assert rows("torus", "barbanis", "--energy", "4", *advice)[0]["energy"] == pytest.approx(4)
