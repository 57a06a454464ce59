"""The small oscillations of a periodically driven system: Floquet's modes, by Hill's method."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._model.normal_modes import NormalModes, arranged, orthonormal
from spectral_gda._numerics.modes import sublattice
from spectral_gda._tori.field import Field
from spectral_gda._tori.monodromy import Unstable, check_monodromy

# The relative accuracy of the driven orbit and of its modes. They are only a start, which Newton's method improves.
ACCURACY = 1e-6
# The first attempt has so many harmonics beyond the drive's own. They hold the first zone of stability to ten digits.
EXTRA_HARMONICS = 6
# A limit on work: a dense eigenproblem with so many rows takes a few seconds.
MOST_ROWS = 1500
# A limit on work: Newton's method may start far from the driven orbit, and so take many steps.
MOST_STEPS = 30


class Floquet(NamedTuple):
    """The motion z = Σ_k exp(ik·Q) (orbit_k + Re Σ_j vectors_kj √(2J_j) exp(iQ_j)), in the case's variables."""

    k: np.ndarray  # harmonics of the drive, of both signs
    orbit: np.ndarray  # (row, harmonic)
    vectors: np.ndarray  # (row, harmonic, oscillator)
    modes: NormalModes  # the vectors where the drive's angles are zero, about the orbit's mean


def floquet(
    field: Field, actions: np.ndarray, rates: np.ndarray, drive: np.ndarray, centre: np.ndarray
) -> Floquet | None:
    """The modes about the driven orbit next to `centre`, or None if no such orbit is found. Raises `Unstable`.

    `field` is in the case's variables. Its angles turn evenly at these `rates`, and `drive` has H's modes in them.
    """
    basis, coordinates = sublattice(drive)
    highest = np.abs(coordinates).max(axis=0) + EXTRA_HARMONICS
    found, growth = None, None
    while len(field.places) * np.prod(2 * highest + 1) <= MOST_ROWS:
        hill, highest = _Hill(field, actions, rates, basis, highest), 2 * highest
        if (orbit := hill.orbit(centre)) is None:
            break
        # Too few harmonics may make Hill's matrix grow where nothing does. A drive of one frequency has a monodromy
        # matrix, which needs no harmonics. With more, the growth must stay the same as harmonics are added.
        is_judged = len(basis) == 1 and basis[0] @ rates != 0 and hill.resolves(orbit[:, :, None])
        if is_judged:
            check_monodromy(partial(hill.matrices, orbit), 2 * np.pi / (basis[0] @ rates))
        try:
            found, growth = hill.modes(orbit), None
        except Unstable as unstable:
            if growth and not is_judged and abs(unstable.rate - growth.rate) <= SAME_RATE * growth.rate:
                raise
            found, growth = None, None if is_judged else unstable
        if found is not None and hill.resolves(found.vectors):
            break
    if growth:
        raise growth
    return found


# Two rates of growth agree, to the four digits that a message gives.
SAME_RATE = 1e-4


# A mode moves one oscillator alone if that has this fraction of its action. Its coordinate then keeps clear of zero.
ALONE = 0.99
# Its phase is followed at so many points for each harmonic, since in a narrow zone it jumps by almost π at a time.
WINDING_POINTS = 64


class _Hill:
    """The oscillators' equations on the harmonics of the drive up to `highest`, along each vector of `basis`."""

    def __init__(
        self, field: Field, actions: np.ndarray, rates: np.ndarray, basis: np.ndarray, highest: np.ndarray
    ) -> None:
        self._field, self._rows = field, len(field.places)
        harmonics = np.indices(2 * highest + 1).reshape(len(basis), -1).T - highest
        self._k, self._harmonics, self._basis = harmonics @ basis, harmonics, basis
        self._outer = (np.abs(harmonics) == highest).any(axis=1)  # flags for the harmonics at the cut
        self._derivative = np.tile(1j * self._k @ rates, self._rows)  # d/dt of each unknown, as a factor
        # Products are taken on a grid that is half as large again, so that they do not alias.
        phases = 2 * np.pi * np.indices(3 * highest + 1).reshape(len(basis), -1) / (3 * highest[:, None] + 1)
        self._waves = np.exp(1j * harmonics @ phases)
        self._points = np.vstack([np.linalg.pinv(basis) @ phases, np.repeat(actions[:, None], phases.shape[1], 1)])

    def _linearise(self, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The defect of an orbit, and Hill's matrix about it, both over (row, harmonic)."""
        field, places, duals = self._field, self._field.places, self._waves.conj() / self._waves.shape[1]
        self._points[places] = (orbit @ self._waves).real
        _, gradient, hessian = field.hamiltonian.derivatives(field.to_case(self._points), 2)
        defect = ((field.to_velocity @ gradient)[places] @ duals.T).ravel() - self._derivative * orbit.ravel()
        matrices = field.linearised(hessian.T)[:, places[:, None], places]
        blocks = (matrices.transpose(1, 2, 0)[:, :, None] * duals) @ self._waves.T
        return defect, blocks.transpose(0, 2, 1, 3).reshape(orbit.size, -1) - np.diag(self._derivative)

    def matrices(self, orbit: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The matrices (phase, row, row) of the motion near an orbit, at these phases of a drive of one frequency."""
        field, places = self._field, self._field.places
        points = np.repeat(self._points[:, :1], len(phases), axis=1)
        points[: field.dofs] = np.linalg.pinv(self._basis) * phases
        points[places] = (orbit @ np.exp(1j * self._harmonics * phases)).real
        hessian = field.hamiltonian.derivatives(field.to_case(points), 2).hessian
        return np.asarray(field.linearised(hessian.T)[:, places[:, None], places])

    def orbit(self, centre: np.ndarray) -> np.ndarray | None:
        """The coefficients of the motion that has only the drive's frequencies, by Newton's method."""
        orbit = np.outer(centre, ~self._k.any(axis=1)) + 0j
        defect, matrix = self._linearise(orbit)
        for _ in range(MOST_STEPS):
            if not np.isfinite(matrix).all() or not np.isfinite(defect).all():
                return None
            try:
                step = np.linalg.solve(matrix, defect) if defect.any() else defect
            except np.linalg.LinAlgError:
                return None
            orbit -= step.reshape(orbit.shape)
            # The normal modes depend on the orbit only through Hill's matrix, so stop once that has settled.
            before = matrix
            defect, matrix = self._linearise(orbit)
            if (np.abs(matrix - before).max(axis=1) / np.abs(before).max(axis=1)).max() < ACCURACY:
                return orbit
        return None

    def modes(self, orbit: np.ndarray) -> Floquet | None:
        """Floquet's modes about `orbit`, or None if they cannot be told apart. Raises `Unstable`."""
        count, mean = self._rows // 2, len(self._k) // 2
        rates, vectors = np.linalg.eig(self._linearise(orbit)[1])
        vectors = vectors.reshape(self._rows, len(self._k), -1)
        q, p = vectors[:count], vectors[count:]
        # Each mode comes once for every harmonic, with its frequency shifted by the drive's. The one that is meant has
        # most of its action in the harmonic 0. Those that reach the outer harmonics are spoilt by the cut.
        areas, sizes = (q.conj() * p).imag.sum(axis=0), np.abs(q * p).sum(axis=0)
        inner = np.abs(self._k[sizes.argmax(axis=0)]).sum(axis=1) <= np.abs(self._k).sum(axis=1).max() / 2
        growth = np.where(inner, rates.real, 0.0)
        if growth.max() > ACCURACY * np.abs(self._derivative).max() / len(self._k):
            fastest = growth.argmax()
            raise Unstable(float(growth[fastest]), int(np.abs(q * p)[:, :, fastest].sum(axis=1).argmax()))
        is_meant = areas.argmax(axis=0) == mean
        if len(self._basis) == 1:
            windings, is_alone = self._windings(q, p)
            is_meant = np.where(is_alone, inner & (windings == 0), is_meant)
        chosen = np.flatnonzero(is_meant & (areas.sum(axis=0) > ACCURACY * sizes[mean]))
        if len(chosen) != count:
            return None
        chosen = chosen[np.argsort(rates.imag[chosen], kind="stable")]
        vectors = vectors[:, :, chosen] / np.sqrt(areas.sum(axis=0)[chosen])
        if (at_zero := orthonormal(vectors.sum(axis=1))) is None:
            return None
        units = np.linalg.norm(at_zero, axis=1)
        modes = arranged(orbit[:, mean].real, rates.imag[chosen], at_zero, units)
        mixing = np.linalg.lstsq(
            vectors.sum(axis=1) / units[:, None], modes.matrix @ np.kron([[1], [1j]], np.eye(count)) / units[:, None]
        )[0]
        return Floquet(self._k, orbit, vectors @ mixing, modes)

    def _windings(self, q: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How often each mode's main coordinate winds beside its own frequency, and whether no other takes part.

        The copy that does not wind has the rotation number as its frequency: Mathieu's β, in any zone of stability.
        """
        areas = np.abs((q.conj() * p).imag.sum(axis=1))
        main = q[areas.argmax(axis=0), :, np.arange(q.shape[2])]
        values = np.fft.ifft(main, WINDING_POINTS * main.shape[1])
        turns = np.angle(values / np.roll(values, 1, axis=1)).sum(axis=1) / (2 * np.pi)
        return np.rint(turns) - main.shape[1] // 2, areas.max(axis=0) > ALONE * areas.sum(axis=0)

    def resolves(self, series: np.ndarray) -> bool:
        """Whether some series (row, harmonic, series) have died away before the harmonics at the cut."""
        sizes = np.abs(series).max(axis=2)
        return bool((sizes[:, self._outer].max(axis=1) <= ACCURACY * sizes.max(axis=1)).all())
