"""Each fast path of the search beside a plain one."""

import numpy as np
import pytest

from spectral_gda._numerics.fourier_series import sum_at
from spectral_gda._numerics.modes import mode_set
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.family import Family
from spectral_gda._tori.frame import Frame, Step
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.kernels import decompose
from spectral_gda._tori.newton import Budget, refine
from spectral_gda._tori.origin import problem_near
from spectral_gda._tori.search import search
from spectral_gda._tori.start import Start
from spectral_gda._tori.step import linearised
from tests.tori.test_error_bounds import disguised


def test_sum_at_is_the_plain_sum():
    random = np.random.default_rng(0)
    k, angles = mode_set(random.integers(-9, 9, (40, 3))), random.uniform(-9, 9, (3, 7))
    coefficients = random.normal(size=len(k)) + 1j * random.normal(size=len(k))
    plain = coefficients[0].real + 2 * (coefficients[1:] @ np.exp(1j * k[1:] @ angles)).real
    assert sum_at(k, coefficients, angles) == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("dofs", [1, 2, 4])
def test_the_frame_splits_vectors_as_a_linear_solve_does(dofs):
    random, points, rows = np.random.default_rng(dofs), 300, 2 * dofs
    turn = np.kron([[0, 1], [-1, 0]], np.eye(dofs))
    slope, hessian = (
        0.2 * (m + m.transpose(0, 2, 1)) for m in (random.normal(size=(points, n, n)) for n in (dofs, rows))
    )
    tangents = np.concatenate([np.broadcast_to(np.eye(dofs), slope.shape), slope], axis=1)  # Lagrangian
    given = np.eye(rows)[:, dofs:] + 0.05 * random.normal(size=tangents.shape)
    rates, defect = random.normal(size=tangents.shape), random.normal(size=(points, rows, 1))

    mixing = np.linalg.inv(tangents.transpose(0, 2, 1) @ turn @ given)
    frame = np.concatenate([tangents, given @ mixing], axis=2)
    torsion = np.linalg.solve(frame, (turn @ hessian @ given - rates) @ mixing)[:, :dofs]

    pairs, eta = np.argwhere(np.triu(np.ones((rows, rows)))), defect[..., 0].T.copy()
    entries = np.ascontiguousarray(hessian[:, pairs[:, 0], pairs[:, 1]].T)
    found, pivot = decompose(tangents.T.copy(), given.T.copy(), rates.T.copy(), pairs, entries, eta)
    assert pivot > 0
    assert pytest.approx(torsion, abs=1e-11) == found.T
    assert pytest.approx(np.linalg.solve(frame, defect)[..., 0], abs=1e-11) == eta.T


@pytest.fixture
def frame(solved):
    system, torus = solved
    with np.errstate(all="ignore"):
        yield search(system.case(), Choice.of_actions(torus.actions), None).frame


def test_the_linearised_equations_are_the_derivative_of_the_defect(frame):
    defect, random = frame.defect, np.random.default_rng(0)
    torus, count = defect.torus, len(defect.torus.k)
    step = Step(1e-7 * random.normal(size=count) * torus.coefficients, 1e-7 * torus.frequencies)
    after = Defect(defect.problem, torus.moved(*step))
    change = (defect.modes * defect.units.rows - after.modes * after.units.rows)[:, :count] / defect.units.rows
    assert np.linalg.norm(linearised(frame, step) - change) < 1e-4 * np.linalg.norm(change)


def test_a_step_squares_a_small_defect(frame):
    torus = frame.defect.torus
    noise = np.random.default_rng(0).normal(size=torus.coefficients.shape)
    spoilt = Defect(frame.defect.problem, torus.moved(1e-7 * noise * torus.coefficients, 0 * torus.frequencies))
    after = Defect(spoilt.problem, spoilt.torus.moved(*Frame(spoilt).step()))
    assert after.size < 1e-3 * spoilt.size


def test_the_twist_and_the_predictor_are_those_of_the_neighbours(solved, frame):
    family, system = Family(frame), solved[0]
    lengths, change = family.problem.field.lengths, 1e-5 * frame.defect.units.actions
    actions = family.torus.actions + change
    true = search(system.case(), Choice.of_actions(actions / lengths), None)
    assert true.torus.frequencies - family.torus.frequencies == pytest.approx(
        family.twist @ change, rel=1e-3, abs=1e-11
    )
    angles = np.random.default_rng(0).uniform(0, 7, (len(actions), 5))
    predicted = family.problem.field.to_case(family.torus.along(change, family.twist).points(angles))
    assert predicted == pytest.approx(true.field.to_case(true.torus.points(angles)), abs=3e-8)


def test_the_estimated_error_of_unfinished_tori_is_a_close_bound_on_the_true_one(model):
    ratios = []
    for seed in range(24):
        case, energy, _ = disguised(model, seed)
        if case.actions.min() < 0.1:
            continue
        start = Start(case, case.actions)
        torus = start.torus(case.actions)
        with np.errstate(all="ignore"):
            problem = problem_near(start, Choice.of_actions(case.actions), torus)
            frames = [refine(Defect(problem, torus), goal, Budget(1e9, 2000)).frame for goal in (1e-2, 1e-4, 1e-6)]
            for frame in frames:
                defect = frame.defect
                found = defect.mean_energy + defect.torus.frequencies @ defect.mismatch[: len(case.actions)]
                if (error := abs(found + start.field.constant - energy)) > 1e-13 * energy:
                    ratios.append(frame.energy_error / error)
    assert len(ratios) > 10
    assert min(ratios) >= 1
    assert np.median(ratios) < 100


def test_the_actions_count_every_one_of_very_many_faint_modes():
    k = np.arange(200_001)[:, None]
    amplitudes = np.sqrt(np.append([0.0, 0.5], 1e-18 / k[2:, 0]))
    torus = Embedding(k, np.array([[amplitudes, 1j * amplitudes]]), np.ones(1), np.ones(1, bool))
    assert torus.actions[0] - 1 == pytest.approx(2 * 199_999e-18, rel=0.01)
