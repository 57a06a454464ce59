"""Analytic surfaces of Morse bonds and bends, their Taylor series, and their levels on the whole surface.

A surface is its harmonic frequencies, and a function that gives the potential in cm⁻¹ at the dimensionless normal
coordinates q (mode, ...). The function takes complex q too. Nothing here uses the package.
"""

import itertools
import math

import numpy as np

HBAR_SQUARED = 33.71525834  # ħ² / (amu Å²), in cm⁻¹


def random_surface(seed):
    """Even seeds give a valence model of two to four modes, and odd ones a molecule of three atoms."""
    return (_triatomic if seed % 2 else _valence_model)(np.random.default_rng(seed))


def _valence_model(random):
    """Bonds and bends as straight coordinates, with couplings in the potential and in the kinetic energy."""
    count = int(random.integers(2, 5))
    bonds = int(random.integers(1, min(count, 3) + 1))
    omega = np.append(random.uniform(1800, 3900, bonds), random.uniform(600, 1700, count - bonds))
    ranges = np.sqrt(2 * random.uniform(0.006, 0.024, bonds))  # from x_e
    if bonds > 1 and random.random() < 0.5:  # a pair of local modes
        omega[1], ranges[1] = omega[0], ranges[0]
    cubic, quartic = random.uniform(-0.04, 0.04, count), random.uniform(0.001, 0.004, count)
    softening = random.uniform(0, 0.12, (count, bonds))
    forces, kinetic = (np.triu(random.normal(0, size, (count, count)), 1) for size in (0.03, 0.03))
    forces *= np.sqrt(np.outer(omega, omega))

    def potential(s):
        y = [(1 - np.exp(-a * r)) / a for a, r in zip(ranges, s, strict=False)] + list(s[bonds:])
        energy = sum(omega[i] / 2 * y[i] ** 2 for i in range(bonds))
        for i in range(bonds, count):
            bend = s[i] ** 2 / 2 + cubic[i] * s[i] ** 3 / 2 + quartic[i] * s[i] ** 4 / 2
            energy = energy + omega[i] * bend * np.exp(-np.tensordot(softening[i], y[:bonds], 1))
        return energy + sum(forces[i, j] * y[i] * y[j] for i, j in itertools.combinations(range(count), 2))

    root = np.linalg.cholesky(np.sqrt(np.outer(omega, omega)) * (np.eye(count) + kinetic + kinetic.T))
    squares, vectors = np.linalg.eigh(root.T @ (np.diag(omega) + forces + forces.T) @ root)
    matrix = root @ vectors / squares**0.25
    return np.sqrt(squares), lambda q: potential(np.tensordot(matrix, q, 1))


class Triatomic:
    """Two Morse bonds from atom 0 and their bend, in cm⁻¹ and Å. An `angle` of π makes it linear."""

    def __init__(self, masses, lengths, angle, depths, ranges, bend, coupling=0.0, softening=0.0):
        self.masses, self.lengths, self.angle = np.array(masses, float), lengths, angle
        self.depths, self.ranges, self.bend, self.coupling, self.softening = depths, ranges, bend, coupling, softening
        arms = [[lengths[0], 0, 0], [lengths[1] * math.cos(angle), lengths[1] * math.sin(angle), 0]]
        self.positions = np.array([[0, 0, 0], *arms])

    def energy(self, positions):
        """The potential at the positions (atom, axis, ...)."""
        arms = positions[1:] - positions[0]
        r = np.sqrt((arms**2).sum(axis=1))
        y = [1 - np.exp(-self.ranges[i] * (r[i] - self.lengths[i])) for i in range(2)]
        change = (arms[0] * arms[1]).sum(axis=0) / (r[0] * r[1]) - math.cos(self.angle)
        bend = change if self.angle == math.pi else change**2 / (2 * math.sin(self.angle) ** 2)
        bonds = self.depths[0] * y[0] ** 2 + self.depths[1] * y[1] ** 2 + self.coupling * y[0] * y[1]
        return bonds + self.bend * bend * np.exp(-self.softening * (y[0] + y[1]))

    def surface(self):
        steps = 1e-4 * np.eye(9).reshape(3, 3, 9, 1)
        corners = [
            a * b * self.energy(self.positions[..., None, None] + a * steps + b * steps.swapaxes(2, 3))
            for a, b in itertools.product((0.5, -0.5), repeat=2)
        ]
        return normal_surface(self.energy, self.positions, self.masses, 4e8 * sum(corners))


def normal_surface(energy, positions, masses, hessian):
    """The surface in straight normal coordinates, for an `energy` of positions (atom, axis, ...) and its Hessian."""
    roots = np.sqrt(np.repeat(masses, 3))
    squares, vectors = np.linalg.eigh(hessian / np.outer(roots, roots) * HBAR_SQUARED)
    is_vibration = squares > 100**2
    frequencies = np.sqrt(squares[is_vibration])
    matrix = (vectors[:, is_vibration] / roots[:, None] * np.sqrt(HBAR_SQUARED / frequencies)).reshape(
        len(masses), 3, -1
    )
    return frequencies, lambda q: energy((np.tensordot(matrix, q, 1).T + positions.T).T)


def _triatomic(random):
    ends = [(1.008, 2.014, 16.0)[kind] for kind in random.choice(3, 2, p=[0.55, 0.15, 0.3])]
    is_heavy = np.array(ends) > 3
    lengths = np.where(is_heavy, 1.15, 0.95) * random.uniform(1, 1.25, 2)
    depths, ranges = np.where(is_heavy, 6e4, 4e4) * random.uniform(0.75, 1.25, 2), random.uniform(1.7, 2.4, 2)
    if ends[0] == ends[1]:
        lengths[1], depths[1], ranges[1] = lengths[0], depths[0], ranges[0]
    is_linear = random.random() < 0.25
    return Triatomic(
        [random.choice([12.0, 16.0, 32.0]), *ends],
        lengths,
        math.pi if is_linear else np.radians(random.uniform(92, 118)),
        depths,
        ranges,
        bend=random.uniform(2.5e4, 4.5e4) * (1 + is_heavy.all()),
        coupling=random.uniform(-0.04, 0.12) * depths.min(),
        softening=random.uniform(0, 0.4),
    ).surface()


def taylor_field(frequencies, potential, degree):
    """The [force_field] table up to a degree, by Cauchy's integral on circles about the minimum."""
    count, radius = len(frequencies), 0.4
    circle = radius * np.exp(2j * np.pi * np.arange(12) / 12)
    series = np.fft.fftn(potential(np.array(np.meshgrid(*[circle] * count, indexing="ij"))), norm="forward").real
    rows = []
    for size in range(3, degree + 1):
        for modes in itertools.combinations_with_replacement(range(count), size):
            powers = tuple(np.bincount(modes, minlength=count))
            value = series[powers] / radius**size * math.prod(map(math.factorial, powers))
            rows += [[*(mode + 1 for mode in modes), value]] if abs(value) > 1e-4 else []
    return {"units": "cm-1", "truncated": True, "frequencies": frequencies.tolist(), "constants": rows}


class Grid:
    """H on a product of Gauss–Hermite grids, in the basis of the eigenfunctions of each mode's own cut."""

    def __init__(self, frequencies, potential, size, primitives=30):
        lowering = np.diag(np.sqrt(np.arange(1, primitives)), 1)
        nodes, to_nodes = np.linalg.eigh((lowering + lowering.T) / np.sqrt(2))
        self.transforms, axes, energies, cuts = [], [], [], []
        for direction, omega in zip(np.eye(len(frequencies)), frequencies, strict=True):
            harmonic = (to_nodes.T * (np.arange(primitives) + 0.5)) @ to_nodes - np.diag(nodes**2 / 2)
            levels, vectors = np.linalg.eigh(omega * harmonic + np.diag(potential(np.outer(direction, nodes))))
            points, transform = np.linalg.eigh((vectors[:, :size].T * nodes) @ vectors[:, :size])
            self.transforms.append(transform)
            axes.append(points)
            energies.append(levels[:size])
            cuts.append(potential(np.outer(direction, points)))
        self.points = np.array(np.meshgrid(*axes, indexing="ij"))
        self.separable = sum(np.meshgrid(*energies, indexing="ij")).ravel()
        self.coupling = (potential(self.points) - sum(np.meshgrid(*cuts, indexing="ij"))).ravel()
        self.shape = (size,) * len(frequencies)

    def on_points(self, vectors, back=False):
        """The amplitudes (vector, point) on the grid of some vectors of the basis, or the reverse."""
        for transform in self.transforms:
            vectors = vectors.reshape(len(vectors), len(transform), -1).swapaxes(1, 2) @ (
                transform.T if back else transform
            )
        return vectors.reshape(len(vectors), -1)

    def applied(self, vectors):
        return self.separable * vectors + self.on_points(self.coupling * self.on_points(vectors), back=True)

    def levels(self, states, least_weight=0.1):
        """The energies, weights (level, state) and vectors of the levels that hold these states, by Davidson."""
        places = np.ravel_multi_index(np.transpose(states), self.shape)
        first = np.flatnonzero(self.separable < self.separable[places].max() + 0.3 * self.separable[0])
        basis = np.zeros((len(first), len(self.separable)))
        basis[np.arange(len(first)), first] = 1
        images = self.applied(basis)
        for _ in range(60):
            energies, mixing = np.linalg.eigh(basis @ images.T)
            weights = (mixing.T @ basis[:, places]) ** 2
            wanted = weights.max(axis=1) > least_weight
            vectors = mixing.T[wanted] @ basis
            residuals = mixing.T[wanted] @ images - energies[wanted, None] * vectors
            if not (is_open := np.linalg.norm(residuals, axis=1) > 0.1).any():
                return energies[wanted], weights[wanted], vectors
            new = residuals[is_open] / np.maximum(self.separable - energies[wanted, None][is_open], 1000)
            for _ in range(2):
                new = np.linalg.qr((new - new @ basis.T @ basis).T)[0].T
            basis, images = np.vstack([basis, new]), np.vstack([images, self.applied(new)])
        raise RuntimeError("Davidson's method did not converge")


def exact_fundamentals(frequencies, potential, size=16):
    """The ground level, and for each mode the excitations of the levels that hold a tenth of its fundamental."""
    count = len(frequencies)
    energies, weights, _ = Grid(frequencies, potential, size).levels(np.eye(count + 1, count, -1, dtype=int))
    return energies[0], [energies[column > 0.1] - energies[0] for column in weights.T[1:]]
