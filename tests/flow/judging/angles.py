"""H in the angles and actions that the flow starts from, built by the rules of docs/conventions.md."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

CIRCLE = np.exp(2j * np.pi * np.arange(16) / 16)


@dataclass
class Model:
    """H(q, u), where u is √J for an oscillator and the momentum otherwise. It takes arrays, and u may be complex."""

    hamiltonian: Callable
    oscillators: np.ndarray  # a mask
    actions: np.ndarray
    periods: np.ndarray
    unbound: bool = False

    def variables(self, actions):
        return [np.sqrt(action) if root else action for action, root in zip(actions, self.oscillators, strict=True)]

    def unperturbed(self, u):
        """H far out, or else its average over the angles, cut after the terms linear in the oscillators' actions."""
        if self.unbound:
            return self.hamiltonian(self.periods / 2, u)
        q = np.indices([7] * len(u)).reshape(len(u), -1) * 2 * np.pi / 7
        rest = [0 * x[..., None] if root else x[..., None] for x, root in zip(u, self.oscillators, strict=True)]
        total = self.hamiltonian(q, rest).mean(axis=-1)
        for j in np.flatnonzero(self.oscillators):
            for z in 0.05 * CIRCLE:
                moved = self.hamiltonian(q, [x + z * (i == j) for i, x in enumerate(rest)])
                total = total + u[j] ** 2 * moved.mean(axis=-1) / z**2 / len(CIRCLE)
        return total


class Frame:
    """The normal modes of H, averaged over the rotors' angles, as (q, p) = centre + matrix (X, Y)."""

    def __init__(self, function, kinds, actions):
        self.function, self.actions = function, np.array(actions)
        self.oscillators = np.array(kinds) == "oscillator"
        self.places = np.flatnonzero(np.tile(self.oscillators, 2))
        count = len(self.places) // 2
        self.centre, self.matrix = np.zeros(2 * count), np.eye(2 * count)
        if not count:
            return
        for _ in range(8):
            gradient, hessian = self._derivatives()
            self.centre = self.centre - np.linalg.solve(hessian, gradient)
        if np.abs(hessian - hessian[0, 0] * self.matrix).max() < 1e-12:
            return  # Modes of equal frequency keep the coordinates' axes.
        rates, vectors = np.linalg.eig(np.vstack([hessian[count:], -hessian[:count]]))
        vectors = vectors[:, rates.imag > 0]
        areas = (vectors[:count].conj() * vectors[count:]).imag
        vectors = vectors / np.sqrt(areas.sum(axis=0))
        vectors = vectors[:, linear_sum_assignment(areas / areas.sum(axis=0), maximize=True)[1]]
        vectors = vectors * np.exp(-1j * np.angle(vectors.diagonal()))
        self.matrix = np.hstack([vectors.real, vectors.imag])

    def _derivatives(self):
        """The gradient and Hessian at the centre, by Cauchy's integral along each sum of two axes."""
        dofs, axes = len(self.actions), np.eye(len(self.places))
        steps = (axes[:, :, None] + axes[:, None, :])[..., None] * 0.05 * CIRCLE
        state = [*(np.indices([7] * dofs).reshape(dofs, -1) * 2 * np.pi / 7), *self.actions]
        for place, centre, step in zip(self.places, self.centre, steps, strict=True):
            state[place] = centre + step[..., None]
        values = self.function(state[:dofs], state[dofs:]).mean(axis=-1)
        first, second = ((values / (0.05 * CIRCLE) ** n).mean(axis=-1).real for n in (1, 2))
        own = second.diagonal() / 4
        return first.diagonal() / 2, second - own - own[:, None]

    def hamiltonian(self, q, u):
        chosen, state = np.flatnonzero(self.oscillators), [*q, *u]
        modes = [2**0.5 * u[j] * np.cos(q[j]) for j in chosen] + [-(2**0.5) * u[j] * np.sin(q[j]) for j in chosen]
        for place, centre, row in zip(self.places, self.centre, self.matrix, strict=True):
            state[place] = centre + sum(entry * x for entry, x in zip(row, modes, strict=True) if abs(entry) > 1e-14)
        return self.function(state[: len(q)], state[len(q) :])

    def angles_and_actions(self, q, p):
        """The flow's pairs at points (dof, point) of the draft's own."""
        q, p = q.copy(), p.copy()
        x, y = np.split(np.linalg.solve(self.matrix, np.vstack([q, p])[self.places] - self.centre[:, None]), 2)
        q[self.oscillators], p[self.oscillators] = np.arctan2(-y, x), (x * x + y * y) / 2
        return q, p


def separate_models(draft, periods):
    """One model for each degree of freedom if H separates, and else one for them all."""
    if not draft.parts:
        frame = Frame(draft.function(), draft.kinds, draft.actions)
        return [Model(frame.hamiltonian, frame.oscillators, frame.actions, periods, draft.family == "unbound")]

    def model(part, kind, action):
        def hamiltonian(q, u):
            if kind == "angle":
                return part(q[0], u[0])
            return part(2**0.5 * u[0] * np.cos(q[0]), -(2**0.5) * u[0] * np.sin(q[0]))

        return Model(hamiltonian, np.array([kind == "oscillator"]), np.array([action]), np.array([2 * np.pi]))

    return list(map(model, draft.parts, draft.kinds, draft.actions))
