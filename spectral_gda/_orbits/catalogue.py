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
from spectral_gda._orbits.locate import CATALOGUE
from spectral_gda._orbits.parts import parts_through, read_points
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

TYPICAL_POINTS = 128  # of a catalogue, which give the stiffness of each variable
COLUMNS = {
    "kind": ResultVariable("orbit", "regular, resonant, chaotic, escaping or undecided"),
    "resonance": ResultVariable("orbit", "wave vector of the resonance that traps the orbit"),
    "energy": ResultVariable("orbit", "H on the orbit", is_energy=True),
    "actions": ResultVariable("orbit dof", "actions of the orbit's torus; in an island, the libration's comes first"),
    "angles": ResultVariable("orbit dof", "angles of the starting point, on a regular torus"),
    "frequencies": ResultVariable("orbit dof", "frequencies of the orbit's torus", is_energy=True),
    "warning": ResultVariable("orbit", "why there is no torus, or what it falls short of"),
    "q_start": ResultVariable("orbit dof", "coordinates of the starting point"),
    "p_start": ResultVariable("orbit dof", "momenta of the starting point"),
    "orbit": ResultVariable("orbit", "number of the orbit"),
}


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
    """A user's points as (orbit, variable)."""
    points = read_points(case, q, p, function, finite=False)
    if points.ndim > 2:
        raise CaseError(f"q and p must have the shape (orbit, {len(case.coordinates)}), not {points.ndim} axes")
    if len(points := np.atleast_2d(points)) > limits.TORI:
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
    """The table of the orbits through `points`, with any `more` variables that are known already."""
    hamiltonian, (q, p) = hamiltonian_of(case), np.split(points, 2, axis=1)
    given = {"q_start": q, "p_start": p, "energy": hamiltonian(points.T) + hamiltonian.offset}
    given |= {"kind": np.full(len(points), "undecided", object), "resonance": np.full(len(points), "", object)}
    given |= {name: values for name, (_, values) in (more or {}).items()}
    columns = COLUMNS | {name: column for name, (column, _) in (more or {}).items()}
    with open_output(case, output, content, resume=resume, inputs={"q_start": q, "p_start": p}) as file:
        table = Table(case, content, columns, file.earlier if file else None, given)
        task = Task(partial(_solve, case._without_tori()), "{done} of {size} orbits", warm=True)
        sweep(task, points, table, options, file, positions=_amplitudes(case, points))
        if file and file.saved is None:  # there was no point
            file.save(table.write, succeeded=True)
    result = table.dataset()
    causes, kinds = result["warning"].values, result["kind"].values
    if len(short := np.flatnonzero((causes != "") & ~np.isin(kinds, ["chaotic", "escaping"]))):
        warnings.warn(
            f"{len(short)} of {len(points)} orbits are undecided or fall short; the variable `warning` says why for "
            f"each. Orbit {short[0]}: {causes[short[0]]}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def _solve(case: Case, point: np.ndarray, hint: Hint | None) -> tuple[Row, Hint | None]:
    if not np.isfinite(point).all():
        return {"warning": f"Its {case._variables[np.isfinite(point).argmin()]} is missing or not finite."}, hint
    try:
        parts = parts_through(case, point, CATALOGUE, hint)
    except Irregular as cause:
        return {"kind": cause.kind, "warning": str(cause)}, hint
    actions, angles, frequencies = parts.numbers
    row = {"actions": actions, "frequencies": frequencies}
    row |= {"warning": parts.shortfall and f"Its torus falls short: {parts.shortfall}"}
    if parts.resonance is None:
        return row | {"kind": "regular", "angles": angles}, parts.hint(hint)
    return row | {"kind": "resonant", "resonance": label(parts.resonance)}, parts.hint(hint)


@np.errstate(all="ignore")
def _amplitudes(case: Case, points: np.ndarray) -> np.ndarray:
    """Rough numbers (orbit, dof) that are alike for points on like tori, each in units of its spread.

    They are the momentum of an angle, and for an oscillator the logarithm of the energy that its forces suggest.
    """
    hamiltonian, dofs = hamiltonian_of(case), len(case.coordinates)
    sound = points[np.isfinite(points).all(axis=1)]
    if not len(sound):
        return points[:, :dofs]
    hessian = hamiltonian.derivatives(sound[:: 1 + len(sound) // TYPICAL_POINTS].T, 2).hessian
    stiffness = np.median(np.abs(hamiltonian.matrix(np.nan_to_num(hessian).T).diagonal(axis1=1, axis2=2)), axis=0)
    energies = (hamiltonian.derivatives(points.T, 1).gradient.T ** 2 / stiffness).reshape(-1, 2, dofs).sum(axis=1)
    numbers = np.where(case._oscillates, np.log(energies), points[:, dofs:])
    numbers = np.ma.masked_invalid(numbers)
    return np.asarray(((numbers - numbers.mean(axis=0)) / numbers.std(axis=0)).filled(0.0))
