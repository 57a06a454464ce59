"""Mistakes in a case end with exit status 2, a message that names them, and no file."""

import os
from pathlib import Path

import pytest

OSCILLATOR = 'x = { momentum = "p" }'
ANGLE = 'x = { momentum = "p", kind = "angle" }'


@pytest.mark.parametrize(
    ("hamiltonian", "coordinate", "torus", "named"),
    [
        ("p^2 + x^2 + eps*x^4", OSCILLATOR, "actions = [1]", "eps"),
        ("p^2 + x^2", OSCILLATOR, "actions = [1]\n[flow]\ntolerence = 1e-6", "tolerence"),
        ("p^2 + x^2", OSCILLATOR, "actions = [1, 2]", "actions"),
        ("p^2 + x^2", OSCILLATOR, "actions = [-1]", "negative"),
        ("p^2 - x^2 + x^4", OSCILLATOR, "actions = [1]", "saddle"),
        ("p^2 + x^4", OSCILLATOR, "actions = [1]", "no harmonic frequency along x"),
        ("p^2 + x + x^3", OSCILLATOR, "actions = [1]", "no equilibrium"),
        ("p^2 + x^2 + 1/x^2", OSCILLATOR, "actions = [1]", "`start`"),
        ("p^2 - sqrt(1 - x^2)", OSCILLATOR, "actions = [9]", "not finite"),
        ("p^2 + cos(x/2)", ANGLE, "actions = [3]", "not periodic in the angle x"),
        ("p^2 + cos(x) + 1e-6*x", ANGLE, "actions = [3]", "not periodic in the angle x"),
        ("p^2 + p*x", ANGLE, "actions = [0]", "not periodic in the angle x"),
    ],
)
def test_a_mistake_is_named(cli, hamiltonian, coordinate, torus, named):
    Path("case.toml").write_text(f'hamiltonian = "{hamiltonian}"\n[coordinates]\n{coordinate}\n[torus]\n{torus}\n')
    done = cli("run", "case.toml")
    assert (done.status, done.out) == (2, "")
    assert named in done.err
    assert os.listdir() == ["case.toml"]
