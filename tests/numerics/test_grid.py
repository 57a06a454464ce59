"""The tensor grid, against Fourier series summed point by point."""

import numpy as np
import pytest

from spectral_gda._numerics.grid import Grid


@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize(
    ("basis", "shape"), [([[2]], (12,)), ([[1, 1], [0, 2]], (8, 10)), ([[1, 0, 0], [0, 1, -1]], (10, 6))]
)
def test_a_series_is_recovered_from_its_values(basis, shape, odd):
    random, grid = np.random.default_rng(len(shape)), Grid(np.array(basis), shape, odd=odd)
    harmonics, k, _ = grid.analyse(np.zeros(grid.size))
    wanted = (0 if odd else 1) * random.normal(size=len(k)) + 1j * random.normal(size=len(k))
    wanted[0] = wanted[0].real
    values = 2 * (wanted @ np.exp(1j * harmonics @ grid.angles)).real - wanted[0].real
    assert grid.analyse(values)[2] == pytest.approx(wanted, abs=1e-13)
    assert grid.weights @ values**2 == pytest.approx(2 * np.vdot(wanted, wanted).real - wanted[0].real ** 2)
    assert (grid.coordinates(k) == harmonics).all()
    assert len(k) == (np.prod(np.array(shape) - 1) + 1) // 2
