"""Which levels `auto` gives, and by which method."""

import itertools
import warnings

import numpy as np
import pytest

import spectral_gda as gda
from tests.quantum.grid import typed

pytestmark = pytest.mark.filterwarnings("error")


def wells(barrier, start, tilt=0.0):
    return typed(f"px^2/2 + {barrier}*(x^2/4 - 1)^2 + {tilt}*x", x=start)


def quietly(case, count):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gda.ConvergenceWarning)
        return gda.levels(case, count)


@pytest.mark.parametrize(
    ("case", "is_whole"),
    [
        (wells(60, start=0), True),
        (wells(6, start=2), True),
        (wells(6, start=2, tilt=0.05), True),
        (wells(60, start=2), False),
        (wells(60, start=2).replace(tolerance=1e-13), True),
        (wells(60, start=2, tilt=1), False),
        # The valley bends, so no normal mode points to the other well.
        (typed("(px^2 + py^2)/2 + (x^2 - 2)^2 + 6*(y - x^2)^2", x=1.4, y=2), True),
    ],
)
def test_the_wells_do_not_depend_on_the_count(case, is_whole):
    for count in (1, 12):
        assert (quietly(case, count).method == "variational") == is_whole


def test_higher_levels_that_tunnel_are_flagged():
    with pytest.warns(gda.ConvergenceWarning, match="another well.*variational"):
        spectrum = gda.levels(wells(60, start=2), 5)
    assert spectrum.converged[0]
    assert not spectrum.converged[-1]


def test_a_well_off_the_normal_modes_is_seen_by_the_series():
    case = typed("(px^2 + py^2)/2 + (x^2 - 2)^2 + 6*(y - x^2)^2", x=1.4, y=2)
    splitting = gda.levels(case, 2).excitation[1]
    with pytest.warns(gda.ConvergenceWarning) as caught:
        assert gda.levels(case, 1, order=4).energy_error[0] > splitting / 2
    assert any("another well" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("dofs", "method"), [(2, "variational"), (6, "series"), (12, "series")])
def test_weakly_coupled_modes_take_the_cheaper_method(dofs, method):
    names = [f"x{j}" for j in range(dofs)]
    own = [f"p{x}^2/2 + {1 + 0.37 * j}*{x}^2/2" for j, x in enumerate(names)]
    couplings = [f"1e-4*{x}^2*{y}^2" for x, y in itertools.pairwise(names)]
    spectrum = gda.levels(typed(" + ".join(own + couplings), **dict.fromkeys(names, 0)), 5)
    assert spectrum.method == method
    assert spectrum.energy_error.max() <= spectrum.tolerance


def test_a_well_that_holds_no_level_for_ever_keeps_its_series():
    assert gda.levels("henon-heiles", 3).method == "series"
    assert gda.levels(typed("px^2/2 + 200*x^2*exp(-x^2/4)", x=0), 2).method == "series"
    pendulum = gda.levels(typed("px^2/2 - 400*cos(x)", x=0), 2)
    assert pendulum.method == "series"
    np.testing.assert_allclose(pendulum.energy, gda.levels(typed("px^2/2 - 400*cos(x)", x="angle"), 2).energy)
