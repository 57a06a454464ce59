"""The options that change a case: its tori, its parameters and its settings."""

import math
from pathlib import Path

import pytest

import spectral_gda as gda


@pytest.fixture
def rows(cli):
    def of(*words):
        done = cli(*words, "--json")
        assert done.status == 0
        return done.rows

    return of


@pytest.fixture
def case_of(cli):
    """The case that `run` saves for these options, or the message that refuses them."""
    Path("rotors.toml").write_text(
        'hamiltonian = "a*J^2 + b*K^2"\nparameters = {a = 2, b = 2}\ntorus.actions = [1, 1]\n[coordinates]\n'
        'u = {momentum = "J", kind = "angle"}\nv = {momentum = "K", kind = "angle"}\n'
    )
    return lambda *words: cli("run", "rotors", *words).err or gda.load_case(gda.open_result("rotors.nc").attrs["case"])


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


def test_too_many_numbers_get_advice_that_can_be_followed(rows, cli):
    done = cli("torus", "barbanis", "--energy", "4")
    assert done.status == 2
    advice = done.err.split(" or ")[-1].split()
    assert rows("torus", "barbanis", "--energy", "4", *advice)[0]["energy"] == pytest.approx(4)
