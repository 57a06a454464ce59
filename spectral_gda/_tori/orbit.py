"""Actions read off a short trajectory: the start of last resort in the search for the torus through a point."""

from __future__ import annotations

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._tori import thresholds
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.invariance import problem_near
from spectral_gda._tori.start import Start


def orbit_actions(start: Start, point: np.ndarray, harmonic: np.ndarray) -> np.ndarray:
    """∫ Y_j dX_j over the turns of each pair, which is its action where the pairs do not interact."""
    from scipy.integrate import DOP853

    field, problem = start.field, problem_near(start, Choice.of_actions(harmonic), start.torus(start.lifted(harmonic)))
    dofs, oscillates = field.dofs, field.oscillates
    sizes = np.where(oscillates, np.sqrt(problem.reference), [np.ones(dofs), problem.reference]).ravel()

    def rates(_: float, state: np.ndarray) -> np.ndarray:
        (x, y), velocity = np.split(state[: 2 * dofs], 2), field.motion(state[: 2 * dofs, None])[1][:, 0]
        swept = y * velocity[:dofs] - x * velocity[dofs:]
        areas = np.where(oscillates, swept / 2, y * velocity[:dofs])
        turning = np.where(oscillates, np.nan_to_num(swept / (x**2 + y**2)), velocity[:dofs])
        return np.concatenate([velocity, areas, turning])

    # An oscillator's phase jumps as it passes its centre, so the phases get the loosest tolerance.
    errors = np.append(thresholds.INVARIANT * np.append(sizes, problem.reference), np.full(dofs, thresholds.COARSE))
    longest = thresholds.ORBIT_STEPS * thresholds.TURNS / problem.rate
    solver = DOP853(rates, 0.0, np.append(point, np.zeros(2 * dofs)), longest, rtol=thresholds.INVARIANT, atol=errors)
    states = [solver.y]
    while solver.status == "running" and len(states) < thresholds.ORBIT_STEPS:
        solver.step()
        states.append(solver.y)
        held = np.abs(solver.y[: 2 * dofs]) < thresholds.ESCAPED * sizes
        if solver.status == "failed" or not held[np.tile(oscillates, 2)].all():
            raise NoTorusError("Its trajectory escapes.")
        if np.abs(solver.y[-dofs:]).min() >= thresholds.TURNS * 2 * np.pi:
            break
    areas, phases = np.split(np.array(states).T[2 * dofs :], 2)
    turned = np.ptp(phases, axis=1) > 2 * np.pi
    # The action is the least-squares slope of area against phase, which an unfinished last turn hardly changes.
    phases = phases - phases.mean(axis=1, keepdims=True)
    slopes = (areas * phases).sum(axis=1) / (phases**2).sum(axis=1)
    if (trapped := ~turned & ~oscillates & (np.diff(phases).min(axis=1) * np.diff(phases).max(axis=1) < 0)).any():
        raise NoTorusError(
            f"Its trajectory is trapped in a resonance: {field.system.names[np.argmax(trapped)]} turns back."
        )
    return np.where(turned, np.where(oscillates, np.abs(slopes), slopes), harmonic)
