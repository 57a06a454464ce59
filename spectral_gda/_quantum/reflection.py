"""`reflection`: the probability of reflection above a barrier, for one momentum or a list."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.panels import Panels
from spectral_gda._progress import Progress
from spectral_gda._results.dataset import ResultVariable
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import open_output
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, Table
from spectral_gda._results.torus_table import asked_for, warn_of_shortfalls
from spectral_gda._tori.unbound import SteadyState, far_momentum


def reflection_amplitude(state: SteadyState, hbar: float) -> tuple[float, float]:
    """|r| and an estimate of its numerical error, where

        r = (m/ħ) ∫ V_eff exp(2iS/ħ) dx / p,        V_eff = -(ħ²/2m) [¾ (p'/p)² - p''/2p].

    With the phase φ = 2S/ħ as the variable, and by parts, that is r = ∫ g (g + i) exp(iφ) dφ, with g = -½ d(ln v)/dφ
    and v the velocity. This form needs no p'', and also holds for a mass that varies, ordered as p (1/2m) p.
    """
    _check_quadratic(state)

    def phase_rate(x: np.ndarray) -> np.ndarray:
        *_, velocity, _, _, half_inverse_mass = state.expansion(x, 2)
        return np.asarray(np.abs(velocity / half_inverse_mass) / hbar)

    phase = Panels(phase_rate, state.edges)

    def coupling(phi: np.ndarray) -> np.ndarray:
        _, h_x, velocity, _, h_xp, half_inverse_mass = state.expansion(phase.inverse(phi), 2)
        acceleration = h_xp - 2 * half_inverse_mass * h_x / velocity  # dv/dx at constant energy
        g = -0.5 * acceleration / velocity * hbar * np.abs(half_inverse_mass / velocity)
        return np.asarray(g * (g + 1j))

    amplitude, error = Panels(coupling, np.unique(phase.integral(phase.edges)), absolute=True).oscillating_integral()
    return abs(amplitude), error


def _check_quadratic(state: SteadyState) -> None:
    """Refuse an H whose third and fourth derivatives in the momentum are more than rounding beside the second."""
    jets = jet_algebra(2, 4)
    second, third, fourth = np.abs(state.expansion(state.edges, 4)[jets.index(np.array([[0, 2], [0, 3], [0, 4]]))])
    momentum = np.abs(state.momentum(state.edges)).max()
    if (third * momentum + fourth * momentum**2 >= 1e-10 * second).any():
        raise CaseError(
            "reflection needs an H that is quadratic in the momentum, such as p^2/(2*m) + V(x), since its formula "
            "comes from Schrödinger's equation. find_torus and run take any H."
        )


_COLUMNS = {
    "actions": ResultVariable("torus dof", "momentum at infinity"),
    "energy": ResultVariable("torus", "energy, H far out"),
    "probability": ResultVariable("torus", "distorted-wave probability of reflection"),
    "probability_error": ResultVariable(
        "torus", "estimated numerical error of the probability, not that of the approximation"
    ),
    "warning": ResultVariable("torus", "what fell short, or why there is no probability"),
    "torus": ResultVariable("torus", "number of the momentum"),
}


def reflection(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Give the probability that a particle above a barrier is reflected, in the distorted-wave approximation.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        It has one coordinate, of kind unbound. Its tori are momenta, energies, or velocities as `frequencies`.
    output : path, optional
        A netCDF file, written as the work goes. An earlier file there is replaced only on success.
    resume : bool
        Go on from what an earlier call for this case saved at `output`.
    workers : int, optional
        Spread the momenta over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called as ``progress(stage, fraction)`` after each momentum.

    Returns
    -------
    xarray.Dataset
        `probability`, its numerical `probability_error` and `energy`, over `torus` for a list. A momentum that does not
        clear the barrier gets NaN, and `warning` says so.

    Raises
    ------
    CaseError
        If no momentum clears the barrier.

    Warns
    -----
    ConvergenceWarning
        If a probability is too large for the approximation, or too small for rounding.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> round(gda.reflection("eckart").probability.item(), 5)
    0.01366
    """
    case = load_case(case)
    if [pair.kind for pair in case.coordinates] != ["unbound"]:
        found = ", ".join(f"{pair.name} ({pair.kind})" for pair in case.coordinates)
        raise CaseError(f'reflection needs one coordinate, of kind = "unbound", but this case has {found}')
    wanted, options = np.atleast_2d(case._wanted("momentum")), SweepOptions(workers, client, progress)
    with open_output(case, output, "reflection", resume=resume) as file:
        table = Table(case, "reflection", _COLUMNS, file.earlier if file else None, asked_for(case))
        sweep(Task(partial(_solve, case._without_tori()), "momenta"), wanted, table, options, file)
    result = table.dataset()
    warn_of_shortfalls(result, "momenta")
    return result


# The approximation is of first order in the reflected wave, so it is trusted only up to this probability.
MOST_PROBABILITY = 0.25
# The user is told when rounding leaves a probability with a larger relative error than this.
MOST_RELATIVE_ERROR = 1e-3


def _solve(case: Case, wanted: np.ndarray, _hint: None) -> tuple[Row, None]:
    actions = far_momentum(case, wanted)
    state = SteadyState(case, actions)
    amplitude, amplitude_error = reflection_amplitude(state, case.hbar)
    probability, warning = amplitude**2, ""
    error = amplitude_error * (2 * amplitude + amplitude_error)
    if probability > MOST_PROBABILITY:
        warning = (
            f"The reflection at energy {state.energy:.6g} is too strong for the distorted-wave approximation, whose "
            f"{probability:.3g} may be far off. It holds further above the barrier, or for a smoother potential."
        )
    elif error > MOST_RELATIVE_ERROR * probability:
        warning = (
            f"The probability at energy {state.energy:.6g} is so small that rounding blurs it: it lies between "
            f"{max(amplitude - amplitude_error, 0.0) ** 2:.4g} and {probability + error:.4g}. Extrapolate its "
            "logarithm from lower energies or a larger hbar."
        )
    row = {"actions": actions, "energy": state.energy, "probability": probability, "probability_error": error}
    return row | {"warning": warning}, None
