"""H⁰(P), the integrable Hamiltonian whose frequencies enter the generator."""

from __future__ import annotations

import numpy as np

from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._model.system import System
from spectral_gda._numerics.fourier_series import expand
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.modes import modes_up_to, sublattice

# Exact resonances are looked for up to this order. One of higher order is too weak to change how the flow is steered.
LOW_ORDER = 8


def radii(system: System, variables: JetVariables) -> list[np.ndarray]:
    """The jets that `System.energy` takes on the undeformed tori p = P: √P_j for an oscillator, and otherwise P_j."""
    return [variables.root(j) if kind.harmonic else variables.momentum(j) for j, kind in enumerate(system.kinds)]


def unperturbed(system: System, variables: JetVariables, threshold: float, most_modes: int) -> np.ndarray:
    """The jet of the unperturbed H.

    If the case gives `unperturbed`, it is that formula's mean, from a Fourier series with this `threshold` and at most
    `most_modes` modes. Otherwise it is H averaged over the angles, or taken far out along an unbound coordinate, and
    cut after the terms that are linear in the oscillators' actions.
    """
    if system.unperturbed is not None:
        inputs = radii(system, variables)
        series = expand(
            lambda angles: system.energy(variables.jets, angles, inputs, system.unperturbed),
            system.dofs,
            threshold,
            most=most_modes,
        )
        return np.array(series.coefficients[:, 0].real)
    count, others = len(system.oscillators), system.others
    if not others:
        return np.hstack([variables.momentum(j) for j in range(count)]) @ system.frame.frequencies

    # A normal mode's frequency depends on the momenta of the other coordinates. As a jet in those, it is the sum of the
    # ε² terms of H when the equilibrium is displaced by ε along the normal mode's coordinate and along its momentum.
    # So the jets here have the other momenta and ε as their variables.
    wide = jet_algebra(len(others) + 1, variables.degree + 2)
    momenta = (
        wide.constant(system.actions[others]).T + np.eye(len(others), wide.size, 1) * variables.radius[others, None]
    )
    centre = wide.constant(system.frame.centre).T
    powers = variables.jets.powers
    held = ~powers[:, system.oscillators].any(axis=1)

    def part(jet: np.ndarray, order: int) -> np.ndarray:
        """The coefficient of ε^order in `jet`, as a jet in `variables`."""
        terms = wide.index(np.column_stack([powers[:, others], np.full(len(powers), order)]))
        return np.where(held, jet[terms], 0.0)[:, None]

    total = part(system.averaged(wide, centre, momenta), 0)
    for column, direction in enumerate(system.frame.matrix.T):
        moved = centre + np.outer(direction, np.eye(1, wide.size, 1 + len(others)))
        stiffness = part(system.averaged(wide, moved, momenta), 2)
        total += variables.jets.multiply(stiffness, variables.momentum(system.oscillators[column % count]))
    return total[:, 0]


def least_detuning(k: np.ndarray, rates: np.ndarray) -> float:
    """The least |m·rates| among the modes m of low order that are sums and differences of the modes `k`."""
    basis, _ = sublattice(k)
    modes = modes_up_to(k.shape[1], LOW_ORDER)[1:]
    rest = modes.copy()
    for row in basis:  # The basis is triangular, so this reduces to zero just those modes that it spans.
        j = np.flatnonzero(row)[0]
        rest -= (rest[:, j] // row[j])[:, None] * row
    return float(np.abs(modes[~rest.any(axis=1)] @ rates).min(initial=np.inf))
