"""Invariant tori that a trajectory confirms, and the momentum of a torus over given angles."""

import numpy as np
from scipy.integrate import solve_ivp

import spectral_gda as gda
from tests.flow.judging.angles import Frame
from tests.flow.judging.series import Grid


def confirmed_torus(draft):
    """The `energy` and `frequencies` of a torus that a trajectory follows and whose loops have the right actions.

    It is empty if there is no such torus. For a draft that evolves S it also has the torus's shape: the modes `k` and
    the `fields` q - Q and p - P, if these series converge.
    """
    count, function = len(draft.kinds), draft.function()
    coordinates = {f"q{n}": {"momentum": f"p{n}", "kind": kind} for n, kind in enumerate(draft.kinds)}
    case = gda.load_case({"hamiltonian": draft.formula, "coordinates": coordinates})
    try:
        torus = gda.find_torus(case.replace(actions=draft.actions, tolerance=3e-14 * (sum(draft.actions) + 1e-3)))
    except gda.NoTorusError:
        return {}

    def rates(_, state):
        gradient = function(*np.split(state[:, None] + 1e-40j * np.eye(2 * count), 2)).imag / 1e-40
        return np.concatenate([gradient[count:], -gradient[:count]])

    start = np.concatenate(torus.point(np.full(count, 0.3)))
    end = solve_ivp(rates, (0, 20), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    followed = np.abs(end - np.concatenate(torus.point(0.3 + 20 * torus.frequencies))).max() < 1e-8
    rotors, loops = np.array(draft.kinds) == "angle", []
    for cycle in np.eye(count):
        angles = 0.3 + np.outer(np.arange(256) * 2 * np.pi / 256, cycle)
        q, p = torus.point(angles)
        slope = np.fft.ifft(
            1j * np.fft.fftfreq(256, 1 / 256)[:, None] * np.fft.fft(q - angles * rotors, axis=0), axis=0
        )
        loops.append((p * (slope.real + cycle * rotors)).sum(axis=1).mean())
    if not (followed and np.allclose(loops, draft.actions, rtol=0, atol=1e-10)):
        return {}
    return {"energy": torus.energy, "frequencies": torus.frequencies} | ({} if draft.flow else _shape(draft, torus))


def _shape(draft, torus):
    count = len(draft.kinds)
    grid, frame = Grid(np.full(count, 32 if count == 2 else 12)), Frame(draft.function(), draft.kinds, draft.actions)
    angles = 2 * np.pi * grid.turns
    q, p = frame.angles_and_actions(*(x.T for x in torus.point(angles.T)))
    k, fields = grid.halved(grid.to_modes(np.vstack([np.angle(np.exp(1j * (q - angles))), p - frame.actions[:, None]])))
    sizes = np.abs(fields).max(axis=0)
    if sizes[np.abs(k).max(axis=1) > grid.cutoffs[0] - 2].sum() > 1e-8:
        return {}
    return {"k": k[sizes > 1e-13], "fields": fields[:, sizes > 1e-13]}


def over_angles(waves, fields, q):
    """The values (field, point) of Fourier series in Q, at the points where Q plus the first fields is q (dof, point).

    They are NaN if Newton's method does not find those points, as where a torus folds over.
    """
    dofs, angles = len(q), q
    fields = fields * np.where(waves.any(axis=1), 2, 1)
    slopes = (1j * fields[:dofs, None] * waves.T).reshape(dofs * dofs, -1)
    for _ in range(30):
        phases = np.exp(1j * (waves @ angles))
        values = (fields @ phases).real
        miss = angles + values[:dofs] - q
        if np.abs(miss).max() < 1e-11:
            return values
        jacobian = np.eye(dofs) + (slopes @ phases).real.T.reshape(-1, dofs, dofs)
        angles = angles - np.clip(np.linalg.solve(jacobian, miss.T[..., None])[..., 0].T, -0.5, 0.5)
    return np.full_like(values, np.nan)
