"""A molecule's normal modes, rotational constants and Coriolis couplings, from its Hessian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._fitting.geometry import principal_frame, vibrations
from spectral_gda._molecules.units import ELECTRONVOLT, HBAR_SQUARED

# Below this many cm⁻¹ a motion is free: its zero-point amplitude would be larger than the molecule.
LEAST_FREQUENCY = 5.0


@dataclass(frozen=True)
class MolecularModes:
    """The modes by falling frequency, with the imaginary ones last and negative. Energies are in cm⁻¹."""

    frequencies: np.ndarray
    displacements: np.ndarray  # (mode, Cartesian component): the Å by which the atoms move for q = 1
    axes: np.ndarray  # the columns are the principal axes x, y and z, with the least moment of inertia about z
    rotational_constants: np.ndarray
    zetas: np.ndarray  # (mode, mode, axis)


def molecular_modes(geometry: np.ndarray, masses: np.ndarray, hessian: np.ndarray, resolution: float) -> MolecularModes:
    """The modes of a Hessian between the `vibrations`. Frequencies within `resolution` of each other are made equal."""
    basis, roots = vibrations(geometry, masses), np.sqrt(np.repeat(masses, 3))
    squares, vectors = np.linalg.eigh(hessian)
    squares, vectors = squares[::-1], (basis @ vectors).T[::-1]
    frequencies = np.sign(squares) * np.sqrt(abs(squares) * ELECTRONVOLT * HBAR_SQUARED)
    if (lowest := abs(frequencies).min()) < LEAST_FREQUENCY:
        raise CaseError(
            f"the geometry does not relax to a bound molecule: where the forces vanish, a mode has a frequency of only "
            f"{lowest:.1g} cm-1, so some of the atoms move freely"
        )
    groups = near_groups(frequencies, resolution)
    frequencies = (np.bincount(groups, frequencies) / np.bincount(groups))[groups]
    # The sign of a mode is arbitrary. Rounding keeps noise from choosing between two equal components.
    vectors = vectors * np.sign(vectors[np.arange(len(vectors)), abs(vectors).round(3).argmax(axis=1)])[:, None]
    _, moments, axes = principal_frame(geometry, masses)
    by_atom = vectors.reshape(len(vectors), -1, 3)
    return MolecularModes(
        frequencies,
        vectors / roots * np.sqrt(HBAR_SQUARED / abs(frequencies))[:, None],
        axes,
        np.divide(HBAR_SQUARED / 2, moments, out=np.zeros(3), where=moments > 0),
        np.cross(by_atom[:, None], by_atom).sum(axis=2) @ axes,
    )


def near_groups(frequencies: np.ndarray, gap: float) -> np.ndarray:
    """For each of some falling frequencies, the number of its group. A new group begins after each wider `gap`."""
    return np.append(0, np.cumsum(-np.diff(frequencies) > gap))
