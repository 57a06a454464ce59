"""A quick slice of the sweep over random systems, and proof that its judges notice a wrong result."""

import json
from functools import cache

import numpy as np
import pytest

import spectral_gda as gda
from tests.flow.judging import references
from tests.flow.judging.angles import separate_models
from tests.flow.judging.judges import QUANTITIES, judge
from tests.flow.judging.plain_flow import PlainFlow, Survey
from tests.flow.judging.report import main
from tests.flow.judging.systems import FAMILY_NAMES, Draft, build
from tests.flow.judging.tori import confirmed_torus

# Seeds of every family that are quick to run and to judge.
SEEDS = [0, 2, 3, 5, 8, 9, 10, 13, 16, 17, 21, 23, 25, 26, 28, 30]
WELL, UNBOUND, RESONANT, COUPLED = 0, 9, 16, 21


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("references")


@cache
def result_of(seed):
    return gda.run(build(seed)[1])


def test_every_promise_holds_and_error_estimates_are_not_idle(folder):
    outcomes = [judge(seed, cache=folder) for seed in SEEDS]
    assert {it.seed: it.faults for it in outcomes if it.faults} == {}
    assert {it.family for it in outcomes if "H_k" in it.ratios} == set(FAMILY_NAMES)
    assert {quantity for it in outcomes for quantity in it.ratios} == set(QUANTITIES)
    ratios = [it.ratios["energy"] for it in outcomes if "energy" in it.ratios]
    assert len(ratios) >= len(SEEDS) - 2
    assert np.median(ratios) > 1 / 100


@pytest.mark.parametrize("seed", [324, 874])
def test_a_faint_slow_mode_does_not_spoil_the_frequencies(seed):
    draft, _, units = build(seed)
    result, exact = result_of(seed), confirmed_torus(draft)["frequencies"]
    errors = result.frequencies.values[-1] - exact * units.energy * units.lengths / units.action
    assert result.stop_reason == "converged"
    assert np.abs(errors * result.actions.values).max() < 100 * result.tolerance


def test_a_mode_set_does_not_take_turns_with_another():
    assert judge(552, find_torus=False).faults == []


def faults_after(spoil, seed, folder):
    outcome = judge(seed, cache=folder, find_torus=False, run=lambda _: spoil(result_of(seed).copy(deep=True)))
    return {fault.removesuffix(" errs beyond its bound") for fault in outcome.faults}


def twice_the_bound(result, name):
    tolerance, speed = result.tolerance.item(), np.abs(result.frequencies.values[-1])
    bounds = {
        "energy": result.energy_error.item(),
        "frequencies": 100 * tolerance / np.abs(result.actions.values),
        "S": 1000 * tolerance / speed.max(),
        "momentum": 1000 * tolerance / speed[0],
        "H_on_torus": 1000 * tolerance,
    }
    return 2 * bounds.get(name, tolerance)


@pytest.mark.parametrize(
    ("seed", "name", "place", "caught"),
    [
        (WELL, "energy", -1, {"energy"}),
        (WELL, "frequencies", -1, {"frequencies"}),
        (WELL, "H_im", (7, -1), {"H_k"}),
        (WELL, "S", 7, {"S"}),
        (WELL, "momentum", 7, {"momentum"}),
        (WELL, "H_on_torus", 7, {"H_on_torus"}),
        (UNBOUND, "energy", -1, {"energy"}),
        (UNBOUND, "frequencies", -1, {"frequencies"}),
        (UNBOUND, "H_re", (20, 30), {"H_k"}),
        (UNBOUND, "momentum", -1, {"momentum"}),
        (RESONANT, "H_re", (-1, 0), {"H_k", "resonant H_k", "orbit energy"}),
        (RESONANT, "S", 7, {"S"}),
    ],
)
def test_an_error_of_twice_the_bound_is_caught(folder, seed, name, place, caught):
    def spoil(result):
        result[name].values[place] += twice_the_bound(result, name)
        return result

    assert faults_after(spoil, seed, folder) == caught


def test_a_faint_mode_that_is_missing_is_caught(folder):
    def spoil(result):
        peaks = (result.amplitude.max("time") / result.tolerance).values
        return result.drop_isel(mode=np.where(peaks > 2, peaks, np.inf).argmin())

    assert faults_after(spoil, WELL, folder) == {"H_k"}


def test_momenta_off_the_invariant_torus_are_caught(folder):
    def spoil(result):
        result.momentum.values[-1] *= 1.001
        return result

    assert faults_after(spoil, COUPLED, folder) == {"momentum", "last torus"}


def test_the_plain_flow_gives_the_known_states_of_pullen_edmonds():
    draft = Draft("resonant", ["(p0**2 + q0**2 + p1**2 + q1**2)/2", "0.05*q0**2*q1**2"], ["oscillator"] * 2, [4.5, 4.5])
    (model,) = separate_models(draft, np.full(2, 2 * np.pi))
    flow = PlainFlow(model, Survey(model), 9, "unperturbed", None, with_s=False)
    ((grid, fields, _),) = flow.states([0.1], 1e-9, np.inf)
    modes = dict(zip(map(tuple, grid.k.T * flow.survey.multiples), fields[0], strict=True))
    known = {(0, 0): 9.8902417978, (-2, 2): 0.2049017210, (2, 0): 0.2830955715, (2, 2): 0.0377852079}
    assert {k: modes[k] for k in known} == pytest.approx(known, rel=0, abs=1e-9)


def test_the_cache_serves_other_round_times(tmp_path, monkeypatch):
    fewer = judge(WELL, cache=tmp_path, run=lambda _: result_of(WELL).isel(time=[0, -3]))
    monkeypatch.setattr(references, "PlainFlow", None)
    whole = judge(WELL, cache=tmp_path)
    assert (fewer.times_judged["H_k"], whole.times_judged["H_k"], whole.faults) == (2, whole.times, [])


def test_the_command_writes_a_line_for_each_system_of_a_family(tmp_path, capsys):
    output = tmp_path / "sweep.jsonl"
    assert main(["10", "--family", "one rotor", "--skip-find-torus", "--output", str(output)]) == 0
    (row,) = map(json.loads, output.read_text(encoding="utf-8").splitlines())
    assert (row["seed"], row["stop_reason"], set(row["ratios"])) == (3, "converged", {"energy", "frequencies", "H_k"})
    printed = capsys.readouterr().out
    assert main(["--totals", str(output)]) == 0
    assert printed.endswith(capsys.readouterr().out)
