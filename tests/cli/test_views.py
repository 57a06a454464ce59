"""`spectral-gda resonances`, `plot` and `export`."""

from pathlib import Path

import pytest

import spectral_gda as gda

OVERLAPPING = ("--set", "a=0.1,b=0.1", "--until", "0.01", "--tolerance", "1e-4")


@pytest.fixture
def flow(cli):
    assert cli("run", "two-waves", "--tolerance", "1e-7", "-o", "flow.nc").status == 0
    return "flow.nc"


def test_the_table_and_its_json_have_the_same_rows(cli, flow):
    table, rows = cli("resonances", flow), cli("resonances", flow, "--json").rows
    assert (table.status, table.err) == (0, "")
    assert [line.split()[0] for line in table.out.splitlines()] == ["mode", *(row["mode"] for row in rows)]
    assert set(rows[0]) == {"mode", *gda.resonances(flow).data_vars}
    assert rows[0]["k"] == [1, 0] and rows[0]["half_width"] == pytest.approx(0.02, rel=0.01)


def test_the_table_is_saved_in_either_format(cli, flow):
    printed = cli("resonances", flow, "-o", "table.nc").out
    assert gda.open_result("table.nc").identical(gda.resonances(flow))
    assert cli("resonances", "table.nc", "-o", "table.csv").out == printed
    assert cli("export", flow, "--table", "resonances", "-o", "same.csv").status == 0
    assert Path("same.csv").read_text() == Path("table.csv").read_text()


def test_overlapping_zones_are_named(cli):
    cli("run", "two-waves", "--actions", "0.5,0", *OVERLAPPING)
    assert cli("resonances", "two-waves.nc").out.endswith("The zones (1,0) and (1,-1) overlap at this torus.\n")


def test_a_scan_has_one_row_for_each_torus(cli):
    cli("run", "two-waves", "--actions", "2,0;0.45,0", *OVERLAPPING)
    rows = cli("resonances", "two-waves.nc", "--json").rows
    assert [(row["torus"], row["mode"], row["status"]) for row in rows] == [(0, "1,-1", "near"), (1, "1,0", "resonant")]
    assert "overlap at torus 1" in cli("resonances", "two-waves.nc").out
    assert {"1,0", "1,-1"} <= {row["mode"] for row in cli("resonances", "two-waves.nc", "--torus", 1, "--json").rows}


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_image_format(cli, flow, name, start):
    done = cli("plot", flow, "--kind", "surface", "--times", "0,1", "--plane", "q2,q1", "-o", name)
    assert (done.status, done.out, done.err) == (0, "", "") and Path(name).read_bytes().startswith(start)


def test_a_plot_is_named_after_its_file_and_kind(cli, flow):
    assert cli("plot", flow, "--kind", "decay").out == "flow-decay.png\n" and Path("flow-decay.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("plot", "flow.nc", "--kind", "spectra"), "Did you mean 'spectrum'"),
        (("plot", "absent.nc"), "no such file"),
        (("plot", "flow.nc", "-o", "flow.nc"), ".png, .svg or .pdf"),
        (("export", "flow.nc"), "-o"),
        (("export", "flow.nc", "-o", "./flow.nc"), "the result being read"),
        (("resonances", "flow.nc", "-o", "flow.nc"), "the result being read"),
        (("resonances", "flow.nc", "-o", "table.png"), ".csv or .nc"),
    ],
)
def test_bad_input_harms_nothing(cli, flow, words, message):
    before = Path(flow).read_bytes()
    done = cli(*words)
    assert done.status == 2 and message in done.err and "Traceback" not in done.err
    assert [path.name for path in Path().iterdir()] == [flow] and Path(flow).read_bytes() == before
