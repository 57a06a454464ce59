"""The systems of the race against the Lie series: oscillators of unit mass, with a polynomial potential.

The solvers were tuned on the first system of each list, and on none of the others. The actions of those with two modes
were chosen by the series alone: it needs order 20 to 26 for an error of 1e-9, and 28 or more on the strong tori.
"""

from dataclasses import dataclass, replace

import numpy as np

import spectral_gda as gda


@dataclass(frozen=True)
class Oscillators:
    name: str
    frequencies: tuple
    potential: dict  # beyond the harmonic part, as {powers of the coordinates: coefficient}
    actions: tuple

    @property
    def case(self):
        terms = [f"(p{i}^2 + {w * w!r}*x{i}^2)/2" for i, w in enumerate(self.frequencies)]
        for powers, coefficient in self.potential.items():
            terms.append("*".join([f"({coefficient!r})", *(f"x{i}^{n}" for i, n in enumerate(powers) if n)]))
        coordinates = {f"x{i}": f"p{i}" for i in range(len(self.frequencies))}
        return gda.load_case({"hamiltonian": " + ".join(terms), "coordinates": coordinates}).replace(
            actions=self.actions
        )


def coupled(name, stiffness, couplings, action):
    """Σ (p_i² + w_i x_i²)/2 plus c x_i x_j x_k for each entry (i, j, k): c of `couplings`, at equal actions."""
    dofs = len(stiffness)
    potential = {tuple(np.bincount(modes, minlength=dofs).tolist()): c for modes, c in couplings.items()}
    return Oscillators(name, tuple(np.sqrt(stiffness).tolist()), potential, (action,) * dofs)


def chain(stiffness):
    couplings = {(i, i, i + 1): 0.1 for i in range(len(stiffness) - 1)}
    return coupled(f"chain of {len(stiffness)}", stiffness, couplings, 0.5)


BARBANIS = Oscillators("Barbanis", (1.3, 0.7), {(2, 1): -0.1, (0, 3): -0.01}, (2.5, 2.5))
TWO_MODES = [
    replace(BARBANIS, actions=(2.0, 2.0)),
    Oscillators("Hénon-Heiles, detuned", (1.0, 2.4**0.5), {(2, 1): 0.08, (0, 3): 0.02}, (5.0, 5.0)),
    Oscillators("two cubic terms", (1.0, 1.37), {(1, 2): 0.06, (3, 0): -0.03}, (4.0, 6.0)),
    Oscillators("three quartic terms", (0.9, 1.55), {(4, 0): 0.02, (2, 2): 0.04, (0, 4): 0.01}, (0.75, 0.75)),
    Oscillators("a fast and a slow mode", (1.0, 2.65), {(2, 1): 0.12, (2, 2): 0.02}, (4.0, 2.0)),
    Oscillators("no mirror symmetry", (0.8, 1.13), {(3, 1): 0.015, (1, 3): -0.01, (2, 1): 0.03}, (1.0, 1.0)),
]
STRONG_TORI = [
    replace(system, actions=tuple(factor * action for action in system.actions))
    for system, factor in zip(TWO_MODES, (1.25, 1.3, 1.2, 1.1, 1.1, 1.15), strict=True)
]
FOUR_MODES = [
    chain([1, 2, 3, 5]),
    coupled("ring of 4", [1, 1.8, 2.9, 5.3], {(i, i, (i + 1) % 4): 0.07 for i in range(4)}, 0.5),
    coupled("star of 4", [1, 2.1, 3.2, 6.1], {(0, i, i): 0.12 for i in (1, 2, 3)}, 0.6),
    coupled("two pairs", [1, 1.9, 3.1, 4.9], {(0, 0, 1): 0.1, (2, 2, 3): 0.12, (1, 1, 2, 2): 0.03}, 0.6),
    coupled("quartic chain of 4", [1, 1.7, 2.9, 4.6], {(i, i, i + 1, i + 1): 0.04 for i in range(3)}, 0.7),
]
