"""The FFT bracket and the flow of H that is built on it, against the plain double sum over pairs of modes."""

import numpy as np
import pytest

from spectral_gda._flow.equations.bracket import Bracket
from spectral_gda._flow.equations.hamiltonian import HamiltonianEquation
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._model.system import System
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import mode_set, modes_up_to
from tests.flow.answers import LAYOUT_CASES
from tests.numerics.test_jets import plain_product


def by_action(variables, jets, j):
    """∂/∂P_j of jets (term, ...): ∂/∂u_j, times the series of du_j/dP_j."""
    powers, radius, centre = variables.jets.powers, variables.radius[j], variables.centre[j]
    rows = {tuple(power): row for row, power in enumerate(powers)}
    out = np.zeros_like(jets)
    for power, value in zip(powers, jets, strict=True):
        if power[j]:
            out[rows[tuple(power - (np.arange(len(power)) == j))]] = power[j] * value / radius
    if not variables.roots[j]:
        return out
    series = (powers.sum(axis=1) == powers[:, j]) * (-radius / centre) ** powers[:, j] / (2 * centre)
    return plain_product(powers, series.reshape(-1, *[1] * (jets.ndim - 1)), out)


def double_sum(variables, k, waves, h, g):
    """i Σ_m (m·∇H_(k-m) G_m - (k - m)·∇G_m H_(k-m)) for each k, over all ±m but without H_0."""
    k_all, waves = np.vstack([k[1:], -k[1:]]), np.vstack([waves[1:], -waves[1:]])
    h, g = (np.hstack([f[:, 1:], f[:, 1:].conj()]) for f in (h, g))
    powers, pairs = variables.jets.powers, 0
    for j, wave in enumerate(waves.T):
        pairs = pairs + plain_product(powers, by_action(variables, h, j)[:, :, None], (1j * wave * g)[:, None])
        pairs = pairs - plain_product(powers, (1j * wave * h)[:, :, None], by_action(variables, g, j)[:, None])
    return np.array([pairs[:, (k_all[:, None] + k_all == mode).all(axis=2)].sum(axis=1) for mode in k]).T


def fft_bracket(variables, k, waves, h, g, *, even):
    h, g = (f.real.copy() if even else np.ascontiguousarray(f).view(float) for f in (h, g / 1j))
    out = Bracket(variables, Lattice(k, strong=k), waves, even=even).add(h, g, 0 * h)
    return out if even else out.view(complex)


def random_pair(random, shape, *, even):
    """H and G. An even H has real coefficients, and its G is odd. G_0 is zero."""
    h, g = random.normal(size=(2, *shape)) + (0 if even else 1j) * random.normal(size=(2, *shape))
    g[:, 0] = 0
    return h + 0j, 1j * g


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    ("roots", "degree", "basis"),
    [
        ([False], 7, [[1]]),
        ([True], 7, [[3]]),
        ([False, False], 1, np.eye(2)),
        ([False, False], 4, 2 * np.eye(2)),
        ([True, False], 5, [[1, 1], [1, -1]]),
        ([True, True], 3, [[2, -3]]),
        ([True, False, True], 3, np.eye(3)),
        ([False, True, False], 2, [[2, 0, 1], [0, 1, -1]]),
        ([True, True, False, False], 2, np.eye(4)),
    ],
)
def test_the_bracket_is_the_double_sum(roots, degree, basis, even):
    dofs, random = len(roots), np.random.default_rng(degree)
    variables = JetVariables(random.uniform(1, 2, dofs), np.array(roots), random.uniform(0.2, 0.6, dofs), degree)
    span = {1: 9, 2: 3}.get(len(basis), 1)
    k = mode_set(random.integers(-span, span + 1, (25, len(basis))) @ np.array(basis, np.int64))
    waves = k * random.uniform(0.5, 2, dofs)
    h, g = random_pair(random, (variables.jets.size, len(k)), even=even)
    for size in (1.0, 1e-9, 1e9):  # of G beside H
        plain = double_sum(variables, k, waves, h, size * g)
        assert (
            np.abs(fft_bracket(variables, k, waves, h, size * g, even=even) - plain).max() < 1e-13 * np.abs(plain).max()
        )


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("action", [0.0, 1e-3])
def test_the_bracket_at_an_action_of_zero_or_nearly(action, even):
    """A polynomial in x and p has H_k = Σ c √J^n over n = |k|, |k| + 2, …, so the bracket is a polynomial too."""
    random, k, degree = np.random.default_rng(0), np.arange(5)[:, None], 8
    variables, n = (
        JetVariables(np.array([action]), np.array([True]), np.array([0.3]), degree),
        np.arange(degree + 1)[:, None],
    )
    h, g = (f * ((n >= k.T) & (n <= 4) & (n % 2 == k.T % 2)) for f in random_pair(random, (degree + 1, 5), even=even))
    exact = np.zeros_like(h)
    terms = [(power, mode) for power in range(1, 5) for mode in range(-power, power + 1, 2) if mode]
    for a, first in terms:
        for b, second in terms:
            if 0 <= first + second <= 4:
                left, right = (f[abs(m)] if m > 0 else f[abs(m)].conj() for f, m in ((h[a], first), (g[b], second)))
                exact[a + b - 2, first + second] += 0.5j * (a * second - b * first) * left * right
    root = np.polynomial.Polynomial([np.sqrt(action), 0.3])
    to_jets = np.array([np.pad((root**power).coef, (0, degree - power)) for power in range(degree + 1)]).T
    found = fft_bracket(variables, k, 1.0 * k, to_jets @ h, to_jets @ g, even=even)
    assert found == pytest.approx(to_jets @ exact, abs=1e-13)


@pytest.mark.parametrize("name", LAYOUT_CASES)
def test_the_flow_of_h_is_the_sum_over_pairs_of_modes(name):
    case, random = LAYOUT_CASES[name], np.random.default_rng(3)
    problem = FlowProblem(System(case, case.actions))
    variables, k = problem.variables(3), modes_up_to(problem.dofs, 3)
    equation = HamiltonianEquation(problem, variables, Lattice(k, strong=k), None)
    h = random.normal(size=(variables.jets.size, len(k))) + 0j
    h[:, 1:] += (0 if problem.even else 1j) * random.normal(size=h[:, 1:].shape)

    waves, powers = problem.system.wave_vectors(k), variables.jets.powers
    detuning = sum(wave * by_action(variables, h[:, :1], j) for j, wave in enumerate(waves.T))
    g = 1j * plain_product(powers, detuning, h)
    plain = double_sum(variables, k, waves, h, g) + 1j * plain_product(powers, detuning, g)
    found = equation.unpack(equation.rhs(equation.pack(h)))
    assert np.abs(found - plain).max() < 1e-12 * np.abs(plain).max()
