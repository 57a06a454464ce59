"""The unperturbed torus, and the scales that are read from it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import mode_set
from spectral_gda._numerics.series import expand
from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import Problem, Units
from spectral_gda._tori.newton import low_modes


class Start(NamedTuple):
    problem: Problem
    torus: Embedding  # unperturbed, at the actions asked for or just above them
    scale: float  # of the energy: Σ|P_j ω_j| plus the first residual


@np.errstate(all="ignore")
def unperturbed(field: Field, actions: np.ndarray) -> Start:
    """The start for the torus with these actions, given for angles of period 2π.

    An action too small to resolve is raised. The torus found there is later followed down along its tangent.
    """
    dofs, oscillates, oscillators, rotors = field.dofs, field.oscillates, field.oscillators, field.rotors
    angles = probe_angles(dofs)
    frequencies, least, reference, lifted = np.zeros(dofs), np.zeros(dofs), np.ones(dofs), actions.copy()
    frequencies[oscillators] = natural = field.system.frame.frequencies
    drift, linear = np.zeros(2 * dofs), np.zeros((2 * dofs, 2 * dofs))
    linear[oscillators, dofs + oscillators], linear[dofs + oscillators, oscillators] = natural, -natural

    at_rest = Embedding.harmonic(np.where(oscillates, 0.0, actions), frequencies, oscillates).points(angles)
    _, gradient, hessian = field.hamiltonian.derivatives(field.to_case(at_rest), 2)
    velocity = _finite(field.to_velocity @ gradient)
    shear = np.ix_(rotors, dofs + rotors)
    linear[shear] = field.linearised(_finite(hessian).mean(axis=1))[shear]
    if len(rotors):
        background = np.zeros((2 * dofs, len(field.system.background[rotors[0]])))
        background[rotors] = [field.system.background[j] / field.lengths[j] for j in rotors]
        background[dofs + rotors] = actions[rotors, None]
        frequencies[rotors] = _finite(field.motion(background)[1][rotors]).mean(axis=1)
        drift[rotors] = frequencies[rotors] - linear[shear] @ actions[rotors]

    if len(oscillators):
        forced, blurred = (
            (squares[oscillators] + squares[dofs + oscillators]) / (2 * natural**2)
            for squares in (
                (velocity**2).mean(axis=1),
                (thresholds.CLEAR_OF_ROUNDING * field.rounding(at_rest)[1]) ** 2,
            )
        )
        # A soft mode may have a huge action at little energy, which says nothing about the scale of a stiff one.
        largest = (
            np.max([actions[oscillators], forced, blurred], axis=0) * np.abs(natural / natural[:, None]).clip(max=1)
        ).max(axis=1)
        least[oscillators] = np.maximum(thresholds.SMALLEST_SHARE * largest, blurred).clip(thresholds.SMALLEST_ACTION)
        lifted[oscillators] = np.maximum(actions, least)[oscillators]
        reference[oscillators] = np.maximum(largest, lifted[oscillators])

    torus = Embedding.harmonic(lifted, frequencies, oscillates)
    points = torus.points(angles)
    energy, velocity = field.motion(points)
    scale = float(np.abs(lifted * frequencies).sum() + np.nan_to_num(energy.std(), posinf=0.0))
    curvature = np.abs(np.diag(linear[shear]))
    rate = float(np.abs(frequencies).max() or np.sqrt(scale * curvature.max(initial=0.0)) or 1.0)
    reference[rotors] = np.minimum(scale / rate or 1.0, rate / curvature)
    problem = Problem(field, drift, linear, reference, least, rate, 1.0)
    defect = (velocity - torus.velocities(angles)) / Units(problem, torus).rows
    size = np.nan_to_num(np.linalg.norm(defect) / np.sqrt(thresholds.PROBES), nan=1.0)
    problem = replace(problem, nonlinearity=float(np.clip(size, thresholds.GOAL_RANGE[0], 1.0)))
    return Start(problem, torus.on_modes(_first_modes(problem, torus)), scale)


def _first_modes(problem: Problem, torus: Embedding) -> np.ndarray:
    """The low modes, from which a mode set can grow. In an angle, H may also have a lone high one, such as cos 40q."""
    field = problem.field
    if not len(field.rotors):
        return low_modes(field.dofs)
    rows = Units(problem, torus).rows

    def defect(angles: np.ndarray) -> np.ndarray:
        return _finite((field.motion(torus.points(angles))[1] - torus.velocities(angles)) / rows)

    probe = defect(probe_angles(field.dofs))
    threshold = max(thresholds.COARSE * float(probe.std(axis=1).max()), thresholds.GOAL_RANGE[0])
    return mode_set(low_modes(field.dofs), expand(defect, field.dofs, threshold, most=thresholds.FIRST_MODES).k)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(values, posinf=0.0, neginf=0.0))
