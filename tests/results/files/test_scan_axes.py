"""Tori of different sizes on shared axes, against the run of each torus alone."""

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda


@pytest.fixture(scope="module")
def scan(scan_case):
    return gda.run(scan_case)


def test_every_value_is_that_of_its_own_torus(scan_case, scan):
    shared = {name for name, variable in scan.variables.items() if "torus" not in variable.dims}
    assert shared == {"time", "mode", "dof", "k", "powers", "period", "jet_variable", "q_time", "q_θ"}
    assert len(set(scan.stop_time.values)) == 3
    assert scan.mode[0] == "0,0"
    assert (abs(scan.k).sum("dof").diff("mode") >= 0).all()
    for index, actions in enumerate(scan_case.actions):
        row, own = scan.isel(torus=index), gda.run(scan_case.replace(actions=actions, times=scan.time.values[:-1]))
        expected = own.sel(time=np.minimum(scan.time, own.stop_time), method="nearest")
        expected = expected.drop_vars("k").reindex(mode=scan.mode, fill_value=0)
        for name in ("energy", "H_re", "H_im", "frequencies"):
            np.testing.assert_allclose(row[name], expected[name], atol=1e-6)
        detuning = (2 * np.pi * scan.k / scan.period * row.reference_frequencies).sum("dof")
        np.testing.assert_allclose(row.detuning, detuning, atol=1e-12)


def test_the_order_of_the_list_does_not_matter(scan_case, scan):
    backwards = gda.run(scan_case.replace(actions=scan_case.actions[::-1])).isel(torus=slice(None, None, -1))
    xr.testing.assert_allclose(backwards.drop_vars("torus"), scan.drop_vars("torus"), rtol=0, atol=1e-12)


@pytest.mark.parametrize("done", [0, 1, 2])
def test_a_huge_scan_is_saved_whole_and_can_be_taken_up_again(scan_case, scan, done, tmp_path, huge):
    def progress(_stage, fraction):
        if 3 * fraction >= done:
            raise KeyboardInterrupt

    path = tmp_path / "scan.nc"
    with pytest.raises(KeyboardInterrupt):
        gda.run(scan_case, path, progress=progress)
    assert gda.open_result(path).stop_reason.values.tolist() == ["converged"] * done + ["interrupted"] * (3 - done)
    with gda.run(scan_case, path, resume=True) as resumed:
        xr.testing.assert_allclose(resumed, scan, rtol=0, atol=1e-12)
    assert list(tmp_path.iterdir()) == [path]
