"""Made-up solutions, whose sizes differ as awkwardly as the solver's may."""

import itertools

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda._flow.solution import FieldHistory, FlowSolution, Layout, ModeHistory

TIMES = np.array([0.0, 0.5, 1.0, 2.0, 4.0, 8.0])
PERIODS = np.array([2 * np.pi, 3.0])
GRID = (4, 6)


@pytest.fixture
def case():
    return gda.load_case(
        {
            "title": "=1+1 ω",
            "hamiltonian": "(p^2 + time^2)/2 + P^2/2 + 0.1*time*cos(2*pi*θ/3)",
            "coordinates": {"time": {"momentum": "p"}, "θ": {"momentum": "P", "kind": "angle", "period": 3}},
            "torus": {"actions": [1.0, 2.0]},
        }
    )


@pytest.fixture
def layout():
    return Layout(TIMES, GRID, PERIODS)


@pytest.fixture
def made_up():
    def solution(actions, *, seed=0, stop=3.0, degree=3, modes=True, fields=True, stop_reason="converged"):
        random = np.random.default_rng(seed)
        times = np.empty(0) if stop is None else np.append(TIMES[stop > TIMES], stop)
        half_plane = [k for k in itertools.product(range(4), range(-3, 4)) if k > (0, 0)]
        k = np.array([(0, 0), *sorted(random.permutation(half_plane)[:9].tolist(), key=lambda k: np.abs(k).sum())])
        powers = np.array([(total - j, j) for total in range(degree + 1) for j in range(total + 1)])
        reference = random.uniform(1, 2, 2)

        def complex_normal(*shape):
            return random.normal(size=shape) + 1j * random.normal(size=shape)

        coefficients, jets = complex_normal(len(times), len(k)), complex_normal(len(k), len(powers))
        if len(times):
            jets[:, 0] = coefficients[-1]
        history = ModeHistory(k, coefficients, k @ (2 * np.pi * reference / PERIODS), jets, powers, ("sqrt(P)", "P"))
        on_grid = FieldHistory(
            axes=tuple(np.arange(points) * period / points for points, period in zip(GRID, PERIODS, strict=True)),
            S=random.normal(size=(len(times), *GRID)),
            momentum=random.normal(size=(len(times), 2, *GRID)),
            H_on_torus=random.normal(size=(len(times), *GRID)),
            S_rate=random.uniform(size=len(times)),
        )
        return FlowSolution(
            actions=np.asarray(actions, dtype=float),
            periods=PERIODS,
            times=times,
            energy=coefficients[:, 0].real,
            residual=random.uniform(size=len(times)),
            frequencies=random.normal(size=(len(times), 2)),
            reference_frequencies=reference,
            energy_error=np.inf if stop_reason == "failed" else 1e-9,
            stop_reason=stop_reason,
            warnings=() if stop_reason == "converged" else ("first ω", "second\nof two"),
            choices={"tolerance": 1e-8 * (1 + seed), "prescription": "current", "degree": degree, "cutoff": 6},
            modes=history if modes else None,
            fields=on_grid if fields else None,
        )

    return solution
