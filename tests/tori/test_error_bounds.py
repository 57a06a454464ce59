"""`energy_error` against true errors, on Morse oscillators in disguise."""

import numpy as np
import pytest
from scipy.linalg import expm

import spectral_gda as gda


def disguised(model, seed):
    """A case that a random affine canonical map has mixed, with its exact energy and frequencies."""
    random = np.random.default_rng(seed)
    dofs, unit = 1 + seed % 3, 10.0 ** random.choice([-6, 0, 6])
    names = [f"x{j}" for j in range(dofs)]
    generator, masses = random.normal(0, 0.04, (2 * dofs, 2 * dofs)), 10 ** random.uniform(-1, 1, dofs)
    matrix = expm(np.kron([[0, 1], [-1, 0]], np.eye(dofs)) @ (generator + generator.T)) * [*masses, *(1 / masses)]
    centre = random.normal(0, 0.03, 2 * dofs)
    shifted = [f"({name} - ({value}))" for name, value in zip(names + [f"p{n}" for n in names], centre, strict=True)]
    mixed = ["(" + "+".join(f"({entry})*{z}" for entry, z in zip(row, shifted, strict=True)) + ")" for row in matrix]
    rates, depths = random.uniform(0.6, 2.4, dofs), 10 ** random.uniform(1.2, 3, dofs)
    actions = random.uniform(0.2, 2, dofs) * random.choice([1, 1, 1, 1e-9, 0], dofs)
    terms = [
        f"{mixed[dofs + j]}**2/2 + {depths[j]}*(1 - exp(-{rates[j]}/sqrt(2*{depths[j]})*{mixed[j]}))**2"
        for j in range(dofs)
    ]
    case = model(f"{unit}*({'+'.join(terms)})", {name: {} for name in names}).case(actions)
    energy = np.sum(rates * actions - (rates * actions) ** 2 / (4 * depths))
    return case, unit * energy, unit * (rates - rates**2 * actions / (2 * depths))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(18))
def test_the_bound_holds_at_the_default_tolerance(model, seed):
    case, energy, frequencies = disguised(model, seed)
    torus = gda.find_torus(case)
    assert abs(torus.energy - energy) <= torus.energy_error
    assert torus.frequencies == pytest.approx(frequencies, rel=1e-9)
