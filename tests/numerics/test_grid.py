"""The points of a lattice, whole or halved by a symmetry, against Fourier series summed point by point."""

import numpy as np
import pytest

from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import modes_up_to
from spectral_gda._numerics.transform import Transform


@pytest.mark.parametrize("parity", [None, "even", "odd"])
@pytest.mark.parametrize("basis", [[[2]], [[1, 1], [0, 2]], [[1, 0, 0], [0, 1, -1]], np.eye(3, dtype=int)])
def test_a_series_is_recovered_from_its_values(basis, parity):
    random, k = np.random.default_rng(len(basis)), modes_up_to(len(basis), 6) @ np.array(basis)
    grid = Grid(Lattice(k, products=False), symmetric=parity is not None)
    transform = Transform(grid.lattice, 1)
    wanted = (parity != "odd") * random.normal(size=len(k)) + (parity != "even") * 1j * random.normal(size=len(k))
    wanted[0] = wanted[0].real
    values = 2 * (wanted @ np.exp(1j * k @ grid.angles)).real - wanted[0].real
    assert grid.values(transform, wanted[None])[0] == pytest.approx(values, abs=1e-12)
    assert grid.coefficients(transform, values[None], odd=parity == "odd")[0] == pytest.approx(wanted, abs=1e-13)
    assert grid.weights @ values**2 == pytest.approx(2 * np.vdot(wanted, wanted).real - wanted[0].real ** 2)
