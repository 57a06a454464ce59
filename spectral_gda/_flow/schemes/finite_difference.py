"""The paper's own scheme for S (its Appendix A), kept so that a reader can reproduce its figures.

S is held on a grid of q at each momentum of a diamond about the torus. Derivatives are centred differences, and steps
are Euler's. A difference in P needs both neighbours, so the diamond loses its outer layer with each step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.fields import grid_axes
from spectral_gda._flow.schemes.common import FlowRequest
from spectral_gda._flow.solution import FieldHistory, FlowSolution, StopReason
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.memory import require_memory


class _GridState(NamedTuple):
    """What is kept of one step, on the torus itself."""

    s: np.ndarray
    momentum: np.ndarray
    on_torus: np.ndarray
    rate: float
    energy: float
    residual: float
    frequencies: np.ndarray
    reference_frequencies: np.ndarray


def solve_finite_difference(request: FlowRequest) -> FlowSolution:
    """Take as many steps as are wanted and the grid allows, and end the result where S changes most slowly."""
    system, flow, settings = request.problem.system, request.flow, request.flow.finite_difference
    if flow.evolve is not None and "S" not in flow.evolve:
        raise CaseError('The finite-difference scheme evolves S alone. Leave `evolve` out, or use scheme = "spectral".')
    size = (
        8.0
        * (8 * system.dofs**2 + 20 * system.dofs + 10)
        * ((2 * settings.radius + 3) * settings.points) ** system.dofs
    )
    require_memory(size, "Lower `points` or `radius` in `finite_difference`.")
    schedule = request.schedule
    wanted = settings.radius if schedule.open else round(min(schedule.end / settings.step, 1e9))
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
    s, momentum, on_torus, rate, energy, residual, frequencies, _ = (
        np.array(column)[steps] for column in zip(*records, strict=True)
    )
    axes = grid_axes(system, (settings.points,) * system.dofs)
    solution = FlowSolution(
        actions=system.actions,
        periods=system.periods,
        times=steps * settings.step,
        energy=system.offset + energy,
        residual=residual,
        frequencies=frequencies,
        reference_frequencies=records[0].reference_frequencies,
        # The scheme has no error estimate of its own. The bound is the energy's change so far, plus the residual.
        energy_error=abs(records[best].energy - records[0].energy) + records[best].residual + request.problem.rounding,
        stop_reason=reason,
        choices=request.choices | {"evolve": ["S"]},
        fields=FieldHistory(axes, s, momentum, system.offset + on_torus, rate),
    )
    if reason == "reached_time":
        return solution
    return replace(solution, warnings=(f'{note} For converged results use scheme = "spectral".',))


def _march(request: FlowRequest, steps: int) -> Iterator[_GridState]:
    """Yield the state at t = 0 and after each of `steps` Euler steps of Eq. (39).

    Arrays have the axes (P_1 … P_D, q_1 … q_D), over the cube of momenta that holds the diamond.
    """
    problem, settings = request.problem, request.flow.finite_difference
    system, dofs = problem.system, problem.dofs
    offsets = settings.spacing * np.arange(-steps - 1, steps + 2)
    axes = grid_axes(system, (settings.points,) * dofs)
    mesh = np.array(np.meshgrid(*(action + offsets for action in system.actions), *axes, indexing="ij"))
    over_q = tuple(range(-dofs, 0))
    inner: Any = (..., *[slice(1, -1)] * dofs, *[slice(None)] * dofs)
    unit = np.eye(dofs).reshape(dofs, dofs, *[1] * 2 * dofs)

    def by_q(f: np.ndarray) -> np.ndarray:
        return np.array([_difference(f, j - dofs, axes[j][1]) for j in range(dofs)])

    def by_action(f: np.ndarray) -> np.ndarray:
        return np.array([_difference(f, j - 2 * dofs, settings.spacing) for j in range(dofs)])

    fixed = None  # the frequencies of H⁰, unless they follow the flow
    if request.prescription != "current":
        variables = problem.variables(4)
        reference = problem.reference(request.prescription, variables, problem.initial(variables, problem.tolerance))
        actions: Any = (slice(dofs), ..., *[slice(1)] * dofs)
        fixed = variables.evaluate(variables.derivatives @ reference, mesh[actions])
    s = np.zeros(mesh.shape[1:])
    for left in range(steps + 1, 0, -1):
        shift = by_q(s)
        p = mesh[:dofs] + shift
        h, on_q, on_p = _hamiltonian(system, mesh[dofs:], p)
        h_by_q = on_q + np.einsum("ji...,i...->j...", by_q(shift), on_p)
        jacobian = np.nan_to_num(np.moveaxis(unit + by_action(shift), (0, 1), (-1, -2)))
        determinant = np.linalg.det(jacobian)
        jacobian[determinant == 0] = np.nan
        weights = determinant / determinant.mean(axis=over_q, keepdims=True)  # means are over Q
        energy = (h * weights).mean(axis=over_q, keepdims=True)
        frequencies = (on_p * weights).mean(axis=over_q, keepdims=True)
        omega = frequencies if fixed is None else fixed
        along_new = np.linalg.solve(jacobian, np.moveaxis(h_by_q, 0, -1)[..., None])[..., 0]
        rate = (np.moveaxis(along_new, -1, 0) * omega).sum(axis=0)
        here: Any = (..., *[left] * dofs, *[slice(None)] * dofs)
        spread, change = (float(np.sqrt(np.abs(f[here].mean()))) for f in ((h - energy) ** 2 * weights, rate**2))
        velocities = (f[here].ravel() for f in (frequencies, omega))
        yield _GridState(s[here], p[here], h[here], change, energy[here].item(), spread, *velocities)
        s, mesh = (s + settings.step * rate)[inner], mesh[inner]
        fixed = None if fixed is None else fixed[inner]


def _hamiltonian(system: System, q: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """H, ∂H/∂q and ∂H/∂p, to rounding: the scheme amplifies any noise in them some twentyfold a step."""
    dofs, shape = system.dofs, q.shape[1:]
    angles, p = system.wave_vectors(q.reshape(dofs, -1).T).T, p.reshape(dofs, -1)
    jets = np.zeros((2 * dofs, 1 + 2 * dofs, p.shape[1]))  # of the user's variables, in (q, p)
    jets[:, 0] = np.vstack(system.to_case(angles, p))
    for j, turn in enumerate(np.pi / 2 * np.eye(dofs)[:, :, None]):
        if j in system.oscillators:  # the user's variables are √p_j times a sinusoid in q_j, plus the rest
            ahead, opposite, behind = (np.vstack(system.to_case(angles + n * turn, p)) for n in (1, 2, -1))
            jets[:, 1 + j], jets[:, 1 + dofs + j] = (ahead - behind) / 2, (jets[:, 0] - opposite) / (4 * p[j])
        else:
            jets[j, 1 + j] = jets[dofs + j, 1 + dofs + j] = 1.0
    h = system.hamiltonian.on_jets(jet_algebra(2 * dofs, 1), list(jets)).reshape(-1, *shape)
    return h[0], h[1 : 1 + dofs], h[1 + dofs :]


def _difference(f: np.ndarray, axis: int, spacing: float) -> np.ndarray:
    """The centred difference along `axis`. It wraps round, which in P spoils only the layer that is dropped next."""
    return np.asarray((np.roll(f, -1, axis) - np.roll(f, 1, axis)) / (2 * spacing))
