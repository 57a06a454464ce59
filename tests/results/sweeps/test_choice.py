"""`find_torus` and `run` on tori chosen by frequency or energy. Morse's oscillator has E = J - J²/40."""

import numpy as np
import pytest

import spectral_gda as gda

MORSE = gda.load_case({"hamiltonian": "p^2/2 + 10*(1 - exp(-x/sqrt(20)))^2", "coordinates": {"x": "p"}})


def morse_action(energy):
    return 20 * (1 - np.sqrt(1 - np.asarray(energy) / 10))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("torus", [{"energy": 0.975}, {"frequencies": 0.95}])
def test_one_run(torus, path):
    case = MORSE.replace(**torus)
    result = gda.run(case, path)
    assert result.actions.values == pytest.approx([1], abs=1e-7)
    assert result.energy[-1] == pytest.approx(0.975, abs=1e-7)
    assert gda.run(case, path, resume=True).identical(result)
    assert gda.run(result.gda.case).actions.values == pytest.approx([1], abs=1e-7)
    with pytest.raises(gda.CaseError, match=r"differs in torus\."):
        gda.run(MORSE.replace(energy=0.5), path, resume=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("torus", [{"energy": 0.975}, {"frequencies": 0.95}])
def test_the_flow_alone_finds_the_actions(torus, no_torus):
    assert gda.run(MORSE.replace(**torus)).actions.values == pytest.approx([1], abs=1e-6)


def test_numbers_that_the_flow_cannot_have(no_torus, path):
    with pytest.raises(gda.NoTorusError, match=r"Refused\. Nor does the flow"):
        gda.run(MORSE.replace(frequencies=1.5), path)
    assert not path.exists()


def test_a_flow_that_is_stopped_early_warns():
    with pytest.warns(gda.ConvergenceWarning, match=r"away from the energy 0\.975 .* `until`"):
        result = gda.run(MORSE.replace(energy=0.975, until=0.1))
    assert result.actions.values == pytest.approx([1], abs=1e-8)


def test_an_approximate_scheme_warns():
    with pytest.warns(gda.ConvergenceWarning, match="first-order scheme is an approximation"):
        gda.run(MORSE.replace(energy=0.975, scheme="first-order"))


@pytest.mark.filterwarnings("error")
def test_a_resonant_flow_ends_on_the_energy():
    case = gda.load_case("pullen-edmonds").replace(tolerance=1e-6, evolve=["H"])
    energy = gda.run(case.replace(actions=[4.5, 4.5])).energy[-1].item()
    result = gda.run(case.replace(actions=[4.5, "free"], energy=energy))
    assert result.energy[-1] == pytest.approx(energy, abs=1e-6)
    assert result.actions.values == pytest.approx([4.5, 4.5], abs=2e-6)


@pytest.mark.parametrize("solver", [gda.find_torus, gda.run])
def test_a_list_with_a_failure_is_resumed_drawn_and_exported(solver, path, ctrl_c):
    case = MORSE.replace(energy=[0.5, -1, 1.5, 1], tolerance=1e-7)
    with pytest.raises(KeyboardInterrupt):
        solver(case, path, progress=ctrl_c(1))
    with pytest.warns(gda.ConvergenceWarning, match="1 of 4 tori .* at energy -1"):
        table = solver(case, path, resume=True)
    assert table.stop_reason.values.tolist() == ["converged", "failed", "converged", "converged"]
    assert table.actions.values[:, 0] == pytest.approx(morse_action([0.5, np.nan, 1.5, 1]), abs=1e-6, nan_ok=True)
    table.gda.plot(output=path.with_suffix(".png"))
    gda.export(table, path.with_suffix(".csv"))
    with pytest.raises(gda.CaseError):
        table.gda.plot("torus", torus=1)
    if solver is gda.find_torus:
        assert table.energy[1] == -1
    else:
        gda.export(table, path.with_name("plain.nc"))
        assert gda.resonances(table).sizes["torus"] == 4


def test_a_long_list_starts_from_neighbours_in_any_order():
    frequencies = np.random.default_rng(0).permutation(np.linspace(0.6, 0.99, 32))
    table = gda.find_torus(MORSE.replace(frequencies=frequencies[:, None]))
    assert table.actions.values[:, 0] == pytest.approx(20 * (1 - frequencies), abs=1e-7)


@pytest.mark.filterwarnings("error")
def test_an_unbound_coordinate_beside_an_oscillator():
    case = {
        "hamiltonian": "P^2/2 + p^2/2 + 10*(1 - exp(-x/sqrt(20)))^2 + 0.01*x*exp(-X^2)",
        "coordinates": {"X": {"momentum": "P", "kind": "unbound"}, "x": "p"},
        "torus": {"actions": ["free", 1], "energy": 2.975},
        "flow": {"until": 0.1, "tolerance": 1e-4, "evolve": ["H"]},
    }
    assert gda.run(case).actions.values == pytest.approx([2, 1], abs=1e-4)
