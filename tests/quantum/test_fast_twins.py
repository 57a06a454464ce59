"""The shortcuts inside `levels` and `wavefunction`, each against a slower and plainer way to the same thing."""

from itertools import permutations

import numpy as np
import pytest
from scipy import sparse

import spectral_gda as gda
from spectral_gda._quantum.matrix import Eigenpairs
from spectral_gda._quantum.states import BasisExpansion
from spectral_gda._quantum.tori.errors import missing_terms
from spectral_gda._quantum.tori.hamiltonian import coupled_pairs, ladder_factor
from spectral_gda._quantum.tori.local_hamiltonian import packed
from spectral_gda._quantum.tori.states import torus_state, transported
from spectral_gda._quantum.tori.well import Well, ground_system, symmetries
from tests.quantum.exact import BARBANIS, HENON_HEILES, PULLEN_EDMONDS, Polynomial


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


def test_the_terms_in_hbar_squared_are_those_of_a_sum_over_states():
    cubic, quartic, quanta = 0.02, 0.003, np.arange(4)
    system, actions = Polynomial((1.0,), {(3,): cubic, (4,): quartic}), quanta + 0.5
    perturbation = system.matrix(12)[0].toarray() - np.diag(np.arange(12) + 0.5)
    quantum = [perturbation[n, n] + sum(perturbation[n, m] ** 2 / (n - m) for m in range(12) if m != n) for n in quanta]
    classical = (3 * quartic / 2 - 15 * cubic**2 / 4) * actions**2 - 17 * quartic**2 / 4 * actions**3

    well = Well(system.case, np.ones(1), 50.0)
    problem = well.problem(np.ones(1))
    variables = problem.variables(6)
    terms = missing_terms(well, packed(variables, *problem.initial(variables, 1e-14)[:2]), quanta[:, None]).sum(axis=1)
    np.testing.assert_allclose(terms, quantum - classical, rtol=1e-5)
    np.testing.assert_allclose(terms, 3 * quartic / 8 - 7 * cubic**2 / 16 - 67 * quartic**2 / 16 * actions, rtol=1e-5)


@pytest.mark.parametrize(
    ("system", "orders"),
    [
        (PULLEN_EDMONDS, [[0, 1], [1, 0]]),
        (HENON_HEILES, [[0, 1]]),
        (Polynomial((1.0, 2.0, 1.0), {(2, 1, 0): 0.1, (0, 1, 2): 0.1}), [[0, 1, 2], [2, 1, 0]]),
        (Polynomial((1.0,) * 3, {(2, 1, 0): 0.1, (0, 2, 1): 0.1, (1, 0, 2): 0.1}), [[0, 1, 2], [1, 2, 0], [2, 0, 1]]),
    ],
)
def test_sampling_h_finds_the_permutations_that_keep_its_formula(system, orders):
    def keeps(order):
        terms = {tuple(np.take(powers, order)): value for powers, value in system.terms.items()}
        return terms == system.terms and tuple(np.take(system.frequencies, order)) == system.frequencies

    by_formula = [list(order) for order in permutations(range(len(system.frequencies))) if keeps(order)]
    assert symmetries(ground_system(system.case)).tolist() == by_formula == orders


def test_the_generator_and_s_give_one_state():
    stop_time = gda.levels("barbanis", 1, method="tori").stop_time.item()
    well, quanta = Well(BARBANIS.case, np.array(BARBANIS.frequencies), stop_time), np.array([1, 2])
    carried, weight_error = transported(well, BasisExpansion(quanta[None], np.ones(1)))
    assert carried.overlap(torus_state(well, quanta)) == pytest.approx(1, abs=1e-3)
    assert weight_error < 1e-6
