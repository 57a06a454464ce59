"""H along the unbound coordinates, and the momentum with which the motion passes each point of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.kinds import KINDS, Unbound
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import JetAlgebra, jet_algebra
from spectral_gda._numerics.newton import iterate, parabola_step
from spectral_gda._numerics.precision import EPSILON

# The distances from the origin at which H is sampled along an unbound coordinate. They cover any unit of length, and
# neighbouring rungs differ by 0.2%.
LADDER = np.geomspace(1e-18, 1e18, 41_000)
# The perturbation must have vanished over this many of the last rungs, which span the outer fifth of the distance.
OUTER_RUNGS = 100
# The bound coordinates are sampled at this many phases. The mean over them is exact up to the sixth harmonic.
PHASES = 7
# An oscillator at rest is given this fraction of the kinetic energy, so that a coupling to it shows well above
# rounding.
LEAST_EXCITATION = 1e-6
# A bound on the rounding error of a short formula far out, in units of the last place.
ROUNDING_ULPS = 16
# The most Newton steps in solving for the local momentum. Each step may double it.
MOMENTUM_STEPS = 40


class Passage:
    """H as a function of the unbound pairs alone, at a few phases of the bound ones on their undeformed torus.

    Positions and momenta are arrays (axis, point), with one axis for each unbound coordinate. `far` is a position at
    which the perturbation has vanished, and `momentum` (P) and `velocity` are those of the motion there.
    """

    def __init__(self, case: Case, actions: np.ndarray) -> None:
        self.axes = [j for j, pair in enumerate(case.coordinates) if pair.kind == "unbound"]
        self.names = [case.coordinates[j].name for j in self.axes]
        self.dofs, self.momentum = len(actions), np.array(actions, float)[self.axes]
        self._hamiltonian = hamiltonian_of(case)
        self.offset = self._hamiltonian.offset
        self._phases = np.array([[*(pair.start[0] for pair in case.coordinates), *actions]], float)
        self.far = self._far()
        if len(self.axes) < self.dofs:
            kinds = [KINDS[pair.kind] for pair in case.coordinates]
            for j, far in zip(self.axes, self.far, strict=True):
                kinds[j] = Unbound(far=far)
            count = PHASES
            turns = np.outer(1 + np.arange(self.dofs) % (count - 1), np.arange(count)) / count
            system, excited = System(case, actions, kinds=kinds), np.array(actions, float)
            # The coupling to an oscillator at rest is zero on the torus, but not in the flow's jets about it.
            least = LEAST_EXCITATION * abs(self.momentum @ self._velocity()) / np.abs(system.frame.frequencies)
            excited[system.oscillators] = np.maximum(excited[system.oscillators], least)
            self._phases = np.vstack(system.to_case(2 * np.pi * turns + 0.5, excited[:, None])).T
        self.velocity = self._velocity()

    def jets(self, jets: JetAlgebra, q: Sequence[np.ndarray], p: Sequence[np.ndarray]) -> np.ndarray:
        """The jet of H (phase, term, point), less its constant, given numbers or jets for each unbound pair."""
        points = q[0].shape[-1]
        results = []
        for phase in self._phases:
            inputs = [np.full(points, value) for value in phase]
            for j, position, momentum in zip(self.axes, q, p, strict=True):
                inputs[j], inputs[self.dofs + j] = position, momentum
            results.append(self._hamiltonian.on_jets(jets, inputs))
        return np.array(results)

    def energy(self, q: np.ndarray) -> np.ndarray:
        """H(q, P) as (phase, point)."""
        return self.jets(jet_algebra(0, 0), list(q), list(self._incoming(q)))[:, 0]

    def slopes(self, q: np.ndarray) -> np.ndarray:
        """∂H/∂q at (q, P), as (phase, axis, point)."""
        jets = jet_algebra(len(q), 1)
        return self.jets(jets, [jets.variable(i, x) for i, x in enumerate(q)], list(self._incoming(q)))[:, 1:]

    @cached_property
    def far_energy(self) -> np.ndarray:
        """H far out, as (phase, 1)."""
        return self.energy(self.far[:, None])

    @cached_property
    def scale(self) -> float:
        """Σ |P ∂H/∂P| far out: twice the kinetic energy."""
        return float(np.abs(self.momentum) @ np.abs(self.velocity)) or float(np.abs(self.far_energy).max())

    @cached_property
    def noise(self) -> float:
        """The smallest perturbation that can be told from the rounding of H."""
        return ROUNDING_ULPS * EPSILON * (self.scale + float(np.abs(self.far_energy).max()))

    def local_momentum(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Solve H(q, p) = E for p along the direction of P, with H averaged over the phases.

        Returns three arrays over the points: p; the squared ratio of the speed to that far out, which is negative where
        there is no solution; and the minimum of H - E over that direction. Each step solves the quadratic model of H,
        so one step is exact for an ordinary kinetic energy.
        """
        line = self.momentum if self.momentum @ self.velocity else self.velocity
        rise = float(line @ self.velocity)
        jets, energy = jet_algebra(1, 2), float(self.far_energy.mean())
        shift, square, least = np.zeros((3, q.shape[1]))

        def advance(moving: np.ndarray) -> np.ndarray:
            p = [jets.variable(0, shift[moving]) * along for along in line]
            for jet, momentum in zip(p, self.momentum, strict=True):
                jet[0] += momentum
            value, slope, half_curvature = self.jets(jets, list(q[:, moving]), p).mean(axis=0)
            excess, slope, curvature = (value - energy) / rise, slope / rise, 2 * half_curvature / rise
            step, square[moving] = parabola_step(excess, slope, curvature)
            least[moving] = rise * (excess - slope**2 / (2 * curvature))
            longest = 1 + np.abs(shift[moving])
            shift[moving] += np.clip(step, -longest, longest)
            return ~(np.abs(step) > np.sqrt(EPSILON) * (1 + np.abs(shift[moving])))

        with np.errstate(all="ignore"):
            iterate(advance, q.shape[1], MOMENTUM_STEPS)
        return self.momentum[:, None] + line[:, None] * shift, square, least

    def place(self, q: np.ndarray, blur: np.ndarray) -> str:
        """One position, in words. What is within `blur` of 0 is 0."""
        q = np.where(np.abs(q) < blur, 0.0, q)
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, q, strict=True))

    def _velocity(self) -> np.ndarray:
        """∂H/∂p far out."""
        jets = jet_algebra(len(self.axes), 1)
        p = [jets.variable(i, value) for i, value in enumerate(self.momentum[:, None])]
        return np.asarray(self.jets(jets, list(self.far[:, None]), p)[:, 1:, 0].mean(axis=0))

    def _incoming(self, q: np.ndarray) -> np.ndarray:
        """The momentum P, repeated for each point of q."""
        return np.repeat(self.momentum[:, None], q.shape[1], axis=1)

    def _far(self) -> np.ndarray:
        """A position along the first axis a little short of the furthest at which the formula does not overflow."""
        ladder = LADDER[::OUTER_RUNGS]
        q = np.zeros((len(self.axes), len(ladder)))
        q[0] = ladder
        jets = jet_algebra(1, 2)
        p = [jets.variable(0, row) for row in self._incoming(q)]
        (finite,) = np.isfinite(self.jets(jets, list(q), p)).all(axis=(0, 1)).nonzero()
        return q[:, max(finite[-1] - 1, 0) if len(finite) else -1]
