"""Judging a pass against a rougher one: where to stop, why, and how large the errors are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._flow.equation import State
from spectral_gda._flow.generating import energy_weights
from spectral_gda._flow.march import ERROR_PER_TOP_TERM
from spectral_gda._flow.passes import Ending, Pass
from spectral_gda._flow.solution import StopReason
from spectral_gda._numerics.modes import label, locate, mode_set, transfer

S_SLACK = 30.0  # S is held to this many tolerances, as an energy: its errors reach the energy only at second order


@dataclass(frozen=True)
class Verdict:
    fine: Pass
    index: int  # of the last state to keep
    stop_reason: StopReason
    energy_error: float
    mode_error: float  # the largest error of the energy, or of a mode, up to the last state
    unfinished: float  # what the modes that are left may yet do to the energy
    highest_harmonic: int

    @property
    def accurate(self) -> bool:
        return self.mode_error <= self.fine.recipe.tolerance

    @property
    def doubt(self) -> float:
        """How far the last state may be from the limit, for whatever reason."""
        return self.mode_error + self.unfinished

    @property
    def complete(self) -> bool:
        """Whether the flow got where it was going, however accurately."""
        arrived = self.fine.ending in (Ending.SETTLED, Ending.TIME) and self.index == len(self.fine.states) - 1
        return arrived or self.stop_reason != "optimum" or self.unfinished <= self.mode_error < self._start / 1e3

    @property
    def final(self) -> bool:
        """Whether a higher degree has nothing to add."""
        limited = self.fine.recipe.problem.rounding + 3 * self.fine.left_out > 0.3 * self.mode_error
        held = self.stop_reason == "optimum" and self.mode_error < 1e-4 * self.unfinished
        return self._hopeless or (self.complete and (self.accurate or limited or held))

    @property
    def _hopeless(self) -> bool:
        """Whether the flow broke down at once, or did so although well resolved. A higher degree breaks sooner."""
        resolved = self.fine.degree > 6 and self.mode_error < 0.1 * self.unfinished
        broke = self.fine.chart.dofs > 1 and self.fine.ending is Ending.BROKE
        return broke and (resolved or self.unfinished > 0.2 * self._start)

    @property
    def _start(self) -> float:
        return self.fine.outlooks[0].tail

    def improves_on(self, other: Verdict) -> bool:
        if self.complete and other.complete:
            return self.mode_error < 0.7 * other.mode_error
        return self.doubt < (1.0 if self.complete else 0.4) * other.doubt


def judge(fine: Pass, rough: Pass) -> Verdict:
    """`rough` has a lower degree, longer steps and fewer modes, so the gap between them bounds the error of `fine`."""
    problem, tolerance = fine.recipe.problem, fine.recipe.tolerance
    gaps = []
    for index, state in enumerate(fine.states):
        if (other := rough.state(index)) is None:
            break
        gaps.append(_distance(fine, state, other))
    # A mode's error fades with the mode, so it counts only where it is saved. The energy's error stays.
    counts = fine.recipe.schedule.saved[: len(gaps), None] | np.array([True, False, True])
    worst = np.maximum(gaps, np.maximum.accumulate(gaps * counts, axis=0))
    # The step in degree may have gained little. The size of the highest terms then tells that the gap is too small.
    worst *= np.clip(3 * ERROR_PER_TOP_TERM * fine.march.profile[-1] / (worst[:, 1].max() + 1e-300), 1.0, 3.0)
    # The passes' steps can also err alike, by a few times what one step may.
    floor = problem.rounding + 3 * fine.left_out + min(3 * fine.march.accuracy.floor, fine.outlooks[0].tail)
    # Two energies can agree by chance, which all modes together do not.
    energy_errors = floor + np.spacing(abs(problem.system.offset)) + np.maximum(worst[:, 0], 0.1 * worst[:, 1])
    mode_errors = np.maximum(floor + worst[:, 1], energy_errors)
    left = np.array([outlook.tail + outlook.held for outlook in fine.outlooks[: len(gaps)]])

    doubts = left + mode_errors
    last = len(fine.states) - 1
    whole = len(gaps) == len(fine.states)
    reason: StopReason = "optimum"
    if whole and fine.ending is Ending.TIME and mode_errors[last] <= max(1e3 * tolerance, doubts.min()):
        index, reason = last, "reached_time"
    else:
        rates = np.array([state.rate for state in fine.states[: len(gaps)]])
        falling = rates <= np.minimum.accumulate(rates) + tolerance * problem.frequency_scale
        falling[-1] |= whole and fine.ending is Ending.SETTLED
        index = int(np.flatnonzero(falling & (doubts <= 1.05 * doubts[falling].min() + 0.3 * tolerance))[-1])
        if whole and fine.ending is Ending.SETTLED and left[last] <= left[index] and left[last] < mode_errors[last]:
            index = last if mode_errors[last] <= 3 * doubts[index] else index
    now = fine.outlooks[index]
    energy_error = float(energy_errors[index] + (0.0 if reason == "reached_time" else now.tail))
    resonant_error = worst[index, 2] + now.tail
    complete = fine.recipe.schedule.open and fine.states[index].time >= fine.recipe.schedule.end
    if complete and not now.held and max(energy_error, resonant_error) <= tolerance:
        reason = "converged"
    elif energy_error > tolerance:
        # Where the degree could not be made high enough, the two passes may share much of their error.
        energy_error = max(energy_error, float(min(0.3 * fine.march.profile[-1], 10 * energy_errors[index])))
    harmonic = max(fine.march.highest_harmonic, rough.march.highest_harmonic)
    return Verdict(fine, index, reason, energy_error, float(mode_errors[index]), float(left[index]), harmonic)


def _distance(fine: Pass, state: State, other: State) -> tuple[float, float, float]:
    """How far two states are apart: in the energy, in any mode, and in the modes that the flow cannot move."""
    k = mode_set(state.k, other.k)
    values = transfer(state.jets[0], state.k, k)
    gaps = np.abs(values - transfer(other.jets[0], other.k, k))
    energy = abs(state.mean[0] - other.mean[0])
    if fine.recipe.function == "S":
        return energy, float((gaps * energy_weights(fine.recipe.problem, k)).max()) / S_SLACK, energy
    # The rough pass lets in only modes five times larger, so the faintest ones show mostly its own error.
    gaps[np.abs(values) < 10 * fine.recipe.tolerance] /= 3
    slopes = slice(1, 1 + fine.chart.dofs)
    frequencies = float((np.abs(state.mean[slopes] - other.mean[slopes]) * fine.recipe.problem.least_share).max())
    fixed = fine.outlooks[-1].fixed
    rows = locate(fixed, k)
    return energy, max(float(gaps.max()), energy, frequencies / 10), float(gaps[rows[rows >= 0]].max(initial=energy))


def warnings(verdict: Verdict, *, degree_given: bool) -> list[str]:
    """What fell short, why, and what to try."""
    fine = verdict.fine
    tolerance, state, now = fine.recipe.tolerance, fine.states[verdict.index], fine.outlooks[verdict.index]
    error = f"{verdict.mode_error:.1e}, above the tolerance {tolerance:.1e}"
    if 3 * fine.left_out > 0.3 * verdict.mode_error:
        limited = fine.recipe.problem.cutoff is not None
        advice = "Raise `cutoff`, or leave it out." if limited else "H has too many modes: check that it is smooth."
    elif fine.recipe.problem.rounding + np.spacing(abs(fine.recipe.problem.system.offset)) > 0.03 * verdict.mode_error:
        advice = "Rounding allows no better: loosen `tolerance`."
    elif degree_given:
        advice = "Raise `degree`, or leave it out."
    else:
        advice = (
            "A higher jet degree did not help or was too costly. Loosen `tolerance`, or use find_torus for the energy."
        )
    if verdict.stop_reason != "optimum":
        return [] if verdict.accurate else [f"The saved states may be off by {error}. {advice}"]

    stopped = f"The flow did not converge. Its best state is at t = {state.time:g}"
    if verdict.unfinished <= verdict.mode_error and fine.ending in (Ending.SETTLED, Ending.TIME):
        return [f"{stopped}, and may be off by {error}. {advice}"]
    mode = f"({label(state.k[now.obstacle])}), of amplitude {abs(state.amplitudes[0, now.obstacle]):.2g}"
    if now.held > now.tail:
        cause = f"the torus lies in the resonance zone of mode {mode}, where the flow has no limit"
    else:
        cause = f"mode {mode}, is in the way, and later {fine.cause or 'the flow stopped improving'}"
        cause += ". The torus is too near that resonance or a separatrix, or the perturbation is too strong"
    return [f"{stopped}: {cause}. Try other actions, a weaker perturbation, or another `prescription`."]
