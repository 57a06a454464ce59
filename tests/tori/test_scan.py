"""Lists and scans of tori."""

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda


def test_a_failed_torus_is_recorded_and_saved(tmp_path):
    case, fractions = gda.load_case("pendulum").replace(actions=[[3], [1], [2]]), []
    with pytest.warns(gda.ConvergenceWarning, match="1 of 3 tori"):
        scan = gda.find_torus(case, tmp_path / "tori.nc", progress=lambda _, fraction: fractions.append(fraction))
    assert list(scan.stop_reason.values) == ["converged", "failed", "converged"]
    assert scan.energy.values == pytest.approx([4.52788615498421, np.nan, 2.063795422862205], abs=1e-13, nan_ok=True)
    assert scan.residual[1] > 0.01
    assert "separatrix" in scan.warning[1].item()
    assert fractions == pytest.approx([1 / 3, 2 / 3, 1])
    assert all(variable.attrs["long_name"] for variable in scan.variables.values())
    xr.testing.assert_identical(gda.open_result(tmp_path / "tori.nc"), scan)


@pytest.mark.filterwarnings("error")
def test_a_scan_from_zero():
    scan = gda.find_torus(gda.load_case("barbanis").replace(scan=[[0, 2.5, 2], [0, 2.5, 2]]))
    assert scan.actions.values.tolist() == [[0, 0], [0, 2.5], [2.5, 0], [2.5, 2.5]]
    assert scan.energy.values[[0, 3]] == pytest.approx([0, 4.88000945489024], abs=1e-13)
    assert scan.frequencies.values[0] == pytest.approx([1.3, 0.7], abs=1e-13)


def test_an_equilibrium_that_is_unstable_at_some_momenta_does_not_end_the_scan(model):
    governor = model("px**2/2 + py**2/2 + (1 - px**2)*y**2/2", {"x": {"kind": "angle"}, "y": {}})
    with pytest.warns(gda.ConvergenceWarning, match="saddle"):
        scan = gda.find_torus(governor.case([[0.6, 0.1], [2, 0.1]]))
    assert scan.energy.values == pytest.approx([0.18 + 0.08, np.nan], abs=1e-13, nan_ok=True)
    with pytest.raises(gda.CaseError, match="saddle"):
        gda.find_torus(governor.case([[3, 0.1], [2, 0.1]]))


def test_a_cluster_gives_the_same_tori():
    distributed = pytest.importorskip("distributed")
    case = gda.load_case("quartic").replace(scan=[[0.5, 2.5, 3]])
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        xr.testing.assert_allclose(gda.find_torus(case, client=client).energy, gda.find_torus(case).energy, rtol=1e-14)


@pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")
@pytest.mark.parametrize(("name", "scan"), [("barbanis", [[0, 3, 4], [0, 3, 4]]), ("pendulum", [[1.2, 4, 16]])])
def test_a_start_from_a_neighbour_gives_the_same_tori(name, scan):
    case = gda.load_case(name).replace(scan=scan)
    together = gda.find_torus(case)
    # In a list of under 16 tori, none starts from a neighbour.
    halves = [gda.find_torus(case.replace(actions=half)) for half in np.split(case.actions, 2)]
    cold = xr.concat(halves, "torus")
    assert together.stop_reason.values.tolist() == cold.stop_reason.values.tolist()
    assert not (abs(together.energy - cold.energy) > together.energy_error + cold.energy_error).any()
    np.testing.assert_allclose(together.frequencies, cold.frequencies, rtol=1e-9)


def test_a_start_that_misleads_costs_no_torus():
    actions = np.concatenate([np.linspace(0.1, 1, 8), np.geomspace(10, 1e6, 8)])  # the last neighbours are far apart
    scan = gda.find_torus(gda.load_case("quartic").replace(actions=actions[:, None]))
    assert (scan.stop_reason == "converged").all()
