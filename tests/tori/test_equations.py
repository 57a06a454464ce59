"""Each fast path beside a plain one."""

import numpy as np
import pytest

from spectral_gda._numerics.modes import mode_set
from spectral_gda._numerics.series import sum_at
from spectral_gda._tori.field import Field
from spectral_gda._tori.gmres import gmres
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.linear import Linearisation
from spectral_gda._tori.search import coarse_search
from spectral_gda._tori.terms import subsystems


def test_sum_at_is_the_plain_sum():
    random = np.random.default_rng(0)
    k, angles = mode_set(random.integers(-9, 9, (40, 3))), random.uniform(-9, 9, (3, 7))
    coefficients = random.normal(size=len(k)) + 1j * random.normal(size=len(k))
    plain = coefficients[0].real + 2 * (coefficients[1:] @ np.exp(1j * k[1:] @ angles)).real
    assert sum_at(k, coefficients, angles) == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize(("size", "reduction"), [(60, 1e-12), (6000, 1e-3)])
def test_gmres_reaches_the_misfit_that_it_reports(size, reduction):
    random = np.random.default_rng(1)
    diagonal, target = random.uniform(1, 9, size), random.normal(size=size)

    def product(vector):
        return diagonal * vector + 0.8 * np.roll(vector, 1)

    solution, _, misfit = gmres(product, target, reduction * np.linalg.norm(target), 60)
    assert np.linalg.norm(product(solution) - target) == pytest.approx(misfit, rel=0.02)
    assert misfit <= reduction * np.linalg.norm(target)


def test_the_gradient_is_that_of_a_complex_step(solved):
    system, torus = solved
    field, variables = Field(system.case(), torus.actions), np.concatenate(torus.point(0.7 * system.periods))
    energy, gradient, _ = field.hamiltonian.derivatives(variables[:, None], 1)
    assert energy[0] + field.constant == pytest.approx(system.energy(variables), abs=1e-13)
    plain = system.energy(variables[:, None] + 1e-40j * np.eye(len(variables))).imag / 1e-40
    assert gradient[:, 0] == pytest.approx(plain, abs=1e-13)


def test_the_linear_solution_undoes_a_change_of_the_actions_to_second_order(solved):
    system, torus = solved
    field = Field(system.case(), torus.actions)
    defect = coarse_search(field, torus.actions * field.lengths, None)
    direction = 1e-5 * np.where(field.oscillates, defect.torus.actions, defect.problem.reference)
    step = Linearisation(defect).solve(np.zeros_like(defect.modes), direction, 1e-6)
    moved = defect.torus.moved(step.coefficients, step.frequencies)
    after = Defect(defect.problem, moved, defect.lattice, defect.units, second=False)
    assert defect.missing_actions - after.missing_actions == pytest.approx(direction, rel=1e-2)
    assert np.linalg.norm((after.modes - defect.modes) * defect.weights) < 1e-7


def test_subsystems_follow_the_terms(model):
    case = model("(pa**2 + pb**2 + pc**2 + a**2 + b**2 + c**2 + a*pc**2)/2 + 3", {name: {} for name in "abc"}).case()
    assert [places for places, _ in subsystems(case)] == [[0, 2], [1]]
