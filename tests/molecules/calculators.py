"""ASE calculators for the tests, and the levels of a calculator's whole surface."""

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.calculator import Calculator
from ase.optimize import BFGS
from tblite.ase import TBLite

from tests.molecules.surfaces import Grid, normal_surface


class Analytic(Calculator):
    """An `energy` in cm⁻¹ of the positions (atom, axis, ...), differentiated by a complex step, with optional noise."""

    implemented_properties = ("energy", "forces")

    def __init__(self, energy, noise=0.0):
        super().__init__()
        self.energy, self.noise, self.calls, self.random = energy, noise, 0, np.random.default_rng(0)

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        self.calls += 1
        steps = 1e-20j * np.eye(atoms.positions.size).reshape(len(atoms), 3, -1)
        energies = self.energy(atoms.positions[..., None] + steps) * units.invcm
        forces = -1e20 * energies.imag + self.noise * self.random.standard_normal(len(energies))
        self.results = {"energy": energies[0].real, "forces": forces.reshape(-1, 3)}


def atoms_of(triatomic, noise=0.0):
    """The molecule in a random orientation, and some hundredths of an Å off its minimum."""
    random = np.random.default_rng(1)
    positions = triatomic.positions @ np.linalg.qr(random.normal(size=(3, 3)))[0] + random.normal(0, 0.03, (3, 3))
    return Atoms("OHH", positions, masses=triatomic.masses, calculator=Analytic(triatomic.energy, noise))


def xtb(name, accuracy=1e-4, masses=None):
    """A molecule of ASE's collection, with GFN2-xTB."""
    return molecule(name, masses=masses, calculator=TBLite(accuracy=accuracy, verbosity=0))


def whole_surface(atoms, states, size):
    """The excitations and the intensities in km/mol of some states, by diagonalisation in straight normal coordinates.

    The atoms are relaxed in place. A state stands for the level that has the most of it.
    """
    BFGS(atoms, logfile=None).run(fmax=1e-6)
    centre, dipoles = atoms.get_positions(), []

    def at(positions):
        atoms.positions = positions
        return atoms

    def energy(positions):
        found = []
        for point in positions.reshape(len(atoms), 3, -1).transpose(2, 0, 1):
            found.append([at(point).get_potential_energy() / units.invcm, *atoms.get_dipole_moment() / units.Debye])
        dipoles.append(np.array(found)[:, 1:])
        return np.array(found)[:, 0].reshape(positions.shape[2:]) - least

    least, steps = atoms.get_potential_energy() / units.invcm, 1e-3 * np.eye(centre.size).reshape(-1, len(atoms), 3)
    hessian = np.array([(at(centre - step).get_forces() - at(centre + step).get_forces()).ravel() for step in steps])
    hessian = (hessian + hessian.T) / (4e-3 * units.invcm)
    grid = Grid(*normal_surface(energy, centre, atoms.get_masses(), hessian), size, primitives=18)
    energies, weights, vectors = grid.levels([np.zeros(len(grid.shape), int), *states])
    chosen = weights.argmax(axis=0)
    excitations, amplitudes = energies[chosen[1:]] - energies[0], grid.on_points(vectors[chosen])
    moments = amplitudes[1:] * amplitudes[0] @ dipoles[-1]  # the whole grid was the last to be evaluated
    return excitations, 2.5066 * excitations * (moments**2).sum(axis=1)
