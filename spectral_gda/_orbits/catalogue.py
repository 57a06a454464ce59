"""`orbits`: the kind, the actions and the frequencies of each point of a catalogue."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.modes import label
from spectral_gda._orbits.parts import Parts, parts_through, read_effort, read_points
from spectral_gda._orbits.variables import ORBIT_VARIABLES
from spectral_gda._orbits.wells import OTHER_WELL
from spectral_gda._progress import Progress
from spectral_gda._results.dataset import ResultVariable
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import open_output
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, Table
from spectral_gda._text import limits
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.trajectory import Irregular


def orbits(
    case: CaseLike,
    q: ArrayLike,
    p: ArrayLike,
    output: PathLike | None = None,
    *,
    accuracy: float | None = None,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Give the kind of orbit through each of many points, and its actions, angles and frequencies.

    A point that fails costs only its own row.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Its own actions play no part.
    q, p : array_like, shape (orbit, D)
        The case's own coordinates and momenta.
    output : path, optional
        A netCDF file, written as the work goes.
    accuracy : float, optional
        The error wanted in the actions, as a fraction of their sum. A looser one is quicker. By default an orbit gets
        the digits that a bounded effort gives, up to about nine.
    resume : bool
        Go on from what an earlier call for the same points saved at `output`.
    workers : int, optional
        Spread the points over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called as ``progress(stage, fraction)`` after each point.

    Returns
    -------
    xarray.Dataset
        Over `orbit`: `kind`, `resonance`, `energy`, `actions`, `angles`, `frequencies`, `actions_error`,
        `frequencies_error` and `warning`.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.orbits("pendulum", q=[[0.0], [0.0]], p=[[1.0], [3.0]]).kind.values.tolist()
    ['resonant', 'regular']
    """
    case = load_case(case)
    points, options = as_catalogue(case, q, p, "orbits"), SweepOptions(workers, client, progress)
    return classify(case, "orbits", points, read_effort(accuracy), output, options, resume=resume)


def as_catalogue(case: Case, q: ArrayLike, p: ArrayLike, function: str) -> np.ndarray:
    """Check the points that a user gave to `function`, and return them as (orbit, variable)."""
    points = read_points(case, q, p, function, finite=False)
    if points.ndim > 2:
        raise CaseError(f"q and p must have the shape (orbit, {len(case.coordinates)}), not {points.ndim} axes")
    points = np.atleast_2d(points)
    if len(points) > limits.TORI:
        raise CaseError(f"there are {len(points):,} points; the limit is {limits.TORI:,}. Split the catalogue")
    return points


def classify(
    case: Case,
    content: str,
    points: np.ndarray,
    effort: Effort,
    output: PathLike | None,
    options: SweepOptions,
    *,
    resume: bool,
    more: Mapping[str, tuple[ResultVariable, Any]] | None = None,
) -> xr.Dataset:
    """Solve for the orbit through each of the `points` (orbit, variable), and build the result.

    `content` names the kind of result. `more` holds further variables, each as its declaration and its values.
    """
    declared, known = dict(ORBIT_VARIABLES), _known_in_advance(case, points)
    for name, (variable, values) in (more or {}).items():
        declared[name], known[name] = variable, values
    starts = {name: known[name] for name in ("q_start", "p_start")}
    with open_output(case, output, content, resume=resume, inputs=starts) as file:
        table = Table(case, content, declared, file.earlier if file else None, known)
        task = Task(partial(_solve, case._without_tori(), effort), "{done} of {size} orbits")
        sweep(task, points, table, options, file)
        if file and file.saved is None:  # an empty catalogue has no row that would have saved it
            file.save(table.write, succeeded=True)
    result = table.dataset()
    causes, kinds = result["warning"].values, result["kind"].values
    notes = np.flatnonzero((causes != "") & ~np.isin(kinds, ["chaotic", "escaping"]))
    short = [number for number in notes if not causes[number].startswith(OTHER_WELL)]  # that is no shortfall
    if len(short):
        warnings.warn(
            f"{len(short)} of {len(points)} orbits are undecided or fall short; the variable `warning` says why for "
            f"each. Orbit {short[0]}: {causes[short[0]]}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def _known_in_advance(case: Case, points: np.ndarray) -> dict[str, Any]:
    """The values, for all orbits at once, that need no torus."""
    hamiltonian = hamiltonian_of(case)
    q, p = np.split(points, 2, axis=1)
    return {"q_start": q, "p_start": p, "energy": hamiltonian(points.T) + hamiltonian.offset}


# Unless the user gives an accuracy, a row warns of an error above this fraction of Σ|J|.
WARNED_ERROR = 1e-4


def _row_of(parts: Parts, effort: Effort) -> Row:
    """The values for one orbit whose torus was found."""
    resonance, numbers = parts.resonance, parts.numbers
    sentences = [parts.shortfall(effort.accuracy or WARNED_ERROR), *parts.remarks]
    return numbers | {
        "kind": "regular" if resonance is None else "resonant",
        "resonance": "" if resonance is None else label(resonance),
        "angles": numbers["angles"] if resonance is None else np.nan,
        "warning": " ".join(filter(None, sentences)),
    }


def _solve(case: Case, effort: Effort, point: np.ndarray, _hint: None) -> tuple[Row, None]:
    """One orbit's row. It depends on no other point, so there is no hint for a neighbour."""
    if not np.isfinite(point).all():
        return {"warning": f"Its {case._variables[np.isfinite(point).argmin()]} is missing or not finite."}, None
    try:
        return _row_of(parts_through(case, point, effort), effort), None
    except Irregular as cause:
        return {"kind": cause.kind, "warning": str(cause)}, None
