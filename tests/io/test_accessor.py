"""`result.gda.coefficients`."""

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._flow.result import torus_dataset
from spectral_gda._flow.stack import Stack


def by_hand(solution, actions):
    x, y = np.sqrt(actions[0]) - np.sqrt(solution.actions[0]), actions[1] - solution.actions[1]
    return sum(jet * x**m * y**n for jet, (m, n) in zip(solution.modes.jets.T, solution.modes.powers, strict=True))


def test_coefficients_on_the_torus(case, made_up):
    solution = made_up(case.actions)
    coefficients = torus_dataset(case, solution).gda.coefficients()
    assert coefficients.dims == ("time", "mode")
    np.testing.assert_array_equal(coefficients, solution.modes.coefficients)


def test_coefficients_nearby_sum_the_jets_in_their_own_variables(case, made_up):
    solution = made_up(case.actions)
    result = torus_dataset(case, solution)
    points = np.array([[1.05, 1.97], [1.0, 2.0], [0.9, 2.02]])
    nearby = result.gda.coefficients(actions=points)
    assert nearby.dims == ("point", "mode")
    np.testing.assert_allclose(nearby, [by_hand(solution, point) for point in points])
    np.testing.assert_allclose(result.gda.coefficients(actions=[1, 2]), solution.modes.coefficients[-1])


def test_each_torus_of_a_scan_uses_its_own_jets(case, layout, made_up):
    tori = np.array([[1.0, 2.0], [1.02, 2.0], [1.0, 1.97]])
    solutions = [made_up(tori[0], degree=3), made_up(tori[1], seed=1, degree=5)]
    stack = Stack(case.replace(actions=tori), layout, {})
    for index, solution in enumerate(solutions):
        stack.add(index, solution)
    scan = stack.dataset()
    assert scan.gda.coefficients().dims == ("torus", "time", "mode")
    for actions in (tori + 0.01, tori[0]):
        nearby = scan.gda.coefficients(actions=actions)
        assert nearby.dims == ("torus", "mode")
        assert nearby[2].isnull().all()
        for index, solution in enumerate(solutions):
            own = nearby[index].sel(mode=torus_dataset(case, solution).mode)
            np.testing.assert_allclose(own, by_hand(solution, np.broadcast_to(actions, tori.shape)[index]))


def test_far_actions_come_with_a_warning(case, made_up):
    with pytest.warns(gda.ConvergenceWarning, match="too far"):
        torus_dataset(case, made_up(case.actions)).gda.coefficients(actions=[9, 9])


@pytest.mark.parametrize(
    ("actions", "cause"), [([1], "expected 2"), ([-1, 2], "negative"), ([1, np.nan], "finite"), ("one", "numbers")]
)
def test_bad_actions_are_refused(case, made_up, actions, cause):
    with pytest.raises(gda.CaseError, match=cause):
        torus_dataset(case, made_up(case.actions)).gda.coefficients(actions=actions)
