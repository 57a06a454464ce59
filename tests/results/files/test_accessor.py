"""`result.gda.coefficients`."""

import numpy as np
import pytest

import spectral_gda as gda


def by_hand(torus, actions):
    x, y = np.sqrt(actions[0]) - np.sqrt(torus.actions[0].item()), actions[1] - torus.actions[1].item()
    jets = (torus.H_jet_re + 1j * torus.H_jet_im).values
    return sum(jet * x**m * y**n for jet, (m, n) in zip(jets.T, torus.powers.values, strict=True))


def test_coefficients_on_the_torus(result):
    coefficients = result.gda.coefficients()
    assert coefficients.dims == ("time", "mode")
    np.testing.assert_array_equal(coefficients, result.H_re + 1j * result.H_im)


def test_coefficients_nearby_sum_the_jets_in_their_own_variables(result):
    points = np.array([[1.05, 1.97], [1.0, 2.0], [0.9, 2.02]])
    nearby = result.gda.coefficients(actions=points)
    assert nearby.dims == ("point", "mode")
    np.testing.assert_allclose(nearby, [by_hand(result, point) for point in points], atol=1e-15)
    np.testing.assert_allclose(result.gda.coefficients(actions=[1, 2]), result.gda.coefficients()[-1], atol=1e-15)


def test_each_torus_of_a_scan_uses_its_own_jets(case, solver):
    tori = np.array([[1.0, 2.0], [1.02, 2.0], [1.01, 1.97]])
    solver.errors = {1.01: gda.CaseError("too large")}
    with pytest.warns(gda.ConvergenceWarning, match="1 of 3"):
        scan = gda.run(case.replace(actions=tori))
    assert scan.gda.coefficients().dims == ("torus", "time", "mode")
    for actions in (tori + 0.01, tori[0]):
        nearby = scan.gda.coefficients(actions=actions)
        assert nearby.dims == ("torus", "mode")
        assert nearby[2].isnull().all()
        for index, point in enumerate(np.broadcast_to(actions, tori.shape)[:2]):
            np.testing.assert_allclose(nearby[index], by_hand(scan.isel(torus=index), point), atol=1e-15)


def test_far_actions_come_with_a_warning(result):
    with pytest.warns(gda.ConvergenceWarning, match="too far"):
        result.gda.coefficients(actions=[900, 90])


@pytest.mark.parametrize(
    ("actions", "cause"), [([1], "expected 2"), ([-1, 2], "negative"), ([1, np.nan], "finite"), ("one", "numbers")]
)
def test_bad_actions_are_refused(result, actions, cause):
    with pytest.raises(gda.CaseError, match=cause):
        result.gda.coefficients(actions=actions)
