"""Loading, changing and writing cases."""

import copy
import math
import pickle
import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spectral_gda as gda

BUILT_IN = sorted(path.stem for path in (Path(__file__).parents[2] / "cases").glob("*.toml"))
BASE = {
    "hamiltonian": "(p^2 + x^2)/2 + L^2/2 + eps*x^2*cos(2*pi*phi/length)",
    "parameters": {"eps": "half^2", "half": 0.5, "length": 3},
    "coordinates": {
        "x": {"momentum": "p", "start": ["half", 1]},
        "phi": {"momentum": "L", "kind": "angle", "period": "length"},
    },
    "torus": {"actions": [0, "-pi"]},
}


def content(case):
    """All that a case shows of itself, in a form that can be compared."""
    names = ("title", "coordinates", "parameters", "hbar", "units", "scan", "flow")
    arrays = {name: np.asarray(getattr(case, name)).tolist() for name in ("actions", "frequencies", "energy")}
    return {name: getattr(case, name) for name in names} | arrays | {"text": case.to_toml()}


def test_a_dict_loads():
    case = gda.load_case(BASE)
    assert case.parameters == {"eps": 0.25, "half": 0.5, "length": 3.0}
    x, phi = case.coordinates
    assert (x.kind, x.start, phi.kind, phi.period) == ("oscillator", (0.5, 1.0), "angle", 3.0)
    assert case.actions.tolist() == [0.0, -math.pi]
    assert gda.load_case(case) is case
    assert gda.load_case(BASE | {"torus": None}).actions is None


def test_a_case_keeps_nothing_of_the_callers_dict():
    source = copy.deepcopy(BASE)
    case = gda.load_case(source)
    source["coordinates"]["x"]["start"][0] = source["parameters"]["half"] = 9
    assert content(case.replace(parameters={})) == content(gda.load_case(BASE))


@pytest.mark.parametrize("name", BUILT_IN)
def test_builtin_cases_survive_text_and_pickle(name):
    case = gda.load_case(name)
    assert (case.name, case.actions.shape, case.flow.until) == (name, (len(case.coordinates),), None)
    assert content(gda.load_case(tomllib.loads(case.to_toml()))) == content(case)
    assert content(pickle.loads(pickle.dumps(case))) == content(case)


@pytest.mark.parametrize(
    "changes",
    [
        {"title": 'a "b" \\ \n\t\x7f\0 ω 𝑥', "hbar": 1 / 3},
        {"actions": np.random.default_rng(0).random((40, 2)) * 1e-20},
        {"scan": [[0.1, 0.7, 4], [-1, 1, 3]], "until": math.inf, "scheme": "first-order"},
        {"times": np.linspace(0, 1, 7), "degree": np.int64(5), "evolve": "h", "finite_difference": {"radius": 11}},
    ],
)
def test_text_round_trips_to_the_last_bit(changes):
    case = gda.load_case(BASE).replace(**changes)
    assert content(gda.load_case(case.to_toml())) == content(case)
    assert tomllib.loads(case.to_toml())["hamiltonian"] == BASE["hamiltonian"]


def test_new_parameters_reach_all_that_depends_on_them():
    case = gda.load_case(BASE)
    changed = case.replace(parameters={"half": np.float32(2), "length": "2*half"})
    assert changed.parameters == {"eps": 4.0, "half": 2.0, "length": 4.0}
    assert (changed.coordinates[0].start[0], changed.coordinates[1].period) == (2.0, 4.0)
    assert case.parameters["eps"] == 0.25


def test_new_parameters_reach_the_hamiltonian():
    source = {"hamiltonian": "(p^2 + k*x^2)/2", "parameters": {"k": "w^2", "w": 1}, "coordinates": {"x": "p"}}
    changed = gda.load_case(source).replace(parameters={"w": 3}, actions=2)
    assert gda.find_torus(changed).energy == pytest.approx(3 * 2)


def test_a_parameter_in_use_may_share_the_name_of_a_key():
    case = gda.load_case(BASE | {"parameters": BASE["parameters"] | {"eps": "2*degree", "degree": 3}})
    assert case.parameters["eps"] == 6
    assert gda.load_case(case.replace(parameters={"half": 1}).to_toml()).parameters["degree"] == 3


def test_actions_and_scan_displace_each_other():
    scan = gda.load_case(BASE).replace(scan=[[1, 2, 2], [0, 1, 3]])
    assert scan.actions.tolist() == [[1, 0], [1, 0.5], [1, 1], [2, 0], [2, 0.5], [2, 1]]
    assert scan.replace(scan=[[1, 1, 1], [2, 2, 1]]).actions.tolist() == [[1, 2]]
    one = scan.replace(actions=(1, 2))
    assert (one.scan, one.replace(scan=None).actions.tolist()) == (None, [1, 2])


@pytest.mark.parametrize(
    ("actions", "shape"),
    [(2, (1,)), (np.array(2.0), (1,)), ("4/2", (1,)), ([[2]], (1, 1)), ([np.array([2]), (3,)], (2, 1))],
)
def test_forms_of_one_action(actions, shape):
    found = gda.load_case("quartic").replace(actions=actions).actions
    assert (found.shape, found.dtype, found.flat[0]) == (shape, float, 2)


def test_times():
    case = gda.load_case(BASE).replace(times=[2, 0, 1, 1])
    assert case.flow.times == (0, 1, 2)
    assert case.replace(until=1.5).flow.times == (0, 1)
    assert case.replace(times=None).flow.times is None
    endless = case.replace(times=[1, math.inf]).flow
    assert (endless.times, endless.until) == ((1,), math.inf)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hamiltonain": "x"}, "Did you mean 'hamiltonian'?"),
        ({"Hamiltonian": "x"}, "given twice"),
        ({"hamiltonian": None}, "no hamiltonian"),
        ({"hamiltonian": 3}, "must be text"),
        ({"unperturbed": "z"}, "unperturbed: unknown name 'z'"),
        ({"actions": [1, 1]}, "belongs under [torus]"),
        ({"parameters": BASE["parameters"] | {"hbar": 0.5}}, "It belongs at the top"),
        ({"hbar": 0}, "hbar must be positive"),
        ({"parameters": {"a": "b", "b": "2*a"}}, "circle"),
        ({"parameters": {"pi": 3}}, "'pi' cannot name a parameter"),
        ({"parameters": BASE["parameters"] | {"x": 1}}, "'x' is used twice"),
        ({"parameters": {"a": math.nan}}, "parameter a must be a finite number"),
        ({"parameters": {"a": True}}, "parameter a must be a number"),
        ({"coordinates": {"x²": "p"}}, "cannot name a coordinate"),
        ({"coordinates": {"x": "p", "y": "p"}}, "'p' is used twice"),
        ({"coordinates": {"x": {}}}, "no momentum"),
        ({"coordinates": {"x": {"momentum": "p", "kind": "angel"}}}, "Did you mean 'angle'?"),
        ({"coordinates": {"x": {"momentum": "p", "period": 1}}}, 'period belongs to kind = "angle"'),
        ({"coordinates": {f"x{n}": f"p{n}" for n in range(101)}}, "101 degrees of freedom"),
        ({"torus": {"actions": [1]}}, "actions must have 2 numbers"),
        ({"torus": {"actions": [[1, 1], [-1, 1]]}}, "oscillator x cannot be negative"),
        ({"torus": {"actions": [1, 1], "scan": [[0, 1, 2]] * 2}}, "not both"),
        ({"torus": {"scan": [[0, 1, 2.5]] * 2}}, "whole number"),
        ({"torus": {"scan": [[0, 1, 10**5]] * 2}}, "10,000,000,000 tori"),
        ({"flow": {"tolerence": 1}}, "Did you mean 'tolerance'?"),
        ({"flow": {"times": [-1]}}, "times cannot be negative"),
        ({"flow": {"times": [2], "until": 1}}, "past until"),
        ({"flow": {"generator": "uniform", "evolve": ["H", "S"]}}, "cannot evolve S"),
        ({"flow": {"generator": "uniform", "scheme": "first-order"}}, 'needs scheme = "spectral"'),
        ({"flow": {"finite_difference": {"step": 0}}}, "finite_difference.step must be positive"),
    ],
)
def test_refusals_name_the_cause(changes, cause):
    with pytest.raises(gda.CaseError, match=re.escape(cause)):
        gda.load_case(BASE | changes)


def test_an_endless_range_is_refused_before_it_is_listed():
    with pytest.raises(gda.CaseError, match="100,000 times"):
        gda.load_case(BASE).replace(times=range(10**12))


def test_replace_refuses_what_the_case_lacks():
    case = gda.load_case(BASE)
    with pytest.raises(gda.CaseError, match=r"no parameter 'esp'\. Did you mean 'eps'"):
        case.replace(parameters={"esp": 1})
    with pytest.raises(gda.CaseError, match="Did you mean 'until'"):
        case.replace(untill=1)


def test_finding_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quartic").mkdir()
    Path("mine.toml").write_text(gda.load_case(BASE).to_toml())
    assert gda.load_case(Path("quartic")).title == "Quartic oscillator"
    assert gda.load_case("mine").name == gda.load_case(tmp_path / "mine.toml").name == "mine"
    for typed, meant in [("pullen_edmunds", "pullen-edmonds"), ("mien.toml", "mine.toml")]:
        with pytest.raises(gda.CaseError, match=f"Did you mean '{meant}'"):
            gda.load_case(typed)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


def test_any_value_anywhere_loads_or_raises_a_case_error():
    flow = {"until": 2, "times": [1], "evolve": ["H"], "degree": 4, "finite_difference": {"points": 9}}
    water = tomllib.loads(gda.load_case("water").to_toml())
    junk = [None, True, -1, 0, 2.5, 1j, 10**5000, 1e308, math.nan, math.inf, "", "x", "\0", b"a", [], [[]], [1, [2]]]
    junk += [{}, {1: 2}, {"a"}, object(), np.zeros((2, 2, 2)), np.array("a"), np.ndarray, Path("none"), range(2)]
    rng, loaded = random.Random(3), 0
    for _ in range(3000):
        source = copy.deepcopy(
            rng.choice([BASE | {"flow": flow}, BASE | {"torus": {"scan": [[0, 1, 2], [0, 1, 2]]}}, water])
        )
        node, key = rng.choice(list(places(source)))
        node[key] = rng.choice(junk)
        try:
            case = gda.load_case(source)
        except gda.CaseError:
            continue
        assert content(gda.load_case(case.to_toml())) == content(case)
        loaded += 1
    assert loaded > 100
