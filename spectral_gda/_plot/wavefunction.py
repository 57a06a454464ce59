"""The plot kind `wavefunction`."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._errors import CaseError
from spectral_gda._flow.solve import MOST_DOFS
from spectral_gda._model.system import System
from spectral_gda._plot import canvas, style
from spectral_gda._plot.labels import Plane, chosen_plane
from spectral_gda._quantum.spectrum import as_spectrum, one_level
from spectral_gda._quantum.wavefunction import wavefunction
from spectral_gda._quantum.well import ground_system
from spectral_gda._results.selection import case_of


def draw(result: xr.Dataset, ax: Axes, *, level: int | None = None, plane: Plane | None = None) -> None:
    """The wavefunction of `level` (by default the highest that is not flagged), with the edge of its classical region.

    Above two degrees of freedom it is a slice along `plane`, by default the two most excited coordinates. The others
    are held where a harmonic state would be largest.
    """
    result = as_spectrum(result)
    if level is None:
        numbers, trusted = (np.atleast_1d(result[name].values) for name in ("level", "converged"))
        level = int(numbers[trusted].max(initial=numbers.min()))
    if result.sizes["dof"] > MOST_DOFS:
        raise CaseError(f"a wavefunction is drawn for up to {MOST_DOFS} modes; `gda.wavefunction` gives a slice of any")
    row, system = one_level(result, level), ground_system(case_of(result))
    quanta, names = row["quanta"].values, system.names
    shown = sorted(np.argsort(-quanta, kind="stable")[:2]) if plane is None else list(chosen_plane(plane, names))
    # The outer lobe of a harmonic state peaks a little inside its turning point.
    widths = np.linalg.norm(system.frame.matrix[: system.dofs], axis=1) * np.sqrt(system.case.hbar)
    lobes = system.frame.centre[: system.dofs] + widths * (quanta % 2) * np.sqrt(np.maximum((3 * quanta - 1) / 2, 0))
    held = {name: lobes[j] for j, name in enumerate(names) if j not in shown}
    psi = wavefunction(result, level, **held).transpose(*(names[j] for j in shown))
    allowed = _kinetic_energy(system, psi, float(row["energy"]))

    is_complex = np.iscomplexobj(psi)
    values, label = (np.abs(psi.values), r"$|\psi|$") if is_complex else (psi.values, r"$\psi$")
    axes = [psi[dim].values for dim in psi.dims]
    if len(axes) == 1:
        ax.fill_between(axes[0], 0, 1, allowed > 0, transform=ax.get_xaxis_transform(), fc=(style.PALE, style.FAINT))
        ax.axhline(0, color=style.GREY, linewidth=style.THIN)
        ax.plot(axes[0], values, color=style.COLOURS[0])
        ax.set(ylabel=label, xlim=axes[0][[0, -1]])
    else:
        top = np.abs(values).max()
        colours, bottom = (style.SEQUENTIAL, 0.0) if is_complex else (style.DIVERGING, -top)
        mesh = ax.pcolormesh(*axes, values.T, cmap=colours, vmin=bottom, vmax=top, shading="gouraud", rasterized=True)
        if allowed.min() < 0 < allowed.max():
            ax.contour(*axes, allowed.T, [0.0], **style.CONTOUR)
        canvas.colour_bar(mesh, ax, label)
        ax.set_ylabel(str(psi.dims[1]), **style.PLAIN)
    ax.set_xlabel(str(psi.dims[0]), **style.PLAIN)
    energy = canvas.with_units(f"$E$ = {float(row['energy']):.6g}", row["energy"])
    where = "\nat " + ", ".join(f"{name} = {value:.3g}" for name, value in held.items()) if held else ""
    canvas.caption(ax, f"Level {level}, quanta {','.join(map(str, quanta))}, {energy}{where}")


def _kinetic_energy(system: System, psi: xr.DataArray, energy: float) -> np.ndarray:
    """E - H on the grid of `psi`, at the momenta that make the harmonic part of H least."""
    points = np.array([psi[name].broadcast_like(psi).transpose(*psi.dims).values.ravel() for name in system.names])
    centre, matrix, dofs = system.frame.centre[:, None], system.frame.matrix, system.dofs
    inverse_hessian = (matrix / np.tile(system.frame.frequencies, 2)) @ matrix.T
    slope = inverse_hessian[dofs:, :dofs] @ np.linalg.inv(inverse_hessian[:dofs, :dofs])
    momenta = centre[dofs:] + slope @ (points - centre[:dofs])
    potential = system.hamiltonian(np.vstack([points, momenta])) + system.offset
    return np.asarray(np.nan_to_num(energy - potential, nan=-1.0).reshape(psi.shape))
