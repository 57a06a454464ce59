"""Hamiltonians written twice: as a case, and as plain NumPy for an integrator that knows nothing of the package."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spectral_gda as gda

_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "cos", "sin", "sqrt", "log")}


@dataclass
class Model:
    """`formula` is valid Python in the coordinates, and in their momenta, which have a p in front."""

    formula: str
    coordinates: dict

    def case(self, actions=None, **flow):
        pairs = {name: {"momentum": f"p{name}", **options} for name, options in self.coordinates.items()}
        return gda.load_case({"hamiltonian": self.formula, "coordinates": pairs}).replace(actions=actions, **flow)

    @property
    def periods(self):
        return np.array([options.get("period", 2 * np.pi) for options in self.coordinates.values()])

    def energy(self, variables):
        names = [*self.coordinates, *(f"p{name}" for name in self.coordinates)]
        return eval(self._code, _FUNCTIONS, dict(zip(names, variables, strict=True)))

    def __post_init__(self):
        self._code = compile(self.formula, "H", "eval")

    def advance(self, q, p, time):
        """(q, p) after `time`, with derivatives by complex steps."""
        dofs = len(q)

        def rates(_, state):
            gradient = self.energy(state[:, None] + 1e-40j * np.eye(2 * dofs)).imag / 1e-40
            return np.concatenate([gradient[dofs:], -gradient[:dofs]])

        return np.split(solve_ivp(rates, (0, time), [*q, *p], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1], 2)

    def loop_actions(self, torus, points=512):
        """∮ p dq / L around each cycle, with dq from an FFT along it."""
        rotors = np.array([options.get("kind") == "angle" for options in self.coordinates.values()])
        actions = []
        for cycle, period in zip(np.eye(len(rotors)), self.periods, strict=True):
            angles = 0.4 + np.outer(np.arange(points) * period / points, cycle)
            q, p = torus.point(angles)
            waves = 2j * np.pi * np.fft.fftfreq(points, period / points)[:, None]
            slope = np.fft.ifft(waves * np.fft.fft(q - angles * rotors, axis=0), axis=0).real + cycle * rotors
            actions.append((p * slope).sum(axis=1).mean())
        return np.array(actions)


_PLANE = {"x": {}, "y": {}}
_BARBANIS = "(px**2 + py**2)/2 + (1.69*x**2 + 0.49*y**2)/2 - 0.1*(x**2*y + 0.1*y**3)"
_SYSTEMS = {
    "barbanis": (_BARBANIS, _PLANE, [2.5, 2.5]),
    "driven-small-action": (_BARBANIS, _PLANE, [6.0, 0.01]),
    "masses-shift-bilinear": (
        "px**2/6 + 2*py**2 + 2.1*(x - 1.5)**2 + 0.06*(y + 2)**2 + 0.15*(x - 1.5)*(y + 2) + 0.02*(x - 1.5)**2*(y + 2)",
        _PLANE,
        [0.8, 0.6],
    ),
    "rotating-frame": (
        "(px**2 + py**2 + 2*x**2 + 0.8*y**2)/2 + 0.2*(x*py - y*px) + 0.03*x**3 + 0.02*x*y*py",
        _PLANE,
        [1, 0.5],
    ),
    "negative-mode": ("0.7*(px**2 + x**2) - 0.41*(py**2 + y**2) + 0.04*x**2*y", _PLANE, [0.7, 0.9]),
    "morse-high-up": ("px**2/2 + 10*(1 - exp(-x))**2", {"x": {}}, [3.5]),
    "varying-mass": ("px**2/(2 + x**2) + py**2/2 + exp(x) - x + 1.3*y**2 + 0.05*x*y**2", _PLANE, [0.3, 0.4]),
    "backward-rotor": ("px**2/2 - 0.02*cos(4*x + 0.3)", {"x": {"kind": "angle", "period": np.pi / 2}}, [-0.3]),
    "rotor-and-oscillator": (
        "px**2/2 + (py**2 + 2*y**2)/2 + 0.1*y*cos(x) + 0.02*y**2*sin(x) + 0.02*y**4",
        {"x": {"kind": "angle"}, "y": {}},
        [2.2, 0.4],
    ),
    "two-waves": (
        "px**2/2 + py + 0.004*cos(x) + 0.004*cos(x - y)",
        {"x": {"kind": "angle"}, "y": {"kind": "angle"}},
        [0.382, 0.0],
    ),
    "three-oscillators": (
        "(px**2 + py**2 + pz**2 + x**2 + 2*y**2 + 3*z**2)/2 + 0.1*(x**2*y + y**2*z)",
        {"x": {}, "y": {}, "z": {}},
        [0.5, 0.5, 0.5],
    ),
}


@pytest.fixture(scope="session")
def model():
    """`Model`, for tests that bring their own Hamiltonian."""
    return Model


@pytest.fixture(scope="session", params=_SYSTEMS)
def solved(request):
    """A model, and its torus at the default tolerance."""
    formula, coordinates, actions = _SYSTEMS[request.param]
    system = Model(formula, coordinates)
    return system, gda.find_torus(system.case(actions))
