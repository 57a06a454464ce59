"""`section`: a Poincaré section, with each orbit's kind."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._numerics.memory import require_memory
from spectral_gda._orbits.catalogue import as_catalogue, classify
from spectral_gda._orbits.parts import read_effort, require_bound
from spectral_gda._orbits.starts import covering, default_box
from spectral_gda._orbits.surface import SectionSurface
from spectral_gda._orbits.variables import SECTION_VARIABLES
from spectral_gda._progress import Progress
from spectral_gda._results.files import PathLike, check_output
from spectral_gda._results.options import Client, SweepOptions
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
    q: ArrayLike | None = None,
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
        Starting points of your own, in place of `count` chosen ones.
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
    if (q is None) != (p is None):
        raise CaseError("give both q and p for the starting points, or neither")
    starts = None if q is None or p is None else as_catalogue(case, q, p, "section")
    size = (count if starts is None else len(starts)) * crossings * len(case.coordinates)
    require_memory(BYTES_PER_PAIR * size, "Take fewer orbits or crossings.")
    if output is not None:
        check_output(output)

    with interruptible():
        if starts is None:
            if level is None and not plane.is_driven:
                if case.energy is None or isinstance(case.energy, np.ndarray):
                    raise CaseError("a section needs an `energy`, or else its starting points `q` and `p`")
                level = float(case.energy)
            area = default_box(plane, level) if box is None else box
            starts, found = covering(plane, level, area, count, crossings, options.progress)
        else:
            found = np.empty((*starts.shape, crossings))
            for number, point in enumerate(starts):
                options.progress("crossings", number / len(starts))
                found[number] = plane.crossings(point, crossings)
    crossing_q, crossing_p = np.split(found.transpose(0, 2, 1), 2, axis=2)
    own = {"q": crossing_q, "p": crossing_p, "surface": np.array(plane.text, object), "limits": box}
    more = {name: (SECTION_VARIABLES[name], value) for name, value in own.items() if value is not None}
    return classify(case, "section", starts, effort, output, options, resume=resume, more=more)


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
