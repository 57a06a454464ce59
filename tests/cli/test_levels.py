"""`spectral-gda levels`."""

from pathlib import Path

import numpy as np
import pytest

import spectral_gda as gda

BARBANIS = [0.9955189, 1.6869943, 2.2781316, 2.3750364]  # by diagonalisation


def test_the_table_has_a_row_for_each_level_and_writes_no_file(cli):
    done = cli("levels", "barbanis", "--count", 4)
    header, *rows = (line.split() for line in done.out.splitlines())
    assert (done.status, done.err, list(Path().iterdir())) == (0, "", [])
    assert header == ["level", "energy", "excitation", "energy_error", "quanta", "weight", "converged"]
    np.testing.assert_allclose([float(row[1]) for row in rows], BARBANIS, atol=1e-4)
    assert [row[4] for row in rows] == ["0,0", "0,1", "1,0", "0,2"]


def test_json_and_the_file_agree(cli):
    done = cli("levels", "barbanis", "--set", "eps=0.05", "--json", "-o", "levels.nc")
    spectrum = gda.open_result("levels.nc")
    assert len(done.rows) == 10
    for name in done.rows[0]:
        assert [row[name] for row in done.rows] == spectrum[name].values.tolist()
    assert spectrum.gda.case.parameters["eps"] == 0.05


def test_a_saved_spectrum_is_plotted_and_exported(cli):
    cli("levels", "barbanis", "--count", 3, "-o", "levels.nc")
    assert cli("plot", "levels.nc", "--kind", "wavefunction", "--level", 1, "-o", "psi.png").status == 0
    assert Path("psi.png").read_bytes().startswith(b"\x89PNG")
    assert cli("plot", "levels.nc", "--kind", "wavefunction", "--level", 3).status == 2
    assert cli("export", "levels.nc", "-o", "levels.csv").status == 0
    assert len(Path("levels.csv").read_text().splitlines()) == 4


def test_states_of_a_molecule(cli):
    done = cli("levels", "water", "--states", "0,0,1", "--states", "0,0,2", "--order", 10, "--window", 200)
    header, *rows = (line.split() for line in done.out.splitlines())
    assert header[-3:] == ["excitation_error", "assignment", "excitation_vpt2"]
    assert [row[8] for row in rows] == ["ground", "v3", "2v3"]
    np.testing.assert_allclose([float(row[2]) for row in rows], [0, 1550.24, 3069.77], atol=0.5)  # by diagonalisation
    assert len(cli("levels", "water", "--states", "fundamentals", "--json").rows) == 4


def test_a_well_that_runs_out_is_a_result_with_a_warning(cli):
    Path("well.toml").write_text('hamiltonian = "(p^2 + x^2)/2 - 0.08*x^3"\n[coordinates]\nx = { momentum = "p" }\n')
    done = cli("levels", "well.toml", "--count", 20, "--json")
    assert done.status == 0
    assert f"Found {len(done.rows)} of the 20 levels" in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [(["pendulum", "--method", "series"], "angle"), (["eckart"], "unbound"), (["quartic", "--count", 0], "count")],
)
def test_bad_input(cli, words, message):
    done = cli("levels", *words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
