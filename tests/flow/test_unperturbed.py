"""An `unperturbed` that leaves the generator without a frequency."""

import pytest

import spectral_gda as gda


def rotors(hamiltonian, unperturbed, actions, **flow):
    pairs = {name: {"momentum": name.upper(), "kind": "angle"} for name in "lg"[: len(actions)]}
    return {
        "hamiltonian": hamiltonian,
        "unperturbed": unperturbed,
        "coordinates": pairs,
        "torus": {"actions": actions},
        "flow": flow,
    }


@pytest.mark.parametrize("scheme", ["spectral", "first-order"])
@pytest.mark.parametrize("unperturbed", ["1", "0.1*cos(l)", "L*cos(l)"])
def test_a_constant_one_does_not_pass_for_converged(unperturbed, scheme):
    with pytest.warns(gda.ConvergenceWarning, match=r"does not depend on L, so the flow cannot remove mode \(1\)"):
        result = gda.run(rotors("L^2/2 + 0.1*cos(l)", unperturbed, [2], scheme=scheme))
    assert result.stop_reason == "optimum"
    assert abs(result.energy[-1] - (2 + 0.1**2 / (4 * 2**2))) < result.energy_error


def test_a_forgotten_drive_is_named():
    with pytest.warns(gda.ConvergenceWarning, match=r"does not depend on G.*mode \(0,1\)"):
        gda.run(rotors("L^2/2 + G + 0.01*cos(l - g) + 0.01*L*cos(g)", "L^2/2", [2.3, 0], evolve=["H"]))


@pytest.mark.filterwarnings("error")
def test_a_slow_angle_may_be_left_out():
    result = gda.run(rotors("L^2/2 + 0.001*(G^2 + cos(g) + cos(l + g))", "L^2/2", [2, 1], evolve=["H"]))
    assert result.stop_reason == "converged"
    assert result.amplitude.sel(mode="0,1")[-1] == pytest.approx(0.0005, rel=1e-3)
