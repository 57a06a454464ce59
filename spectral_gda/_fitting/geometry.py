"""From the atoms as given to the stationary point nearby, and the Hessian there. Units are Å and eV."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._fitting.calculator import Molecule
from spectral_gda._progress import Progress

# Gives the gradients (geometry, component) of many geometries, and takes the name of the stage.
Gradients = Callable[[np.ndarray, str], np.ndarray]

# The noise is what a polynomial of this degree leaves of the gradient, at this many points of a line. The line is about
# as long as the steps that follow, and over that length a smooth surface is such a polynomial to twelve digits.
NOISE_DEGREE, NOISE_POINTS, NOISE_REACH = 7, 13, 0.02


def measure_noise(gradients: Gradients, geometry: np.ndarray) -> float:
    """The root mean square of the errors in the components of the force."""
    random = np.random.default_rng(0)
    direction = random.standard_normal(len(geometry))
    # The points are out of order, since a calculator that starts from its last solution errs more after a jump.
    places = random.permutation(np.linspace(-1, 1, NOISE_POINTS))
    line = geometry + NOISE_REACH * places[:, None] * direction / np.linalg.norm(direction)
    found = gradients(line, "measuring the noise")
    design = np.polynomial.legendre.legvander(places, NOISE_DEGREE)
    residuals = found - design @ np.linalg.lstsq(design, found)[0]
    return float(np.sqrt((residuals**2).sum() / (NOISE_POINTS - NOISE_DEGREE - 1) / len(geometry)))


# A molecule whose atoms all lie within this distance of a line is linear.
LINEAR = 5e-3


def principal_frame(geometry: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions (atom, 3) from the centre of mass, the moments of inertia in falling order, and their axes.

    The axes are the columns of a rotation. The moment about a linear molecule's own axis is exactly 0.
    """
    positions = geometry.reshape(-1, 3) - masses @ geometry.reshape(-1, 3) / masses.sum()
    second = (positions.T * masses) @ positions
    spreads, axes = np.linalg.eigh(second)
    moments = spreads.sum() - spreads
    if np.linalg.norm(positions @ axes[:, :2], axis=1).max() < LINEAR:
        moments = np.array([spreads[2], spreads[2], 0.0])
    return positions, moments, axes * [np.linalg.det(axes), 1, 1]


def vibrations(geometry: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """An orthonormal basis (component, vibration) of the mass-weighted displacements that neither shift nor turn."""
    positions, moments, axes = principal_frame(geometry, masses)
    shifts = [np.broadcast_to(axis, positions.shape) for axis in axes.T]
    turns = [np.cross(axis, positions) for axis in axes.T[moments > 0]]
    rigid = np.array([(np.sqrt(masses)[:, None] * motion).ravel() for motion in shifts + turns])
    return np.asarray(np.linalg.svd(rigid)[2][len(rigid) :].T)


def hessian(
    gradients: Gradients, geometry: np.ndarray, masses: np.ndarray, noise: float, *, precise: bool
) -> np.ndarray:
    """The Hessian between the `vibrations`, by central differences: of the fourth order if it is to be `precise`."""
    directions = vibrations(geometry, masses).T / np.sqrt(np.repeat(masses, 3))
    # This step balances the noise against the next term of a bond's Taylor series, and is at most a tenth of its range.
    steps = np.clip(0.15 * noise**0.2, 0.004, 0.04) / np.linalg.norm(directions, axis=1, keepdims=True)
    multiples, weights = ([1, -1, 2, -2], [2 / 3, -2 / 3, -1 / 12, 1 / 12]) if precise else ([1, -1], [0.5, -0.5])
    shifts = np.multiply.outer(multiples, steps * directions)
    found = gradients(geometry + shifts.reshape(-1, len(geometry)), "Hessian" if precise else "first Hessian")
    matrix = np.tensordot(weights, found.reshape(shifts.shape), 1) / steps @ directions.T
    return np.asarray((matrix + matrix.T) / 2)


# A maximum along a direction of negative curvature is "nearby" within this distance, and is then climbed to. A bond
# that is stretched past its inflection has a longer Newton step than this, and so goes back down.
NEARBY = 0.3
# A step along any one direction is limited to a reach between the first two of these.
SHORTEST_REACH, LONGEST_STEP, MOST_STEPS = 0.002, 0.15, 300
# No atom of a molecule that is near a stationary point has this far to go.
FARTHEST = 2.0
# Relaxation ends at the first of these forces, which leaves the frequencies right to 1e-3 cm⁻¹, or at the noise. Below
# the second, or ten times the noise, it also ends when several steps have gained nothing.
RELAXED, NEARLY_RELAXED, PATIENCE = 1e-7, 1e-4, 6
# Forces below this in eV/Å no longer strain the bonds enough to change the sign of a torsion's curvature.
UNSTRAINED = 0.01
# Curvatures in eV/Å² are taken to be at least this, so that a flat direction does not get the whole step.
LEAST_CURVATURE = 1e-3
# What is a rotation at the start may become a bend as the atoms move. It begins with a bend's curvature.
TURNING_CURVATURE = 3.0


def relax(molecule: Molecule, gradients: Gradients, noise: float, progress: Progress) -> np.ndarray:
    """The minimum or the saddle near the start."""
    search = _Search(molecule, gradients, noise, progress)
    if negative := np.count_nonzero(search.directions()[0] < -LEAST_CURVATURE):
        # Strained bonds give a soft mode a false negative curvature. So relax the rest first, and look again.
        search.run(np.zeros(negative), max(UNSTRAINED, noise))
        search.measure_curvature()
    curvatures, _, slopes = search.directions()
    climbing = np.count_nonzero((curvatures < -LEAST_CURVATURE) & (abs(slopes) < NEARBY * abs(curvatures)))
    search.run(-np.ones(climbing), max(RELAXED, noise))
    return _straightened(search.geometry, molecule.masses)


class _Search:
    """A quasi-Newton search for a stationary point, which begins with the true Hessian."""

    def __init__(self, molecule: Molecule, gradients: Gradients, noise: float, progress: Progress) -> None:
        self._molecule, self._gradients, self._noise, self._progress = molecule, gradients, noise, progress
        self._equal_masses = np.ones(len(molecule.masses))
        self.geometry, self._gradient = molecule.start, molecule.gradient(molecule.start)
        self.measure_curvature()

    def measure_curvature(self) -> None:
        basis = vibrations(self.geometry, self._equal_masses)
        inner = hessian(self._gradients, self.geometry, self._equal_masses, self._noise, precise=False)
        self._curvature = basis @ inner @ basis.T + TURNING_CURVATURE * (np.eye(len(basis)) - basis @ basis.T)

    def directions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The principal curvatures in rising order, their directions as columns, and the slopes along those."""
        basis = vibrations(self.geometry, self._equal_masses)
        curvatures, vectors = np.linalg.eigh(basis.T @ self._curvature @ basis)
        return curvatures, basis @ vectors, self._gradient @ basis @ vectors

    def run(self, senses: np.ndarray, tolerance: float) -> None:
        """Go downhill until the forces are within the `tolerance`.

        The directions of lowest curvature have `senses` of their own: −1 to go uphill, or 0 to stay.
        """
        reach, least, stalled = LONGEST_STEP, np.inf, 0
        for number in range(MOST_STEPS):
            self._progress("relaxing", number / MOST_STEPS)
            curvatures, directions, slopes = self.directions()
            slopes[: len(senses)] *= senses
            force = float(np.sqrt(np.mean(slopes**2)))
            least, stalled = (force, 0) if force < least else (least, stalled + 1)
            if force < tolerance or (stalled >= PATIENCE and force < max(NEARLY_RELAXED, 10 * self._noise)):
                return
            moves = np.clip(-slopes / np.maximum(abs(curvatures), LEAST_CURVATURE), -reach, reach)
            is_good = self._step(directions @ moves, must_descend=not senses.any())
            reach = min(1.5 * reach, LONGEST_STEP) if is_good else max(abs(moves).max() / 2, SHORTEST_REACH)
        raise CaseError(
            f"the geometry does not relax: after {MOST_STEPS} steps the forces are still {least:.2g} eV/Å, and their "
            f"noise is {self._noise:.1g}. Start nearer to a minimum or a saddle, or tighten the calculator"
        )

    def _step(self, step: np.ndarray, *, must_descend: bool) -> bool:
        """Try a step, and learn the curvature along it. False if it went worse than the Hessian foresaw."""
        if _largest(self.geometry + step - self._molecule.start) > FARTHEST:
            raise CaseError(
                f"the geometry does not relax: an atom has moved over {FARTHEST:g} Å, and the largest force is still "
                f"{_largest(self._gradient):.2g} eV/Å. Start nearer to a minimum or a saddle"
            )
        before, after = self._gradient, self._molecule.gradient(self.geometry + step)
        surprise = after - before - self._curvature @ step
        if np.linalg.norm(after - before) > 30 * self._noise:  # a smaller change says nothing of the curvature
            self._curvature = _updated(self._curvature, step, after - before)
        has_risen = (before + after) @ step / 2 > 3 * self._noise * np.linalg.norm(step)  # by the trapezoid rule
        if must_descend and has_risen:
            return False
        self.geometry, self._gradient = self.geometry + step, after
        return must_descend or bool(np.linalg.norm(surprise) < np.linalg.norm(before))


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The TS-BFGS update of a Hessian, which is that of BFGS at a minimum but also keeps negative curvatures."""
    values, vectors = np.linalg.eigh(curvature)
    pushed = vectors @ (abs(values) * (step @ vectors))
    weighted = (change @ step) * change + (pushed @ step) * pushed
    dual, surprise = weighted / (weighted @ step), change - curvature @ step
    correction = np.outer(surprise - (surprise @ step) / 2 * dual, dual)
    return np.asarray(curvature + correction + correction.T)


def _straightened(geometry: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The geometry, with the atoms of a linear molecule put exactly on its axis."""
    positions, moments, axes = principal_frame(geometry, masses)
    return geometry if moments[2] else geometry - (positions @ axes[:, :2] @ axes[:, :2].T).ravel()


def _largest(vectors: np.ndarray) -> float:
    """The greatest length among the atoms' vectors."""
    return float(np.linalg.norm(vectors.reshape(-1, 3), axis=1).max())
