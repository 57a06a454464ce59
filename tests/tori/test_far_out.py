"""Unbound motion chosen by its energy or its velocity far out."""

import numpy as np
import pytest

import spectral_gda as gda
from tests.orbits.judging.integrable import central


def barrier(kinetic):
    return gda.load_case(
        {"hamiltonian": f"{kinetic} + 0.1*sech(x)^2", "coordinates": {"x": {"momentum": "p", "kind": "unbound"}}}
    )


@pytest.mark.parametrize(
    ("kinetic", "torus", "momentum"),
    [
        ("p^2/2 + 7", {"energy": 9}, 2),
        ("p^2/2e6", {"energy": 2}, 2000),
        ("(p + 100)^2/2", {"energy": 2}, -98),
        ("p^2/6", {"frequencies": -1}, -3),
        ("sqrt(1 + p^2)", {"energy": 1.25}, 0.75),
        ("sqrt(1 + p^2)", {"frequencies": 0.8}, 4 / 3),
    ],
)
def test_the_momentum(kinetic, torus, momentum):
    assert gda.find_torus(barrier(kinetic).replace(**torus)).actions == pytest.approx([momentum], rel=1e-14)


def test_numbers_that_no_momentum_has():
    with pytest.raises(gda.NoTorusError, match="No momentum gives the energy -1"):
        gda.find_torus(barrier("p^2/2").replace(energy=-1))
    with pytest.raises(gda.CaseError, match="does not vanish"):
        gda.find_torus(barrier("p^2/2 + x^2").replace(energy=1))


def test_reflection_by_energy_keeps_the_energies_that_fail(tmp_path):
    case = barrier("p^2/2")
    with pytest.warns(gda.ConvergenceWarning, match="2 of 3 momenta.* at energy 0.05: .*below the barrier"):
        table = gda.reflection(case.replace(energy=[0.05, 2, -1]))
    assert table.energy.values == pytest.approx([0.05, 2, -1])
    assert table.actions.values[:, 0] == pytest.approx([np.nan, 2, np.nan], nan_ok=True)
    assert table.probability[1] == pytest.approx(gda.reflection(case.replace(actions=2)).probability.item())
    table.gda.plot(output=tmp_path / "reflection.png")


@pytest.mark.filterwarnings("error")
def test_run_by_energy():
    case = barrier("p^2/2").replace(tolerance=1e-5, until=1)
    assert gda.run(case.replace(energy=2)).actions.values == pytest.approx([2])
    with pytest.warns(gda.ConvergenceWarning, match="1 of 3"):
        scan = gda.run(case.replace(energy=[2, -1, 4.5]))
    assert scan.actions.values[:, 0] == pytest.approx([2, np.nan, 3], nan_ok=True)


def test_an_eccentric_inclined_kepler_orbit_has_its_torus():
    known = central("sphere", 0, 0.946, 0.1)
    torus = gda.find_torus(gda.load_case(known.case).replace(actions=[*known.actions, known.p[2]]))
    (r, theta, _), (pr, pt, axial) = (half.T for half in torus.point(np.random.default_rng(0).uniform(0, 7, (50, 3))))
    square = pt**2 + (axial / np.sin(theta)) ** 2
    assert abs(torus.energy + 0.5) <= torus.energy_error < 1e-9
    assert (pr**2 + square / r**2) / 2 - 1 / r == pytest.approx(-0.5, abs=1e-6)
    assert torus.frequencies == pytest.approx(1, abs=1e-9)
