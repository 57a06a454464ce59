"""`spectral-gda reflection`."""

from pathlib import Path

import pytest

import spectral_gda as gda


def test_one_row_for_each_momentum(cli):
    done = cli("reflection", "eckart", "--actions", "2;1", "--json")
    passing, blocked = done.rows
    assert done.status == 0
    assert (passing["energy"], passing["probability"]) == pytest.approx((2, 1.3660e-2), rel=1e-4)
    assert blocked["probability"] is None
    assert "below the barrier" in done.err


def test_the_extension_chooses_a_plot_or_a_table(cli):
    assert cli("reflection", "eckart", "--actions", "2;2.5;3", "-o", "r.png").status == 0
    assert cli("reflection", "eckart", "-o", "r.nc").status == 0
    assert cli("plot", "r.nc", "-o", "r.svg").status == 0
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert gda.open_result("r.nc")["probability"].item() == pytest.approx(1.3660e-2, rel=1e-4)
    refused = cli("reflection", "eckart", "-o", "r.jpg")
    assert (refused.status, refused.out) == (2, "")


@pytest.mark.parametrize(("command", "status"), [("reflection", 2), ("run", 2), ("torus", 3)])
def test_below_the_barrier_there_is_a_message_and_nothing_else(cli, command, status):
    done = cli(command, "eckart", "--actions", "1", "-o", "out.nc")
    assert (done.status, done.out) == (status, "")
    assert "below the barrier" in done.err
    assert not list(Path().iterdir())
