"""`section`, its command and its plot."""

import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import spectral_gda as gda
from tests.orbits import widths
from tests.orbits.sweep import HENON_HEILES, on_section
from tests.orbits.test_through import WAVES, henon_heiles

pytestmark = pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")


@pytest.fixture(scope="module")
def cut():
    return gda.section(HENON_HEILES, energy="1/8", surface="x=0", count=8, crossings=200)


def test_the_crossings_are_those_of_a_trajectory():
    point = on_section(1 / 12, 0.15, 0)

    def surface(_, z):
        return z[1] - 0.05

    surface.direction = 1
    (expected,) = solve_ivp(henon_heiles, (0, 70), point, "DOP853", events=surface, rtol=1e-12, atol=1e-13).y_events
    found = gda.section(HENON_HEILES, surface="y = 0.05", q=point[:2], p=point[2:], crossings=len(expected))
    assert np.hstack([found.q[0], found.p[0]]) == pytest.approx(expected, abs=1e-10)


def test_its_own_starting_points_cover_the_energy_surface(cut):
    (x, y), (px, py) = cut.q.values.T, cut.p.values.T
    assert (x == 0).all()
    assert (px > 0).all()
    assert np.abs((px**2 + py**2 + y**2) / 2 - y**3 / 3 - 1 / 8).max() < 1e-12
    plane = np.array([on_section(1 / 8, *place) for place in np.random.default_rng(0).uniform(-0.7, 0.7, (400, 2))])
    plane = plane[~np.isnan(plane[:, 2])]
    assert np.hypot(y.ravel() - plane[:, [1]], py.ravel() - plane[:, [3]]).min(axis=1).max() < 0.1
    assert {"chaotic", "resonant"} <= set(cut.kind.values)


def test_the_plot_names_the_kinds_the_islands_and_the_edge(cut):
    ax = cut.gda.plot(ax=Figure().add_subplot())
    assert {"chaotic", "resonant (1,−1)", "edge"} <= {text.get_text() for text in ax.get_legend().texts}
    assert {text.get_text() for text in ax.texts} == {"(1,−1)"}
    y, py = np.concatenate([path.vertices for path in ax.collections[0].get_paths()]).T
    assert (py**2 + y**2) / 2 - y**3 / 3 == pytest.approx(1 / 8, abs=1e-5)


def test_a_time_periodic_case_needs_no_energy_and_finds_its_zones():
    found = gda.section(WAVES, count=12, crossings=100)
    assert (found.q.sel(dof="q2") == 0).all()
    assert {"1,0", "1,-1"} <= set(found.resonance.values)


def test_limits_bound_the_starting_points():
    found = gda.section(WAVES, limits=[(3, 3.3), (0.49, 0.51)], count=2, crossings=20)
    assert (np.abs(found.p_start.sel(dof="q1") - 0.5) < 0.01).all()
    assert found.resonance.values.tolist() == ["2,-1"] * 2


def test_a_cyclic_angle_keeps_the_momentum_of_the_case():
    found = gda.section("galaxy", energy=gda.find_torus("galaxy").energy, count=2, crossings=10)
    assert (found.q.sel(dof="z") == 0).all()
    assert (found.p.sel(dof="phi") == 1).all()


def test_an_escaping_orbit_keeps_the_crossings_that_it_had():
    point = on_section(0.2, -0.1, 0.1)
    found = gda.section(HENON_HEILES, surface="x=0", q=point[:2], p=point[2:])
    assert found.kind.item() == "escaping"
    assert np.isnan(found.q[0, [0, -1], 0]).values.tolist() == [False, True]


def test_the_command_writes_a_result_a_table_or_a_plot(cli):
    words = "section", "barbanis", "--energy", "2", "--count", "2", "--crossings", "5", "--limits", "-1,1;-1,1"
    assert [cli(*words, "-o", name).status for name in ("s.nc", "s.csv", "s.png")] == [0] * 3
    saved = gda.open_result("s.nc")
    xr.testing.assert_allclose(saved.q, gda.section("barbanis", 2, count=2, crossings=5, limits=[[-1, 1]] * 2).q)
    with open("s.csv", encoding="utf-8") as file:
        assert [float(row["q_x"]) for row in csv.DictReader(file)] == saved.q.values[:, :, 0].ravel().tolist()
    assert cli(*words, "-o", "s.nc", "--resume").status == cli("export", "s.nc", "-o", "plain.nc").status == 0


def test_the_names_in_a_table_of_starting_points_come_back(cli, tmp_path):
    (tmp_path / "points.csv").write_text("name,x,y,px,py\nno. #1 of two,0.1,0,0,1\nouter,0.3,0,0,1\n")
    done = cli("section", "barbanis", "--points", "points.csv", "--crossings", "2", "--accuracy", "1e-2", "--json")
    assert [row["name"] for row in done.rows] == ["no. #1 of two", "outer"]


@pytest.mark.parametrize(
    ("case", "given", "message"),
    [
        ("barbanis", {}, "needs an `energy`"),
        ("barbanis", {"energy": -1}, "no point of the surface y=0 has the energy -1"),
        ("henon-heiles", {"energy": 20}, "does not bound the surface.*`limits`"),
        ("barbanis", {"energy": 1, "surface": "z=0"}, "cannot be one of 'z'"),
        ("barbanis", {"energy": 1, "surface": "x"}, 'as in "x=0"'),
        ("barbanis", {"energy": 1, "limits": [0, 1]}, "a range of x and one of px"),
        ("barbanis", {"energy": 1, "limits": [[9, 10], [0, 1]]}, "within the limits"),
        ("barbanis", {"q": [0, 0]}, "both q and p"),
        ("two-waves", {"surface": "q1=0"}, "a phase of the drive"),
        ("water", {"energy": 1}, "needs 2 degrees of freedom"),
    ],
)
def test_bad_input(case, given, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.section(case, **given)


@pytest.mark.parametrize(
    ("compare", "coupling"), [(widths.first_order, 0.001), (widths.second_order, 0.01), (widths.oscillators, 0.006)]
)
def test_the_half_width_of_the_table_is_that_of_the_island(compare, coupling):
    table, section = compare(coupling)
    assert table == pytest.approx(section, rel=0.03)


@pytest.mark.parametrize("momentum", [1.5, 2.0])
def test_a_circulating_pendulum_is_not_resonant_and_still_gives_the_width_of_its_zone(momentum):
    mode = gda.resonances(gda.run(gda.load_case("pendulum").replace(actions=momentum, evolve=["H"]))).sel(mode="1")
    assert mode.status == "near"
    assert (mode.half_width, mode.distance) == pytest.approx((2, -momentum), rel=1e-3)
