"""`run`: from a case to its result."""

from __future__ import annotations

import warnings
from collections import Counter
from typing import Any

import xarray as xr

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._input.messages import vector
from spectral_gda._io.files import PathLike
from spectral_gda._io.reading import read_dataset
from spectral_gda._sweep.batch import Reporter, check_batch_options, required_actions, shortfall
from spectral_gda._sweep.output import Output
from spectral_gda._sweep.scan import LOADED_BYTES, run_scan
from spectral_gda._sweep.single import run_torus


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """Run the flow on a case's torus, or on each torus of its list or scan, and return the result.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        output: a netCDF file, written as the run goes. An earlier file there is replaced only on success.
        resume: go on from what an earlier run of this case saved at `output`.
        workers: spread the tori over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called often, with the name of the stage in hand and the fraction of it that is done.

    Raises `CaseError` on bad input, and gives a `ConvergenceWarning` for a result that falls short.
    """
    case = load_case(case)
    actions = required_actions(case)
    if resume and output is None:
        raise CaseError("resume needs the `output` file of the run to go on with")
    check_batch_options(workers, client, progress)
    file = None if output is None else Output(case, output)
    earlier = file.resume() if file and resume else None
    try:
        if earlier is not None and file and file.saved and "interrupted" not in earlier["stop_reason"].values:
            earlier.close()
            result = read_dataset(file.saved, load_below=LOADED_BYTES)
        elif actions.ndim == 1:
            result = run_torus(case, file, earlier, progress)
        else:
            result = run_scan(case, file, earlier, progress, workers=workers, client=client)
    except BaseException as error:
        if file and file.saved:
            error.add_note(f"What was done is saved in {file.saved}. Resume to go on with it.")
        raise
    messages = _scan_warnings(result) if "torus" in result.dims else result["warning"].item().splitlines()
    if file and file.saved != file.path:
        messages.append(f"the run failed, so {file.path} is kept as it was, and this result is in {file.saved}")
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _scan_warnings(scan: xr.Dataset) -> list[str]:
    """One warning for a whole scan: how many tori fell short, and an example."""
    texts, reasons = scan["warning"].values, scan["stop_reason"].values
    (short,) = ((texts != "") | (reasons == "failed")).nonzero()
    if not len(short):
        return []
    counts = ", ".join(f"{count} {reason}" for reason, count in Counter(reasons[short]).most_common())
    first = short[0]
    place = f"actions {vector(scan['actions'].values[first])}"
    example = " ".join(texts[first].splitlines()) or reasons[first]
    return [shortfall(len(short), len(texts), "tori", example=example, tally=counts, place=place)]
