"""The answers of the sweep against closed forms, and proof that its judges notice a wrong torus."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import spectral_gda as gda
from tests.tori.judging import paul, trojans
from tests.tori.judging.families import FAMILIES, build, family_of
from tests.tori.judging.judges import QUANTITIES, case_of, judge
from tests.tori.judging.motion import Motion
from tests.tori.judging.orbits import planar_orbit
from tests.tori.judging.report import main
from tests.tori.judging.series import Series

POLAR, CYLINDRICAL, SPHERICAL, TROJAN, PENNING, OCTUPOLE, UNSTABLE = 30, 54, 25, 41, 50, 35, 22


@pytest.mark.parametrize("eccentricity", [0, 1e-3, 0.3, 0.95])
@pytest.mark.parametrize("radius", [0.2, 10])
@pytest.mark.parametrize(("name", "core"), [("kepler", 0), ("isochrone", 1)])
def test_quadrature_matches_closed_forms(name, core, radius, eccentricity):
    energy, (radial, total), frequencies = planar_orbit(name, radius, eccentricity)
    root = np.sqrt(total**2 + 4 * core)
    action = radial + (total + root) / 2
    assert energy == pytest.approx(-0.5 / action**2, rel=2e-15, abs=0)
    assert frequencies * action**3 == pytest.approx([1, (1 + total / root) / 2], rel=1e-7)


@pytest.mark.parametrize(
    ("actions", "energy", "frequencies"),
    [
        ([1e-3, 0], -1.4985268409738, [0.9967694662, -0.0806103666]),
        ([0, 1e-3], -1.4996034840667, [0.9966057882, -0.0792846662]),
    ],
)
def test_the_series_matches_known_trojans_of_jupiter(actions, energy, frequencies):
    answer = trojans.answer(9.537e-4, np.array(actions))
    assert answer.energy == pytest.approx(energy, abs=1e-13)
    assert answer.frequencies == pytest.approx(frequencies, abs=1e-10)


def test_a_trojan_at_a_resonance_is_undecided():
    mu = 0.013516  # where the frequencies are as 3 to 1
    assert trojans.answer(mu, trojans.actions_of(mu, 0.002, 1)) is None


def test_the_series_and_the_monodromy_matrix_agree_on_a_paul_trap():
    secular = np.arccos(paul.half_trace(0, 0.3)) / np.pi
    assert secular == pytest.approx(0.2160591349, abs=1e-10)
    motion = Motion("p^2/2 + T - 0.3*cos(2*t)*x^2 - 0.1*x", {"x": "p", "t": "T"})

    def guess(angles):
        slow, ripple = 1 + np.cos(angles[0]), 1 - 0.15 * np.cos(angles[1])
        return np.array([slow * ripple, 0.3 * slow * np.sin(angles[1]) - 0.2 * np.sin(angles[0]) * ripple])

    series = Series(motion, (8, 16), guess, [0.2], drive=2.0)
    assert series.solve(np.ones(1))
    answer = series.answer(np.ones(1), 30.0)
    assert abs(answer.energy - secular - paul.stray_energy(0, 0.3, 0.1)) < answer.energy_error + 1e-13 < 1e-11


def test_every_family_makes_cases_that_load():
    seeds = {family_of(seed): seed for seed in range(14, 27)}
    assert set(seeds) == set(FAMILIES)
    for problem in map(build, seeds.values()):
        assert len(case_of(problem).coordinates) == len(problem.actions) == len(problem.sizes) / 2


@pytest.mark.parametrize("seed", [POLAR, CYLINDRICAL, SPHERICAL, TROJAN, PENNING, OCTUPOLE])
def test_a_right_torus_passes(seed):
    outcome = judge(seed)
    assert (outcome.has_torus, outcome.status, set(outcome.ratios)) == (True, "solved", set(QUANTITIES))


def test_an_eccentric_planar_orbit_is_followed_past_a_resonance_that_h_does_not_excite():
    """In the isochrone's core the radial frequency is nearly twice the vertical one."""
    assert judge(144).status == "solved"


@cache
def torus_of(seed):
    return gda.find_torus(case_of(build(seed)))


class Moved:
    """A torus whose points are changed."""

    def __init__(self, torus, change):
        self.torus, self.change = torus, change

    def __getattr__(self, name):
        return getattr(self.torus, name)

    def point(self, angles):
        return self.change(*self.torus.point(angles))


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda it: replace(it, energy=it.energy + 2 * it.energy_error + 1e-13), "energy"),
        (lambda it: replace(it, frequencies=it.frequencies * [1, 1 + 3e-6]), "frequencies"),
        (lambda it: replace(it, actions=it.actions * (1 + 3e-6)), "actions"),
        (lambda it: Moved(it, lambda q, p: (q, p * 1.001)), "level"),
        (lambda it: Moved(it, lambda q, p: (q + [0, 1e-3] * np.sin(q), p)), "trajectory"),
        (lambda it: Moved(it, lambda q, p: (-q, -p)), "out of its range"),
        (lambda it: Moved(it, lambda q, p: (q * np.nan, p)), "trajectory"),
    ],
)
@pytest.mark.parametrize("seed", [POLAR, TROJAN])
@pytest.mark.filterwarnings("ignore:dop853")
def test_a_spoilt_torus_is_false(seed, spoil, fault):
    outcome = judge(seed, lambda _: spoil(torus_of(seed)))
    assert outcome.status == "false"
    assert fault in "; ".join(outcome.faults)


def test_any_torus_is_false_where_there_is_none():
    assert judge(UNSTABLE).status == "refused"
    assert judge(UNSTABLE, lambda _: torus_of(TROJAN)).faults == ["there is no torus"]


def test_the_totals_count_misses_and_false_tori(tmp_path, capsys):
    path = tmp_path / "sweep.jsonl"
    assert main(["--seeds", str(POLAR), str(PENNING), str(UNSTABLE), "--output", str(path)]) == 0
    assert "solved 2 of 2 that have a torus (100.0%)" in capsys.readouterr().out
    rows = [json.loads(row) for row in path.read_text().splitlines()]
    rows[0]["status"] = "false"
    path.write_text("\n".join(map(json.dumps, rows)))
    assert main(["--totals", str(path)]) == 1
    assert f"(50.0%); missed: [{POLAR}]\nfalse tori: 1" in capsys.readouterr().out
