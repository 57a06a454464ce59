"""The tables of errors in docs/levels.md. To print them: python -m tests.quantum.figures"""

from dataclasses import replace

import numpy as np

import spectral_gda as gda
from tests.quantum.exact import BARBANIS, HENON_HEILES, PULLEN_EDMONDS, Polynomial, chain, water

# A name, the system, its number of levels, and the size of the harmonic basis that converges them.
SYSTEMS = (
    ("Pullen-Edmonds", PULLEN_EDMONDS, 45, 34),
    ("the same, ħ = 0.25", replace(PULLEN_EDMONDS, hbar=0.25), 45, 30),
    ("Hénon-Heiles", HENON_HEILES, 28, 30),
    ("Barbanis", BARBANIS, 20, 30),
    ("Fermi resonance: ω = (2, 1), 0.08 x y²", Polynomial((2.0, 1.0), {(1, 2): 0.08}), 12, 24),
    ("quartic", Polynomial((1.0,), {(4,): 0.1}), 11, 150),
    ("chain of four", chain(4), 10, 10),
    ("chain of six", chain(6), 8, 8),
)


def row(*cells):
    print("|", " | ".join(f"{cell:.1e}" if isinstance(cell, float) else str(cell) for cell in cells), "|")


def worst_overlap(system, spectrum, size):
    """The least weight that a wavefunction has in the exact eigenspace of its level."""
    axis = np.linspace(-9, 9, 121) * np.sqrt(system.hbar)
    axes = dict.fromkeys(spectrum.dof.values.tolist(), axis)
    energies, states = system.states(spectrum.sizes["level"], size, list(axes.values()))
    waves = np.array([gda.wavefunction(spectrum, level, **axes).values.ravel() for level in spectrum.level.values])
    overlaps = waves @ states.reshape(len(states), -1).T * (axis[1] - axis[0]) ** len(axes)
    return (overlaps**2 * (np.abs(energies[:, None] - energies) < 1e-8)).sum(axis=1).min()


if __name__ == "__main__":
    for name, system, count, size in SYSTEMS:
        spectrum, exact = gda.levels(system.case, count, method="tori"), system.levels(count, size)
        errors = (
            np.abs(found - exact).max() for found in (spectrum.energy.values, system.first_order_levels(count, size))
        )
        loss = 1 - worst_overlap(system, spectrum.isel(level=slice(15)), size) if spectrum.sizes["dof"] < 3 else ""
        row(name, count, spectrum.sizes["state"], *errors, loss)
    spectrum, exact = gda.levels("water", 10, method="tori"), water().sparse_levels(10, 12)
    for quanta, found, true in zip(spectrum.quanta.values, spectrum.excitation.values, exact - exact[0], strict=True):
        row(",".join(map(str, quanta)), f"{found:.1f}", f"{true:.1f}")
