"""What `find_torus` and `normal_form` say of stability, of a `start`, and of where to go next."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spectral_gda as gda

CLOCK = {"x": "p", "t": {"momentum": "E", "kind": "angle", "period": "pi"}}
BAR = "(px^2 + py^2)/2 - (x*py - y*px) + log(0.01 + x^2 + y^2/0.64)/2"


def mathieu(q):
    case = {"hamiltonian": f"p^2/2 - {q}*cos(2*t)*x^2 + E", "coordinates": CLOCK, "torus": {"actions": [1, 0]}}

    def velocity(t, z):
        return *z[2:], *(2 * q * np.cos(2 * t) * z[:2])

    end = solve_ivp(velocity, (0, np.pi), [1, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return case, (end[0] + end[3]) / 2


@pytest.mark.parametrize("q", [7.516, 7.52, 7.53, 7.54, 7.575])
def test_a_narrow_zone_of_stability(q):
    case, half_trace = mathieu(q)
    assert gda.find_torus(case).frequencies[0] == pytest.approx(2 - np.arccos(half_trace) / np.pi, abs=1e-8)


@pytest.mark.parametrize("q", [0.91, 7.4, 7.51, 7.6, 15])
def test_the_rate_of_growth_is_that_of_the_monodromy_matrix(q):
    case, half_trace = mathieu(q)
    with pytest.raises(gda.NoTorusError, match=f"grow at the rate {np.arccosh(abs(half_trace)) / np.pi:.4g}\\."):
        gda.find_torus(case)


@pytest.mark.parametrize("function", [gda.find_torus, gda.normal_form, gda.run])
@pytest.mark.parametrize("start", [1, 0.97])
def test_a_start_next_to_an_unstable_point_is_refused_with_its_rate(function, start):
    pairs = {"x": "px", "y": {"momentum": "py", "start": start}}
    with pytest.raises(gda.CaseError, match=r"y = 0.996795 .* at the rate 0.0985"):
        function({"hamiltonian": BAR, "coordinates": pairs, "torus": {"actions": [1e-3, 1e-3]}})


@pytest.mark.parametrize("start", [-0.3, 0.001, 0.1])
def test_a_start_beside_a_barrier_picks_the_well_on_its_side(start):
    case = {"hamiltonian": "p^2/2 + (x^2 - 1)^2", "coordinates": {"x": {"momentum": "p", "start": start}}}
    assert gda.find_torus(gda.load_case(case).replace(actions=[0])).point([0])[0] == pytest.approx(np.sign(start))


def test_a_drive_without_its_clocks_momentum_is_told_so():
    case = {
        "hamiltonian": "(p^2 + x^2)/2 + 0.1*x^4 + 0.1*x*cos(2*t)",
        "coordinates": CLOCK,
        "torus": {"actions": [1, 0]},
    }
    for call in (gda.find_torus, gda.normal_form, lambda case: gda.orbits(case, [[0.1, 0]], [[0, 0]])):
        with pytest.raises(gda.CaseError, match=r'not on its momentum E.*add "\+ E"'):
            call(case)


def test_point_warns_where_energy_does():
    form = gda.normal_form("quartic", order=20)
    for call in (lambda: form.energy([1.2]), lambda: form.point([1.2], [0.3])):
        with pytest.warns(gda.ConvergenceWarning) as caught:
            call()
        assert any("The actions (1.2) are beyond the reach" in str(each.message) for each in caught)


def test_a_saddles_series_sends_no_one_to_a_function_that_refuses_saddles():
    form = gda.normal_form({"hamiltonian": "p^2/2 + 1/cosh(x)^2", "coordinates": {"x": "p"}}, order=8)
    with pytest.warns(gda.ConvergenceWarning) as caught:
        form.point([5.0], [0.0])
    assert not any("find_torus" in str(each.message) for each in caught)
