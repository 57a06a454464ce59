"""`section`: a Poincaré section, with each orbit's kind."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._input.tables.sources import TableLike
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.memory import require_memory
from spectral_gda._orbits.catalogue import classify, read_catalogue
from spectral_gda._orbits.parts import read_effort, require_bound
from spectral_gda._orbits.starts import covering, default_box
from spectral_gda._orbits.surface import SectionSurface
from spectral_gda._orbits.variables import ORBIT_VARIABLES, SECTION_VARIABLES
from spectral_gda._progress import Pace, Progress
from spectral_gda._results.dataset import ResultVariable
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import Output, open_output, saving_on_error
from spectral_gda._results.table import Table
from spectral_gda._text import limits as bounds
from spectral_gda._text import values
from spectral_gda._text.messages import shown

# A pair (q, p) at a crossing takes 16 bytes. This allows for four copies while the result is built and saved.
BYTES_PER_PAIR = 64.0


def section(
    case: CaseLike,
    energy: float | str | None = None,
    surface: str | None = None,
    count: int = 40,
    *,
    limits: ArrayLike | None = None,
    q: ArrayLike | TableLike | None = None,
    p: ArrayLike | None = None,
    crossings: int = 400,
    accuracy: float | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Compute a Poincaré section of a case with two degrees of freedom, and the kind of each orbit.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        It may have cyclic angles too, whose momenta are then taken from its actions.
    energy : float, optional
        By default the case's own. A time-periodic case needs none, and nor do points that are given.
    surface : str, optional
        Such as ``"x=0"``. By default the last coordinate at 0, or the phase 0 of a drive.
    count : int
        How many orbits. Their starting points are chosen to cover the surface.
    limits : ((q_from, q_to), (p_from, p_to)), optional
        Bounds for the starting points, to zoom in, or where the energy bounds nothing.
    q, p : array_like, shape (orbit, D), optional
        Starting points of your own, in place of `count` chosen ones. Without `p`, `q` is a table, as for `orbits`.
    crossings : int
        How many crossings of the surface to compute for each orbit.
    accuracy, output, resume, workers, client, progress
        As for `orbits`.

    Returns
    -------
    xarray.Dataset
        The variables of `orbits`, and `q` and `p` over (orbit, crossing, dof). ``.gda.plot()`` draws it.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> cut = gda.section("barbanis", energy=2.0, surface="x=0", count=3, crossings=50)
    >>> cut.q.shape
    (3, 50, 2)
    """
    case, options = load_case(case), SweepOptions(workers, client, progress)
    require_bound(case, "section")
    effort = read_effort(accuracy)
    plane = SectionSurface(case, surface)
    count = values.whole(count, "count", least=1, most=bounds.ORBITS_A_SECTION)
    crossings = values.whole(crossings, "crossings", least=1, most=bounds.CROSSINGS)
    level = None if energy is None else plane.number(energy, "energy")
    box = None if limits is None else _read_limits(plane, limits)
    table = None if q is None and p is None else read_catalogue(case, q, p, "section", output)
    starts, carried = (None, ()) if table is None else (table.points, table.carried)
    count = count if starts is None else len(starts)
    require_memory(BYTES_PER_PAIR * count * crossings * len(case.coordinates), "Take fewer orbits or crossings.")
    if starts is None and level is None and not plane.is_driven:
        if case.energy is None or isinstance(case.energy, np.ndarray):
            raise CaseError("a section needs an `energy`, or else its starting points `q` and `p`")
        level = float(case.energy)

    cut = _Crossings(plane, box, count, crossings)
    with (
        open_output(case, output, "section", resume=False) as file,
        saving_on_error(partial(cut.save, file), started=lambda: cut.done > 0) as check_interrupt,
    ):
        options.progress("crossings", 0.0)
        if starts is None:
            orbits = covering(plane, level, default_box(plane, level) if box is None else box, count, cut.follow)
        else:
            orbits = ((point, cut.follow(point)) for point in starts)
        for start, found in orbits:
            check_interrupt()
            cut.add(start, found)
            options.progress("crossings", cut.done / count)
    more = cut.variables()
    return classify(case, "section", cut.starts, effort, output, options, resume=resume, more=more, carried=carried)


class _Crossings:
    """The orbits of a section as they are integrated, before any is classified. The first `done` are there."""

    def __init__(self, plane: SectionSurface, box: np.ndarray | None, count: int, crossings: int) -> None:
        self._plane, self._box, self.done = plane, box, 0
        self.starts = np.empty((count, len(plane.periods)))
        self._found = np.empty((count, crossings, len(plane.periods)))
        self._pace = Pace(f"The {count * crossings:,} crossings", count * crossings)

    def follow(self, start: np.ndarray) -> np.ndarray:
        """The crossings (variable, crossing) of the next orbit."""
        each = self._found.shape[1]
        return self._plane.crossings(start, each, lambda made: self._pace.reached(self.done * each + made))

    def add(self, start: np.ndarray, found: np.ndarray) -> None:
        self.starts[self.done], self._found[self.done] = start, found.T
        self.done += 1

    def variables(self) -> dict[str, tuple[ResultVariable, Any]]:
        """The declaration and the values of each variable that a section has besides those of `orbits`."""
        q, p = np.split(self._found[: self.done], 2, axis=2)
        own = {"q": q, "p": p, "surface": np.array(self._plane.text, object), "limits": self._box}
        return {name: (SECTION_VARIABLES[name], value) for name, value in own.items() if value is not None}

    def save(self, file: Output | None) -> None:
        """Save the orbits so far as a section that was interrupted."""
        if file is None or not self.done:
            return
        case, starts, own = self._plane.case, self.starts[: self.done], self.variables()
        hamiltonian, (q, p) = hamiltonian_of(case), np.split(starts, 2, axis=1)
        known = {"q_start": q, "p_start": p, "energy": hamiltonian(starts.T) + hamiltonian.offset}
        known |= {name: value for name, (_, value) in own.items()}
        declared = ORBIT_VARIABLES | {name: variable for name, (variable, _) in own.items()}
        file.save(Table(case, "section", declared, None, known).write)


def _read_limits(surface: SectionSurface, given: Any) -> np.ndarray:
    """Check the user's `limits`, and return them as (axis, end)."""
    rows = [values.listed(row) for row in values.listed(given)]
    names = [surface.case._variables[axis] for axis in surface.axes]
    if [len(row) for row in rows] != [2, 2]:
        raise CaseError(f"limits must be a range of {names[0]} and one of {names[1]}, not {shown(given)}")
    box = np.array([[surface.number(end, "each of the limits") for end in row] for row in rows])
    if (empty := box[:, 0] >= box[:, 1]).any():
        raise CaseError(f"the limits of {names[empty.argmax()]} must be a lower number and then a higher one")
    return box
