"""Levels by the variational method, from the request to the flags."""

from __future__ import annotations

from functools import partial

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import locate
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._progress import Progress
from spectral_gda._quantum.matrix import Diagonal
from spectral_gda._quantum.request import LevelRequest, require_bound
from spectral_gda._quantum.search import HELD_WEIGHT, Levels
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.variational.continuum import Continuum
from spectral_gda._quantum.variational.growth import BasisGrowth, Diagonalisation
from spectral_gda._quantum.variational.labels import labelled, lowest_quanta, single_well_modes
from spectral_gda._quantum.variational.plan import BasisPlan
from spectral_gda._quantum.variational.solver import ADVICE
from spectral_gda._quantum.variational.states import saved_values, variational_moments
from spectral_gda._quantum.variational.wells import Landscape, landscape_of
from spectral_gda._results.options import SweepOptions
from spectral_gda._text import limits
from spectral_gda._text.messages import vector


def variational_levels(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels of the whole H."""
    return VariationalSolver(case, request).solve(options.report)


class VariationalSolver:
    """Its `plan` is made at once, and tells what the levels will cost."""

    @np.errstate(all="ignore")
    def __init__(self, case: Case, request: LevelRequest) -> None:
        require_bound(case)
        # No basis has fewer than four functions for each coordinate, or takes less than 500 bytes a product.
        require_memory(500 * 4.0 ** min(len(case.coordinates), 400), ADVICE)
        self._case, self._request, self._landscape = case, request, landscape_of(case)
        self._continuum = Continuum(self._landscape, _ground_level)
        landscape, channel = self._landscape, self._continuum.channel
        # A channel that is as low as any well binds nothing, unless the motion across it is freer in some part of it.
        is_lowest = channel is not None and channel.energy < landscape.energies[0] + 1e-6 * landscape.quanta.min()
        if (
            channel
            and is_lowest
            and (landscape.dofs == 1 or channel.point is None or landscape.is_level_along(channel))
        ):
            self._continuum.threshold_below(np.inf)
            raise self._no_levels()
        self._modes = single_well_modes(landscape)
        self.plan = BasisPlan(landscape, self._first_count(), request.below)
        self._was_interrupted, self._shortfall = False, ""

    def _first_count(self) -> int:
        """For chosen states, the number of harmonic ones that lie no higher, and some more."""
        if (states := self._request.states) is None:
            return self._request.count
        frequencies = self._landscape.quanta[:, 0] if self._modes is None else self._modes.frequencies
        top, count = 1.05 * (states @ frequencies).max(), len(states)
        while lowest_quanta(frequencies, count)[-1] @ frequencies <= top and count <= limits.LEVELS:
            count += 1 + count // 4
        if count > limits.LEVELS:
            raise CaseError(
                f"the variational method finds every level below a chosen state, and here those are more than "
                f'{limits.LEVELS}; take method = "series"'
            )
        return count

    @serial_blas()
    @np.errstate(all="ignore")
    def solve(self, progress: Progress) -> LevelSolution:
        plan, states = self.plan, self._request.states
        while True:
            found = self._grown(plan, progress)
            if not len(found.energies):
                raise self._no_levels()
            quanta, vectors = labelled(found, self._modes)
            if states is None:
                return self._solution(found, quanta, vectors, np.arange(len(found.energies)))
            rows = locate(states, quanta)
            weights = np.abs(vectors[rows]) ** 2 * (rows >= 0)[:, None]
            # A higher level cannot have a tenth of a state, or the most of it, once less than that is left.
            is_placed = 1 - weights.sum(axis=1) < np.minimum(HELD_WEIGHT, weights.max(axis=1))
            is_last = self._was_interrupted or self._shortfall or found.is_cut or plan.count >= limits.LEVELS
            if is_placed.all() or is_last or plan.count > 8 * self.plan.count + 20:
                break
            plan = BasisPlan(self._landscape, min(plan.count * 3 // 2 + 2, limits.LEVELS))
        is_found = is_placed | (weights.max(axis=1) >= HELD_WEIGHT)
        held = weights[is_found] >= np.minimum(HELD_WEIGHT, weights[is_found].max(axis=1, keepdims=True))
        solution = self._solution(found, quanta, vectors, np.union1d([0], np.flatnonzero(held.any(axis=0))))
        for state in states[~is_found]:
            solution.warnings.append(
                f"The state {vector(state)} is left out: none of the lowest {len(found.energies)} levels has a "
                "tenth of it."
            )
        return solution

    def _grown(self, plan: BasisPlan, progress: Progress) -> Diagonalisation:
        growth = BasisGrowth(plan, self._case.flow.tolerance, self._continuum.threshold_below, progress)
        try:
            with interruptible():
                growth.run()
        except KeyboardInterrupt:
            if growth.latest is None or not len(growth.latest.energies):
                raise
            self._was_interrupted = True
        assert growth.latest is not None
        self._shortfall = growth.shortfall
        return growth.latest

    def _escape(self) -> str:
        """A clause on where the continuum begins."""
        channel, threshold = self._continuum.channel, self._continuum.threshold + self._landscape.hamiltonian.offset
        assert channel is not None
        name = self._case.coordinates[channel.axis].name
        if channel.point is None:
            return (
                f"H has wells without end along {name}, whose levels form bands above {threshold:.6g} (if {name} is an "
                'angle, give it kind = "angle")'
            )
        threshold = 0.0 if abs(threshold) < 1e-6 * self._landscape.quanta.min() else threshold
        return f"the motion along {name} is free above the energy {threshold:.6g}, where the continuum begins"

    def _no_levels(self) -> NoTorusError:
        return NoTorusError(
            f"Found no bound level: {self._escape()}. Any well is too shallow for hbar = {self._case.hbar:g}, or lies "
            'higher than that. For the levels that a barrier holds for a time, take method = "series".'
        )

    def _solution(
        self, found: Diagonalisation, quanta: np.ndarray, vectors: np.ndarray, chosen: np.ndarray
    ) -> LevelSolution:
        dofs, errors, request = self._landscape.dofs, found.errors[chosen], self._request
        modes = self._modes or NormalModes(self._landscape.wells[:, 0], np.eye(2 * dofs), np.full(dofs, np.nan))
        unknown = np.full(quanta.shape, np.nan)
        diagonal = Diagonal(unknown[:, 0], unknown[:, 0], unknown)  # only the flows' search has a use for it
        solution = LevelSolution(
            "variational",
            0,
            modes,
            np.nan,
            found.tolerance,
            Levels(quanta, diagonal, found.energies[chosen], vectors[:, chosen], errors, None),
            errors,
            errors + errors[0],
            partial(variational_moments, found, chosen),
            own_basis=saved_values(found, chosen),
        )
        size = " × ".join(map(str, found.states.shape[1:]))
        cause = "it was interrupted" if self._was_interrupted else self._shortfall
        solution.flag(
            ~(errors <= found.tolerance),
            f"the basis did not settle, since {cause}. On {size} functions the errors are up to {{error}}, mostly "
            f"along {self._case.coordinates[found.weakest].name}, and the tolerance is {found.tolerance:.3g}. Ask "
            "for fewer levels, give a looser `tolerance`, or take coordinates that follow the wells and walls.",
            errors,
        )
        if found.is_cut and request.states is None:
            asked = (
                f"of the {request.count} levels asked for" if request.is_counted else f"levels below {request.below:g}"
            )
            solution.warnings.append(
                f"Found {len(chosen)} {asked}: {self._escape()}. A level that is bound by less than "
                f"{found.plan.faintest_binding:.1g} would not be seen."
            )
        elif request.is_counted and len(chosen) < request.count:
            solution.warnings.append(f"Found {len(chosen)} of the {request.count} levels asked for, since {cause}.")
        if self._was_interrupted:
            solution.warnings.append(f"Interrupted: these are the levels on {size} functions.")
        return solution


def _ground_level(case: Case) -> float:
    """The bottom of a case's spectrum, be that a level or the continuum, to a millionth of a quantum."""
    landscape = Landscape(case)
    continuum, plan = Continuum(landscape, _ground_level), BasisPlan(landscape, 1)
    found = BasisGrowth(plan, 1e-6 * plan.quantum, continuum.threshold_below, lambda _stage, _done: None).run()
    return float(found.energies.min(initial=continuum.threshold)) + landscape.hamiltonian.offset
