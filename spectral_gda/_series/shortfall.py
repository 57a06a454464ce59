"""When a normal form is not good enough at the actions or points asked for, and the warnings that say so."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._numerics.modes import label
from spectral_gda._series.error import DIVERGING_RATIO, ROUNDING_ERRORS, BirkhoffSeries, Estimate
from spectral_gda._text.messages import vector


def energy_tolerance(series: BirkhoffSeries, estimate: Estimate) -> np.ndarray:
    """The error allowed at each point: the case's own tolerance, or else a fixed fraction of Σ |ω J|.

    The default is kept well above the rounding of H's constant term, which no order could lessen.
    """
    given = series.variables.case.flow.tolerance
    floor = ROUNDING_ERRORS**2 * np.spacing(abs(series.variables.hamiltonian.offset) + series.constant)
    return np.full(len(estimate.scale), given) if given else DEFAULT_TOLERANCE * estimate.scale + floor


# An energy whose error is above this fraction of Σ |ω J| has hardly two digits, and is warned of at any tolerance.
USELESS_ERROR = 1e-2
# The window to suggest for a near resonance, in multiples of its detuning. It keeps 99% of that mode.
WINDOW_PER_DETUNING = 10


def energy_shortfall(
    series: BirkhoffSeries, points: np.ndarray, estimate: Estimate, *, order_was_chosen: bool, higher_failed: bool
) -> str:
    """What is wrong with the energy at the worst of the `points`, and what to try. Empty if nothing is.

    A user who gives an order accepts the accuracy that it has. So the tolerance is enforced only if the solver chose
    the order, or the case sets a tolerance. `higher_failed` says that higher orders were tried, and were no better.
    """
    variables, tolerance = series.variables, energy_tolerance(series, estimate)
    is_strict = order_was_chosen or variables.case.flow.tolerance is not None
    is_lost = (estimate.ratio >= DIVERGING_RATIO) | (estimate.error > USELESS_ERROR * estimate.scale)
    if not (is_short := (estimate.error > tolerance) & (is_lost | is_strict)).any():
        return ""
    worst = int(np.argmax(is_short * (1 + is_lost)))
    error, actions = estimate.error[worst], points[:, worst] * variables.unit + variables.origin[variables.dofs :]
    which = f"The actions {vector(actions)}" + f", and {is_short.sum() - 1} more," * bool(is_short.sum() > 1)
    if is_lost[worst] or higher_failed:
        message = f"{which} are beyond the reach of the series: "
        message += f"at order {series.order} the energy may be off by {error:.2g}"
        message += ", and higher orders are no better." if higher_failed else "."
        advice = "Take smaller actions." if variables.saddles.any() else "Use `find_torus` or `run` there."
    else:
        message = f"{which} have an energy_error of {error:.2g} at order {series.order}, "
        message += f"above the tolerance {tolerance[worst]:.2g}."
        advice = (
            "Raise the `order`."
            if variables.saddles.any()
            else "Raise the `order`, or use `find_torus` or `run` there."
        )
    if resonance := series.spoiling_resonance(points[:, [worst]], error / variables.unit):
        k, detuning = resonance
        message += (
            f" The near resonance ({label(k)}), of detuning {detuning:.2g}, spoils it: "
            f"window={WINDOW_PER_DETUNING * detuning:.1g} would keep that in the normal form."
        )
    return f"{message} {advice}"


# Terms that depend on the angles are taken for rounding errors if they are below this fraction of Σ |ω J|.
NEGLIGIBLE_TERMS = 1e-13


def resonance_shortfall(series: BirkhoffSeries, points: np.ndarray, estimate: Estimate) -> str:
    """The warning that the actions are not conserved, if terms that depend on the angles stay. Otherwise empty."""
    if not (estimate.resonant > NEGLIGIBLE_TERMS * estimate.scale).any():
        return ""
    modes = series.resonant
    strongest = modes.k[modes.sizes(series.radii(points[:, [estimate.resonant.argmax()]])).argmax()]
    return (
        f"The resonance ({label(strongest)}) stays in this normal form, so the actions are not conserved. This "
        "is only the part of H with k = 0; `terms` has the rest."
    )


# A map's last terms may move a point by this fraction of its distance from the equilibrium. The error of the point is
# then about a percent.
LARGEST_LAST_MOVE = 0.05


def map_shortfall(last_moves: np.ndarray, *, has_saddle: bool) -> str:
    """The warning for points beyond the reach of the change of coordinates, given the `last_moves` from `Maps`."""
    if not (count := np.count_nonzero(~(last_moves <= LARGEST_LAST_MOVE))):
        return ""
    cause = f"its last terms move one by {last_moves.max():.0%} of its distance from the equilibrium"
    cause = cause if np.isfinite(last_moves).all() else "it has no inverse at some, which are NaN"
    advice = (
        "Keep nearer to the saddle." if has_saddle else "Use `find_torus`, `action_angle` or `torus_through` there."
    )
    return f"{count} of {len(last_moves)} points are beyond the reach of the series: {cause}. {advice}"
