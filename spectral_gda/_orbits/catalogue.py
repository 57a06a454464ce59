"""`orbits`: the kind, the actions and the frequencies of each point of a catalogue."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._input.points import check_point_count
from spectral_gda._input.tables.carried import CarriedColumn, PointTable
from spectral_gda._input.tables.sources import TableLike, is_path, is_table, read_table
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.modes import label
from spectral_gda._orbits.parts import Parts, parts_through, read_effort, read_points, require_bound
from spectral_gda._orbits.variables import ORBIT_VARIABLES, carried_variables
from spectral_gda._orbits.wells import OTHER_WELL
from spectral_gda._progress import Progress
from spectral_gda._results.dataset import ResultVariable, Variables
from spectral_gda._results.files import PathLike, as_path, check_not_input
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import open_output
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, Table
from spectral_gda._text.messages import shown
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.trajectory import Irregular


def orbits(
    case: CaseLike,
    q: ArrayLike | TableLike,
    p: ArrayLike | None = None,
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
        The case's own coordinates and momenta. A masked entry is a missing value. Without `p`, `q` is a table with a
        column named for each of them: the path of a text file, a DataFrame, or any mapping of columns.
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
        `frequencies_error` and `warning`, and each other column of a table.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.orbits("pendulum", q=[[0.0], [0.0]], p=[[1.0], [3.0]]).kind.values.tolist()
    ['resonant', 'regular']
    >>> gda.orbits("pendulum", {"name": ["swings", "turns"], "q": [0, 0], "p": [1, 3]})["name"].values.tolist()
    ['swings', 'turns']
    """
    case = load_case(case)
    options, effort = SweepOptions(workers, client, progress), read_effort(accuracy)
    table = read_catalogue(case, q, p, "orbits", output)
    return classify(case, "orbits", table.points, effort, output, options, resume=resume, carried=table.carried)


def read_catalogue(case: Case, q: Any, p: Any, function: str, output: PathLike | None) -> PointTable:
    """The points that a user gave to `function`: the arrays `q` and `p`, or a table in `q` alone.

    It warns of the lines of a file that were passed over. The `output` must not be that file.
    """
    if p is not None:
        if is_path(p):
            raise CaseError(f"p cannot be a path. After a table, give the output by keyword: output={shown(str(p))}")
        if is_path(q):
            raise CaseError("a table holds the momenta too, so leave p out")
        return PointTable(as_catalogue(case, q, p, function))
    if not is_table(q):
        raise CaseError("give both q and p, or in their place one table: a path, a DataFrame or a mapping of columns")
    require_bound(case, function)
    if is_path(q) and output is not None:
        check_not_input(as_path(output), as_path(q), "the table of points")
    table = read_table(q, case._variables)
    for remark in table.remarks:
        warnings.warn(remark, ConvergenceWarning, stacklevel=3)
    return table


def as_catalogue(case: Case, q: ArrayLike, p: ArrayLike, function: str) -> np.ndarray:
    """Check the points that a user gave to `function`, and return them as (orbit, variable)."""
    points = read_points(case, q, p, function, finite=False)
    if points.ndim > 2:
        raise CaseError(f"q and p must have the shape (orbit, {len(case.coordinates)}), not {points.ndim} axes")
    points = np.atleast_2d(points)
    check_point_count(len(points))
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
    carried: Sequence[CarriedColumn] = (),
) -> xr.Dataset:
    """Solve for the orbit through each of the `points` (orbit, variable), and build the result.

    `content` names the kind of result. `more` holds further variables, each as its declaration and its values.
    `carried` are the other columns of the user's table.
    """
    declared, known = dict(ORBIT_VARIABLES), _known_in_advance(case, points)
    for name, (variable, values) in (more or {}).items():
        declared[name], known[name] = variable, values
    starts = {name: known[name] for name in ("q_start", "p_start")}
    with open_output(case, output, content, resume=resume, inputs=starts) as file:
        table = _OrbitTable(case, content, declared, file.earlier if file else None, known)
        table.carried = carried_variables(case, carried)
        task = Task(partial(_solve, case._without_tori(), effort), "{done} of {size} orbits")
        was_finished = table.succeeded
        sweep(task, points, table, options, file)
        # An empty catalogue has no row that would have saved it, and a finished file may have other carried columns.
        if file and (file.saved is None or (was_finished and carried)):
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


class _OrbitTable(Table):
    """The rows of the orbits. The `carried` variables are added last, so a resumed run has those of its own table."""

    carried: Mapping[str, tuple[ResultVariable, np.ndarray]]

    def labelled(self, variables: Variables, values: Row) -> xr.Dataset:
        declared = {name: variable for name, (variable, _) in self.carried.items()}
        columns = {name: column for name, (_, column) in self.carried.items()}
        return super().labelled({**variables, **declared}, {**values, **columns})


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
