"""Saving and resuming the lists of `find_torus` and `reflection`."""

import pytest
import xarray as xr

import spectral_gda as gda

COMMANDS = [("torus", gda.find_torus, "pendulum", "stop_reason"), ("reflection", gda.reflection, "eckart", "warning")]
pytestmark = pytest.mark.parametrize(("command", "function", "name", "status"), COMMANDS)
ACTIONS = [[2], [2.5], [3]]


def test_ctrl_c_keeps_the_rows_that_are_done_and_resume_adds_the_rest(
    command, function, name, status, path, ctrl_c, cli
):
    case = gda.load_case(name).replace(actions=ACTIONS)
    path.write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt) as stop:
        function(case, path, progress=ctrl_c(1))
    spare = path.with_name("out.unfinished.nc")
    assert str(spare) in stop.value.__notes__[0]
    assert path.read_bytes() == b"earlier"
    assert (gda.open_result(spare)[status] == "interrupted").values.tolist() == [False, False, True]
    assert cli("plot", spare).status == 0

    fractions = []
    resumed = function(case, path, resume=True, progress=lambda _, fraction: fractions.append(fraction))
    assert fractions == [1]
    xr.testing.assert_allclose(resumed, function(case), rtol=1e-9)
    xr.testing.assert_identical(gda.open_result(path), resumed)
    assert not spare.exists()

    written = path.stat().st_ino
    reported = cli(command, name, "--actions", "2;2.5;3", "-o", path, "--resume", "--json")
    assert [row["energy"] for row in reported.rows] == resumed.energy.values.tolist()
    assert path.stat().st_ino == written


def test_rows_reach_the_file_as_they_finish(command, function, name, status, path, save_always):
    counts = []
    case = gda.load_case(name).replace(actions=ACTIONS)
    function(case, path, progress=lambda *_: counts.append(gda.open_result(path).energy.count().item()))
    assert counts == [1, 2, 3]


def test_one_vector_of_actions_resumes_too(command, function, name, status, path, cli):
    first, again = (cli(command, name, "--actions", "2", "-o", path, "--resume", "--json") for _ in range(2))
    assert first.rows == again.rows
    assert gda.open_result(path).energy.item() == first.rows[0]["energy"]


def test_resume_refuses_what_it_cannot_go_on_with(command, function, name, status, path, cli):
    case = gda.load_case(name).replace(actions=ACTIONS)
    whole = function(case, path)
    with pytest.raises(gda.CaseError, match=r"differs in torus\.actions"):
        function(case.replace(actions=ACTIONS[:2]), path, resume=True)
    with pytest.raises(gda.CaseError, match="where a 'flow' result is needed"):
        gda.run(case, path, resume=True)
    for part, cause in ((whole.isel(torus=[0]), "only a part"), (whole.drop_vars("energy"), "lost its variable")):
        part.to_netcdf(path)
        with pytest.raises(gda.CaseError, match=cause):
            function(case, path, resume=True)
    refused = cli(command, name, "--resume")
    assert (refused.status, "needs the `output`" in refused.err) == (2, True)
