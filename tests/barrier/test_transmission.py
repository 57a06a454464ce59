"""The choice of method, refusals, files, export, plots and the command."""

import csv

import netCDF4
import numpy as np
import pytest

import spectral_gda as gda
from tests.barrier.answers import ANGLE, X, eckart, line

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def both():
    case = line("p^2/2 + (pu^2 + 9*u^2)/2 + (3 + u)*sech(x)^2", u="pu")
    return gda.transmission(case, [6.0, 1.0, 4.0], temperatures=[0.2, 0.3])


def saddle(*frequencies, **more):
    return {"force_field": {"frequencies": frequencies, "constants": [], **more}}


@pytest.mark.parametrize(
    ("case", "options", "cause"),
    [
        ("barbanis", {}, "no saddle: the equilibrium at x = 0, y = 0 is stable"),
        ("water", {}, "one negative frequency, and this has 0"),
        (saddle(500, -300, -200), {}, "one negative frequency, and this has 2"),
        (saddle(500, -300), {"temperatures": 300}, "needs its `units`"),
        (saddle(500, -300), {"method": "channels"}, 'one coordinate of kind "unbound", and this case has 0'),
        (
            line("(p^2 + pu^2)/2 + exp(-x^2 - u^2)", u=X | {"momentum": "pu"}),
            {},
            "2 unstable directions, along x and u",
        ),
        (line("p^2/2 + x"), {}, "does not settle far out.*no saddle"),
        (line("p^2/2 + sin(x)"), {"method": "channels"}, "does not settle far out"),
        (line("p^2/2 + 1/x^2"), {}, "singular or has no value at x = 0"),
        (line("p^2/2 - sech(x)^2"), {"order": 6}, "no saddle"),
        (line("p^4 + p^2 + sech(x)^2"), {"method": "channels"}, "at most quadratic in the momenta"),
        (line("p^2 + p*pu + pu^2 + u^2 + sech(x)^2", u="pu"), {"method": "channels"}, "the motions separate far out"),
        (line("p^2 + pu^2 + sech(x)^2", u="pu"), {"method": "channels"}, "does not hold u in a well"),
        (line("p^2 + L^2 + sech(x)^2", a=ANGLE), {"method": "series"}, "a is an angle"),
        ("eckart", {"energies": []}, "energies must list from 1"),
        ("eckart", {"energies": [[1, 2]]}, "an energy must be a number"),
        ("eckart", {"energies": np.nan}, "must be a finite number"),
        ("eckart", {"temperatures": [1, 0]}, "a temperature must be positive"),
        ("eckart", {"method": "chanels"}, "Did you mean"),
        ("eckart", {"window": -1}, "cannot be negative"),
    ],
)
def test_refusals_name_their_cause(case, options, cause):
    with pytest.raises(gda.CaseError, match=cause):
        gda.transmission(case, **options)


def test_auto_takes_the_series_where_the_channels_do_not_apply_or_cost_too_much():
    parabola = gda.transmission(line("p^2/2 - 2*x^2"), -1.0)
    assert parabola["method"] == "series" and parabola["cumulative"].item() == pytest.approx(1 / (1 + np.exp(np.pi)))
    wells = "(pu^2 + pv^2 + pw^2 + u^2 + v^2 + w^2)/2"
    three = gda.transmission(line(f"p^2/2 + 8*sech(x)^2 + {wells}", u="pu", v="pv", w="pw"), 9.0)
    exact = sum((n + 1) * (n + 2) / 2 * eckart(7.5 - n, 8.0) for n in range(8))
    assert three["method"] == "series" and abs(three["cumulative"] - exact) <= three["cumulative_error"] < 1e-4


@pytest.mark.parametrize("case", ["barrier", saddle(500, 800, -600), line("p^2/2 - 4*sech(x)^2")])
def test_the_default_energies_span_the_first_steps(case):
    result = gda.transmission(case)
    assert "temperature" not in result.dims and (np.diff(result["energy"]) > 0).all()
    assert 0 < result["cumulative"][0] < 0.8 and 0.9 < result["cumulative"][-1] < 6


def test_a_file_opens_as_it_was_saved(tmp_path):
    result = gda.transmission("eckart", [0.5], output=tmp_path / "t.nc")
    assert gda.open_result(tmp_path / "t.nc").identical(result) and result.attrs["content"] == "transmission"


def test_export(both, tmp_path):
    gda.export(both, tmp_path / "t.csv")
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["energy"], row["temperature"]) for row in rows][2:4] == [("4.0", ""), ("", "0.2")]
    assert float(rows[0]["transmitted_0_1"]) == both["transmitted"][0, 0, 1] and rows[1]["transmitted_0_0"] == ""
    assert float(rows[4]["kappa"]) == both["kappa"][1] and rows[4]["method"] == "channels"
    gda.export(both.isel(energy=2), tmp_path / "one.csv")
    assert len((tmp_path / "one.csv").read_text().splitlines()) == 4
    gda.export(both, tmp_path / "t.nc")
    with netCDF4.Dataset(tmp_path / "t.nc") as file:
        assert file["reflected"][0, 0, 1] == both["reflected"][0, 0, 1]


def test_plots(both, tmp_path):
    cumulative, channels, kappa = both.gda.plot(output=tmp_path / "t.png").axes
    np.testing.assert_array_equal(cumulative.lines[0].get_ydata(), both["cumulative"][[1, 2, 0]])
    np.testing.assert_array_equal(channels.lines[0].get_ydata(), both["transmitted"][[1, 2, 0], 0, 0])
    np.testing.assert_array_equal(kappa.lines[0].get_xydata().T, [1 / both["temperature"], both["kappa"]])
    with pytest.raises(gda.CaseError, match="this result has no temperatures"):
        gda.transmission("eckart", [0.5]).gda.plot("kappa")


def test_the_command(cli):
    done = cli(
        "transmission", "eckart", "--set", "V0=8", "--energy", "2,9", "--temperature", "1", "--json", "-o", "t.nc"
    )
    assert done.status == 0 and [row["method"] for row in done.rows] == ["channels"] * 3
    assert done.rows[0]["cumulative"] == pytest.approx(eckart(2.0, 8.0), rel=1e-7)
    assert done.rows[2]["kappa"] == gda.open_result("t.nc")["kappa"].item()
    assert cli("plot", "t.nc", "--kind", "channels", "--incoming", "0").status == 0
    well = cli("transmission", "eckart", "--set", "V0=-1", "--temperature", "1", "-o", "t.csv")
    assert well.out.split()[:2] == ["temperature", "kappa"] and "note: There is no kappa" in well.err
    refused = cli("transmission", "barbanis")
    assert refused.status == 2 and "no saddle" in refused.err
