"""The flow's equations as they are coded, each against a slow and obvious form of itself."""

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._flow.equations.hamiltonian import HamiltonianEquation
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._model.system import System
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import modes_up_to
from tests.flow.answers import make_case
from tests.flow.test_bracket import by_action, double_sum
from tests.numerics.test_jets import plain_product

CASES = {
    "even": make_case("(px^2 + py^2 + x^2 + 2*y^2)/2 + 0.1*x^2*y", [1.0, 0.7]),
    "uneven": make_case("(px^2 + x^2)/2 + pa^2/2 + 0.1*x*sin(a) + 0.1*cos(a) + 0.05*x^2*px", [1.0, 2.4]),
    "one angle": make_case("pa^2/2 + 0.3*sin(pi*a) + 0.1*pa*cos(2*pi*a)", [2.0], options={"a": {"period": 2}}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_flow_of_h_is_the_sum_over_pairs_of_modes(name):
    case, random = CASES[name], np.random.default_rng(3)
    problem = FlowProblem(System(case, case.actions))
    variables, k = problem.variables(3), modes_up_to(problem.dofs, 3)
    equation = HamiltonianEquation(problem, variables, Lattice(k, strong=k), None)
    h = random.normal(size=(variables.jets.size, len(k))) + 0j
    h[:, 1:] += (0 if problem.even else 1j) * random.normal(size=h[:, 1:].shape)

    waves, powers = problem.system.wave_vectors(k), variables.jets.powers
    detuning = sum(wave * by_action(variables, h[:, :1], j) for j, wave in enumerate(waves.T))
    g = 1j * plain_product(powers, detuning, h)
    plain = double_sum(variables, k, waves, h, g) + 1j * plain_product(powers, detuning, g)
    found = equation.unpack(equation.rhs(equation.pack(h)))
    assert np.abs(found - plain).max() < 1e-12 * np.abs(plain).max()


@pytest.mark.parametrize("name", CASES)
def test_s_under_the_generator_of_h_is_s_on_its_own(name):
    """Eq. (36) and Eq. (39) share no code but the formula's, and have one solution."""
    case = CASES[name].replace(times=[0, 0.05, 0.3, 1.0], prescription="initial")
    # A list of tori has a grid that does not depend on the modes that each solver keeps.
    case = case.replace(actions=[case.actions, 0.9 * case.actions])
    beside, alone = gda.run(case), gda.run(case.replace(evolve=["S"]))
    for variable in ("S", "momentum", "H_on_torus", "S_rate"):
        assert abs(beside[variable] - alone[variable]).max() < 1000 * beside.tolerance.min()
    assert abs(beside.S).max() > 0.01
