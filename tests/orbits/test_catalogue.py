"""`orbits` and its command."""

import csv

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda
from tests.orbits import sweep

ISOCHRONE = {
    "hamiltonian": "pr^2/2 + L^2/(2*r^2) - 1/(1 + sqrt(1 + r^2))",
    "coordinates": {"r": {"momentum": "pr", "start": 1}, "phi": {"momentum": "L", "kind": "angle"}},
}


def stars(count):
    random = np.random.default_rng(count)
    return random.uniform([1.5, 0], [2.5, 6], (count, 2)), random.uniform([-0.2, 0.6], [0.2, 1], (count, 2))


def test_a_point_that_fails_costs_only_its_own_row():
    q, p = [[2, 0]] * 3 + [[np.nan, 0], [0, 0]], [[0.1, 1], [2, 1], [0.05, 1], [0, 1], [0, 1]]
    with pytest.warns(gda.ConvergenceWarning, match="2 of 5 orbits are undecided.*Orbit 3: Its r is missing"):
        table = gda.orbits(ISOCHRONE, q, p)
    assert table.kind.values.tolist() == ["regular", "escaping", "regular", "undecided", "undecided"]
    assert table.actions.values[[0, 2], 0] == pytest.approx([0.0532023552, 0.0359683421], abs=1e-9)
    assert np.isnan(table[["actions", "angles", "frequencies"]].isel(orbit=[1, 3, 4]).to_dataarray()).all()
    assert "not finite" in table.warning.values[4]


def test_a_catalogue_has_the_closed_forms_and_the_angles_of_action_angle():
    q, p = stars(40)
    table = gda.orbits(ISOCHRONE, q, p)
    energy = p[:, 0] ** 2 / 2 + p[:, 1] ** 2 / (2 * q[:, 0] ** 2) - 1 / (1 + np.hypot(1, q[:, 0]))
    assert table.energy.values == pytest.approx(energy, abs=1e-15)
    radial = (-2 * energy) ** -0.5 - (p[:, 1] + np.hypot(p[:, 1], 2)) / 2
    assert table.actions.values == pytest.approx(np.column_stack([radial, p[:, 1]]), abs=1e-9)
    assert table.frequencies.values[:, 0] == pytest.approx((-2 * energy) ** 1.5, abs=1e-9)
    assert table.angles.values[:4] == pytest.approx(gda.action_angle(ISOCHRONE, q[:4], p[:4])[1], abs=1e-7)


def test_an_island_has_its_own_actions_and_no_angles():
    table = gda.orbits("pendulum", [[0.0], [0.0]], [[1.0], [3.0]])
    assert table.resonance.values.tolist() == ["1", ""]
    assert np.isnan(table.angles.values[:, 0]).tolist() == [True, False]
    assert table.actions[0] == pytest.approx(gda.torus_through("pendulum", 0, 1).actions, abs=1e-9)


def test_a_circular_orbit_and_an_empty_catalogue(tmp_path):
    assert gda.orbits("galaxy", [[1, 0, 0]], [[0, 0, 1]]).actions.values[0] == pytest.approx([0, 0, 1], abs=1e-12)
    gda.orbits("galaxy", np.empty((0, 3)), np.empty((0, 3)), tmp_path / "none.nc")
    assert gda.open_result(tmp_path / "none.nc").sizes["orbit"] == 0


@pytest.mark.parametrize("seed", range(3, 27))
def test_no_kind_is_false(seed):
    outcome = sweep.judge(seed)
    assert not outcome.is_false
    assert outcome.kind != "undecided" or seed == 4


def test_an_interrupted_catalogue_resumes_only_for_its_own_points(tmp_path):
    (q, p), path, calls = stars(6), tmp_path / "stars.nc", []

    def stop(_stage, fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gda.orbits(ISOCHRONE, q, p, path, progress=stop)
    assert (gda.open_result(path).warning == "interrupted").sum() == 3
    with pytest.raises(gda.CaseError, match="other points"):
        gda.orbits(ISOCHRONE, q + 0.1, p, path, resume=True)
    table = gda.orbits(ISOCHRONE, q, p, path, resume=True, progress=lambda *report: calls.append(report))
    assert len(calls) == 3
    xr.testing.assert_equal(gda.open_result(path), table)
    assert table.actions.values == pytest.approx(gda.orbits(ISOCHRONE, q, p).actions.values, abs=1e-12)


def test_the_command_reads_a_table_and_writes_one(cli, tmp_path):
    points = tmp_path / "points.csv"
    points.write_text("name;p;q\nswings;1,0;0\nturns;3,0;0\n", encoding="utf-16")
    done = cli("orbits", "pendulum", points, "--json", "-o", "out.csv")
    assert (done.status, [row["kind"] for row in done.rows]) == (0, ["resonant", "regular"])
    with open("out.csv", encoding="utf-8") as file:
        assert [float(row["actions_q"]) for row in csv.DictReader(file)] == [row["actions"][0] for row in done.rows]
    assert "being read" in cli("orbits", "pendulum", points, "-o", points).err
    assert cli("orbits", "pendulum", points, "-o", "out.nc").status == 0
    assert cli("plot", "out.nc").status == cli("export", "out.nc", "-o", "plain.nc").status == 0
    assert xr.load_dataset("plain.nc").kind.values.tolist() == [1, 0]
