"""Penning traps. The magnetron mode takes the place of x, and the cyclotron mode that of y."""

from dataclasses import replace

import numpy as np

from tests.tori.judging.problem import EPSILON, Answer, Problem, log_uniform, oscillator, pick
from tests.tori.judging.series import Series

# The mass, the axial frequency and a typical amplitude.
UNITS = {"": (1.0, 1.0, 1.0), "electron, SI": (9.109e-31, 4e8, 1e-5), "proton, SI": (1.673e-27, 4e6, 1e-4)}


def penning_trap(random):
    octupole = random.random() < 0.35
    units = "" if octupole else pick(random, ["", *UNITS])
    mass, axial, length = UNITS[units]
    ratio = log_uniform(random, 3, 1e6 if octupole else 1e10)  # of the cyclotron's frequency to the magnetron's
    frequencies = axial * np.array([-np.sqrt(0.5 / ratio), np.sqrt(ratio / 2), 1])
    magnetron, cyclotron = np.abs(frequencies[:2])
    # The cyclotron orbit is either as wide as the others, or as cold.
    radii = length * np.array([log_uniform(random, 0.1, 1) for _ in range(3)])
    radii[1] *= pick(random, [1, axial / cyclotron])
    if not octupole and random.random() < 0.15:
        radii[random.integers(3)] = 0
    actions = mass * np.array([cyclotron - magnetron, cyclotron - magnetron, axial]) * radii**2 / 2
    problem = _trap(f"ratio={ratio:.2g} {units}".rstrip(), cyclotron + magnetron, actions, units)
    if not octupole:
        error = 32 * EPSILON * np.abs(frequencies) @ actions
        return replace(problem, answer=Answer(frequencies @ actions, frequencies, error))

    strength = pick(random, [1, -1]) * log_uniform(random, 1e-5, 2e-3)
    formula = f"{problem.formula} + ({strength})*(z^4 - 3*z^2*(x^2 + y^2) + 3/8*(x^2 + y^2)^2)"
    problem = replace(problem, label=f"{problem.label} octupole={strength:.2g}", formula=formula)

    def guess(angles):
        slow, fast = radii[0] * np.exp(1j * angles[0]), radii[1] * np.exp(-1j * angles[1])
        place, momentum = slow + fast, 0.5j * (cyclotron - magnetron) * (slow - fast)
        height = radii[2] * np.exp(1j * angles[2])
        return np.array([place.real, place.imag, height.real, momentum.real, momentum.imag, -height.imag])

    series = Series(problem.motion, (8, 8, 16), guess, frequencies)
    return replace(problem, answer=series.answer(actions, 100 / cyclotron) if series.solve(actions) else None)


def unstable_penning_trap(random):
    """The magnetic field holds the particle only if it is above √2, in units of the axial frequency."""
    field = random.uniform(0.3, 1.4)
    return replace(_trap(f"unstable Penning field={field:.3g}", field, np.ones(3), ""), impossible=True)


def _trap(label, field, actions, units):
    mass, axial, length = UNITS[units]
    half = mass * field / 2
    formula = f"((px + {half}*y)^2 + (py - {half}*x)^2 + pz^2)/{2 * mass} + {mass * axial**2}*(z^2 - (x^2 + y^2)/2)/2"
    sizes = length * np.array([1, 1, 1, half, half, mass * axial])
    return Problem(label, formula, oscillator("x") | oscillator("y") | oscillator("z"), actions, sizes, None)
