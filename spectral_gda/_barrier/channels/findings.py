"""The channels' answer as the variables of a result. The energies are solved in batches, which workers may share."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from spectral_gda._barrier.channels.solve import ChannelSolver, Probabilities
from spectral_gda._barrier.channels.thermal import ThermalIntegral
from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._barrier.request import BarrierRequest, named_values, planck
from spectral_gda._barrier.result import Findings
from spectral_gda._input.case import Case
from spectral_gda._numerics.memory import require_memory
from spectral_gda._progress import Progress, silent
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.sweep import Results, Task, sweep

# Neighbouring energies share their channels in batches of this many, which take about as long as the channels do to set
# up. The batches do not depend on the workers, and so no answer does.
BATCH = 256
# Without a `tolerance`, a value is warned of if it has not settled to this multiple of the default one.
LEEWAY = 10


class _Answers(Results[Any]):
    """The answer to each job, or the cause of its failure as a text."""

    def __init__(self, count: int) -> None:
        self.done, self.answers = np.zeros(count, bool), dict[int, Any]()

    def add(self, number: int, answer: Any) -> None:
        self.answers[number] = answer

    def fail(self, number: int, cause: str) -> None:
        self.answers[number] = cause


def _solve(
    solver: ChannelSolver | Case, request: BarrierRequest, progress: Progress, energies: np.ndarray, _hint: None
) -> tuple[Probabilities | ThermalIntegral, None]:
    """One job: a batch of energies padded with NaN or, if it has none, the thermal integral. A worker gets the case."""
    solver = ChannelSolver(BarrierLandscape(solver)) if isinstance(solver, Case) else solver
    if np.isnan(energies).all():
        return solver.thermal(request.kT, request.threshold, progress), None
    return solver.probabilities(energies[~np.isnan(energies)], progress), None


def channels_findings(
    case: Case, solver: ChannelSolver, request: BarrierRequest, options: SweepOptions
) -> tuple[Findings, ThermalIntegral]:
    """Everything but κ and the saddle's level; and the thermal integral, from which κ follows."""
    order = np.argsort(request.energies, kind="stable")
    # The energies at which a bound coordinate can escape are refused, and must not take the others with them.
    is_confined = request.energies[order] <= solver.confined_up_to(request.energies.max(initial=-np.inf))
    batches = [
        part[i : i + BATCH] for part in (order[is_confined], order[~is_confined]) for i in range(0, len(part), BATCH)
    ]
    jobs = np.full((len(batches) + bool(len(request.kT)), BATCH), np.nan)
    for row, batch in zip(jobs, batches, strict=False):
        row[: len(batch)] = request.energies[batch]
    is_local = options.workers is None and options.client is None
    solve = partial(
        _solve, solver if is_local else case, request.without_energies(), options.progress if is_local else silent
    )
    sweep(Task(solve, "batches"), jobs, results := _Answers(len(jobs)), options)
    findings = Findings({"method": "channels"})
    if batches:
        _add_probabilities(
            findings, case, solver, request, [(batch, results.answers[i]) for i, batch in enumerate(batches)]
        )
    integral = results.answers.get(len(batches), "")
    if isinstance(integral, str):
        findings.warnings += [f"There is no thermal flux. {integral}"] * bool(integral)
        integral = ThermalIntegral(*np.full((4, len(request.kT)), np.nan))
    with np.errstate(over="ignore", invalid="ignore"):
        flux = np.exp(integral.logarithms) / planck(case)
        findings.values |= {"thermal_flux": flux, "thermal_flux_error": flux * (integral.errors + integral.beyond)}
    _warn_of_integral(findings, case, solver, request, integral)
    return findings, integral


def _add_probabilities(
    findings: Findings,
    case: Case,
    solver: ChannelSolver,
    request: BarrierRequest,
    batches: list[tuple[np.ndarray, Probabilities | str]],
) -> None:
    energies, solved = request.energies, [(batch, each) for batch, each in batches if not isinstance(each, str)]
    size = max((each.reflected.shape[1] for _, each in solved), default=1)
    require_memory(40.0 * len(energies) * size**2, "Ask for fewer energies, or for lower ones.")
    reflected, transmitted = np.full((2, len(energies), size, size), np.nan)
    cumulative, errors, (left, right) = *np.full((2, len(energies)), np.nan), np.full((2, size), np.nan)
    for batch, each in solved:
        count = each.reflected.shape[1]
        left[:count], right[:count] = (side[:count] for side in each.thresholds)
        is_left, is_right = (side[:count] < energies[batch, None] for side in (left, right))
        passes = is_left[:, :, None] & is_right[:, None]
        passing = each.transmitted * (energies[batch, None, None] >= request.threshold)
        reflected[batch, :count, :count] = np.where(is_left[:, :, None] & is_left[:, None], each.reflected, np.nan)
        transmitted[batch, :count, :count] = np.where(passes, passing, np.nan)
        cumulative[batch], errors[batch] = (passing * passes).sum(axis=(1, 2)), each.errors
    findings.values |= {
        "cumulative": cumulative,
        "cumulative_error": np.where(cumulative == 0, 0.0, errors) * cumulative,
    }
    findings.values |= {"reflected": reflected, "transmitted": transmitted, "threshold_left": left}
    findings.values |= {"threshold_right": right, "incoming": np.arange(size), "outgoing": np.arange(size)}
    if causes := [each for _, each in batches if isinstance(each, str)]:
        findings.warnings.append(
            f"There is no answer at {named_values(case, request, 'energy', np.isnan(cumulative))}. {causes[0]}"
        )
    if (is_short := errors > (case.flow.tolerance or LEEWAY * solver.tolerance)).any():
        findings.warnings.append(
            f"At {named_values(case, request, 'energy', is_short)}, the channels have not settled: the last refinement "
            f"that could be made changed N or a probability by {np.nanmax(errors):.2g}, relatively. Ask for lower "
            "energies apart from high ones, or loosen the `tolerance`."
        )


def _warn_of_integral(
    findings: Findings, case: Case, solver: ChannelSolver, request: BarrierRequest, integral: ThermalIntegral
) -> None:
    limit = case.flow.tolerance or LEEWAY * solver.thermal_tolerance
    if (is_short := integral.errors > limit).any():
        worst, cause = integral.errors.argmax(), "Ask for lower temperatures apart, or loosen the `tolerance`."
        if integral.too_narrow[worst] > integral.errors[worst] / 2:
            cause = "It may pass through a resonance that is narrower than the rounding of the energy."
        findings.warnings.append(
            f"At {named_values(case, request, 'temperature', is_short)}, the thermal flux is uncertain by "
            f"{integral.errors[worst]:.2g} of itself. {cause}"
        )
    if (is_short := integral.beyond > limit).any():
        top = solver.hottest_energy(request.kT.max(), request.threshold)
        findings.warnings.append(
            f"At {named_values(case, request, 'temperature', is_short)}, up to {integral.beyond.max():.2g} of the "
            f"thermal flux is only extrapolated, from the energy {top:.6g} on, where the channels end."
        )
