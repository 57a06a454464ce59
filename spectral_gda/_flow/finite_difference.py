"""The paper's own scheme for S (its Appendix A), kept so that a reader can reproduce its figures.

S is held on a grid of q at each momentum of a diamond about the torus. Derivatives are centred differences, and steps are
Euler's. A difference in P needs both neighbours, so the diamond loses its outer layer with each step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.fields import energy_at, grid_axes
from spectral_gda._flow.memory import require_memory
from spectral_gda._flow.request import Request
from spectral_gda._flow.solution import FieldHistory, Solution, StopReason

_NUDGE = 1e-5  # for the derivatives of the formula itself, which the paper takes analytically


class _Record(NamedTuple):
    s: np.ndarray
    momentum: np.ndarray
    on_torus: np.ndarray
    rate: float
    energy: float
    residual: float
    frequencies: np.ndarray
    steering: np.ndarray


def solve_finite_difference(request: Request) -> Solution:
    system, flow, settings = request.problem.system, request.flow, request.flow.finite_difference
    if flow.evolve is not None and "S" not in flow.evolve:
        raise CaseError('The finite-difference scheme evolves S alone. Leave `evolve` out, or use scheme = "spectral".')
    size = (
        8.0 * (3 * system.dofs**2 + 6 * system.dofs + 6) * ((2 * settings.radius + 3) * settings.points) ** system.dofs
    )
    require_memory(size, "Lower `points` or `radius` in `finite_difference`.")
    schedule = request.schedule
    wanted = settings.radius if schedule.open else int(np.floor(schedule.end / settings.step + 1e-6))
    records = []
    with np.errstate(all="ignore"):
        for record in _march(request, min(wanted, settings.radius)):
            if not np.isfinite(record.rate):
                break
            records.append(record)
    if not records:
        raise CaseError("The grid of momenta reaches where H is not finite. Lower `spacing` or `radius`.")

    best = int(np.argmin([record.rate for record in records])) if records[0].rate else len(records) - 1
    reason: StopReason = "reached_time" if best == wanted and not schedule.open else "optimum"
    cause = "its grid of momenta ran out. Raise `radius`" if best == settings.radius else "S_rate is least there"
    note = f"The finite-difference scheme stopped at t = {best * settings.step:g}: {cause}."
    steps = np.arange(best + 1)
    if flow.times is not None:
        steps = np.union1d(np.intersect1d(steps, np.round(np.array(flow.times) / settings.step).astype(int)), [best])
    columns = _Record(*(np.array(column)[steps] for column in zip(*records, strict=True)))
    axes = grid_axes(system, (settings.points,) * system.dofs)
    solution = Solution(
        actions=system.actions,
        periods=system.periods,
        times=steps * settings.step,
        energy=system.offset + np.asarray(columns.energy),
        residual=np.asarray(columns.residual),
        frequencies=columns.frequencies,
        reference_frequencies=records[0].steering,
        # The scheme is first order, with no estimate of its own. It cannot be wrong by more than it has changed and may yet.
        energy_error=abs(records[best].energy - records[0].energy) + records[best].residual + request.problem.rounding,
        stop_reason=reason,
        choices=request.choices | {"evolve": ["S"]},
        fields=FieldHistory(
            axes, columns.s, columns.momentum, system.offset + columns.on_torus, np.asarray(columns.rate)
        ),
    )
    return (
        solution
        if reason == "reached_time"
        else replace(solution, warnings=(f'{note} For converged results use scheme = "spectral".',))
    )


def _march(request: Request, steps: int) -> Iterator[_Record]:
    """Arrays are (P_1 … P_D, q_1 … q_D). The whole cube of momenta is kept; only a shrinking diamond of it is right."""
    problem, settings = request.problem, request.flow.finite_difference
    system, dofs = problem.system, problem.dofs
    offsets = settings.spacing * np.arange(-steps - 1, steps + 2)
    axes = grid_axes(system, (settings.points,) * dofs)
    mesh = np.array(np.meshgrid(*(action + offsets for action in system.actions), *axes, indexing="ij"))
    actions, positions = mesh[:dofs], mesh[dofs:]
    over_q, centre = tuple(range(-dofs, 0)), (steps + 1,) * dofs
    unit = np.eye(dofs).reshape(dofs, dofs, *[1] * 2 * dofs)

    def by_q(f: np.ndarray) -> np.ndarray:
        return np.array([_difference(f, j - dofs, axes[j][1]) for j in range(dofs)])

    def by_action(f: np.ndarray) -> np.ndarray:
        return np.array([_difference(f, j - 2 * dofs, settings.spacing) for j in range(dofs)])

    def hamiltonian(q: np.ndarray, p: np.ndarray) -> np.ndarray:
        return energy_at(system, system.wave_vectors(q.reshape(dofs, -1).T).T, p.reshape(dofs, -1)).reshape(q.shape[1:])

    steering = None
    if request.prescription != "current":
        chart = problem.chart(4)
        reference = problem.reference(request.prescription, chart, problem.initial(chart, 1e-3 * problem.tolerance))
        steering = chart.evaluate(chart.derivatives @ reference, actions[(..., *[slice(1)] * dofs)])
    s = np.zeros(mesh.shape[1:])
    for _ in range(steps + 1):
        shift = by_q(s)
        p = actions + shift
        h = hamiltonian(positions, p)
        nudges = _NUDGE * unit
        on_q = np.array([hamiltonian(positions + e, p) - hamiltonian(positions - e, p) for e in nudges]) / (2 * _NUDGE)
        nudges = nudges * settings.spacing * 100
        on_p = np.array(
            [(hamiltonian(positions, p + e) - hamiltonian(positions, p - e)) / (2 * e.sum()) for e in nudges]
        )
        slope = on_q + np.einsum("ji...,i...->j...", by_q(shift), on_p)
        jacobian = np.nan_to_num(np.moveaxis(unit + by_action(shift), (0, 1), (-1, -2)))
        determinant = np.linalg.det(jacobian)
        jacobian[determinant == 0] = np.nan
        energy = (h * determinant).mean(axis=over_q, keepdims=True) / determinant.mean(axis=over_q, keepdims=True)
        frequencies = by_action(energy)
        along_new = np.linalg.solve(jacobian, np.moveaxis(slope, 0, -1)[..., None])[..., 0]
        omega = frequencies if steering is None else steering
        rate = (np.moveaxis(along_new, -1, 0) * omega).sum(axis=0)
        here = (slice(None), *centre)
        spread = np.sqrt(np.average((h - energy)[centre] ** 2, weights=np.abs(determinant[centre])))
        change = float(np.sqrt(np.mean(rate[centre] ** 2)))
        velocities = on_p[here].reshape(dofs, -1) @ determinant[centre].ravel() / determinant[centre].sum()
        yield _Record(
            s[centre], p[here], h[centre], change, energy[centre].item(), spread, velocities, omega[here].ravel()
        )
        s = s + settings.step * rate


def _difference(f: np.ndarray, axis: int, spacing: float) -> np.ndarray:
    return np.asarray((np.roll(f, -1, axis) - np.roll(f, 1, axis)) / (2 * spacing))
