"""The choice between the channels and the series, and what each takes from the other."""

from __future__ import annotations

import dataclasses

import numpy as np

from spectral_gda._barrier.channels.findings import channels_findings
from spectral_gda._barrier.channels.solve import ChannelSolver
from spectral_gda._barrier.landscape import landscape_of
from spectral_gda._barrier.request import BarrierRequest, named_values
from spectral_gda._barrier.result import Findings
from spectral_gda._barrier.saddle import Saddle, find_saddle, other_bottlenecks
from spectral_gda._barrier.series.findings import COARSE, level_values, series_findings
from spectral_gda._barrier.series.solve import SaddleSeries
from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._progress import silent
from spectral_gda._results.options import SweepOptions

METHODS = ("auto", "channels", "series")
# Without energies or temperatures, N(E) is given at this many energies, up to this many distinct levels of the saddle.
DEFAULT_ENERGIES, DEFAULT_STEPS = 61, 3


class Barrier:
    """A case, with what each method needs of it, or the reason why that method does not apply."""

    def __init__(self, case: Case) -> None:
        self._case, self._landscape = case, landscape_of(case)
        self._saddle: Saddle | None = None
        self._solver: ChannelSolver | None = None
        self._no_saddle = self._no_channels = ""
        try:
            self._saddle = find_saddle(case, self._landscape)
        except CaseError as refusal:
            self._no_saddle = str(refusal)
        try:
            if self._landscape is None:
                count = [pair.kind for pair in case.coordinates].count("unbound")
                raise CaseError(f'Coupled channels need one coordinate of kind "unbound", and this case has {count}.')
            self._solver = ChannelSolver(self._landscape)
        except CaseError as refusal:
            self._no_channels = str(refusal)

    def solve(self, request: BarrierRequest, method: str, options: SweepOptions) -> tuple[BarrierRequest, Findings]:
        """The request with its default energies filled in, and the answer to it."""
        saddle, solver = self._saddle, self._solver
        if method == "auto" and (request.order or request.window is not None or self._case._force_field):
            method = "series"
        refusals = {"channels": self._no_channels, "series": self._no_saddle}
        if all(causes := [refusals[name] for name in refusals if method in (name, "auto")]):
            raise CaseError(" ".join(causes))
        if request.is_empty:
            request = dataclasses.replace(request, energies=self._default_energies(request))
        if solver and method != "series" and (method == "channels" or not saddle or solver.suits(request)):
            return request, self._by_channels(solver, request, options)
        assert saddle is not None
        lowest = max(request.threshold, solver.opening if solver else -np.inf)
        findings = series_findings(saddle.variables, dataclasses.replace(request, threshold=lowest), options.progress)
        findings.warnings += other_bottlenecks(saddle, self._landscape) if self._landscape else []
        return request, findings

    def _by_channels(self, solver: ChannelSolver, request: BarrierRequest, options: SweepOptions) -> Findings:
        """The channels' answer, with the saddle's levels from the series."""
        findings, integral = channels_findings(self._case, solver, request, options)
        findings.values |= dict.fromkeys(("kappa", "kappa_error"), np.full(len(request.kT), np.nan))
        try:
            if self._saddle is None:
                raise CaseError(self._no_saddle)
            thermal = dataclasses.replace(request.without_energies(), threshold=-np.inf)
            levels = SaddleSeries(self._saddle.variables, thermal, options.progress, levels_only=True).solve()
        except CaseError as refusal:
            findings.no_kappa = str(refusal)
            return findings
        partition = levels.partition
        with np.errstate(over="ignore"):
            kappa = np.exp(integral.logarithms + levels.level / request.kT) / (request.kT * partition.values)
        doubts = partition.relative(partition.errors)
        findings.values |= {"kappa": kappa, "kappa_error": kappa * (doubts + integral.errors + integral.beyond)}
        findings.values |= level_values(levels)
        if (is_coarse := doubts > COARSE).any():
            findings.warnings.append(
                f"At {named_values(self._case, request, 'temperature', is_coarse)}, kappa may be off by "
                f"{doubts.max():.2g} of itself, since the series gives the saddle's levels no better. thermal_flux "
                "does not depend on them."
            )
        return findings

    def _default_energies(self, request: BarrierRequest) -> np.ndarray:
        """Energies that span the first few steps of N(E), and begin above the lowest at which anything passes."""
        solver, saddle, lowest = self._solver, self._saddle, request.threshold
        # The first step is at `level`, and spreads over `width` on either side. The bound `quanta` make the next ones.
        if saddle:
            level, width, quanta = saddle.energy + saddle.quanta.sum() / 2, saddle.quantum, saddle.quanta
        elif solver:
            level, quanta = float(solver.grounds.max()), solver.quanta
            width = np.max(quanta / 2, initial=np.ptp(solver.grounds)) or 1.0
        if solver:
            lowest = max(lowest, solver.opening)
        elif saddle:  # order 4 is enough to tell how far down the series reaches
            fourth = dataclasses.replace(request, order=4, energies=np.array([level - 2 * width]))
            outline = SaddleSeries(saddle.variables, fourth, silent).solve()
            level, lowest = outline.level, max(lowest, (outline.level + outline.lowest) / 2)
        steps = np.unique(np.outer(quanta, np.arange(DEFAULT_STEPS)))[:DEFAULT_STEPS]
        high = max(level, lowest) + (steps[-1] + min(width, *quanta) / 2 if len(quanta) else width)
        high = solver.confined_up_to(high) if solver else high
        low = max(level - width, high - (high - lowest) * (1 - 1 / DEFAULT_ENERGIES))
        return np.linspace(min(low, high), high, DEFAULT_ENERGIES)
