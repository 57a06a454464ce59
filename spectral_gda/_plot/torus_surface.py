"""What the plot kind `torus` computes before it draws: the best surface that there is, and a trajectory from it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._errors import NoTorusError
from spectral_gda._model.system import System
from spectral_gda._numerics.taylor import TaylorIntegrator
from spectral_gda._plot import style
from spectral_gda._results.selection import case_of
from spectral_gda._tori.field import Field
from spectral_gda._tori.single import torus_at


@dataclass(frozen=True)
class TorusSurface:
    """A surface with the shape of a torus, which need not be invariant. `name` is its label in the legend."""

    point: Callable[[np.ndarray], np.ndarray]  # from angles of period 2π (dof, n) to the user's q, then p (2 dof, n)
    rates: np.ndarray  # (dof,): how fast each angle turns
    name: str
    is_invariant: bool = False


# A picture needs no better relative accuracy than this, so a costly torus or series is computed only so far.
PICTURE_ACCURACY = 1e-6


def surface_of(result: xr.Dataset, field: Field) -> TorusSurface:
    """The invariant torus with the result's actions; failing that, the flow's last surface, or the undeformed torus."""
    case, actions = case_of(result), result["actions"].values
    system = System(case, actions)
    lengths = system.periods / (2 * np.pi)
    frequencies = result["frequencies"].values.reshape(-1, len(actions))[-1]
    if result.attrs["content"] == "flow" or result["stop_reason"] != "failed":
        tolerance = PICTURE_ACCURACY * np.abs(actions * frequencies).sum() if len(actions) > 2 else np.nan
        with contextlib.suppress(NoTorusError):
            torus = torus_at(case.replace(tolerance=tolerance if tolerance > 0 else None), actions)

            def on_torus(angles: np.ndarray) -> np.ndarray:
                return np.hstack(torus.point(angles.T * lengths)).T

            return TorusSurface(on_torus, torus.frequencies / lengths, "invariant torus", is_invariant=True)

    momentum, name = actions.reshape(-1, *[1] * len(actions)), "undeformed torus"
    for state in result["momentum"].values[::-1] if "momentum" in result else ():
        if np.isfinite(state).all():
            momentum, name = state, "optimised surface from $S$"
            break
    point = partial(_on_graph, system, np.fft.fftn(momentum, axes=range(1, momentum.ndim), norm="forward"))
    samples = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(actions), style.CURVE_POINTS))
    return TorusSurface(point, _mean_rates(field, point(samples)), name)


# The integrator's tolerance is small, so that the gap that the legend reports is mostly the torus's own error.
STEP_TOLERANCE = 1e-12
# A trajectory takes at most this many steps, which keeps the plot to a few seconds.
MOST_STEPS = 5000
# The steps are too long to look smooth, so each is drawn through this many points.
SAMPLES_PER_STEP = 8


def trajectory(field: Field, start: np.ndarray, duration: float, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the user's q and p (variable, time) at them, by Hamilton's equations.

    `sizes` are the surface's extents in each variable. The trajectory ends early if it strays far beyond them.
    """
    scales = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    bound = np.concatenate([field.oscillators, field.dofs + field.oscillators])
    integrator = TaylorIntegrator(field.hamiltonian.equations(), start, STEP_TOLERANCE)
    steps = integrator.advance(MOST_STEPS, duration)
    strays = np.linalg.norm((steps.states - start[:, None])[bound], axis=0) > 2 * np.linalg.norm(scales[bound])
    ends = steps.times[: strays.argmax() if strays.any() else None]
    if len(ends) < 2:
        return np.zeros(1), start[:, None]
    times = np.interp(np.arange(SAMPLES_PER_STEP * (len(ends) - 1) + 1) / SAMPLES_PER_STEP, np.arange(len(ends)), ends)
    return times, steps.at(times)


# A Fourier series is summed for this many pairs of a mode and a point at a time, to bound the memory.
TERMS_AT_ONCE = 1 << 21


def _on_graph(system: System, series: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The points (q, ∂S/∂q), from the Fourier series of ∂S/∂q."""
    sizes = np.abs(series).max(axis=0)
    kept = np.flatnonzero(sizes >= PICTURE_ACCURACY * sizes.max())
    places = np.unravel_index(kept, sizes.shape)
    k = np.array([np.fft.fftfreq(n, 1 / n)[place] for n, place in zip(sizes.shape, places, strict=True)])
    parts = np.array_split(angles, 1 + angles.shape[1] * k.shape[1] // TERMS_AT_ONCE, axis=1)
    momenta = np.hstack([(series.reshape(len(series), -1)[:, kept] @ np.exp(1j * k.T @ part)).real for part in parts])
    return np.vstack(system.to_case(angles, momenta))


def _mean_rates(field: Field, points: np.ndarray) -> np.ndarray:
    """How fast each angle turns, in the root mean square over these points."""
    frame = field.from_case(points)
    (x, y), (dx, dy) = np.split(frame, 2), np.split(field.motion(frame)[1], 2)
    with np.errstate(all="ignore"):
        rates = np.where(
            np.isin(np.arange(field.dofs), field.oscillators)[:, None], (y * dx - x * dy) / (x * x + y * y), dx
        )
    return np.asarray(np.sqrt(np.mean(np.nan_to_num(rates, posinf=0, neginf=0) ** 2, axis=1)))
