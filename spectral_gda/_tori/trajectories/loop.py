"""An orbit of one moving degree of freedom. It is a closed loop, so quadrature over one period gives its action."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.taylor import Steps
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.reading import Reading, angles_of
from spectral_gda._tori.trajectories.trajectory import MOST_PILOT_STRETCHES, Irregular, Trajectory

# Gauss's rule with so many points integrates the product of two steps' series to rounding.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
# The error of a sum over a few hundred steps, in rounding errors of its terms.
ROUNDINGS = 30


def read_loop(trajectory: Trajectory, is_trapped: Callable[[np.ndarray], np.ndarray]) -> Reading:
    """The torus of the orbit. The difference between two periods, and the rounding of the energy, give its errors.

    `is_trapped` takes states, and flags the oscillators that are in another well. Raises `Irregular`.
    """
    field, (j,) = trajectory.field, trajectory.moving
    steps = trajectory.pilot
    sensitivity = separatrix_sensitivity(field, j, steps.states)
    if len(returns := _returns(field, j, steps)) < 3:
        steps = Steps.joined([steps, *islice(trajectory.further(), MOST_PILOT_STRETCHES)])
        returns = _returns(field, j, steps)
    if len(returns) < 3:
        trajectory.check_range(steps.states, steps.times[-1])
        raise Irregular("undecided", f"Its trajectory has not come back to its start by t = {steps.times[-1]:.4g}.")

    measured = []
    for start, end in (returns[1:3], returns[:2]):
        edges = np.concatenate([[start], steps.times[(start < steps.times) & (steps.times < end)], [end]])
        halves = np.diff(edges)[:, None] / 2
        times, weights = (edges[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()
        states = steps.at(times)
        velocities = field.hamiltonian.derivatives(states, 1).gradient[field.dofs :]
        rates = velocities @ weights / ((end - start) * field.lengths) * ~field.oscillates
        circuits = round(rates[j] * (end - start) / (2 * np.pi))
        momenta = states[field.dofs + j] - (circuits == 0) * trajectory.point[field.dofs + j]
        area = momenta * velocities[j] @ weights / (2 * np.pi)
        sense = circuits or np.sign(area)
        rates[j] = sense * 2 * np.pi / (end - start)
        measured.append((sense * area, rates))
    (later_action, later_rates), (action, frequencies) = measured

    energy_error = ROUNDINGS * field.hamiltonian.rounding(states[:, :: 1 + states.shape[1] // 64])
    energy_error += float(np.ptp(field.hamiltonian(steps.states[:, steps.times[:-1] <= returns[1]])))
    actions = field.lengths * trajectory.point[field.dofs :] * ~field.oscillates
    actions_error, windings = np.zeros(field.dofs), np.eye(field.dofs, dtype=np.int64)
    actions[j] = action
    floor = float(energy_error / abs(frequencies[j]) + ROUNDINGS * EPSILON * abs(action))
    actions_error[j] = 2 * abs(later_action - action) + floor
    relative = ROUNDINGS * EPSILON + sensitivity * abs(frequencies[j])
    # The rounding of the time counts for most where an angle sweeps round fastest.
    sweeps = ROUNDINGS * EPSILON * np.abs(velocities).max(axis=1) / field.lengths * ~field.oscillates
    librates = is_trapped(states)[j] if field.oscillates[j] else circuits == 0
    windings[j, j] = not librates
    return Reading(
        field=field,
        actions=actions,
        frequencies=frequencies,
        angles=angles_of(field, states, times, weights / weights.sum(), frequencies),
        actions_error=actions_error,
        frequencies_error=2 * np.abs(later_rates - frequencies) + relative * np.abs(frequencies).max() + sweeps,
        windings=windings,
        floor=floor,
        librations=(int(j),) if librates else (),
        resonance=np.eye(field.dofs, dtype=np.int64)[j] if librates else None,
        trajectory=trajectory,
    )


# The orbit has come back when it is within this fraction of its size from where it was. Another branch of a loop that
# crosses the same line is further off than that, and the integrator's errors are far smaller.
CLOSED = 1e-6


def _returns(field: Field, j: int, steps: Steps) -> np.ndarray:
    """The times at which the orbit passes one place of its loop, chosen where it moves fast so that they are sharp."""
    rows = np.array([j, field.dofs + j])
    states, periods = steps.states[rows], field.periods[rows]
    sizes = np.minimum(np.ptp(states, axis=1), periods) + EPSILON * np.abs(states).max(axis=1)
    early = slice(1 + len(steps.series) // 3)
    speeds = np.nan_to_num(steps.series[early, rows, 1] / np.diff(steps.times)[early, None] / sizes)
    step, across = np.unravel_index(np.abs(speeds).argmax(), speeds.shape)
    place = steps.at(steps.times[step : step + 2].mean(keepdims=True))[rows, 0]
    times = steps.crossings(rows[across], place[across], periods[across], int(np.sign(speeds[step, across])))
    along = 1 - across
    gaps = steps.at(times)[rows[along]] - place[along]
    if periods[along] < np.inf:
        gaps -= periods[along] * np.round(gaps / periods[along])
    return np.asarray(times[np.abs(gaps) <= CLOSED * sizes[along]])


def separatrix_sensitivity(field: Field, j: int, states: np.ndarray) -> float:
    """The error of the period that the rounding of the energy makes near a saddle. Raises `Irregular` on a separatrix.

    The orbit's energy differs from that of a saddle nearby by ΔE = ½ gᵀH⁻¹g, with the gradient g and the Hessian H at
    any point close to it. The time that it lingers there goes as log(ΔE) over the saddle's rate.
    """
    rows = [j, field.dofs + j]
    energies, gradient, hessian = field.hamiltonian.derivatives(states, 2)
    (qq, qp), (_, pp) = field.hamiltonian.matrix(hessian.T)[:, rows][:, :, rows].transpose(1, 2, 0)
    by_q, by_p = gradient[rows]
    squared_rates = qp**2 - qq * pp
    # The terms of ΔE cancel along a separatrix, so their sizes measure how near a point is to the saddle.
    terms = np.array([pp * by_q**2, -2 * qp * by_q * by_p, qq * by_p**2]) / (2 * squared_rates)
    distances = np.where(squared_rates > 0, np.abs(terms).sum(axis=0), np.inf)
    nearest = int(np.nan_to_num(distances, nan=np.inf).argmin())
    if not distances[nearest] < np.inf:
        return 0.0
    noise = ROUNDINGS * field.hamiltonian.rounding(states[:, [nearest] * 8]) + ROUNDINGS * EPSILON * abs(
        energies[nearest]
    )
    gap = abs(terms[:, nearest].sum())
    if gap <= noise and distances[nearest] <= noise / np.sqrt(EPSILON):
        name = field.system.names[j]
        raise Irregular(
            "undecided",
            f"It lies on a separatrix: its energy is, to rounding, that of the unstable equilibrium at {name} = "
            f"{states[j, nearest]:.4g}, so it has no period.",
        )
    return float(2 * noise / (max(gap, distances[nearest] / 4) * np.sqrt(squared_rates[nearest])) / (2 * np.pi))
