"""The plots of unbound motion."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erf

import spectral_gda as gda


def limit(actions):
    return gda.run(
        gda.load_case("gaussian-bump").replace(scheme="first-order", until=np.inf, times=[0], actions=actions)
    )


@pytest.mark.parametrize("actions", [[2, 0], [-1.2, 1.6]])
def test_the_incoming_field_is_the_gradient_of_g1(actions):
    result, heading = limit(actions), np.array(actions) / 2
    axes = [result["q_x"].values, result["q_y"].values]
    q, across = np.array(np.meshgrid(*axes, indexing="ij")), np.array([-heading[1], heading[0]])
    a, b = np.tensordot(heading, q, 1), np.tensordot(across, q, 1)
    along, sideways = -np.exp(-a * a - b * b), np.sqrt(np.pi) * b * np.exp(-b * b) * (1 + erf(a))
    exact = 0.025 * (np.multiply.outer(heading, along) + np.multiply.outer(across, sideways))
    change = result["momentum"].values[-1] - np.array(actions)[:, None, None]
    # The plot colours the change across the beam. The change along it is the same for either boundary.
    drawn = result.gda.plot.field(ax=Figure().add_subplot(), boundary="incoming").collections[0].get_array().T
    incoming = np.multiply.outer(heading, np.tensordot(heading, change, 1)) + np.multiply.outer(across, drawn)
    assert np.abs(incoming - exact).max() < 1e-4 * np.abs(exact).max()


def test_streamlines_obey_their_boundary_condition():
    result = limit([2, 0])
    for boundary in ("symmetric", "incoming"):
        ax = result.gda.plot.field(ax=Figure().add_subplot(), boundary=boundary, magnify=5)
        lines = [line for line in ax.collections[-1].get_segments() if 0.5 < line[0, 1] < 0.9]
        start, middle, end = np.interp([-3.9, -2.5, 3.9], *lines[0].T)
        assert "× 5" in ax.get_title()
        if boundary == "symmetric":
            assert middle < start - 0.03
            assert end == pytest.approx(start, abs=5e-3)
        else:
            assert middle == pytest.approx(start, abs=1e-3)
            assert end > start + 0.2


def test_one_coordinate_gives_curves_and_bound_motion_a_message():
    result = gda.run(gda.load_case("eckart").replace(scheme="first-order"))
    ax = result.gda.plot.field(ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), result["momentum"][-1, 0])
    with pytest.raises(gda.CaseError, match="boundary"):
        result.gda.plot.field(ax=ax, boundary="outgoing")
    with pytest.raises(gda.CaseError, match="kind unbound"):
        gda.run(gda.load_case("quartic").replace(scheme="first-order")).gda.plot.field(ax=ax)


def test_reflection_is_drawn_by_rising_energy():
    result = gda.reflection(gda.load_case("eckart").replace(actions=[[3], [-2], [2.5]]))
    ax = result.gda.plot.reflection(ax=Figure().add_subplot())
    assert ax.get_yscale() == "log"
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [[2, 3.125, 4.5], result["probability"][[1, 2, 0]]])
