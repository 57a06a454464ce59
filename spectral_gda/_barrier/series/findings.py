"""The series' answer as the variables of a result, with a warning for each thing that fell short."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spectral_gda._barrier.request import BarrierRequest, named_values, planck
from spectral_gda._barrier.result import Findings
from spectral_gda._barrier.series.solve import SaddleSeries, SeriesAnswer
from spectral_gda._barrier.series.sums import Summed
from spectral_gda._input.case import Case
from spectral_gda._progress import Progress
from spectral_gda._series.variables import Variables

# Without a `tolerance`, a value is warned of if its relative error is above the first of these. The energies and the
# states that the series cannot reach are warned of sooner, since their effect is only a guess: from the second on.
COARSE, NOTABLE = 0.05, 1e-3
# A truncated field's error is a cautious guess that no setting can lessen, so it is warned of only from here on.
COARSE_IF_TRUNCATED = 0.25
# The states that are left out are warned of from this fraction of the Boltzmann weight on.
NOTABLE_WEIGHT = 0.01


def series_findings(variables: Variables, request: BarrierRequest, progress: Progress) -> Findings:
    """Everything that the series gives."""
    case, series = variables.case, SaddleSeries(variables, request, progress)
    answer = series.solve()
    cumulative, kappa, partition = answer.cumulative, answer.thermal, answer.partition
    with np.errstate(over="ignore", invalid="ignore"):
        flux = np.exp(answer.log_flux) * request.kT / planck(case)
        flux_error = flux * (kappa.relative(kappa.errors) + partition.relative(partition.errors))
    values = {"method": "series", "cumulative": cumulative.values, "cumulative_error": cumulative.errors}
    values |= {"kappa": kappa.values, "kappa_error": kappa.errors, "thermal_flux": flux}
    values["thermal_flux_error"] = np.where(np.isnan(flux_error), np.inf, flux_error)
    return Findings(values | level_values(answer), [*_shortfalls(case, request, series, answer)])


def level_values(answer: SeriesAnswer) -> dict[str, float]:
    return {"order": answer.order, "saddle_level": answer.level, "saddle_level_error": answer.level_error}


def _shortfalls(case: Case, request: BarrierRequest, series: SaddleSeries, answer: SeriesAnswer) -> Iterator[str]:
    limit = case.flow.tolerance or (COARSE_IF_TRUNCATED if case._truncated_order else COARSE)
    sums = (("N", "energy", answer.cumulative), ("kappa", "temperature", answer.thermal))
    ends_early = answer.lowest > request.threshold
    for name, axis, summed in sums if ends_early else ():
        if (is_cut := summed.relative(summed.unreached) > min(NOTABLE, limit)).any():
            short = summed.relative(summed.unreached).max()
            effect = f"may be too low by up to {_percent(short)}" if short < 100 else "may be far too low"
            effect = effect if summed.values[is_cut].all() else "is too low, and is 0 where out of reach"
            advice = " Give the `threshold` if nothing can pass there." if request.threshold == -np.inf else ""
            reach = f"{_rounded(answer.level - answer.lowest)} {case.units or ''}".strip()
            yield (
                f"The series reaches only {reach} below the saddle's lowest level, and takes nothing to pass further "
                f"down. So at {named_values(case, request, axis, is_cut)}, {name} {effect}."
                + (_use_channels(case) or advice)
            )
    if (is_short := answer.left_out > min(NOTABLE_WEIGHT, limit)).any():
        weights = answer.left_out[is_short]
        span = " to ".join(dict.fromkeys(f"{_rounded(100 * each, 2)}%" for each in (weights.min(), weights.max())))
        yield (
            f"At {named_values(case, request, 'temperature', is_short)}, the sums leave out {span} of the harmonic "
            "Boltzmann weight, in states whose energy stops rising with a quantum or with the unstable action. "
            "thermal_flux lacks them, and kappa is the mean over the others."
        )
    for name, axis, summed in sums:
        if ends_early:  # that has had its own warning
            summed = summed._replace(unreached=np.zeros(len(summed.values)))
        errors = np.where(summed.values > 0, summed.relative(summed.errors), 0.0)
        if (is_coarse := errors > limit).any():
            yield (
                f"At {named_values(case, request, axis, is_coarse)}, {name} may be off by {_percent(errors.max())}. "
                + _cause(case, request, series, answer, summed, int(errors.argmax()))
            )
    if not np.isfinite(answer.thermal.values).all():
        yield "At the lowest temperatures kappa is too large for a floating-point number."
    if case._truncated_order and answer.order > case._truncated_order:
        yield (
            f"The field is truncated, and fixes the series only to order {case._truncated_order}. Order {answer.order} "
            "tends to the answer for the polynomial, and not for the molecule."
        )
    if series.was_interrupted:
        yield f"Interrupted: these are the values of order {answer.order}."


def _use_channels(case: Case) -> str:
    return "" if case._is_bound else ' Try method = "channels".'


def _cause(
    case: Case, request: BarrierRequest, series: SaddleSeries, answer: SeriesAnswer, summed: Summed, place: int
) -> str:
    """The largest part of one value's error, in words, and what to try."""
    causes = (
        (summed.orders, ""),
        (summed.unreached, "Most of that is from excited states whose series ends above the threshold."),
        (summed.sampling, "That is the scatter of the sample by which its many states are summed."),
        (
            summed.left_out,
            "Most of that is from states whose energy stops rising with their quanta, which are left out.",
        ),
        (
            summed.unmixed,
            "Most of that is from resonances among too many states to diagonalise. Try a smaller `window`.",
        ),
        (summed.shallow, "Most of that is from the nearness of the lowest energy that passes, which no order mends."),
    )
    if cause := max(causes, key=lambda each: each[0][place])[1]:
        return cause
    if case._truncated_order:
        return (
            f"The field fixes the series only to order {case._truncated_order}. One of a higher degree may do better."
        )
    if request.order:
        return f"The series has not settled at order {answer.order}. Leave `order` out to let it rise."
    higher = "Higher orders are no better." if series.highest_tried > answer.order else "Try a higher `order`."
    return f"The series has not settled at order {answer.order}. {higher}{_use_channels(case)}"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%" if fraction < 0.995 else f"a factor of {1 + fraction:.2g}"


def _rounded(value: float, digits: int = 3) -> str:
    """A number to so many digits, written without an exponent if it is of ordinary size."""
    return f"{float(f'{value:.{digits}g}'):g}"
