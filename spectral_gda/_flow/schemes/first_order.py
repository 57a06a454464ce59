"""The first-order scheme: the flow's closed form for a weak perturbation.

With d = k·∇H⁰,

    H_k(t) = H_k(0) exp(-d² t),        s_k(t) = i H_k(0) (1 - exp(-d² t)) / d,

and H(q, ∂S/∂q; 0) is the series of H_k(t) in q. At an exact resonance H_k stays and s_k is 0, even at t = ∞.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.error import EXCLUDED_MODES
from spectral_gda._flow.fields import GeneratingFunction, field_history, sum_on_axes
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.remainder import remainder
from spectral_gda._flow.schemes.common import FlowRequest, assemble
from spectral_gda._flow.solution import FlowSolution
from spectral_gda._flow.unbound import open_limit
from spectral_gda._numerics.fourier_series import root_mean_square

# The closed forms need only the frequencies, so the degree merely sets how far the saved jets reach. It is 2 above
# three degrees of freedom, where jets have many more terms.
DEFAULT_DEGREE = 4
SMALLEST_MODE = 1e-3  # modes are kept down to this fraction of the tolerance, since at a point those left out add up


def solve_first_order(request: FlowRequest) -> FlowSolution:
    """Evaluate the closed forms at the saved times, up to the end or until the modes have fallen to the tolerance."""
    problem, schedule = request.problem, request.schedule
    system = problem.system
    endless = system.case.flow.until == np.inf  # in a box the schedule has an end all the same
    variables = problem.variables(request.flow.degree or (DEFAULT_DEGREE if problem.dofs <= 3 else 2))
    initial = problem.initial(variables, SMALLEST_MODE * problem.tolerance)
    k, jets = initial.k, initial.coefficients
    mean = jets[:, 0].real
    reference = problem.reference(request.prescription, variables, initial)
    reference = mean if reference is None else reference
    detunings = (variables.derivatives @ reference).T @ system.wave_vectors(k).T
    moves = np.abs(detunings[0]) > problem.exact_resonance
    d = np.where(moves, detunings[0], 0.0)

    def at(time: float) -> State:
        decayed = np.where(moves, 0.0, jets) if time == np.inf else _decayed(variables, jets, detunings, time)
        generator, residual = 1j * d * decayed[:1], root_mean_square(decayed[0, 1:])
        return State(time, k, decayed, decayed, generator, mean, reference, d * d, residual)

    states, times = [], schedule.times
    for time, saved in zip(times, np.isin(times, schedule.saved), strict=True):
        state = at(float(time))
        faded = schedule.open and time >= schedule.end and np.abs(state.jets[0, moves]).sum() <= problem.tolerance
        last = faded or time == times[-1]
        if saved or (last and not endless):
            states.append(state)
        if last:
            break
    if endless:
        states.append(at(np.inf))

    fields = None
    if "S" in request.evolve:
        rises = [
            -np.expm1(-np.where(moves, d * d, 1.0) * state.time) * moves / np.where(moves, d, 1.0) for state in states
        ]
        of_s = [state._replace(jets=1j * jets[:1] * rise) for state, rise in zip(states, rises, strict=True)]
        left = np.array([state.jets[0] for state in states])
        if endless and problem.unbound:
            of_s[-1].jets[0], left[-1] = open_limit(problem, k, jets[0], d, variables.gradient(reference))
        grid = request.layout.grid if request.layout else None
        fields = field_history(system, GeneratingFunction.of(of_s), len(states), grid)
        energies = sum_on_axes(system, k, left, fields.axes)
        fields = replace(fields, H_on_torus=system.offset + energies)

    # What the scheme leaves out is the second-order shift of the energy, from the modes that have decayed.
    start, now = (remainder(problem, variables, state).total for state in (at(0.0), states[-1]))
    error = 2 * (start if schedule.open else start - now) + EXCLUDED_MODES * initial.dropped
    error += problem.rounding
    return assemble(
        problem,
        variables,
        states,
        with_modes="H" in request.evolve,
        fields=fields,
        stop_reason="converged" if schedule.open or endless else "reached_time",
        energy_error=max(error, 2 * _drift(request, variables, at(0.0), states[-1].time)),
        choices=request.choices | {"degree": variables.degree},
    )


def _decayed(variables: JetVariables, jets: np.ndarray, detunings: np.ndarray, time: float) -> np.ndarray:
    """The jets of H_k(0) exp(-d² t), where the `detunings` d (term, mode) are jets too."""
    algebra = variables.jets
    fade = algebra.exp(-time * algebra.multiply(detunings, detunings))
    return np.asarray(algebra.multiply(fade, jets.real.copy()) + 1j * algebra.multiply(fade, jets.imag.copy()))


def _drift(request: FlowRequest, variables: JetVariables, start: State, time: float) -> float:
    """The change of H_0 by `time` from modes too slow to have decayed: its rate is -2 Σ |H_k|² kᵀ (∂²H⁰/∂P²) k."""
    waves = request.problem.system.wave_vectors(start.k)
    rates = 2 * np.abs(start.jets[0]) ** 2 * np.abs(((waves @ variables.hessian(start.reference)) * waves).sum(axis=1))
    return float(rates[start.decay * time < 1].sum() * time) if time < np.inf else 0.0
