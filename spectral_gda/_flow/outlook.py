"""What is left for the flow to do from a given state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._flow.chart import Chart
from spectral_gda._flow.equation import State
from spectral_gda._flow.generators import trapped
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.reference import EXACT_RESONANCE
from spectral_gda._model.resonance import parallel


@dataclass(frozen=True)
class Outlook:
    """Modes are of three sorts.

    A *fixed* mode is exactly resonant for all P, so the flow leaves it and still has a limit. A *held* mode has the
    torus in its resonance zone, or is resonant at this torus alone, and leaves the flow without a limit. The rest are
    *free*.
    """

    tail: float  # bounds how much the free modes will yet change the energy and the fixed modes
    amplitude: float  # of the largest free mode
    held: float  # what the held modes leave uncertain in the energy
    fixed: np.ndarray  # the fixed modes
    obstacle: int  # the row of the mode that adds most to `tail` and `held`


def outlook(problem: Problem, chart: Chart, state: State) -> Outlook:
    """Removing mode k changes H_0 by -k·∂/∂P (2 |H_k|² / k·ω) to second order. The tail sums bounds on that."""
    waves = problem.system.wave_vectors(state.k)
    # At zero action a mode vanishes on the torus and still shifts the energy, so it is judged one radius out.
    jets, magnitudes = chart.jets, np.abs(state.amplitudes)
    sizes = magnitudes[(jets.orders <= 2) & ~jets.powers[:, ~chart.at_origin].any(axis=1)].sum(axis=0)
    sizes[0] = 0.0
    frequencies, curvature = chart.gradient(state.mean), chart.hessian(state.mean)
    detuning = np.abs(waves @ frequencies) + 1e-300
    bending = np.abs(((waves @ curvature) * waves).sum(axis=1))
    steps = np.where(chart.roots, 2 * np.maximum(chart.centre, chart.radius), 1.0) * chart.radius  # dP/du
    slopes = (np.abs(waves.T) * magnitudes[1 : 1 + chart.dofs] / steps[:, None]).sum(axis=0)
    with np.errstate(all="ignore"):
        shifts = sizes * np.fmin(2.0, (4 * slopes + 2 * sizes * bending / detuning) / detuning)
    if problem.unbound:
        # A box's modes sample a continuum, so none has a zone of its own. Their sum bounds what is left at any point.
        return Outlook(float(shifts.sum()), 2 * float(sizes.sum()), 0.0, state.k[:0], int(np.argmax(shifts)))

    resonant = np.abs(waves @ chart.gradient(state.reference)) <= EXACT_RESONANCE * problem.frequency_scale
    drift = sizes * np.abs(((waves @ chart.hessian(state.reference)) * waves).sum(axis=1))
    fixed = resonant & (drift <= 1e-7 * sizes * problem.frequency_scale**2 / (problem.scale or 1.0))
    held = ~fixed & (resonant | (state.decay == 0) | trapped(waves, sizes, frequencies, curvature))
    shifts[held] = 2 * sizes[held]
    held &= shifts > 0.03 * problem.tolerance
    held = parallel(state.k, state.k[held]) & ~fixed
    free = ~(fixed | held)
    shifts[fixed] = 0.0
    return Outlook(
        tail=float(shifts[free].sum()),
        amplitude=float(sizes[free].max(initial=0.0)),
        held=float(shifts[held].sum()),
        fixed=state.k[fixed][1:],
        obstacle=int(np.argmax(shifts)),
    )
