"""The plots of a quantum spectrum: the kinds `levels`, `bands` and `wavefunction`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._plot import canvas, style
from spectral_gda._plot.labels import Plane, chosen_plane
from spectral_gda._quantum.spectrum import as_spectrum, one_level
from spectral_gda._results.selection import case_of
from spectral_gda._text import values

# A level whose leading state has less than this weight is drawn as a mixture.
MIXED_WEIGHT = 0.75
# With more columns or more normal modes than these, there is no room for the quanta beside each level.
MOST_COLUMNS_NAMED = 7
MOST_MODES_NAMED = 12
# The line from a level to its label is this fraction of a column long.
LEADER_LENGTH = 0.1
# Labels are kept apart by this fraction of the range of energies.
LABEL_SPACING = 0.032
# Levels that are closer than this fraction of the range of energies would be drawn as one line.
CLOSEST_RUNGS = 0.012
# The splittings of multiplets are written beside them if there are no more than this many.
MOST_SPLITTINGS = 14


def draw_levels(result: xr.Dataset, ax: Axes) -> None:
    """The ladder of levels, in a column for each total number of quanta, with the quanta where there is room.

    Levels that are too close to tell apart share a rung, side by side, and their splitting is written over it. Without
    normal modes the quanta do not order the levels, and there is one column.
    """
    result = as_spectrum(result)
    result = result if "level" in result.dims else result.expand_dims("level")
    energy, quanta, trusted = result["excitation"].values, result["quanta"].values, result["converged"].values
    column, mixed = quanta.sum(axis=1), result["weight"].values < MIXED_WEIGHT
    has_modes = bool(np.isfinite(result["harmonic_frequencies"]).all())
    column *= has_modes
    named = (
        np.ptp(energy) > 0
        and has_modes
        and np.ptp(column) < MOST_COLUMNS_NAMED
        and 1 < quanta.shape[1] <= MOST_MODES_NAMED
    )
    half = (1 - LEADER_LENGTH) / 2
    left, right = column - half, column + (0.0 if named else half)
    multiplets, is_variational = _multiplets(energy, column), result.get("method", "") == "variational"
    errors = result["energy_error"].values
    for rows in multiplets:
        cuts = np.linspace(left[rows[0]], right[rows[0]], len(rows) + 1)
        gap = 0.08 * (cuts[1] - cuts[0])
        left[rows[1:]], right[rows[:-1]] = cuts[1:-1] + gap, cuts[1:-1] - gap
        if len(multiplets) <= MOST_SPLITTINGS and not named:
            # The variational method resolves a splitting down to rounding, even below the levels' own errors.
            splitting, least = np.ptp(energy[rows]), errors[rows].min()
            least = min(least, 1e-13 * np.abs(result["energy"].values).max()) if is_variational else least
            text = f"split by {splitting:.3g}" if splitting > least else f"{len(rows)} equal levels"
            place = cuts.mean(), energy[rows].max()
            ax.annotate(text, place, (0, 2), textcoords="offset points", ha="center", va="bottom", fontsize="x-small")
    groups = (
        (trusted & ~mixed, "one basis state" if is_variational else "one torus", style.COLOURS[0], "solid"),
        (trusted & mixed, "mixed by a resonance" if has_modes else "mixed", style.COLOURS[2], "solid"),
        (~trusted, "flagged", style.ALERT, "dotted"),
    )
    for chosen, label, colour, dashes in groups:
        if chosen.any():
            ax.hlines(energy[chosen], left[chosen], right[chosen], colour, label=label, linestyle=dashes)
    if named:
        for total in np.unique(column):
            rows = np.flatnonzero(column == total)
            label_ys = _spread_apart(energy[rows], LABEL_SPACING * np.ptp(energy))
            for row, y in zip(rows, label_ys, strict=True):
                ax.plot([total, total + LEADER_LENGTH], [energy[row], y], color=style.GREY, linewidth=style.THIN)
                ax.text(
                    total + style.MARGIN * LEADER_LENGTH, y, _quanta_label(quanta[row]), va="center", fontsize="x-small"
                )
    ax.set_xlim(column.min() - 0.5 - LEADER_LENGTH, column.max() + 0.5 + 2 * LEADER_LENGTH)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not has_modes:
        ax.set_xticks([])
        ax.set_ymargin(0.2)  # room for the legend above the top rung
        ax.set_ylim(bottom=energy.min() - 0.05 * (np.ptp(energy) or 1.0))
    ax.set(
        xlabel="total quanta" if has_modes else "",
        ylabel=canvas.with_units("height above the ground level", result["excitation"]),
    )
    ax.legend(loc="upper left", **style.LEGEND)
    names = f", by their quanta in {', '.join(result['dof'].values)}" if named else ""
    canvas.caption(ax, f"Levels{names}")


def _multiplets(energy: np.ndarray, column: np.ndarray) -> list[np.ndarray]:
    """The groups of two or more levels of one column that would be drawn on top of each other."""
    order = np.lexsort((energy, column))
    gaps = np.diff(energy[order])
    # A doublet by itself fills the picture, and an even ladder of many levels has no multiplets.
    closest = min(CLOSEST_RUNGS * np.ptp(energy), 0.25 * np.ptp(energy) / max(len(energy) - 1, 1))
    groups = np.split(order, np.flatnonzero((gaps > closest) | (np.diff(column[order]) != 0)) + 1)
    return [rows for rows in groups if len(rows) > 1]


def _quanta_label(quanta: np.ndarray) -> str:
    """The quanta as "1,0,2". More than three go without commas, if each has one digit."""
    digits = "".join(map(str, quanta))
    return digits if len(digits) == len(quanta) > 3 else ",".join(map(str, quanta))


def _spread_apart(energies: np.ndarray, gap: float) -> np.ndarray:
    """The positions nearest to these rising energies that are at least `gap` apart."""
    from scipy.optimize import isotonic_regression  # late, since it is slow to load and only labels need it

    rungs = gap * np.arange(len(energies))
    return np.asarray(isotonic_regression(energies - rungs).x + rungs)


# By default a line is this fraction of the highest excitation wide. The curve has this many points to resolve it.
LINE_WIDTH = 0.005
LINE_POINTS = 4000
# So that labels do not crowd, only this many of the strongest bands may get one. Each must have the fraction
# `LEAST_BAND` of the greatest intensity, and lie the fraction `BAND_GAP` of the axis from the labels before it.
BANDS_NAMED = 14
LEAST_BAND = 0.02
BAND_GAP = 0.022


def draw_bands(result: xr.Dataset, ax: Axes, *, width: float | None = None) -> None:
    """A stick for each level, and the sum of Lorentzians as high as the sticks and `width` wide at half that height."""
    result = as_spectrum(result)
    excitations, intensities, trusted, names = (
        np.atleast_1d(result[name].values) for name in ("excitation", "intensity", "converged", "assignment")
    )
    highest = excitations.max() or 1.0
    width = LINE_WIDTH * highest if width is None else values.positive(width, "width")
    ends = excitations[excitations > 0].min(initial=highest) - 10 * width, highest + 10 * width
    x = np.union1d(np.linspace(max(ends[0], 0.0), ends[1], LINE_POINTS), excitations[excitations > 0])
    shape = sum(
        peak / (1 + (2 * (x - centre) / width) ** 2) for centre, peak in zip(excitations, intensities, strict=True)
    )
    ax.plot(x, shape, color=style.GREY, linewidth=style.THIN)
    for chosen, colour, label in ((trusted, style.COLOURS[0], ""), (~trusted, style.ALERT, "flagged")):
        drawn = chosen & (excitations > 0)
        if drawn.any():
            ax.vlines(excitations[drawn], 0, intensities[drawn], colour, label=label)
            if label:
                ax.legend(loc="upper left", **style.LEGEND)
    named: list[float] = []
    for level in np.argsort(-intensities)[:BANDS_NAMED]:
        is_clear = all(abs(excitations[level] - other) > BAND_GAP * np.ptp(x) for other in named)
        if is_clear and intensities[level] > LEAST_BAND * intensities.max():
            named.append(excitations[level])
            top = excitations[level], np.interp(excitations[level], x, shape)
            name = names[level].split()[0].replace("v", "ν")
            ax.annotate(name, top, (0, 3), textcoords="offset points", ha="center", rotation=90, fontsize="small")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, style.MARGIN**2 * np.max(shape) or 1.0))
    ax.set(xlabel=canvas.with_units("excitation", result["excitation"]))
    ax.set(ylabel=canvas.with_units("intensity", result["intensity"]))
    canvas.caption(ax, "Bands from the ground level")


def draw_wavefunction(result: xr.Dataset, ax: Axes, *, level: int | None = None, plane: Plane | None = None) -> None:
    """The wavefunction of `level` (by default the highest that is not flagged), with the edge of its classical region.

    Above two degrees of freedom it is a slice along `plane`, by default the two most excited coordinates. The others
    are held where the state is large.
    """
    # These are imported late, since the other plots of a spectrum need no solver.
    from spectral_gda._flow.solve import MOST_DOFS
    from spectral_gda._quantum.wavefunction import level_state, wavefunction

    result = as_spectrum(result)
    if level is None:
        numbers, trusted = (np.atleast_1d(result[name].values) for name in ("level", "converged"))
        level = int(numbers[trusted].max(initial=numbers.min()))
    if result.sizes["dof"] > MOST_DOFS:
        raise CaseError(f"a wavefunction is drawn for up to {MOST_DOFS} modes; `gda.wavefunction` gives a slice of any")
    row, case = one_level(result, level), case_of(result)
    quanta, names = row["quanta"].values, [pair.name for pair in case.coordinates]
    shown = sorted(np.argsort(-quanta, kind="stable")[:2]) if plane is None else list(chosen_plane(plane, names))
    peak = level_state(result, level).peak() if len(shown) < len(names) else np.zeros(0)
    held = {name: peak[j] for j, name in enumerate(names) if j not in shown}
    psi = wavefunction(result, level, **held).transpose(*(names[j] for j in shown))
    allowed = _kinetic_energy(case, psi, float(row["energy"]))

    is_complex = np.iscomplexobj(psi)
    amplitude, label = (np.abs(psi.values), r"$|\psi|$") if is_complex else (psi.values, r"$\psi$")
    axes = [psi[dim].values for dim in psi.dims]
    if len(axes) == 1:
        ax.fill_between(axes[0], 0, 1, allowed > 0, transform=ax.get_xaxis_transform(), fc=(style.PALE, style.FAINT))
        ax.axhline(0, color=style.GREY, linewidth=style.THIN)
        ax.plot(axes[0], amplitude, color=style.COLOURS[0])
        ax.set(ylabel=label, xlim=axes[0][[0, -1]])
    else:
        top = np.abs(amplitude).max()
        colours, bottom = (style.SEQUENTIAL, 0.0) if is_complex else (style.DIVERGING, -top)
        mesh = ax.pcolormesh(
            *axes, amplitude.T, cmap=colours, vmin=bottom, vmax=top, shading="gouraud", rasterized=True
        )
        if allowed.min() < 0 < allowed.max():
            ax.contour(*axes, allowed.T, [0.0], **style.CONTOUR)
        canvas.colour_bar(mesh, ax, label)
        ax.set_ylabel(str(psi.dims[1]), **style.PLAIN)
    ax.set_xlabel(str(psi.dims[0]), **style.PLAIN)
    energy = canvas.with_units(f"$E$ = {float(row['energy']):.6g}", row["energy"])
    where = "\nat " + ", ".join(f"{name} = {value:.3g}" for name, value in held.items()) if held else ""
    canvas.caption(ax, f"Level {level}, quanta {','.join(map(str, quanta))}, {energy}{where}")


@np.errstate(all="ignore")
def _kinetic_energy(case: Case, psi: xr.DataArray, energy: float) -> np.ndarray:
    """E − H on the grid of `psi`, at the momenta that minimise H. Motion is allowed where it is > 0."""
    positions = [psi[pair.name].broadcast_like(psi).transpose(*psi.dims).values.ravel() for pair in case.coordinates]
    hamiltonian, dofs = hamiltonian_of(case), len(positions)
    points = np.vstack([positions, np.repeat(case._start[dofs:, None], psi.size, axis=1)])
    # One step of Newton's method finds those momenta if H is quadratic in them.
    local = hamiltonian.derivatives(points, 2)
    masses = np.nan_to_num(hamiltonian.matrix(local.hessian.T)[:, dofs:, dofs:], posinf=0.0, neginf=0.0)
    if local.gradient[dofs:].any():
        points[dofs:] -= (np.linalg.pinv(masses) @ local.gradient[dofs:].T[:, :, None])[:, :, 0].T
    potential = np.fmin(hamiltonian(points), local.energy) + hamiltonian.offset
    return np.asarray(np.nan_to_num(energy - potential, nan=-1.0, posinf=1.0, neginf=-1.0).reshape(psi.shape))
