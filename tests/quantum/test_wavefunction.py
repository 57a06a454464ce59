"""Wavefunctions against the eigenvectors of H, on harmonic states or on a grid of the user's own coordinates."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg

import spectral_gda as gda
from tests.quantum.exact import BARBANIS, PULLEN_EDMONDS, Polynomial, chain, hermite_functions, momentum_matrix

pytestmark = pytest.mark.filterwarnings("error")
levels = partial(gda.levels, method="tori")
AXIS = np.linspace(-8, 8, 65)


@pytest.fixture(scope="module")
def barbanis():
    return levels("barbanis", 10)


def overlaps(spectrum, energies, states, **axes):
    """The weight of each wavefunction in the exact eigenspace of its level. Each must have the norm 1."""
    cell = np.prod([axis[1] - axis[0] for axis in axes.values()])
    states = states.reshape(len(states), -1) / np.linalg.norm(states.reshape(len(states), -1), axis=1)[:, None]
    weights = []
    for level in spectrum.level.values:
        psi = gda.wavefunction(spectrum, level, **axes).values.ravel() * np.sqrt(cell)
        assert np.linalg.norm(psi) == pytest.approx(1, abs=1e-4)
        weights.append(np.linalg.norm(states[np.abs(energies - energies[level]) < 1e-8].conj() @ psi) ** 2)
    return np.array(weights)


@pytest.mark.parametrize(
    ("system", "count", "least"),
    [
        (BARBANIS, 10, 0.999),
        (PULLEN_EDMONDS, 15, 0.999),
        (Polynomial((2.0, 1.0), {(1, 2): 0.08}), 6, 0.999),
        (Polynomial((1.3, 0.7), {(2, 1): -0.1}, hbar=0.5), 3, 0.9999),
    ],
)
def test_overlap_with_the_exact_states(system, count, least):
    exact = system.states(count, 26, [AXIS, AXIS])
    assert overlaps(levels(system.case, count), *exact, x=AXIS, y=AXIS).min() > least


def test_a_heavy_morse_oscillator_away_from_the_origin():
    coordinates = {"r": {"momentum": "p", "start": 2.1}}
    spectrum = levels({"hamiltonian": "p^2/10 + 9*(1 - exp(1 - r/2))^2", "coordinates": coordinates, "hbar": 0.7}, 6)
    r = np.linspace(-1, 8, 151)
    p = momentum_matrix(r, 0.7)
    energies, vectors = linalg.eigh(p @ p / 10 + np.diag(9 * (1 - np.exp(1 - r / 2)) ** 2))
    assert overlaps(spectrum, energies, vectors.T, r=r).min() > 0.999


def test_masses_shifts_and_terms_in_both_q_and_p():
    formula = (
        "px^2/3 + py^2/2 + (x - 0.3)^2 + 0.4*y^2 + 0.2*x*y + 0.25*x*py + 0.15*x*px + 0.3*py + 0.04*x*y^2 + 0.03*px*x^2"
    )
    spectrum = levels({"hamiltonian": formula, "coordinates": {"x": {"momentum": "px"}, "y": {"momentum": "py"}}}, 5)
    xs, ys = np.linspace(-4, 4.6, 25), np.linspace(-5.6, 5.6, 27)
    x, px = (np.kron(matrix, np.eye(len(ys))) for matrix in (np.diag(xs), momentum_matrix(xs)))
    y, py = (np.kron(np.eye(len(xs)), matrix) for matrix in (np.diag(ys), momentum_matrix(ys)))
    shifted = x - 0.3 * np.eye(len(x))
    matrix = px @ px / 3 + py @ py / 2 + shifted**2 + 0.4 * y**2 + 0.2 * x * y + 0.25 * x @ py + 0.3 * py
    matrix += 0.075 * (x @ px + px @ x) + 0.04 * x * y**2 + 0.03 * x @ px @ x
    energies, vectors = linalg.eigh(matrix, subset_by_index=(0, 4))
    assert (np.abs(spectrum.energy - energies) < spectrum.energy_error).all()
    assert overlaps(spectrum, energies, vectors.T, x=xs, y=ys).min() > 0.999
    assert np.iscomplexobj(gda.wavefunction(spectrum, 1, x=xs, y=ys))


def test_a_state_that_drives_its_partner_through_rest():
    """The action of y passes through zero on this torus, so that it has no generating function S(θ, P)."""
    system = Polynomial((1.9, 1.0), {(2, 1): 0.4, (4, 0): 0.08})
    spectrum = levels(system.case, 24)
    level = spectrum.quanta.values.tolist().index([4, 0])
    assert overlaps(spectrum.sel(level=[level]), *system.states(24, 34, [AXIS, AXIS]), x=AXIS, y=AXIS) > 0.999


def test_four_degrees_of_freedom():
    axes = dict.fromkeys("xyzu", np.linspace(-4.5, 4.5, 19))
    exact = chain(4).states(3, 8, list(axes.values()))
    assert overlaps(levels(chain(4).case, 3), *exact, **axes).min() > 0.9999


def test_a_high_harmonic_state_is_its_hermite_function():
    spectrum = levels({"hamiltonian": "(p^2 + 4*x^2)/2", "coordinates": {"x": {"momentum": "p"}}}, 101)
    x = np.linspace(-12, 12, 301)
    np.testing.assert_allclose(
        gda.wavefunction(spectrum, 100, x=x), hermite_functions(101, x, 0.5**0.5)[100], atol=1e-8
    )


def test_grids_slices_and_defaults(barbanis):
    psi = gda.wavefunction(barbanis, 4, y=AXIS[:40], x=AXIS.tolist())
    assert (psi.dims, psi.shape, psi.dtype) == (("x", "y"), (65, 40), float)
    np.testing.assert_allclose(gda.wavefunction(barbanis, 4, x=AXIS, y=1.0), psi.sel(y=1.0))
    assert gda.wavefunction(barbanis.sel(level=4), level=4, x=0.5, y=1).item() == pytest.approx(psi.sel(x=0.5, y=1))
    assert (gda.wavefunction(barbanis, 9) ** 2).integrate(["x", "y"]) == pytest.approx(1, abs=1e-5)
    assert gda.wavefunction(barbanis, 9, x=1e30, y=0) == 0


def test_a_flagged_level_warns(barbanis):
    with pytest.warns(gda.ConvergenceWarning, match="flagged"):
        gda.wavefunction(barbanis.assign(converged=~barbanis.converged), 0, x=0, y=0)


@pytest.mark.parametrize(
    ("level", "axes", "message"),
    [
        (10, {}, "from 0 to 9"),
        (-1, {}, "from 0 to 9"),
        (0, {"z": AXIS}, "no coordinate 'z'"),
        (0, {"x": np.ones((3, 3))}, "one axis"),
        (0, {"x": "wide"}, "real number"),
        (0, {"x": [1j]}, "real number"),
        (0, {"x": [np.nan]}, "finite"),
        (0, {"x": np.zeros(10**6), "y": np.zeros(10**6)}, "memory"),
    ],
)
def test_refusals(barbanis, level, axes, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.wavefunction(barbanis, level, **axes)
