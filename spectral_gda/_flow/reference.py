"""H⁰(P), the integrable Hamiltonian whose frequencies enter the generator."""

from __future__ import annotations

import numpy as np

from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.limits import limits
from spectral_gda._model.system import System
from spectral_gda._numerics.fourier_series import expand
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.modes import modes_up_to, sublattice

LOW_ORDER = 8  # an exact resonance of higher order is too weak to decide the prescription


def radii(system: System, variables: JetVariables) -> list[np.ndarray]:
    """What `System.energy` takes, on the undeformed tori p = P."""
    return [variables.root(j) if kind.harmonic else variables.momentum(j) for j, kind in enumerate(system.kinds)]


def unperturbed(system: System, variables: JetVariables, threshold: float) -> np.ndarray:
    """The jet of the unperturbed H: the mean of the user's formula, or else the harmonic part of the background's H."""
    if system.unperturbed is not None:
        inputs = radii(system, variables)
        series = expand(
            lambda angles: system.energy(variables.jets, angles, inputs, system.unperturbed),
            system.dofs,
            threshold,
            most=limits(system.dofs).modes,
        )
        return np.array(series.coefficients[:, 0].real)
    count, others = len(system.oscillators), system.others
    if not others:
        return np.hstack([variables.momentum(j) for j in range(count)]) @ system.frame.frequencies

    # A mode's frequency depends on the other momenta. It is the ε² term of H, moved by ε along the mode's X and its Y.
    wide = jet_algebra(len(others) + 1, variables.degree + 2)
    momenta = (
        wide.constant(system.actions[others]).T + np.eye(len(others), wide.size, 1) * variables.radius[others, None]
    )
    centre = wide.constant(system.frame.centre).T
    powers = variables.jets.powers
    held = ~powers[:, system.oscillators].any(axis=1)

    def part(jet: np.ndarray, order: int) -> np.ndarray:
        terms = wide.index(np.column_stack([powers[:, others], np.full(len(powers), order)]))
        return np.where(held, jet[terms], 0.0)[:, None]

    total = part(system.averaged(wide, centre, momenta), 0)
    for column, direction in enumerate(system.frame.matrix.T):
        moved = centre + np.outer(direction, np.eye(1, wide.size, 1 + len(others)))
        stiffness = part(system.averaged(wide, moved, momenta), 2)
        total += variables.jets.multiply(stiffness, variables.momentum(system.oscillators[column % count]))
    return total[:, 0]


def least_detuning(k: np.ndarray, rates: np.ndarray) -> float:
    """The least |k·rates| among the modes of low order that products of the modes `k` can make."""
    basis, _ = sublattice(k)
    modes = modes_up_to(k.shape[1], LOW_ORDER)[1:]
    rest = modes.copy()
    for row in basis:
        j = np.flatnonzero(row)[0]
        rest -= (rest[:, j] // row[j])[:, None] * row
    return float(np.abs(modes[~rest.any(axis=1)] @ rates).min(initial=np.inf))
