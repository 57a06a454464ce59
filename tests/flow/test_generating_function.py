"""The flow of S: against known values, against quadrature, and against the flow of H."""

import numpy as np
import pytest
from scipy.optimize import brentq

import spectral_gda as gda
from tests.flow.answers import ENERGIES, LAYOUT_CASES, check_energy, hamiltonian_at, make_case, run_builtin

pytestmark = pytest.mark.filterwarnings("error")


def test_the_rates_of_pullen_edmonds():
    result = run_builtin("pullen-edmonds", times=[0, 0.1, 0.306, 1])
    assert result.S_rate.values[1:] == pytest.approx([1.139, 0.402, 0.0144], abs=5e-4)
    assert result.S_rate[-1].item() == pytest.approx(0.0144, abs=5e-5)
    start = 9 + 0.05 * 81 * (np.cos(result.q_x) * np.cos(result.q_y)) ** 2
    assert abs(result.H_on_torus[0] - start).max() < 1e-12
    assert not result.S[0].any()


@pytest.mark.parametrize(
    "case",
    [
        gda.load_case("pullen-edmonds").replace(until=0.306),
        make_case("(px^2 + x^2)/2 + pa^2/2 + 0.1*x*sin(a) + 0.1*cos(a)", [1, 2.4], prescription="initial", until=0.3),
        make_case("pa^2/2 + 0.3*sin(pi*a)", [2], options={"a": {"period": 2}}, prescription="current", until=0.02),
    ],
    ids=["pullen-edmonds", "mixed", "period 2"],
)
def test_the_two_flows_agree(case):
    """H(q, ∂S/∂q; 0) = H(∂S/∂P, P; t), with ∂S/∂P from runs at neighbouring actions."""
    case = case.replace(times=[case.flow.until])
    result, step = gda.run(case), 2e-3
    actions = result.actions.values
    offsets = np.multiply.outer(np.eye(len(actions)), [step, -step]).transpose(0, 2, 1).reshape(-1, len(actions))
    # As one list, the tori share a grid.
    tori = gda.run(case.replace(actions=actions + np.vstack([0 * actions, offsets]), evolve=["S"])).isel(time=-1)
    s = tori.S.values[1:].reshape(len(actions), 2, *tori.S.shape[1:])
    q = np.array(np.meshgrid(*(tori[name] for name in tori.S.dims[1:]), indexing="ij"))
    angles = ((q + (s[:, 0] - s[:, 1]) / (2 * step)).T * 2 * np.pi / result.period.values).T
    assert np.abs(hamiltonian_at(result, angles) - tori.H_on_torus.values[0]).max() < 1e-6


@pytest.mark.parametrize("prescription", ["unperturbed", "initial", "current"])
@pytest.mark.parametrize("evolve", [["S"], ["H", "S"]], ids="".join)
def test_the_steady_state_solves_hamilton_jacobi(prescription, evolve):
    result, energy = run_builtin("pendulum", prescription=prescription, evolve=evolve), ENERGIES["pendulum", 3.0]
    check_energy(result, energy)
    assert ("H_re" in result) == ("H" in evolve)
    last = result.isel(time=-1)
    momentum = np.sqrt(2 * (energy + np.cos(last.q_q.values)))
    harmonics = np.fft.rfft(momentum - 3)
    s = np.fft.irfft(harmonics / (1j * np.maximum(np.arange(len(harmonics)), 1)))
    assert last.momentum.values[0] == pytest.approx(momentum, abs=1e-6)
    assert last.S.values == pytest.approx(s, abs=1e-6)
    assert last.H_on_torus.values == pytest.approx(energy, abs=3e-6)


def test_s_alone_finds_a_torus_of_two_oscillators():
    check_energy(run_builtin("barbanis", actions=[0.5, 0.5], evolve=["S"]), ENERGIES["barbanis", 0.5, 0.5])


def test_without_its_resonant_term_pullen_edmonds_nearly_flattens():
    result = run_builtin("pullen-edmonds-nonresonant")
    ranges = np.ptp(result.H_on_torus.values, axis=(1, 2))
    assert result.stop_reason == "converged"
    assert (ranges[0], ranges[-1]) == pytest.approx((4.05, 0.31), abs=5e-3)
    assert result.H_re[-1].sel(mode=["0,0", "2,-2"]).values == pytest.approx([9.82442, -0.07806], abs=1e-5)

    # Those figures have five decimals. The orbit along the diagonal has H = u + ε u² (cos⁴θ - 1/8), with u = x² + px².
    bend = 0.05 * (np.cos(np.arange(64) * np.pi / 64) ** 4 - 1 / 8)
    orbit = brentq(lambda energy: np.mean(energy / (1 + np.sqrt(1 + 4 * bend * energy))) - 4.5, 5, 15)
    assert hamiltonian_at(result, [0, 0]) == pytest.approx(orbit, abs=1e-7)


def test_a_cutoff_that_spoils_s_is_named():
    with pytest.warns(gda.ConvergenceWarning) as caught:
        run_builtin("quartic", actions=[2.5], cutoff=16)
    assert any("H_on_torus" in str(warning.message) for warning in caught)
    assert all("`cutoff`" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", LAYOUT_CASES)
def test_s_under_the_generator_of_h_is_s_on_its_own(name):
    """Eq. (36) and Eq. (39) share no code but the formula's, and have one solution."""
    case = LAYOUT_CASES[name].replace(times=[0, 0.05, 0.3, 1.0], prescription="initial")
    # A list of tori has a grid that does not depend on the modes that each solver keeps.
    case = case.replace(actions=[case.actions, 0.9 * case.actions])
    beside, alone = gda.run(case), gda.run(case.replace(evolve=["S"]))
    for variable in ("S", "momentum", "H_on_torus", "S_rate"):
        assert abs(beside[variable] - alone[variable]).max() < 1000 * beside.tolerance.min()
    assert abs(beside.S).max() > 0.01
