"""Librations about the triangular points of the circular restricted problem of three bodies."""

import numpy as np

from tests.tori.judging.motion import Motion
from tests.tori.judging.problem import EPSILON, Answer, Problem, log_uniform, oscillator, pick
from tests.tori.judging.series import NEARLY_ZERO, Series


def polar_formula(mu):
    return (
        f"(pr^2 + pth^2/r^2)/2 - pth - {1 - mu}/sqrt(r^2 + {mu**2} + {2 * mu}*r*cos(th))"
        f" - {mu}/sqrt(r^2 + {(1 - mu) ** 2} - {2 * (1 - mu)}*r*cos(th))"
    )


def cartesian_formula(mu):
    return f"(px^2 + py^2)/2 + y*px - x*py - {1 - mu}/sqrt((x + {mu})^2 + y^2) - {mu}/sqrt((x - {1 - mu})^2 + y^2)"


def small_oscillations(mu):
    product = 27 * mu * (1 - mu) / 4
    fast = np.sqrt((1 + np.sqrt(1 - 4 * product)) / 2)
    return np.array([fast, -np.sqrt(product) / fast])


def answer(mu, actions):
    """At L4, in polar coordinates, where the series is short. L5 is its mirror image."""
    frequencies = small_oscillations(mu)
    if not actions.any():
        return Answer(-1.5 + mu * (1 - mu) / 2, frequencies, 8 * EPSILON)
    motion, r = Motion(polar_formula(mu), {"r": "pr", "th": "pth"}), np.sqrt(1 - mu + mu**2)
    centre = np.array([[r], [np.arctan2(0.75**0.5, 0.5 - mu)], [0], [r * r]])
    ahead, behind = (motion.gradient(centre + step * np.eye(4), range(4)) for step in (1e-5, -1e-5))
    rates, vectors = np.linalg.eig(np.kron([[0, 1], [-1, 0]], np.eye(2)) @ (ahead - behind) / 2e-5)
    modes = vectors[:, [np.argmin(np.abs(rates - 1j * frequency)) for frequency in frequencies]]
    series = Series(motion, (16, 48), lambda angles: centre + (1e-3 * modes @ np.exp(1j * angles)).real, frequencies)
    lifted = np.where(actions > 0, actions, NEARLY_ZERO * actions_of(mu, 0.03, 20))
    if not (series.solve(lifted / 9, 1e-4) and series.solve(lifted / 2, 1e-4) and series.solve(lifted)):
        return None
    # One libration, or at the least mass ratios about half of one.
    return series.answer(actions, np.clip(2 * np.pi / -frequencies[1], 300, 3000))


def actions_of(mu, eccentricity, libration):
    """Roughly those of an eccentricity, and of a libration of so many degrees to either side."""
    return np.array([eccentricity**2 / 2, -small_oscillations(mu)[1] * np.radians(libration) ** 2 / 6])


def trojan(random, *, masses=(1e-7, 0.01), at_rest=0.15):
    mu = log_uniform(random, *masses)
    # The regular region shrinks as the mass ratio nears the resonance 1:3, at 0.0135.
    room = min(1.0, np.sqrt(1e-3 / mu))
    eccentricity = room * log_uniform(random, 1e-3, 0.05) * (random.random() > 2 * at_rest)
    libration = room * random.uniform(0.5, 25) * (random.random() > at_rest)
    actions = actions_of(mu, eccentricity, libration)
    label = f"e={eccentricity:.2g} libration={libration:.2g}°"
    return at_triangular_point(random, mu, actions, label, answer(mu, actions))


def unstable_trojan(random):
    actions = actions_of(0.01, log_uniform(random, 1e-3, 0.01), random.uniform(0.1, 1))
    return at_triangular_point(random, random.uniform(0.06, 0.4), actions, "unstable", None, impossible=True)


def at_triangular_point(random, mu, actions, label, known, *, impossible=False):
    side, digits, polar = pick(random, [1, -1]), pick(random, [2, 3, 4, 17]), random.random() < 0.35
    x, y = 0.5 - mu, side * 0.75**0.5
    if polar:
        r, th, momentum = np.round([np.hypot(x, y), np.arctan2(y, x), x * x + y * y], digits)
        formula, pairs = polar_formula(mu), oscillator("r", r) | oscillator("th", [th, momentum])
        limits = {"r": (0, np.inf), "th": sorted([0, side * np.pi])}
    else:
        x, y = np.round([x, y], digits)
        formula, pairs = cartesian_formula(mu), oscillator("x", [x, -y]) | oscillator("y", [y, x])
        limits = {"y": sorted([0, side * np.inf])}
    label = f"L{4 if side > 0 else 5} mu={mu:.2g} {label} {'polar' if polar else 'Cartesian'} digits={digits}"
    return Problem(label, formula, pairs, actions, np.ones(4), known, impossible, limits=limits)
