"""`normal_form`: the series about an equilibrium, to an order that is given or chosen."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.contractions import Work
from spectral_gda._numerics.orders import Trial, best_trial, raise_order
from spectral_gda._results.files import PathLike
from spectral_gda._results.output import Output
from spectral_gda._results.storage import save_dataset
from spectral_gda._series.cost import SeriesCost
from spectral_gda._series.error import DIVERGING, BirkhoffSeries, Estimate
from spectral_gda._series.form import NormalForm
from spectral_gda._series.lie import SeriesPlan, flow
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits, values

FIRST_ORDER, DEFAULT_ORDER, HIGHEST_ORDER = 6, 8, 60  # the first tried, the one without actions, and the last
PATIENCE = 4  # orders without a gain, after which the terms grow for good: a resonance makes only one order jump
MOST_PRODUCTS = 1e8  # for an order that the solver picks: a few seconds
FIRST_GROWTH = 5  # of the cost, for each mode, from the first order to the next
# The error. tests/series/sweep.py checks that it stays above the true one.
WATCHED = 0.05  # of the slowest frequency: terms with a smaller detuning are computed even where they are not removed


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
        A mode keeps the share exp(−(k·ω / window)²) of itself. With 0, only exact resonances stay.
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
            series = _series(variables, order or DEFAULT_ORDER, window)
            form, shortfall = NormalForm(series, window, is_chosen=False), ""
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


def _series(variables: Variables, order: int, window: float, work: Work | None = None) -> BirkhoffSeries:
    watched = WATCHED * np.abs(variables.frequencies[~variables.cyclic]).min()
    # A mode that is only partly removed feeds those that stay, so with a window every generator counts.
    plan = SeriesPlan(order, window, order) if window else SeriesPlan(order, 0.0, order // 2 + 1, watched)
    return BirkhoffSeries(variables, flow(variables, plan, work), order, window)


def _chosen(variables: Variables, window: float, actions: np.ndarray) -> tuple[NormalForm, str]:
    """The lowest order tried that meets the tolerance at all the `actions`, or else the best; and its shortfall."""
    cost = SeriesCost(2, MOST_PRODUCTS, FIRST_GROWTH * variables.dofs)

    def attempt(order: int) -> Trial[tuple[NormalForm, np.ndarray, Estimate]]:
        form = NormalForm(_series(variables, order, window, work := Work(cost.limit)), window, is_chosen=True)
        cost.record(order, work.products)
        points = form._scaled(actions)[0]
        estimate = form._series.estimate(points)
        with np.errstate(all="ignore"):
            excess = np.maximum(np.nan_to_num(np.log(estimate.error / form._tolerance(estimate))), 0.0)
            steps = np.where(estimate.ratio < DIVERGING, excess / -np.log(estimate.ratio), 0.0)
        rise = 2 * int(np.clip(np.ceil(np.nan_to_num(steps).max()), 1, max(order // 4, 1))) if excess.any() else 0
        return Trial((form, points, estimate), order, excess.mean(), cost.affordable(min(order + rise, HIGHEST_ORDER)))

    trials = list(raise_order(attempt, FIRST_ORDER, HIGHEST_ORDER, patience=PATIENCE))
    best = best_trial(trials)
    form, points, estimate = best.result
    form._is_best = best is not trials[-1]
    return form, form._shortfall(points, estimate)
