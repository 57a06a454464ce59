"""The kinds, actions and errors that `orbits` reads off trajectories, on ordinary and on awkward orbits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import spectral_gda as gda
from tests.orbits import integrable_sweep, star_sweep
from tests.orbits.judging.galaxies import case_of
from tests.orbits.judging.integrable import central
from tests.orbits.sweep import HENON_HEILES, on_section

GALAXY = gda.load_case(case_of("nfw"))
# R, z, pR, pz and L; then J_R, J_z and their frequencies, by Fourier sums over a long symplectic integration.
STARS = np.array(
    [
        [8.66414, 0.06489, 59.1562, -23.2744, 1773.1809, 58.5318, 4.7910, 38.824347, 62.054165],
        [7.5124683, -0.4400822, 35.5997647, 27.9953998, 1700.1939478, 14.0265, 13.6852, 41.791059, 57.477427],
        [9.5807317, 0.1776395, 5.3845625, 10.2386749, 1834.2086407, 37.0527, 1.8392, 38.166465, 66.844083],
        [9.6286434, 4.8965226, 107.2965024, -45.1918714, 630.9853244, 396.4998, 503.8069, 39.735519, 28.634975],
        [10.5260997, 3.3803444, -37.9551538, 64.4487046, -978.3148815, 300.0163, 283.8535, 40.821843, 32.519594],
    ]
)


def row_of(case, q, p, **keywords):
    return gda.orbits(case, [q], [p], **keywords).isel(orbit=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("accuracy", [None, 1e-3])
def test_ordinary_stars_are_regular(accuracy):
    table = gda.orbits(GALAXY, np.column_stack([STARS[:, :2], np.zeros(5)]), STARS[:, 2:5], accuracy=accuracy)
    actions, totals = table.actions.values[:, :2], STARS[:, 5:7].sum(axis=1, keepdims=True)
    assert (table.kind == "regular").all()
    assert (
        np.abs(actions - STARS[:, 5:7]) < table.actions_error.values[:, :2] + 1e-4 + 1e-6 * totals
    ).all()  # the answers' own errors
    assert (table.actions_error.values < (accuracy or 1e-4) * totals).all()
    assert table.frequencies.values[:, :2] == pytest.approx(STARS[:, 7:], abs=1e-3 if accuracy else 2e-6)
    assert (table.actions_error.sel(dof="phi") == 0).all()


@pytest.mark.parametrize("seed", range(2002, 2008))
def test_a_seeded_star_has_its_kind_and_its_actions_within_their_errors(seed):
    outcome = star_sweep.judge(seed)
    assert outcome.kind == star_sweep.KINDS[outcome.truth]
    assert outcome.truth != "regular" or (outcome.is_within and outcome.estimate < 1e-4)


@pytest.mark.parametrize("seed", [seed for seed in range(2002, 2023) if seed % 7 not in (2, 3)])
def test_a_seeded_integrable_orbit_has_its_kind_and_its_actions(seed):
    outcome = integrable_sweep.judge(seed)
    assert outcome.kind != "undecided" and not outcome.is_false
    assert outcome.error < 1e-6


@pytest.mark.parametrize("e", [0, 1e-9, 1e-7, 0.5, 0.98, 0.99, 0.995, 0.9999])
def test_a_kepler_orbit_is_regular_however_eccentric(e):
    known = central("plane", 0, 0.5, 0)
    row = row_of(known.case, [1 + e, 0], [0, np.sqrt(1 - e * e)])
    assert (row.kind, row.warning) == ("regular", "")
    assert row.actions[0] == pytest.approx(e * e / (1 + np.sqrt(1 - e * e)), rel=1e-7, abs=1e-22)
    assert (np.abs(row.frequencies - 1) <= row.frequencies_error + 1e-15 / (1 - e)).all()


@pytest.mark.parametrize(
    ("frame", "core", "e", "inclination"),
    [
        ("sphere", 0, 0.3, 0.6),  # closed, so that no trajectory fills its torus
        ("cylinder", 0, 0.6, 0.4),
        ("cylinder", 0.1, 0.95, 0.8),
        ("cylinder", 1.4, 0.2, 1.8),  # nearly polar, so that z shakes R more than R oscillates
        ("cylinder", 0.2, 0.05, 1.4),
    ],
)
def test_an_inclined_orbit_has_the_usual_actions(frame, core, e, inclination):
    known = central(frame, core, e, inclination)
    row = row_of(known.case, known.q, known.p)
    errors = np.abs(row.actions.values[:2] - known.actions)
    assert row.kind == "regular"
    assert (errors < np.minimum(1e-6, 2 * row.actions_error.values[:2] + 1e-12)).all()


@pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")
@pytest.mark.parametrize(("speed", "action"), [(380, 4846.798), (420, 8355.196), (470, 21595.544)])
def test_a_very_eccentric_star_in_the_plane(speed, action):
    row = row_of(GALAXY, [8, 0, 0], [speed, 0, 1800])
    assert row.kind == "regular"
    assert row.actions.values == pytest.approx([action, 0, 1800], abs=1e-3)
    assert np.isfinite(row.frequencies).all() or "keeps z at rest" in row.warning.item()


def test_one_degree_of_freedom_is_never_chaotic_and_a_pendulum_never_escapes():
    with pytest.warns(gda.ConvergenceWarning, match="2 of 4"):
        table = gda.orbits("pendulum", [[np.pi], [3.1415], [0], [0]], [[0], [0], [2], [2 - 1e-7]])
    assert table.kind.values.tolist() == ["undecided", "resonant"] * 2
    assert all("separatrix" in text for text in table.warning.values[::2])
    error = abs(table.frequencies[3, 0] - np.pi / (2 * ellipk((1 - 5e-8) ** 2)))
    assert error <= table.frequencies_error[3, 0] < 1e-6


def test_a_star_with_no_angular_momentum_is_told_so():
    with pytest.raises(gda.NoTorusError, match="With L = 0 its trajectory passes through a singularity"):
        gda.torus_through("galaxy", [1, 0, 0], [0, 0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["p^2/2 + (x^2 - 1)^2", "(p^2 + v^2 + 3*y^2)/2 + (x^2 - 1)^2 + 0.1*x^2*y^2"])
def test_an_orbit_in_another_well_says_so(formula):
    pairs = {"x": {"momentum": "p", "start": 1}} | ({"y": "v"} if "y" in formula else {})
    q = np.array([[1.1, 0.1], [-1.1, 0.1], [1.6, 0.1]])[:, : len(pairs)]
    table = gda.orbits({"hamiltonian": formula, "coordinates": pairs}, q, 0 * q)
    assert table.kind.values.tolist() == ["regular", "resonant", "regular"]
    assert "another well" in table.warning.values[1] and "(-1" in table.warning.values[1]
    assert table.actions[1, 0] == pytest.approx(table.actions[0, 0].item(), rel=1e-8)


def test_orbits_that_nothing_disturbs():
    free = {"hamiltonian": "L^2/2", "coordinates": {"f": {"momentum": "L", "kind": "angle"}}}
    assert gda.orbits(free, [[1], [0]], [[2], [0]]).frequencies.values.tolist() == [[2], [0]]
    trap = {"hamiltonian": "p^2/2 - 0.3*cos(2*t)*x^2 + E"}
    trap["coordinates"] = {"x": "p", "t": {"momentum": "E", "kind": "angle", "period": "pi"}}
    table = gda.orbits(trap, [[0, 0], [1, 0]], [[0, 0], [0, 0]])
    assert table.actions[0, 0] == 0
    assert table.frequencies.values == pytest.approx(np.array([[0.216059, 1]] * 2), abs=1e-6)


@pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")
def test_an_island_needs_no_verdict_on_its_islets():
    bar = "(px^2 + py^2)/2 - 0.3*(x*py - y*px) + log(0.01 + x^2 + y^2/0.8)/2"
    row = row_of({"hamiltonian": bar, "coordinates": {"x": "px", "y": "py"}}, [6, 0], [0, 1])
    assert (row.kind, row.resonance) == ("resonant", "1,1")


def test_the_angles_advance_at_the_frequencies():
    def velocity(_, z):
        x, y, px, py = z
        return px, py, -1.69 * x + 0.2 * x * y, -0.49 * y + 0.1 * x * x + 0.03 * y * y

    path = solve_ivp(velocity, (0, 30), [1.0, 1.5, 0.3, -0.4], "DOP853", [0, 30], rtol=1e-13, atol=1e-13).y
    table = gda.orbits("barbanis", path[:2].T, path[2:].T)
    advance = np.diff(table.angles.values, axis=0)[0] - 30 * table.frequencies.values[0]
    assert np.abs(np.sin(advance / 2)).max() < 1e-7
    assert (np.abs(table.actions.diff("orbit")) < 2 * table.actions_error.max() + 1e-12).all()


def test_a_loose_accuracy_still_sees_chaos_and_islands():
    points = np.array([on_section(1 / 6, -0.1, 0.1), on_section(1 / 12, 0.15, 0)])
    table = gda.orbits(HENON_HEILES, points[:, :2], points[:, 2:], accuracy=1e-2)
    assert table.kind.values.tolist() == ["chaotic", "resonant"]


def test_an_accuracy_out_of_reach_is_warned_of():
    with pytest.warns(gda.ConvergenceWarning, match="Its actions may be off by .* above 1e-13"):
        row = row_of(GALAXY, [*STARS[3, :2], 0], STARS[3, 2:5], accuracy=1e-13)
    assert row.kind == "regular"


@pytest.mark.parametrize("accuracy", [0, -1e-3, 2, "fine", np.nan])
def test_a_bad_accuracy(accuracy):
    with pytest.raises(gda.CaseError, match="accuracy"):
        gda.orbits("pendulum", [[0]], [[3]], accuracy=accuracy)


def test_the_commands_take_an_accuracy(cli, tmp_path):
    (tmp_path / "points.csv").write_text("x,y,px,py\n1,1.5,0.3,-0.4\n", encoding="utf-8")
    (row,) = cli("orbits", "barbanis", tmp_path / "points.csv", "--accuracy", "1e-3", "--json").rows
    assert 0 < max(row["actions_error"]) < 1e-3 * sum(row["actions"])
    assert cli("section", "barbanis", "--energy", "2", "--count", "1", "--accuracy", "1e-3").status == 0


@pytest.mark.parametrize("width", [30, 1e4])
def test_a_section_with_wide_limits_has_different_orbits(width):
    cut = gda.section("barbanis", 1, limits=[[-width, width]] * 2, crossings=20, accuracy=1e-3)
    assert len(np.unique(np.hstack([cut.q_start, cut.p_start]), axis=0)) == 40
