"""The levels that tori give, as sums of harmonic states; and the dipole between them.

There are two ways back from the flowed basis. The generating function S gives each torus's state directly. Where S does
not exist, or would be needed for too many tori, the level is carried back along the flow by the generator G.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._flow.equations.base import State
from spectral_gda._flow.integrate import Breakdown, History
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import dipole_of
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.fourier_series import expand, sum_at
from spectral_gda._numerics.modes import mode_set, transfer
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.hermite import HarmonicWavefunction
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.matrix import Pairs
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.states import (
    LEAST_AMPLITUDE,
    LEAST_WEIGHT,
    MOST_AMPLITUDES,
    NEGLECTED_WEIGHT,
    BasisExpansion,
    evolved,
    superpose,
)
from spectral_gda._quantum.tori.hamiltonian import coupled_pairs, ladder_factor
from spectral_gda._quantum.tori.local_hamiltonian import JET_RANGE, LOW_DEGREE, Jets, packed
from spectral_gda._quantum.tori.well import Well, ground_system
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree


def tori_wavefunction(case: Case, spectrum: xr.Dataset, eigenvector: BasisExpansion) -> HarmonicWavefunction:
    """The wavefunction of a level, from its eigenvector over the tori."""
    well, modes = _well(case, float(spectrum["stop_time"]))
    return HarmonicWavefunction(modes, case.hbar, *harmonic_states(well, eigenvector))


@lru_cache
def _well(case: Case, stop_time: float) -> tuple[Well, NormalModes]:
    """The same `Well` object for each level of a spectrum, so that they fraction the cache of their tori's states."""
    modes = ground_system(case).frame
    return Well(case, modes.frequencies, stop_time), modes


DIPOLE_DEGREE = 8  # a dipole that is no polynomial is expanded to this degree


def torus_moments(well: Well, levels: Levels) -> np.ndarray:
    """|⟨0|μ|level⟩|², between the levels' sums of harmonic states."""
    states = [harmonic_states(well, BasisExpansion(levels.basis, vector))[0] for vector in levels.vectors.T]
    variables, squares = Variables(well.case, quantum=True), np.zeros(len(states))
    for formula, component in zip(well.case._dipole, dipole_of(well.case), strict=True):
        degree = min(max(DIPOLE_DEGREE, typed_degree(formula)), limits.ORDER)
        image = Operator(variables.expanded(component, degree).times(variables.unit)).applied_to(states[0])
        # The states are not quite orthogonal, so the permanent dipole must not leak into the moments.
        image = superpose(np.array([1, -states[0].overlap(image)]), [image, states[0]])
        squares += np.abs([state.overlap(image) for state in states]) ** 2
    return squares


@lru_cache
def _torus_state(well: Well, quanta: tuple[int, ...]) -> BasisExpansion | None:
    """`torus_state`, cached, since the levels of one resonance all mix the same tori."""
    return torus_state(well, np.array(quanta))


# Each torus gets its own flow of S for up to this many tori and oscillators. Beyond, one flow of H for all is cheaper.
MOST_TORI, MOST_DOFS = 24, 3


def harmonic_states(well: Well, level: BasisExpansion) -> tuple[BasisExpansion, float]:
    """A level in the harmonic basis, from its eigenvector over the tori; and the weight of it that may be wrong."""
    main = level.main_part(NEGLECTED_WEIGHT)
    if well.dofs <= MOST_DOFS and len(main.quanta) <= MOST_TORI:
        parts = []
        for quanta in main.quanta.tolist():
            if (part := _torus_state(well, tuple(quanta))) is None:
                break
            parts.append(part)
        else:
            return superpose(main.amplitudes, parts).normalised(), 0.0
    if (carried := transported(well, level.main_part(LEAST_WEIGHT))) is None:
        raise NoTorusError("Found no wavefunction: the flow breaks down on this level's tori, and on all below them.")
    return carried[0].main_part(LEAST_WEIGHT).normalised(), carried[1]


# The tolerance of a flow for a state, in quanta. It can be loose, since an error costs only its square in an overlap.
STATE_TOLERANCE = 1e-3
# S may put this much of a state's weight at negative quanta, which do not exist. The error of a squared overlap is then
# about a tenth of that.
MOST_LOST_WEIGHT = 3e-3


@serial_blas()
def torus_state(well: Well, quanta: np.ndarray) -> BasisExpansion | None:
    """⟨θ|P⟩ = √det(∂²S/∂θ∂P) exp(iS/ħ) at P = ħ(n + ½), as harmonic states. None where S does not give it.

    In the oscillators' angles θ a torus has no caustics, and the harmonic state m is exp(i(m + ½)·θ). So its amplitude
    is the Fourier coefficient at m - n of √det exp(i(S - θ·P)/ħ). That fails when the other oscillators drive one of
    them by more than its own amplitude: the torus then no longer winds once around that oscillator's angle.
    """
    try:
        flow = well.flow(well.problem(quanta), "S", LOW_DEGREE, STATE_TOLERANCE * well.quantum)
    except CaseError:
        return None
    if len(flow.states) < 2:
        return None
    state = flow.states[1]
    k, dofs = state.k, well.dofs
    mixed = 1j * k.T[:, None] * flow.variables.gradient(state.jets)
    coefficients = np.vstack([state.jets[:1], mixed.reshape(dofs * dofs, -1)])

    def wave(angles: np.ndarray) -> np.ndarray:
        fields = sum_at(k, coefficients, angles)
        determinant = np.linalg.det(np.eye(dofs) + fields[1:].T.reshape(-1, dofs, dofs))
        if not determinant.min() > 0:
            raise Breakdown("the torus folded over")
        values = np.sqrt(determinant) * np.exp(1j * fields[0] / well.hbar)
        return np.array([values.real, values.imag])

    try:
        steps, (real, imaginary), _ = expand(wave, dofs, LEAST_AMPLITUDE, most=MOST_AMPLITUDES)
    except Breakdown:
        return None
    states = quanta + np.concatenate([steps, -steps[1:]])
    amplitudes = np.concatenate([real + 1j * imaginary, (real.conj() + 1j * imaginary.conj())[1:]])
    exists = (states >= 0).all(axis=1)
    kept = float(np.linalg.norm(amplitudes[exists]))
    return BasisExpansion(states[exists], amplitudes[exists] / kept) if 1 - kept**2 <= MOST_LOST_WEIGHT else None


# The generator is integrated over intervals of time that grow by this ratio, since modes decay at very different rates.
TIME_RATIO = 1.7


@serial_blas()
def transported(well: Well, state: BasisExpansion) -> tuple[BasisExpansion, float] | None:
    """The harmonic amplitudes of a `state` given in the flowed basis, and the weight that may be wrong.

    ∂S/∂t = G, so exp(iS/ħ) is the classical limit of the product of exp(i Ĝ dt/ħ) along the flow. With the matrix of G
    by the midpoint rule, that product needs no angles, and holds also where an oscillator's action passes through zero.
    """
    first = 0.3 / (3 * well.frequencies.max()) ** 2  # within the decay time of the fastest cubic mode
    count = 2 + int(np.log(well.stop_time / first) / np.log(TIME_RATIO))
    ends = np.append(0.0, np.geomspace(first, well.stop_time, count))
    tolerance = STATE_TOLERANCE * well.quantum
    centre = np.abs(state.amplitudes) ** 2 @ state.quanta
    # The flow is made on the state's mean torus. If that breaks down, the jets of a lower torus have to serve.
    for fraction in (1.0, 0.6, 0.0):
        try:
            problem = well.problem(fraction * centre, np.maximum(2.0, JET_RANGE * centre))
            flows = [well.flow(problem, "H", LOW_DEGREE + more, tolerance, ends) for more in (1, 2)]
        except CaseError:
            continue
        if all(flow.states and flow.states[-1].time == ends[-1] for flow in flows):
            coarse, fine = (_carry(well, flow, state) for flow in flows)
            return fine, 1 - abs(coarse.overlap(fine)) ** 2
    return None


def _carry(well: Well, flow: History, state: BasisExpansion) -> BasisExpansion:
    """Apply exp(i ∫ G dt / ħ) for each interval of the flow, the last first."""
    for start in range(len(flow.states) - 3, -1, -2):
        state = evolved(
            state, partial(_elements, well, _integrated_generator(well, flow, flow.states[start : start + 3]))
        )
    return state


def _elements(well: Well, generator: Jets, quanta: np.ndarray) -> tuple[Pairs, np.ndarray]:
    pairs = coupled_pairs(quanta, generator.k)
    k, midpoints = pairs.k, pairs.midpoints
    return pairs, generator(k, well.actions(midpoints))[0] * ladder_factor(k, midpoints)


def _integrated_generator(well: Well, flow: History, states: Sequence[State]) -> Jets:
    """∫ G_k dt / ħ over three equally spaced states, by Simpson's rule."""
    variables, k = flow.variables, mode_set(*(state.k for state in states))
    first, middle, last = (transfer(state.generator, state.k, k) for state in states)
    jets = (first + 4 * middle + last) * (states[2].time - states[0].time) / (6 * well.hbar)
    strong = np.abs(jets).sum(axis=0) > LEAST_AMPLITUDE / 3
    strong[0] = True  # G_0 = 0, but the set must not be empty
    return packed(variables, k[strong], jets[:, strong])
