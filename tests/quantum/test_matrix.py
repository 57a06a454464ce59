"""The midpoint rule against ladder operators, and the terms that it lacks against perturbation theory."""

import numpy as np
import pytest
from scipy import sparse

from spectral_gda._quantum.local_hamiltonian import packed
from spectral_gda._quantum.matrix import Eigenpairs, coupled_pairs, ladder_factor
from spectral_gda._quantum.semiclassical import missing_terms
from spectral_gda._quantum.well import Well, ground_system, symmetries
from tests.quantum.exact import HENON_HEILES, PULLEN_EDMONDS, Polynomial


@pytest.mark.parametrize("k", range(1, 7))
def test_the_ladder_factor_makes_powers_of_ladder_operators_exact(k):
    raising = np.diag(np.sqrt(np.arange(1, 30)), -1)
    midpoints = np.arange(30 - k) + k / 2
    rule = (midpoints + 0.5) ** (k / 2) * ladder_factor(np.full((30 - k, 1), -k), midpoints[:, None])
    np.testing.assert_allclose(rule, np.linalg.matrix_power(raising, k).diagonal(-k))


def test_pairs_are_those_of_a_plain_double_loop():
    random = np.random.default_rng(0)
    basis, modes = np.unique(random.integers(0, 4, (20, 3)), axis=0), np.array([[1, -2, 0], [0, 1, 1], [2, 0, -1]])
    pairs = coupled_pairs(basis, modes)
    expected = [(*n, *(n + k)) for n in basis for k in (*modes, *-modes) if (n + k >= 0).all()]
    assert sorted(map(tuple, np.hstack([pairs.states[pairs.source], pairs.states[pairs.target]]))) == sorted(expected)
    assert len(np.unique(pairs.states, axis=0)) == len(pairs.states)


def test_blocks_give_the_eigenpairs_of_the_whole():
    random = np.random.default_rng(1)
    labels = random.integers(0, 4, 30)
    matrix = (random.normal(size=(30, 30)) + 1j * random.normal(size=(30, 30))) * (labels[:, None] == labels)
    matrix += matrix.conj().T
    solved = Eigenpairs(sparse.csr_array(matrix))
    energies, vectors = solved.energies[:9], solved.vectors(np.arange(9))
    np.testing.assert_allclose(energies, np.linalg.eigvalsh(matrix)[:9])
    np.testing.assert_allclose(matrix @ vectors, vectors * energies, atol=1e-12)


def test_missing_terms_of_one_oscillator():
    cubic, quartic, quanta = 0.02, 0.003, np.arange(4)[:, None]
    well = Well(Polynomial((1.0,), {(3,): cubic, (4,): quartic}).case, np.ones(1), 50.0)
    problem = well.problem(np.ones(1))
    variables = problem.variables(6)
    terms = missing_terms(well, packed(variables, *problem.initial(variables, 1e-14)[:2]), quanta)
    # From the Rayleigh-Schrödinger series of c x³ + g x⁴, written in powers of n + ½.
    expected = 3 * quartic / 8 - 7 * cubic**2 / 16 - 67 * quartic**2 / 16 * (quanta[:, 0] + 0.5)
    np.testing.assert_allclose(terms.sum(axis=1), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("system", "orders"),
    [
        (PULLEN_EDMONDS, [[0, 1], [1, 0]]),
        (HENON_HEILES, [[0, 1]]),
        (Polynomial((1.0, 2.0, 1.0), {(2, 1, 0): 0.1, (0, 1, 2): 0.1}), [[0, 1, 2], [2, 1, 0]]),
        (Polynomial((1.0,) * 3, {(2, 1, 0): 0.1, (0, 2, 1): 0.1, (1, 0, 2): 0.1}), [[0, 1, 2], [1, 2, 0], [2, 0, 1]]),
    ],
)
def test_symmetries(system, orders):
    assert symmetries(ground_system(system.case)).tolist() == orders
