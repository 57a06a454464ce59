"""Finding a function's Fourier modes, against series in closed form."""

from itertools import product

import numpy as np
import pytest
from scipy.special import iv

from spectral_gda._numerics.fourier_series import expand, sum_on_grid
from spectral_gda._numerics.modes import locate, mode_set


def series_at(k, coefficients, angles):
    return ((coefficients * np.where(k.any(axis=1), 2, 1)) @ np.exp(1j * k @ angles)).real


def random_series(dofs, highest):
    random = np.random.default_rng(dofs)
    k = mode_set(random.integers(-highest, highest + 1, (15, dofs)))
    return k, random.normal(size=(2, len(k))) + 1j * random.normal(size=(2, len(k))) * k.any(axis=1)


@pytest.mark.parametrize(("dofs", "highest"), [(1, 200), (2, 40), (3, 9), (4, 4), (6, 3)])
def test_a_sparse_series_is_found_exactly(dofs, highest):
    k, coefficients = random_series(dofs, highest)
    found = expand(lambda angles: series_at(k, coefficients, angles), dofs, 1e-9, most=2000)
    assert np.array_equal(found.k, k)
    assert found.coefficients == pytest.approx(coefficients, abs=1e-11)
    assert found.dropped == 0


@pytest.mark.parametrize("harmonic", [16, 31, 32, 64, 96])
def test_a_harmonic_that_a_coarse_grid_takes_for_a_low_one(harmonic):
    found = expand(lambda angles: np.cos(angles) + 1e-6 * np.cos(harmonic * angles), 1, 1e-10, most=100)
    assert found.k.ravel().tolist() == [0, 1, harmonic]
    assert found.coefficients[0] == pytest.approx([0, 0.5, 5e-7], abs=1e-14)


def bump(angles):
    return np.exp(np.array([[1.0, 0.5, 2.0]]) @ np.cos(angles - 0.3))


def bump_coefficients(k):
    return iv(k, [1.0, 0.5, 2.0]).prod(axis=1) * np.exp(-0.3j * k.sum(axis=1))


ALL_MODES = mode_set(np.array(list(product(range(-14, 15), repeat=3))))


def test_an_endless_series_is_cut_at_the_threshold():
    found = expand(bump, 3, 1e-8, most=5000)
    assert found.coefficients[0] == pytest.approx(bump_coefficients(found.k), abs=1e-8)
    assert np.abs(bump_coefficients(ALL_MODES[locate(ALL_MODES, found.k) < 0])).max() < 1e-7
    assert found.dropped == 0


@pytest.mark.parametrize("limit", [{"most": 5000, "cutoff": 3}, {"most": 200}])
def test_what_a_limit_leaves_out_is_reported(limit):
    found = expand(bump, 3, 1e-8, **limit)
    assert len(found.k) <= limit["most"]
    assert np.abs(found.k).max() <= limit.get("cutoff", np.inf)
    lost = np.abs(bump_coefficients(ALL_MODES[locate(ALL_MODES, found.k) < 0])).max()
    assert 0.99 * lost <= found.dropped <= 100 * lost


@pytest.mark.parametrize("dofs", [1, 2, 3])
def test_the_sum_on_a_grid_is_the_plain_sum(dofs):
    k, coefficients = random_series(dofs, 5)
    axes = [np.linspace(-1, 4, 3 + j) for j in range(dofs)]
    angles = np.array(np.meshgrid(*axes, indexing="ij"))
    plain = series_at(k, coefficients, angles.reshape(dofs, -1)).reshape(2, *angles.shape[1:])
    assert sum_on_grid(k, coefficients, axes) == pytest.approx(plain, abs=1e-12)
