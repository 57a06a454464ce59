"""Short ways to state a case, and answers that were computed without the package."""

import numpy as np
import psutil
import xarray as xr

import spectral_gda as gda

# By quadrature in one degree of freedom, and from a converged series in two.
ENERGIES = {
    ("barbanis", 0.5, 0.5): 0.99553031721693,
    ("barbanis", 1.5, 1.5): 2.95838633565297,
    ("barbanis", 2.5, 2.5): 4.88000945489024,
    ("quartic", 0.5): 0.5332790436687288,
    ("quartic", 2.5): 3.1269218994934658,
    ("quartic", 10.5): 17.347161802524663,
    ("pendulum", 3.0): 4.52788615498421,
    ("pendulum", 2.0): 2.063795422862205,
    ("pendulum", 1.5): 1.2446376406284057,
}


def make_case(hamiltonian, actions, *, unperturbed=None, options=None, **flow):
    """x, y, z are oscillators and a, b are angles, as far as the formula has their momenta px, py, pz, pa, pb."""
    coordinates = {
        name: {
            "momentum": f"p{name}",
            "kind": "angle" if name in "ab" else "oscillator",
            **(options or {}).get(name, {}),
        }
        for name in "xyzab"
        if f"p{name}" in hamiltonian
    }
    table = {"hamiltonian": hamiltonian, "coordinates": coordinates, "torus": {"actions": actions}, "flow": flow}
    return gda.load_case(table | ({"unperturbed": unperturbed} if unperturbed else {}))


# One case for each way in which the equations lay out their unknowns.
LAYOUT_CASES = {
    "even": make_case("(px^2 + py^2 + x^2 + 2*y^2)/2 + 0.1*x^2*y", [1.0, 0.7]),
    "uneven": make_case("(px^2 + x^2)/2 + pa^2/2 + 0.1*x*sin(a) + 0.1*cos(a) + 0.05*x^2*px", [1.0, 2.4]),
    "one angle": make_case("pa^2/2 + 0.3*sin(pi*a) + 0.1*pa*cos(2*pi*a)", [2.0], options={"a": {"period": 2}}),
}


def run_builtin(name, **changes):
    return gda.run(gda.load_case(name).replace(**changes))


def leave_free(monkeypatch, size):
    """Make the machine report this many bytes of free memory."""
    memory = psutil.virtual_memory()._replace(available=size)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)


def check_energy(result, exact):
    """The run has converged to `exact`, within an estimate that is within its tolerance."""
    assert result.stop_reason == "converged"
    assert abs(result.energy[-1].item() - exact) <= result.energy_error.item() + 4e-15 * abs(exact)
    assert result.energy_error <= result.tolerance


def hamiltonian_at(result, angles):
    """H(Q, P; t) at the last time, for Q / (L / 2π) = angles (dof, ...)."""
    coefficients = result.gda.coefficients().values[-1] * np.where(result.k.any("dof"), 2, 1)
    return np.tensordot(coefficients, np.exp(1j * np.tensordot(result.k.values, angles, 1)), 1).real


def largest_gap(first, second):
    """The largest difference between two sets of H_k, of which a mode that one lacks is zero."""
    first, second = xr.align(first, second, join="outer", fill_value=0)
    return abs(first - second).max().item()
