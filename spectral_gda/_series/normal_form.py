"""`normal_form`: the series about an equilibrium, to an order that is given or chosen."""

from __future__ import annotations

import math
import warnings
from functools import partial

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._numerics.orders import Trial, best_trial, raise_order
from spectral_gda._progress import LONG
from spectral_gda._results.files import PathLike
from spectral_gda._results.output import Output
from spectral_gda._results.storage import save_dataset
from spectral_gda._series.cost import PRODUCTS_A_SECOND, SeriesCost
from spectral_gda._series.error import DIVERGING_RATIO, BirkhoffSeries, Estimate
from spectral_gda._series.form import NormalForm
from spectral_gda._series.lie import SeriesPlan, check_growth, flow
from spectral_gda._series.shortfall import energy_shortfall, energy_tolerance
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits, values

DEFAULT_ORDER = 8  # for a case that has no actions by which to choose one


def normal_form(
    case: CaseLike, order: int | None = None, window: float = 0.0, *, output: PathLike | None = None
) -> NormalForm:
    """Flow H as a power series about its equilibrium, which gives all the tori near it at once.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Its coordinates must be oscillators, or cyclic angles. The equilibrium may be a saddle.
    order : int, optional
        The highest degree in q and p. By default it rises until the case's actions meet its tolerance, or the terms
        grow. For a case without actions it is 8.
    window : float
        A mode keeps the fraction exp(−(k·ω / window)²) of itself. With 0, only exact resonances stay.
    output : path, optional
        A netCDF file in which to save the terms.

    Returns
    -------
    NormalForm
        Its terms, and the energies, frequencies and points that follow from them.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> form = gda.normal_form("barbanis", order=12)
    >>> form.energy([0.5, 0.5]).round(8).item()
    0.99553032
    """
    case = load_case(case)
    order, window = read_order(order), read_window(window) or 0.0
    file = None if output is None else Output(case, output, "normal_form")
    with interruptible():
        variables = Variables(case)
        actions = np.empty((0, variables.dofs)) if case.actions is None else np.atleast_2d(case.actions)
        actions = actions[np.isfinite(actions).all(axis=1)]
        if order is None and len(actions):
            form, shortfall = _chosen(variables, window, actions)
        else:
            _foresee(variables, order or DEFAULT_ORDER, window)
            series = _series(variables, order or DEFAULT_ORDER, window)
            form, shortfall = NormalForm(series, window), ""
    if file:
        file.save(partial(save_dataset, form.terms), succeeded=True)
    if shortfall:
        warnings.warn(shortfall, ConvergenceWarning, stacklevel=2)
    return form


def read_order(order: object) -> int | None:
    return None if order is None else values.whole(order, "order", least=2, most=limits.ORDER)


def read_window(window: object) -> float | None:
    width = None if window is None else values.real(window, "window")
    if width is not None and width < 0:
        raise CaseError(f"window cannot be negative, as {width:g} is")
    return width


# A term whose detuning is below this fraction of the slowest frequency is computed at every grade, even where the
# energy does not need it. The estimate of the error uses such terms to see a near resonance coming.
WATCHED_DETUNING = 0.05


def _plan(variables: Variables, order: int, window: float) -> SeriesPlan:
    watched = WATCHED_DETUNING * np.abs(variables.frequencies[~variables.cyclic]).min()
    # A mode that is only partly removed feeds those that stay, so with a window every generator counts.
    return SeriesPlan(order, window, order) if window else SeriesPlan(order, 0.0, order // 2 + 1, watched)


def _series(variables: Variables, order: int, window: float, work: Work | None = None) -> BirkhoffSeries:
    return BirkhoffSeries(variables, flow(variables, _plan(variables, order, window), work), order, window)


# Order 6 is the lowest with two anharmonic terms in the energy, from which to see how fast the series falls.
FIRST_ORDER, HIGHEST_ORDER = 6, 60
# After this many orders without a gain the terms are growing for good. A resonance makes only one order jump.
PATIENCE = 4
# The solver picks no order that is expected to take more products of terms than this, which is a few seconds' work.
MOST_PRODUCTS = 1e8
# Until two orders have been counted, the second is expected to cost this many times the first, for each normal mode.
FIRST_GROWTH = 5


def _foresee(variables: Variables, order: int, window: float) -> None:
    """Refuse or announce an order that is given, from the cost of a few low ones."""
    # No series takes more products than there are pairs of monomials whose grades add up to at most the order.
    if math.comb(order + 4 * variables.dofs, order) < LONG * PRODUCTS_A_SECOND / 2:
        return
    cost, low = SeriesCost(2, np.inf, FIRST_GROWTH * variables.dofs), 4
    while low < order:
        flowed = flow(variables, _plan(variables, low, window), work := Work())
        cost.record(low, work.products)
        try:
            if cost.foresee(order, with_lower=False):
                return
        except CaseError as too_long:
            try:  # Whoever can wait should know if the generators would not fit either.
                check_growth(variables, flowed.generators[-1], order // 2 + 1, order)
            except CaseError as too_large:
                raise CaseError(f"{too_long}. {too_large}") from None
            raise
        low += 2 * (1 + low // 8)


def _chosen(variables: Variables, window: float, actions: np.ndarray) -> tuple[NormalForm, str]:
    """The first order tried that meets the tolerance at all the `actions`, or else the best; and its warning, if any.

    The rate at which the terms fall says how many more orders are needed. The order rises by that many, but by no more
    than half of itself, since the rate changes along the series.
    """
    cost, points = SeriesCost(2, MOST_PRODUCTS, FIRST_GROWTH * variables.dofs), variables.scaled_actions(actions)

    def attempt(order: int) -> Trial[tuple[BirkhoffSeries, Estimate]]:
        series = _series(variables, order, window, work := Work(cost.limit))
        cost.record(order, work.products)
        estimate = series.estimate(points)
        with np.errstate(all="ignore"):
            excess = np.maximum(np.nan_to_num(np.log(estimate.error / energy_tolerance(series, estimate))), 0.0)
            steps = np.where(estimate.ratio < DIVERGING_RATIO, excess / -np.log(estimate.ratio), 0.0)
        rise = 2 * int(np.clip(np.ceil(np.nan_to_num(steps).max()), 1, max(order // 4, 1))) if excess.any() else 0
        return Trial((series, estimate), order, excess.mean(), cost.affordable(min(order + rise, HIGHEST_ORDER)))

    trials = list(raise_order(attempt, FIRST_ORDER, HIGHEST_ORDER, patience=PATIENCE))
    best = best_trial(trials)
    (series, estimate), higher_failed = best.result, best is not trials[-1]
    form = NormalForm(series, window, order_was_chosen=True, higher_failed=higher_failed)
    return form, energy_shortfall(series, points, estimate, order_was_chosen=True, higher_failed=higher_failed)
