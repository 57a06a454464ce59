"""Paul traps. Each axis obeys Mathieu's equation x'' + (a - 2q cos 2t) x = F, perhaps with anharmonic terms."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from tests.tori.judging.problem import Answer, Problem, angle, log_uniform, oscillator, pick
from tests.tori.judging.series import Series

TIMES = 16  # samples of one period of the drive


def fundamental_matrices(a, q):
    """(time, 2, 2), over one period of the drive. The last is the monodromy matrix."""

    def rhs(t, z):
        return np.concatenate([z[2:], -(a - 2 * q * np.cos(2 * t)) * z[:2]])

    times = np.linspace(0, np.pi, TIMES + 1)
    return solve_ivp(rhs, (0, np.pi), np.eye(2).ravel(), "DOP853", times, rtol=3e-14, atol=1e-15).y.T.reshape(-1, 2, 2)


def half_trace(a, q):
    """cos πβ, for the secular frequency β. The motion is unstable if it is beyond ±1."""
    return np.trace(fundamental_matrices(a, q)[-1]) / 2


def stray_energy(a, q, force, harmonics=20):
    """What a uniform force adds to the energy: minus half of it times the mean displacement, from Hill's matrix."""
    n = np.arange(-harmonics, harmonics + 1)
    hill = np.diag(a - 4.0 * n**2) - q * (np.eye(len(n), k=1) + np.eye(len(n), k=-1))
    return -(force**2) * np.linalg.solve(hill, 1.0 * (n == 0))[harmonics] / 2


def paul_trap(random):
    kind = pick(random, ["plain", "plain", "stray", "tilted", "anharmonic"])
    count = pick(random, {"tilted": [2, 3], "anharmonic": [1, 1, 2]}.get(kind, [1, 2, 3]))
    while True:
        axes = _axes(random, count, split=kind in ("tilted", "anharmonic"))
        cosines = np.array([half_trace(a, q) for a, q in axes])
        if (np.abs(cosines) < np.cos(0.03 * np.pi)).all():
            break
    secular, actions = np.arccos(cosines) / np.pi, np.array([log_uniform(random, 0.05, 2) for _ in axes])
    if kind != "anharmonic" and random.random() < 0.15:
        actions[random.integers(count)] = 0
    forces = random.normal(size=count) * secular**1.5 * (kind == "stray")
    problem = _trap(random, kind, axes, actions, forces, random.uniform(0.05, 0.4) * (kind == "tilted"))
    if kind == "anharmonic":
        return _anharmonic(random, problem, axes, secular)
    shifts = np.array([stray_energy(a, q, force) for (a, q), force in zip(axes, forces, strict=True)])
    error = 1e-13 * (actions / np.sin(np.pi * secular) + np.abs(shifts)).sum() + 1e-15 * abs(problem.actions[-1])
    energy = secular @ actions + shifts.sum() + problem.actions[-1]
    return replace(problem, answer=Answer(energy, np.append(secular, 1.0), error))


def unstable_paul_trap(random):
    count = pick(random, [1, 2, 3])
    while True:
        axes = _axes(random, count, split=False)
        q = random.uniform(0.1, 1.3)
        axes[0] = (0.0, q) if q > 0.92 else (-(q**2) * random.uniform(0.55, 1), q)
        if abs(half_trace(*axes[0])) > 1.002:
            return replace(_trap(random, "unstable", axes, np.ones(count), np.zeros(count), 0.0), impossible=True)


def _axes(random, count, *, split):
    """(a, q) of each axis: of a linear trap, whose third axis is static, or of a ring trap."""
    q = random.uniform(0.08, 0.85)
    a = pick(random, [0.0, q**2 * random.uniform(-0.4, 0), q**2 * random.uniform(0, 0.4)])
    other = a + q**2 * random.uniform(0.03, 0.15) * (split or random.random() < 0.5)
    if count == 3 and not split and random.random() < 0.5:
        return [(-a / 2, -q / 2), (-a / 2, -q / 2), (a, q)]
    return [(a, q), (other, -q), (q**2 * random.uniform(0.02, 0.3), 0.0)][:count]


def _trap(random, kind, axes, actions, forces, tilt):
    names = "xyz"[: len(axes)]
    principal = list(names)
    if tilt:
        principal[:2] = f"({np.cos(tilt)}*x + {np.sin(tilt)}*y)", f"({np.cos(tilt)}*y - {np.sin(tilt)}*x)"
    terms, pairs = ["T"], {}
    for name, along, (a, q), force in zip(names, principal, axes, forces, strict=True):
        terms += [f"p{name}^2/2 + ({a} - ({2 * q})*cos(2*t))*{along}^2/2", *[f"({-force})*{name}"] * bool(force)]
        pairs |= oscillator(name)
    return Problem(
        f"{kind} " + " ".join(f"(a={a:.2g} q={q:.2g})" for a, q in axes),
        " + ".join(terms),
        pairs | angle("t", "T", pick(random, [np.pi, 2 * np.pi])),
        np.append(actions, pick(random, [0.0, 0.0, 0.7])),
        np.ones(2 * len(axes) + 2),
        None,
    )


def _anharmonic(random, problem, axes, secular):
    """Terms that shift the secular frequencies by up to about a percent."""
    actions, count = problem.actions[:-1], len(axes)
    amplitude = np.sqrt(2 * (actions / secular).max())
    strength = pick(random, [1, -1]) * log_uniform(random, 1e-4, 1e-2 / count**2) * secular.min() ** 2
    quartic = "x^4" if count == 1 else "x^4 - 6*x^2*y^2 + y^4"
    formula = f"{problem.formula} + ({strength / amplitude**2 / 4})*({quartic})"
    if count == 1 and random.random() < 0.5:
        formula += f" + ({strength / amplitude})*cos(2*t)*x^3"
    problem = replace(problem, formula=formula)

    floquet = []
    for (a, q), frequency in zip(axes, secular, strict=True):
        matrices = fundamental_matrices(a, q)
        multipliers, vectors = np.linalg.eig(matrices[-1])
        turned = np.exp(-1j * np.pi * frequency * np.arange(TIMES) / TIMES)
        floquet.append(turned * (matrices[:-1] @ vectors[:, np.argmax(multipliers.imag)]).T)

    def guess(angles):
        times = np.rint(angles[-1] * TIMES / (2 * np.pi)).astype(int)
        return (np.stack(floquet, axis=1)[:, :, times] * np.exp(1j * angles[:-1])).real.reshape(2 * count, -1)

    series = Series(problem.motion, (*[24 // count] * count, TIMES), guess, secular, drive=2.0)
    known = series.answer(actions, 100.0) if series.solve(actions) else None
    return replace(problem, answer=known and replace(known, energy=known.energy + problem.actions[-1]))
