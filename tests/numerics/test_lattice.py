"""Mode sets, their sublattices, and the rank-1 lattices that sample them."""

from itertools import combinations, product

import numpy as np
import pytest

from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import locate, mode_set, sublattice, transfer
from spectral_gda._numerics.transform import Transform


def random_modes(seed, dofs, rank=None, count=12):
    """Modes that span a random sublattice of this rank; all integer vectors if it is None."""
    random = np.random.default_rng(seed)
    basis = np.eye(dofs, dtype=np.int64) if rank is None else random.choice([-3, -2, -1, 1, 2, 3], (rank, dofs))
    return mode_set(random.integers(-4, 5, (count, len(basis))) @ basis)


def aliased(lattice, *groups):
    """The non-zero sums of one ±vector from each group that the lattice's points cannot tell from zero."""
    sums = np.zeros((1, lattice.k.shape[1]), np.int64)
    for group in groups:
        sums = np.unique((sums[:, None] + np.vstack([group, -group])).reshape(-1, sums.shape[1]), axis=0)
    return sums[sums.any(axis=1) & (np.abs(np.exp(1j * sums @ lattice.angles) - 1).max(axis=1) < 1e-9)]


def test_a_mode_set_has_one_of_each_pair_by_rising_order():
    k = mode_set(np.array([[-2, 2], [0, -1], [2, -2]]), np.array([[1, 0], [0, 1], [-1, -1]]))
    assert k.tolist() == [[0, 0], [1, 0], [0, 1], [1, 1], [2, -2]]
    wanted = np.array([[2, -2], [5, 5], [0, 0]])
    assert locate(wanted, k).tolist() == [4, -1, 0]
    assert transfer(np.arange(1.0, 6.0), k, wanted).tolist() == [5, 0, 1]


@pytest.mark.parametrize("seed", range(20))
def test_the_sublattice_is_all_that_the_modes_span_and_no_more(seed):
    dofs = 1 + seed % 4
    k = random_modes(seed, dofs, rank=1 + seed // 4 % dofs, count=6)
    basis, coordinates = sublattice(k)
    assert len(basis) == np.linalg.matrix_rank(k)
    assert np.array_equal(coordinates @ basis, k)
    # Integer vectors span all integer vectors exactly when their largest minors have no common factor.
    minors = [round(np.linalg.det(np.array(rows))) for rows in combinations(coordinates, len(basis))]
    assert np.gcd.reduce(minors) == 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("dofs", "rank"), [(1, None), (2, None), (3, None), (2, 1), (2, 2), (3, 2), (5, 3)])
def test_products_do_not_alias(seed, dofs, rank):
    k = random_modes(seed, dofs, rank)
    assert not len(aliased(Lattice(k), k, k, k))


@pytest.mark.parametrize("dofs", [4, 6])
def test_products_with_strong_modes_do_not_alias_in_many_dimensions(dofs):
    k = random_modes(dofs, dofs, count=30)
    assert not len(aliased(Lattice(k, strong=k[:6]), k, k, k[:6]))


@pytest.mark.parametrize(("dofs", "rank"), [(1, None), (2, 1), (3, 3), (4, None), (6, None)])
def test_transforms_are_the_plain_sums(dofs, rank):
    k, random = random_modes(1, dofs, rank, count=25), np.random.default_rng(dofs)
    lattice = Lattice(k, products=False)
    coefficients = random.normal(size=(3, len(k))) + 1j * random.normal(size=(3, len(k))) * k.any(axis=1)
    waves = np.exp(1j * k @ lattice.angles) * np.where(k.any(axis=1), 2, 1)[:, None]
    transform = Transform(lattice, 3)
    assert transform.values(coefficients) == pytest.approx((coefficients @ waves).real, abs=1e-11)
    slopes = (1j * k[:, 0] * coefficients @ waves).real
    assert transform.values(1j * k[:, 0] * coefficients) == pytest.approx(slopes, abs=1e-10)
    assert transform.coefficients((coefficients @ waves).real) == pytest.approx(coefficients, abs=1e-12)


@pytest.mark.parametrize("points", [2, 18, 36, 120, 448, 40_000])
def test_every_bin_of_a_transform_is_numpys(points):
    lattice = Lattice(np.arange(points // 2)[:, None], products=False, points=points)
    values, transform = np.random.default_rng(points).normal(size=(2, lattice.size)), Transform(lattice, 2)
    exact = np.fft.rfft(values[:, np.argsort(lattice.angles[0] % (2 * np.pi))], norm="forward")
    assert transform.coefficients(values) == pytest.approx(exact[:, : len(lattice.k)], abs=1e-14)
    sizes = transform.amplitudes(transform.plan.values, np.array([1.0, 2.0]))
    assert sizes == pytest.approx(np.hypot(abs(exact[0]), 2 * abs(exact[1])), abs=1e-14)


def test_symmetry_and_a_rank_1_lattice_save_points():
    ball = mode_set(np.array([k for k in product(range(-6, 7), repeat=3) if np.abs(k).sum() <= 6]))
    assert Lattice(2 * ball).size == Lattice(ball).size < (3 * 6 + 1) ** 3 / 2


def test_an_outside_bin_is_traced_to_the_mode_that_made_it():
    k = mode_set(np.array([[1, 0], [0, 1], [1, -1], [2, 1]]))
    lattice = Lattice(k)
    x, y = lattice.angles
    transform = Transform(lattice, 1)
    transform.coefficients((np.cos(x) * np.cos(2 * x + y))[None])
    candidates, bins = lattice.neighbours(np.array([0, 1, 1e-3, 1e-3, 1]))
    sizes = transform.amplitudes(transform.plan.values, np.ones(1))[bins]
    assert mode_set(candidates[sizes > 1e-12])[1:].tolist() == [[1, 1], [3, 1]]
    assert sizes[sizes > 1e-12] == pytest.approx([0.25, 0.25])
