"""Probabilities of transmission that the package did not compute: closed forms, and plain integration of the waves."""

import numpy as np
from scipy.integrate import quad, solve_ivp

import spectral_gda as gda

X = {"momentum": "p", "kind": "unbound"}
ANGLE = {"momentum": "L", "kind": "angle"}

# The built-in case `barrier`, by finite elements in both coordinates.
ENERGIES = np.array([1, 2, 3, 4.3, 5.5])
CUMULATIVE = np.array([1.95093295e-10, 2.14856687e-6, 1.35638975e-3, 0.534266131, 1.90274367])
TEMPERATURES, KAPPA = np.array([0.5, 0.25, 0.15]), np.array([1.319, 3.611, 117.7])


def line(hamiltonian, hbar=1.0, x=(), **bound):
    """A case with the unbound pair (x, p), and the `bound` coordinates."""
    return gda.load_case({"hamiltonian": hamiltonian, "coordinates": {"x": X | dict(x), **bound}, "hbar": hbar})


def eckart_formula(height, step=0.0, mass=1.0):
    return f"p^2/(2*{mass}) + {height}*sech(x)^2 + {step}*(1 + tanh(x))/2"


def eckart(energies, height, step=0.0, mass=1.0, hbar=1.0):
    """Eckart's probability for that formula. A negative `height` is a well."""
    a, b = (np.pi * np.sqrt(2 * mass * np.maximum(energies - side, 0.0)) / hbar for side in (0.0, step))
    barrier = np.cosh(np.pi * np.sqrt(8 * mass * height / hbar**2 - 1 + 0j)).real
    return 2 * np.sinh(a) * np.sinh(b) / (np.cosh(a + b) + barrier)


def boltzmann_integral(probability, kT, low, high, points=()):
    def integrand(energy):
        return probability(energy) * np.exp(-energy / kT)

    return quad(integrand, low, high, points=points, epsabs=0, epsrel=1e-10, limit=500)[0]


def integrated(potential, energy, reach, inverse_mass=lambda _x: 1.0):
    """The probability for p (1/2m) p + V at ħ = 1, from the outgoing wave integrated backwards.

    V is a matrix over channels, which must be constant beyond ±`reach`. The result is (incoming, outgoing).
    """
    (left, entry), (right, exit_) = (np.linalg.eigh(np.atleast_2d(potential(x))) for x in (-reach, reach))
    left, right, size = np.sqrt(2 * (energy - left) + 0j), np.sqrt(2 * (energy - right) + 0j), len(left)

    def rates(x, state):
        waves, fluxes = state.reshape(2, size, size)
        forces = 2 * (np.atleast_2d(potential(x)) @ waves - energy * waves)
        return np.ravel([fluxes / inverse_mass(x), forces])

    # Closed channels grow so fast that the solutions are made independent again after each stretch.
    state, outgoing = np.vstack([exit_, 1j * right * exit_]), np.eye(size, dtype=complex)
    for start in np.arange(reach, -reach, -0.5):
        solved = solve_ivp(rates, (start, start - 0.5), state.ravel(), "DOP853", rtol=1e-11, atol=1e-13)
        state, mixing = np.linalg.qr(solved.y[:, -1].reshape(-1, size))
        outgoing = outgoing @ np.linalg.inv(mixing)
    amplitudes = outgoing @ np.linalg.inv((entry.T @ state[:size] + entry.T @ state[size:] / (1j * left[:, None])) / 2)
    is_open = left.real > 0
    return (np.abs(amplitudes[:, is_open].T) ** 2 * right.real / left.real[is_open, None])[:, right.real > 0]
