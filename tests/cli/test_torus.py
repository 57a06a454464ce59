"""`spectral-gda torus`."""

import pytest

import spectral_gda as gda


def test_the_table(cli):
    done = cli("torus", "barbanis", "--tolerance", "1e-12")
    assert (done.status, done.err) == (0, "")
    assert done.out.split()[:7] == [
        *("actions", "energy", "energy_error", "frequencies", "residual"),
        *("2.5,2.5", "4.88000945489024"),
    ]


def test_json_and_a_file_for_one_torus(cli):
    (row,) = cli("torus", "quartic", "--actions", "2.5", "--json", "-o", "torus.nc").rows
    assert abs(row["energy"] - 3.1269218994934658) <= row["energy_error"]
    assert (row["actions"], row["stop_reason"], len(row["frequencies"])) == ([2.5], "converged", 1)
    assert gda.open_result("torus.nc").energy.item() == row["energy"]


def test_no_torus(cli, tmp_path):
    done = cli("torus", "pullen-edmonds", "-o", "torus.nc")
    assert (done.status, done.out) == (3, "")
    assert "residual" in done.err
    assert "(2,-2)" in done.err
    assert not list(tmp_path.iterdir())


def test_a_list_goes_on_past_a_failure(cli):
    done = cli("torus", "pendulum", "--actions", "1;2", "--json")
    assert done.status == 0
    assert [row["stop_reason"] for row in done.rows] == ["failed", "converged"]
    assert [row["energy"] for row in done.rows] == [None, pytest.approx(2.063795422862205, abs=1e-13)]
    assert "1 of 2 tori" in done.err


def test_a_list_with_no_torus_at_all(cli):
    done = cli("torus", "pendulum", "--actions", "1;1.1")
    assert (done.status, done.out.count("failed")) == (3, 2)


@pytest.mark.parametrize("words", [("--actions", "1"), ("-o", "missing/tori.nc"), ("--workers", "0")])
def test_bad_input(cli, words):
    done = cli("torus", "barbanis", *words)
    assert (done.status, done.out) == (2, "")
