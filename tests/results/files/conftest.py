"""A case with awkward names, and its results."""

import numpy as np
import pytest

import spectral_gda as gda


@pytest.fixture(scope="package")
def case():
    return gda.load_case(
        {
            "title": "=1+1 ω",
            "hamiltonian": "(p^2 + time^2)/2 + P^2/2 + 0.03*time*cos(2*pi*θ/3)",
            "coordinates": {"time": {"momentum": "p"}, "θ": {"momentum": "P", "kind": "angle", "period": 3}},
            "torus": {"actions": [1.0, 2.0]},
            "flow": {"tolerance": 1e-8},
        }
    )


@pytest.fixture(scope="package")
def result(case):
    return gda.run(case)


@pytest.fixture(scope="package")
def scan_case(case):
    """Tori that differ in their stopping times, modes and degrees."""
    return case.replace(actions=np.array([[1.0, 2.0], [0.01, 6.0], [3.0, 1.2]]))
