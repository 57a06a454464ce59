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
from spectral_gda._orbits.approach import Effort
from spectral_gda._orbits.parts import Parts, parts_through, read_points
from spectral_gda._orbits.variables import ORBIT_VARIABLES
from spectral_gda._progress import Progress
from spectral_gda._results.dataset import ResultVariable
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import open_output
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, Table
from spectral_gda._text import limits
from spectral_gda._tori.family import Hint
from spectral_gda._tori.trajectories.trajectory import Irregular


def orbits(
    case: CaseLike,
    q: ArrayLike,
    p: ArrayLike,
    output: PathLike | None = None,
    *,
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
        Over `orbit`: `kind`, `resonance`, `energy`, `actions`, `angles`, `frequencies` and `warning`.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.orbits("pendulum", q=[[0.0], [0.0]], p=[[1.0], [3.0]]).kind.values.tolist()
    ['resonant', 'regular']
    """
    case = load_case(case)
    points, options = as_catalogue(case, q, p, "orbits"), SweepOptions(workers, client, progress)
    return classify(case, "orbits", points, output, options, resume=resume)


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
        task = Task(partial(_solve, case._without_tori()), "{done} of {size} orbits", warm=True)
        sweep(task, points, table, options, file, positions=_rough_actions(case, points))
        if file and file.saved is None:  # an empty catalogue has no row that would have saved it
            file.save(table.write, succeeded=True)
    result = table.dataset()
    causes, kinds = result["warning"].values, result["kind"].values
    short = np.flatnonzero((causes != "") & ~np.isin(kinds, ["chaotic", "escaping"]))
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


def _row_of(parts: Parts) -> Row:
    """The values for one orbit whose torus was found."""
    actions, angles, frequencies = parts.actions_angles_frequencies
    resonance = parts.resonance
    return {
        "kind": "regular" if resonance is None else "resonant",
        "resonance": "" if resonance is None else label(resonance),
        "actions": actions,
        "angles": angles if resonance is None else np.nan,
        "frequencies": frequencies,
        "warning": f"Its torus falls short: {parts.shortfall}" if parts.shortfall else "",
    }


# A catalogue accepts 30 times the defect that `find_torus` aims for. The actions are then still good to about the
# tolerance, and a torus takes a third less time.
CATALOGUE_EFFORT = Effort(patience=1, slack=30)


def _solve(case: Case, point: np.ndarray, hint: Hint | None) -> tuple[Row, Hint | None]:
    """One orbit's row, and the hint for its neighbours. An orbit with no torus passes on the hint that it was given."""
    if not np.isfinite(point).all():
        return {"warning": f"Its {case._variables[np.isfinite(point).argmin()]} is missing or not finite."}, hint
    try:
        parts = parts_through(case, point, CATALOGUE_EFFORT, hint)
    except Irregular as cause:
        return {"kind": cause.kind, "warning": str(cause)}, hint
    return _row_of(parts), parts.hint(hint)


# The typical curvature of H in each variable is its median over about this many points of the catalogue.
CURVATURE_POINTS = 128


@np.errstate(all="ignore")
def _rough_actions(case: Case, points: np.ndarray) -> np.ndarray:
    """Stand-ins (orbit, dof) for the actions, by which the sweep picks a neighbouring torus to start each orbit from.

    For an angle this is its momentum. For an oscillator it is the logarithm of the harmonic energy that the gradient of
    H suggests. Each column is scaled to zero mean and unit spread.
    """
    hamiltonian, dofs = hamiltonian_of(case), len(case.coordinates)
    finite = points[np.isfinite(points).all(axis=1)]
    if not len(finite):
        return points[:, :dofs]
    hessian = hamiltonian.derivatives(finite[:: 1 + len(finite) // CURVATURE_POINTS].T, 2).hessian
    curvatures = np.median(np.abs(hamiltonian.matrix(np.nan_to_num(hessian).T).diagonal(axis1=1, axis2=2)), axis=0)
    energies = (hamiltonian.derivatives(points.T, 1).gradient.T ** 2 / curvatures).reshape(-1, 2, dofs).sum(axis=1)
    numbers = np.where(case._oscillates, np.log(energies), points[:, dofs:])
    numbers = np.ma.masked_invalid(numbers)
    return np.asarray(((numbers - numbers.mean(axis=0)) / numbers.std(axis=0)).filled(0.0))
