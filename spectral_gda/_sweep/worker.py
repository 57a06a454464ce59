"""One torus of a scan, which always ends in a record. Workers import this module, so it keeps clear of xarray."""

from __future__ import annotations

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Layout, Solution, StopReason
from spectral_gda._flow.solve import solve
from spectral_gda._input.case import Case


def solve_torus(case: Case, layout: Layout, actions: np.ndarray) -> Solution | CaseError:
    try:
        return solve(case, actions, layout=layout)
    except CaseError as refusal:
        return refusal
    except Exception as error:  # whatever it is, it must not cost the other tori
        return empty_solution(case, actions, "failed", f"the solver raised {type(error).__name__}: {error}")


def lost_torus(case: Case, actions: np.ndarray) -> Solution:
    warning = "every worker that ran this torus died, most likely for lack of memory. Try fewer workers"
    return empty_solution(case, actions, "failed", warning)


def empty_solution(case: Case, actions: np.ndarray, stop_reason: StopReason, *warnings: str) -> Solution:
    """A torus that stopped before it had anything to show."""
    dof = len(case.coordinates)
    return Solution(
        actions=actions,
        periods=np.array([np.nan if c.kind == "unbound" else c.period for c in case.coordinates]),
        times=np.empty(0),
        energy=np.empty(0),
        residual=np.empty(0),
        frequencies=np.empty((0, dof)),
        reference_frequencies=np.full(dof, np.nan),
        energy_error=np.nan,
        stop_reason=stop_reason,
        warnings=warnings,
    )
