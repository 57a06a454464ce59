"""Judging each mode at one torus: whether it is resonant, near or removed, how fast it decays, and its zone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spectral_gda._flow.resonances.pendulum import before_removal, curvature, pendulum
from spectral_gda._flow.result import own_times
from spectral_gda._input.case import Case
from spectral_gda._model.resonance import parallel, relative_distance, traps
from spectral_gda._numerics.precision import EPSILON

UNKNOWN = ""  # the status of every mode at a torus that has no data

Values = Mapping[str, np.ndarray]  # the variables of a result with one torus


@dataclass(frozen=True)
class Diagnosis:
    """Arrays over all the modes of a result, k = 0 among them."""

    columns: dict[str, np.ndarray]  # this torus's values of the variables of the resonance table
    strength: np.ndarray  # the |H_k| that the pendulum model uses; 0 for a mode that does not matter

    @property
    def rank(self) -> np.ndarray:
        """0 for a resonant mode, 1 for a near one, 2 for the rest."""
        return np.asarray(2 - 2 * (self.columns["status"] == "resonant") - (self.columns["status"] == "near"))

    @property
    def strongest(self) -> int | None:
        """The largest resonant mode, or else the one whose zone is fewest half-widths away."""
        distance = np.nan_to_num(self.columns["relative_distance"], nan=np.inf, posinf=np.inf)
        away = np.where(self.rank == 0, 0.0, distance)
        best = int(np.lexsort((-self.strength, away, self.rank, self.strength == 0))[0])
        return best if self.strength[best] else None


# A mode is listed if its peak is this many times the tolerance. A smaller peak is known to less than one digit.
LISTED_ABOVE = 10
# A mode counts as left over if it ends above this fraction of its peak. One that the flow has removed is far lower.
LEFT_FRACTION = 0.01
# Within this many half-widths, a zone bends the torus visibly.
NEAR_HALF_WIDTHS = 3


def diagnose(torus: Values, case: Case) -> Diagnosis:
    """Apply the pendulum model and the rules of docs/resonances.md to each mode."""
    waves = torus["k"] * (2 * np.pi / torus["period"])
    times, amplitudes, frequencies = _history(torus)
    peak, final = amplitudes.max(axis=0), amplitudes[-1]
    floor = LISTED_ABOVE * float(torus["tolerance"])
    matters = (peak > floor) & waves.any(axis=1)

    detuning = _detuning(waves, frequencies)
    first_detuning = _detuning(waves, torus["reference_frequencies"])
    # Along an unbound coordinate the modes only sample a continuum, and no one of them makes a zone.
    in_continuum = torus["k"][:, [pair.kind == "unbound" for pair in case.coordinates]].any(axis=1)
    bending = np.where(in_continuum, np.nan, _bending(torus, case, waves, frequencies))
    left = final > np.maximum(LEFT_FRACTION * peak, torus["tolerance"])
    rates = first_detuning**2
    # The generator's rate for a mode is its detuning squared, so it cannot move one whose detuning is zero.
    immovable = (detuning if torus["prescription"] == "current" else first_detuning) == 0
    if case.flow.generator == "uniform":
        weights = _uniform_weights(torus, first_detuning, left & traps(first_detuning, amplitudes[0], bending))
        rates, immovable = weights * rates, immovable | (weights == 0)
    # A mode that stays makes its zone with its final amplitude, and any other with its peak.
    stays = immovable | (left & (relative_distance(detuning, final, bending) < 1))
    strength = np.where(matters, np.where(stays, final, peak), 0.0)
    # Removing a mode has changed H_0. Its zone is that of the pendulum as it was before.
    gone = ~left & ~stays & (torus["stop_reason"] == "converged")
    bare_detuning, bare_bending = np.where(
        gone & matters, before_removal(detuning, strength, bending), [detuning, bending]
    )
    zone = pendulum(bare_detuning, np.where(matters, strength, np.nan), bare_bending)

    # A zone is as wide as its separatrix at the widest, so a torus that the flow has found may still lie in it.
    resonant = matters & (immovable | (~gone & (zone.relative_distance < 1)))
    near = matters & (left | (zone.relative_distance < NEAR_HALF_WIDTHS))
    columns = {
        "status": np.select([np.isnan(peak), resonant, near], [UNKNOWN, "resonant", "near"], "removed"),
        "detuning": detuning,
        "amplitude_initial": amplitudes[0] if times[0] == 0 else np.full_like(final, np.nan),
        "amplitude_final": final,
        "rate_predicted": rates,
        "rate_fitted": np.where(immovable, np.nan, fitted_rates(times, amplitudes, floor)),
        **zone._asdict(),
    }
    return Diagnosis(columns, strength)


def _history(torus: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times and amplitudes up to the stop, without the repeats that pad a scan, and the last frequencies."""
    times, places = own_times(torus["time"], torus["stop_time"])
    known = np.isfinite(torus["amplitude"][places]).all(axis=1)
    if known.any():
        times, places = times[known], places[known]
    return times, torus["amplitude"][places], torus["frequencies"][places[-1]]


# A detuning below this fraction of its terms is taken for zero, since the frequencies are known no better.
ZERO_DETUNING = 1e-9


def _detuning(waves: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """k·ω, with rounding noise set to zero."""
    detuning = waves @ frequencies
    # A frequency that should be zero still carries the rounding error of the largest one.
    fastest = (np.abs(waves) * np.abs(frequencies)).max(initial=0.0)
    noise = ZERO_DETUNING * (np.abs(waves) @ np.abs(frequencies)) + 4 * EPSILON * fastest
    return np.where(np.abs(detuning) <= noise, 0.0, detuning)


# An M below this fraction of its natural size is taken for zero: a harmonic oscillator's terms cancel only to rounding.
ZERO_BENDING = 1e-12


def _bending(torus: Values, case: Case, waves: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """M = kᵀ (∂²H_0/∂P²) k, with rounding noise set to zero."""
    (origins,) = np.nonzero(~waves.any(axis=1))
    if not len(origins):  # the user has selected some modes, and H_0 is not among them
        return np.full(len(waves), np.nan)
    in_root = torus["jet_variable"] == "sqrt(P)"
    jet = torus["H_jet_re"][origins[0]]
    hessian = curvature(jet, torus["powers"], torus["actions"], in_root, int(torus["degree"]))
    bending = ((waves @ hessian) * waves).sum(axis=1)
    rates = 2 * np.pi / torus["period"]
    # A harmonic oscillator's zero comes from terms of size ω/J that cancel.
    moving = case._oscillates & (torus["actions"] > 0)
    natural = (
        np.abs(hessian * np.outer(rates, rates)).max() + np.abs(frequencies[moving] / torus["actions"][moving]).sum()
    )
    return np.where(np.abs(bending) <= ZERO_BENDING * natural * (torus["k"] ** 2).sum(axis=1), 0.0, bending)


def _uniform_weights(torus: Values, detuning: np.ndarray, trapping: np.ndarray) -> np.ndarray:
    """The uniform generator's w_k = 1 / (detuning² + δ²), or 0 for a mode parallel to one `trapping` the torus."""
    from spectral_gda._flow.generators import uniform_widths  # It is imported late, as it brings in Numba.

    scale = np.sqrt(np.mean((2 * np.pi / torus["period"] * torus["reference_frequencies"]) ** 2)) or 1.0
    free = ~parallel(torus["k"], torus["k"][trapping])
    return np.asarray(free / (detuning**2 + uniform_widths(torus["k"], scale) ** 2))


# A fit stops at this fraction of the mode's peak. Further down, a mode is mostly driven by products of slower ones.
FIT_DEPTH = 1e-3
# A mode that starts below this fraction of its peak is made by the flow, and fades at the rate of its sources.
LEAST_START = 0.5
# A fit needs this many times, since two points lie on a line whatever the law.
LEAST_POINTS = 3
# ln|H_k| must fall by this much. A smaller fall may be the effect of the other modes.
LEAST_FALL = 0.02
# A decay is not exponential if ln|H_k| departs from the fitted line by more than this fraction of the line's fall.
LARGEST_MISFIT = 0.1


def fitted_rates(times: np.ndarray, amplitudes: np.ndarray, floor: float) -> np.ndarray:
    """The least-squares r of |H_k| ∝ exp(−r t), for amplitudes (time, mode) above `floor`.

    It is NaN for a mode that the flow made, has too few points, does not fall, or does not fall exponentially.
    """
    peak, top = amplitudes.max(axis=0), amplitudes.argmax(axis=0)
    # Each mode is fitted from its peak until it first sinks too low.
    after = np.arange(len(times))[:, None] >= top
    sunk = np.logical_or.accumulate(after & (amplitudes <= np.maximum(floor, FIT_DEPTH * peak)), axis=0)
    used = after & ~sunk & (amplitudes[0] >= LEAST_START * peak) & np.isfinite(times)[:, None]
    count = used.sum(axis=0)

    def centred(values: np.ndarray) -> np.ndarray:
        values = np.where(used, values, 0.0)
        return np.asarray((values - values.sum(axis=0) / count) * used)

    with np.errstate(divide="ignore", invalid="ignore"):
        t, logarithm = centred(times[:, None]), centred(np.log(amplitudes))
        rates = -(t * logarithm).sum(axis=0) / (t * t).sum(axis=0)
        fall = rates * np.ptp(t, axis=0)
        misfit = np.abs(logarithm + rates * t).max(axis=0)
    enough = (count >= LEAST_POINTS) & (fall >= LEAST_FALL)
    return np.where(enough & (misfit <= LARGEST_MISFIT * fall), rates, np.nan)
