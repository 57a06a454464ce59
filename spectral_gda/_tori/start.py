"""The linear motion from which a torus is grown: normal modes or Floquet's modes, beside evenly turning angles."""

from __future__ import annotations

import contextlib
import dataclasses
from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._model.equilibrium import DRIVE_ADVICE, equilibria
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._model.system import System
from spectral_gda._numerics.fourier_series import expand
from spectral_gda._numerics.modes import locate, mode_set
from spectral_gda._tori.choice import LADDER
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.floquet import ACCURACY, Floquet, floquet
from spectral_gda._tori.invariance import COARSE
from spectral_gda._tori.monodromy import Unstable
from spectral_gda._tori.origin import Integrable, Origin

# The best relative accuracy that a linear solve reaches, which is also the accuracy of an angle.
FULL_ACCURACY = 1e-11
# An oscillator counts as nearly linear until its velocity departs from the linear one by this fraction. Newton's method
# converges from the linear motion up to there.
NEARLY_LINEAR = 0.03
# This action stands for zero where nothing gives a scale. Its cube is still a normal floating-point number.
SMALLEST_ACTION = 1e-100


class Start(Origin):
    """The linear motion of a case near `actions`, which are in the user's units. `field` is in its normal modes.

    A system that only clocks drive gets Floquet's modes, and so does any driven one that has no normal modes at rest,
    such as a Paul trap. Raises `CaseError` if there is no stable equilibrium, and `NoTorusError` if the drive makes the
    only candidate unstable.
    """

    @np.errstate(all="ignore")
    def __init__(self, case: Case, actions: np.ndarray) -> None:
        system = System(case, actions)
        self._plain = plain = Field(system)  # in the case's own pairs
        self._momenta = np.where(plain.oscillates, 0.0, actions * plain.lengths)  # of the rotors
        self._floquet = None
        driven = len(plain.oscillators) and len(plain.drivers)
        refusal = None
        try:
            modes = _normal_modes(system)
        except CaseError as error:
            modes, refusal = None, error
        self.suits_the_flow = modes is not None
        if driven and (modes is None or len(plain.clocks) == len(plain.drivers)):
            try:
                self._floquet = self._floquet_modes(modes)
            except Unstable as growth:
                name = system.names[plain.oscillators[growth.oscillator]]
                self.instability = f"Under the drive, small oscillations in {name} grow at the rate {growth.rate:.4g}."
                if modes is None:
                    raise NoTorusError(f"{self.instability} Change the drive's strength or frequency.") from None
        if self._floquet:
            modes = self._floquet.modes
        if modes is None:
            assert refusal is not None
            raise CaseError(str(refusal).replace(DRIVE_ADVICE, " No such confined motion was found."))
        frequencies = self._rates(modes.centre)
        frequencies[plain.oscillators] = modes.frequencies
        super().__init__(plain.about(modes), frequencies, actions * plain.lengths)

    def _at_rest(self, centre: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Points of the plain field with the oscillators at `centre`."""
        points = np.vstack([angles, np.repeat(self._momenta[:, None], angles.shape[1], axis=1)])
        points[self._plain.places] = centre[:, None]
        return points

    @cached_property
    def _background(self) -> np.ndarray:
        """Angles (dof, point) over which a mean is exact for low harmonics of the drivers."""
        plain = self._plain
        angles = np.zeros((plain.dofs, len(plain.system.background[plain.drivers[0]]) if len(plain.drivers) else 1))
        for j in plain.drivers:
            angles[j] = plain.system.background[j] / plain.lengths[j]
        return angles

    def _rates(self, centre: np.ndarray) -> np.ndarray:
        """The mean rate of each rotor with the oscillators at `centre`, and 0 for each oscillator."""
        velocities = self._plain.motion(self._at_rest(centre, self._background))[1][: self._plain.dofs]
        return np.asarray(_finite(velocities).mean(axis=1) * ~self._plain.oscillates)

    def drive(self, centre: np.ndarray) -> np.ndarray:
        """The modes of H in the drivers' angles, at `centre`.

        They are found by expanding the derivatives of H, since a mode set that grew from low orders would never reach a
        lone high mode such as cos 40q.
        """
        most = 200  # enough for the harmonics of an angle that a formula names
        plain = self._plain

        def derivatives(angles: np.ndarray) -> np.ndarray:
            everywhere = np.zeros((plain.dofs, angles.shape[1]))
            everywhere[plain.drivers] = angles
            return _finite(plain.hamiltonian.tape(2)(plain.to_case(self._at_rest(centre, everywhere)))[1:, 0])

        sample = derivatives(probe_angles(len(plain.drivers)))
        sizes = np.maximum(sample.std(axis=1), ACCURACY * np.abs(sample).max(axis=1))[:, None]
        sizes[sizes == 0] = 1.0
        found = expand(lambda a: derivatives(a) / sizes, len(plain.drivers), COARSE, most=most).k
        return np.asarray(found @ np.eye(plain.dofs, dtype=np.int64)[plain.drivers])

    def _floquet_modes(self, modes: NormalModes | None) -> Floquet | None:
        """Floquet's modes about the centre of the normal `modes`, or else about the first equilibrium that has some."""
        plain, case = self._plain, self._plain.system.case
        for centre in [modes.centre] if modes else [*equilibria(case, plain.system.actions), case._start[plain.places]]:
            drive = self.drive(centre)
            if drive.any() and (found := floquet(plain, self._momenta, self._rates(centre), drive, centre)):
                return found
        return None

    @cached_property
    def seeds(self) -> np.ndarray:
        """The modes of low order, the drive's own, and the drive's sidebands about each oscillator's fundamental."""
        field, low = self.field, super().seeds
        if not len(field.drivers):
            return low
        steps = np.eye(field.dofs, dtype=np.int64)
        steps = np.vstack([0 * steps[:1], steps[field.oscillators], -steps[field.oscillators]])
        return mode_set(low, (self.drive(field.centre[field.places])[:, None] + steps).reshape(-1, field.dofs))

    def torus(self, actions: np.ndarray) -> Embedding:
        """The torus of the linear motion.

        It has X = √(2J) cos Q and Y = -√(2J) sin Q for an oscillator, and Y = J for a rotor. With Floquet's modes it is
        their solution.
        """
        return self._unit.at_actions(actions)

    @cached_property
    def _unit(self) -> Embedding:
        """The linear torus on which every oscillator has the action 1."""
        field, count = self.field, len(self.field.oscillators)
        k, vectors = 0 * self.seeds[:1], np.kron([[1], [1j]], np.eye(count))[:, None]
        orbit = np.zeros((2 * count, 1))
        if self._floquet:
            inverse = field.inverse[np.ix_(field.places, field.places)]
            k, vectors = self._floquet.k, np.tensordot(inverse, self._floquet.vectors, 1)
            orbit = inverse @ (self._floquet.orbit - np.outer(field.centre[field.places], ~k.any(axis=1)))
        waves = (k[:, None] + np.eye(field.dofs, dtype=np.int64)[field.oscillators]).reshape(-1, field.dofs)
        vectors = vectors.reshape(2 * count, len(waves)) / np.sqrt(2)
        signed, values = np.vstack([k, waves, -waves]), np.hstack([orbit, vectors, vectors.conj()])
        # Harmonics within a few tens of rounding errors of zero are left out.
        notable = np.abs(values).max(axis=0, initial=0.0) > FULL_ACCURACY**1.3
        modes = mode_set(self.seeds, signed[notable])
        rows = locate(modes, signed)
        coefficients = np.zeros((2 * field.dofs, len(modes)), complex)
        coefficients[field.places] = values[:, rows] * (rows >= 0)
        coefficients[:, 0] = coefficients[:, 0].real
        # The modes that are odd in an oscillator grow as √J, and a rotor's mean momentum as J.
        by_action = (modes.T & 1)[:, None] * field.oscillates[:, None, None] * coefficients / 2
        by_action[field.rotors, field.dofs + field.rotors, 0] = 1.0
        return Embedding(modes, np.concatenate([coefficients[None], by_action]), self.frequencies, field.oscillates)

    @property
    def is_exact(self) -> bool:
        """Whether small oscillations under H itself have this motion."""
        return bool(self._floquet or not (len(self.field.drivers) or self.field.system.unperturbed))

    def lifted(self, actions: np.ndarray) -> np.ndarray:
        """The actions, raised where they are too small beside the others, a forced motion, or rounding."""
        own, lifted = self.field.oscillators, actions.copy()
        if not len(own):
            return lifted
        forced, noise = self._floors
        # An amplitude must be this many rounding errors of the equilibrium for its frequency to be fully accurate.
        clear = noise / FULL_ACCURACY**2
        if (actions[own] < clear).any():
            # A slow oscillator may turn nonlinear before that. Then the error of rounding, which falls as 1/√J, is
            # balanced against that of the first-order step back down to the true action, which grows as J².
            nonlinear = self.linear_actions[own] / NEARLY_LINEAR**2
            # A step down from 1e-4 of the largest action errs by the square of that, which is always acceptable.
            balanced = np.fmax(noise**0.2 * nonlinear**0.8, 1e-4 * actions[own].max())
            clear = np.fmin(clear, balanced)
        least = self._least(np.max([actions[own], forced, clear], axis=0))
        lifted[own] = np.max([actions[own], least, clear], axis=0).clip(SMALLEST_ACTION)
        return lifted

    def keeps_labels(self, torus: Embedding) -> bool:
        return has_own_fundamentals(torus)

    @cached_property
    def _floors(self) -> tuple[np.ndarray, np.ndarray]:
        """For each oscillator at rest: the action of its forced motion, and that which rounding alone gives it."""
        field = self.field
        points = self.torus(self._momenta).points(probe_angles(field.dofs))
        velocities = (_finite(field.motion(points)[1]) ** 2).mean(axis=1)
        squares = np.array([velocities, field.rounding(points)[1] ** 2])
        actions = squares[:, field.places].reshape(2, 2, -1).sum(axis=1) / (
            2 * self.frequencies[field.oscillators] ** 2
        )
        return actions[0], actions[1]

    @cached_property
    def integrable(self) -> Integrable:
        """The Hamiltonian that has exactly the motion of the normal modes and the even rotations."""
        field, dofs = self.field, self.field.dofs
        points = self._plain.to_case(self._at_rest(field.centre[field.places], self._background))
        mean = field.linearised(_finite(field.hamiltonian.derivatives(points, 2).hessian).mean(axis=1))
        own = field.oscillators
        shear = np.ix_(field.rotors, dofs + field.rotors)  # how the rotors' rates change with their momenta
        drift, linear = np.zeros(2 * dofs), np.zeros((2 * dofs, 2 * dofs))
        linear[own, dofs + own], linear[dofs + own, own] = self.frequencies[own], -self.frequencies[own]
        linear[shear] = mean[shear]
        drift[field.rotors] = self.frequencies[field.rotors] - linear[shear] @ self._momenta[field.rotors]
        hessian = field.inverse.T @ np.vstack([-linear[dofs:], linear[:dofs]]) @ field.inverse
        pairs = np.argwhere(np.triu(hessian))
        return Integrable(drift, linear, pairs, hessian[tuple(pairs.T)])

    @cached_property
    @np.errstate(all="ignore")
    def linear_actions(self) -> np.ndarray:
        """For each oscillator, the action up to which it is nearly linear on its own. Infinite if it always is."""
        field, ladder = self.field, LADDER
        angles = probe_angles(field.dofs)[:, :8]  # a few points of each loop show whether it is bent
        rest = self._unit.stretched(np.zeros(field.dofs)).points(angles)
        rest[field.dofs :] += self._momenta[:, None]
        rates = np.tile(np.abs(self.frequencies[field.oscillators]), 2)[:, None]
        limits = np.full(field.dofs, np.inf)
        for j in field.oscillators:
            loop = np.zeros_like(rest)
            loop[j], loop[field.dofs + j] = np.cos(angles[j]), -np.sin(angles[j])
            points = rest[:, None] + np.append(0.0, np.sqrt(2 * ladder))[:, None] * loop[:, None]
            velocities = field.motion(points.reshape(len(rest), -1))[1].reshape(points.shape)[field.places]
            velocities = (velocities[:, 1:] - velocities[:, :1]) / np.sqrt(2 * ladder)[:, None]
            # A linear velocity over its amplitude is the same at every action. At the smallest actions rounding spoils
            # that, so those are not looked at.
            bends = np.nan_to_num(np.abs(np.diff(velocities, axis=1)).max(axis=2) / rates, nan=np.inf).max(axis=0)
            seen = ladder[:-1] > self._floors[1].max() / NEARLY_LINEAR**4
            limits[j] = ladder[:-1][seen & (bends >= NEARLY_LINEAR)].min(initial=np.inf)
        return limits


def has_own_fundamentals(torus: Embedding) -> bool:
    """Whether each oscillator's fundamental lies mainly in that oscillator.

    A resonance has tori of its own, about mixtures of the modes. Their actions are not those that were asked for.
    Nor are those of a torus that is covered twice, and so has no fundamental at all.
    """
    areas = 2 * torus.fundamental_areas()
    # On the tori of a 1:1 resonance, each oscillator holds one half of a fundamental's action.
    is_own = areas.diagonal() > 0.6 * areas.sum(axis=0)
    # Even the most eccentric orbit has far more of its action in the fundamental, and errors put far less there.
    is_present = areas.diagonal() > 1e-3 * torus.actions[torus.oscillates]
    return bool((is_own & is_present).all())


def _normal_modes(system: System) -> NormalModes:
    """The normal modes of H itself, where it has them. `unperturbed` then only says which equilibrium is meant."""
    case = system.case
    if case._unperturbed is not None and system.oscillators:
        starts = dict(zip(system.oscillators, system.frame.centre.reshape(2, -1).T.tolist(), strict=True))
        coordinates = tuple(
            dataclasses.replace(pair, start=tuple(starts[j])) if j in starts else pair
            for j, pair in enumerate(case.coordinates)
        )
        with contextlib.suppress(CaseError):
            return System(dataclasses.replace(case, coordinates=coordinates, _unperturbed=None), system.actions).frame
    return system.frame


def _finite(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(values, posinf=0.0, neginf=0.0))
