"""What the plots draw, read back from their axes."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata().T


def assert_panels_keep_apart(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [ax.get_tightbbox(renderer).padded(-2) for ax in figure.axes]
    assert not any(one.overlaps(other) for i, one in enumerate(boxes) for other in boxes[:i])
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "name", ["one", "three", "infinite", "H alone", "S alone", "at rest", "flat", "scan", "failures"]
)
def test_an_overview_has_labelled_panels_that_keep_apart(results, name, tmp_path):
    figure = results(name).gda.plot(output=tmp_path / "all.png")
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    assert any(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    assert_panels_keep_apart(figure)


@pytest.mark.parametrize("kind", ["decay", "spectrum", "surface", "convergence"])
@pytest.mark.parametrize("placed", ["in a grid", "by hand"])
def test_a_kind_stays_within_the_axes_that_it_is_given(results, kind, placed):
    figure = Figure()
    left, right = (
        figure.subplots(1, 2) if placed == "in a grid" else (figure.add_axes((x, 0.1, 0.3, 0.8)) for x in (0.1, 0.6))
    )
    before = left.get_position().bounds
    assert getattr(results("two").gda.plot, kind)(ax=right) is right
    assert right.has_data() and not left.has_data() and left.get_position().bounds == before
    assert all(ax.get_position().x0 > 0.5 for ax in figure.axes if ax is not left)


@pytest.mark.parametrize(("name", "kind"), [("two", "decay"), ("two", "spectrum"), ("scan", "map")])
def test_legends_and_colour_bars_find_room_in_a_plain_figure(results, name, kind):
    figure = Figure()
    results(name).gda.plot(kind, ax=figure.add_subplot())
    assert_panels_keep_apart(figure)


def test_decay_marks_resonances_and_draws_first_order(results, ax):
    result = results("resonant")
    result.gda.plot.decay(ax)
    assert ax.get_yscale() == "log" and legend(ax)[0] == "(2,−2) resonant"
    assert line(ax, "(2,−2) resonant")[1] == pytest.approx(result.amplitude.sel(mode="2,-2").values)
    t, first_order = next(each for each in ax.lines if each.get_linestyle() == ":").get_xydata().T
    assert first_order == pytest.approx(0.50625 * np.exp(-4 * t))
    assert "(2,0), (0,2)" in legend(ax)


def test_a_selection_of_modes_chooses_the_lines(results, ax):
    results("resonant").sel(mode=["2,2", "4,-4"]).gda.plot.decay(ax)
    assert legend(ax) == ["(4,−4) resonant", "(2,2)", "first order"]


def test_spectrum_leaves_only_the_line_of_zero_detuning(results, ax):
    results("infinite").gda.plot.spectrum(ax)
    before, after = (ax.figure.axes[i].collections[0].get_array() for i in (0, 2))
    rows, columns = np.array(np.nonzero(after)) - len(after) // 2
    assert before.count() == 8 and sorted(zip(columns, rows, strict=True)) == [(-2, 2), (2, -2)]
    assert line(ax, "zero detuning").sum(axis=0) == pytest.approx(0)


def test_surface_has_one_colour_scale_and_takes_times_and_a_plane(results, ax):
    result = results("three")
    result.gda.plot.surface(ax, times=[0, np.inf], plane=("z", "x"))
    first, last = (panel.collections[0] for panel in ax.figure.axes[:2])
    assert first.norm is last.norm and ax.get_xlabel() == r"$\theta_{z}$"
    assert first.get_array()[:-1, :-1].data == pytest.approx(result.H_on_torus.values[0, :, 0, :])


def test_times_at_which_s_is_missing_are_left_out(results, ax):
    result = results("one").copy(deep=True)
    result.H_on_torus[2:] = result.momentum[2:] = result.S_rate[2:] = np.nan
    assert len(result.gda.plot.surface(ax).lines) == 2


def test_convergence_draws_both_measures(results, ax):
    result = results("one")
    drawn = [each.get_ydata() for each in result.gda.plot.convergence(ax).lines]
    assert np.array(drawn) == pytest.approx(np.array([result.residual, result.S_rate]))


def test_torus_and_trajectory_both_keep_the_pendulums_energy(results, ax):
    results("one").gda.plot.torus(ax)
    for name in ("invariant torus", "trajectory"):
        q, p = line(ax, name)
        assert np.nanmax(np.abs(p**2 / 2 - np.cos(q) - 4.52788615498421)) < 1e-6
        assert np.nanmax(q) - np.nanmin(q) > 6


def test_the_trajectory_crosses_the_section_on_the_torus(results, ax):
    results("two").gda.plot.torus(ax)
    crossings, curve = (each.get_xydata() for each in ax.figure.axes[1].lines)
    assert len(crossings) >= 3
    assert np.linalg.norm(crossings[:, None] - curve, axis=2).min(axis=1).max() < 0.015


def test_without_a_torus_the_surface_from_s_is_drawn_and_named(results, ax):
    result = results("resonant")
    result.gda.plot.torus(ax, plane="x,px")
    assert "No invariant torus" in ax.get_legend().get_title().get_text()
    x, px = line(ax, "optimised surface from $S$")
    action = result.momentum.sel(dof="x").values[-1]
    assert [np.nanmin(x**2 + px**2) / 2, np.nanmax(x**2 + px**2) / 2] == pytest.approx(
        [action.min(), action.max()], rel=0.01
    )


def test_map_draws_the_resonance_line_and_its_width(results, ax):
    results("scan").gda.plot.map(ax)
    band, centre = (each.get_paths()[0].vertices.T for each in ax.collections if isinstance(each, ContourSet))
    assert legend(ax)[0] == "(1,−1)"
    assert centre[0] == pytest.approx(centre[1], abs=2e-3)
    assert np.abs(band[0] - band[1]).max() == pytest.approx(2 * np.sqrt(2e-3), rel=0.05)


def test_map_shows_failed_tori(results, ax):
    assert line(results("failures").gda.plot.map(ax), "failed")[0].tolist() == [-1]


def test_the_files_of_find_torus_are_drawn_too(results, tmp_path):
    case = results("scan").gda.case.replace(scan=[[1, 2, 2], [0.7, 2.6, 2]])
    tori = gda.find_torus(case)
    assert legend(tori.gda.plot.map(output=tmp_path / "map.pdf"))[0] == "(1,−1)"
    assert "invariant torus" in legend(tori.gda.plot.torus(torus=1, output=tmp_path / "torus.pdf"))


@pytest.mark.parametrize("title", ["=1+1", "$x_{", r"$\nonsense$ <b> & 100%", "a\0b " * 200])
def test_a_title_stays_text(results, title, tmp_path):
    result = results("one").assign_attrs(title=title)
    heading = result.gda.plot.convergence(output=tmp_path / "title.svg").figure.get_suptitle()
    assert heading.startswith(title[:20].replace("\0", " ")) and len(heading) < 300


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("one", {"kind": "decays"}, "Did you mean 'decay'"),
        ("one", {"kind": "map"}, "no list or scan"),
        ("H alone", {"kind": "surface"}, "no S"),
        ("S alone", {"kind": "decay"}, "no H_k"),
        ("one", {"kind": "surface", "time": 1}, "Did you mean 'times'"),
        ("one", {"kind": "surface", "times": "soon"}, "soon"),
        ("two", {"kind": "spectrum", "plane": "x,w"}, "no axis 'w'"),
        ("two", {"kind": "spectrum", "plane": "x"}, "two different names"),
        ("one", {"kind": "decay", "torus": 2}, "only one"),
        ("scan", {"kind": "decay", "torus": 12}, "from 0 to 11"),
        ("one", {"output": "plot.bmp"}, ".png, .svg or .pdf"),
        ("one", {"output": "absent/plot.png"}, "does not exist"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(results, name, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gda.CaseError, match=words):
        results(name).gda.plot(**{"output": "plot.png"} | options)
    assert list(tmp_path.iterdir()) == []


def test_pyplot_is_used_only_for_a_figure_on_screen(results, tmp_path):
    results("one").to_netcdf(tmp_path / "one.nc")
    script = """if True:
        import sys, spectral_gda as gda
        result = gda.open_result("one.nc")
        result.gda.plot.decay(output="decay.png")
        assert "matplotlib.pyplot" not in sys.modules
        assert result.gda.plot.decay() is sys.modules["matplotlib.pyplot"].gca()
    """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=120).returncode == 0
