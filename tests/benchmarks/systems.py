"""The systems of the race against the Lie series: oscillators of unit mass, with a polynomial potential.

The solvers were tuned on Barbanis's system and on the chain of four modes, and on none of the others.
"""

from dataclasses import dataclass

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
    BARBANIS,
    Oscillators("Hénon-Heiles, detuned", (1.0, 0.5**0.5), {(2, 1): 0.1, (0, 3): -0.1 / 3}, (0.45, 0.45)),
    Oscillators("Contopoulos", (1.6**0.5, 0.6**0.5), {(1, 2): -0.08}, (1.75, 1.75)),
    Oscillators("Pullen-Edmonds, detuned", (1.0, (1 + 5**0.5) / 2), {(2, 2): 0.05}, (2.1, 2.1)),
    Oscillators("two cubic couplings", (1.0, 2**0.5), {(2, 1): 0.05, (1, 2): -0.04, (3, 0): 0.02}, (3.6, 3.6)),
    Oscillators(
        "cubic and quartic", (1.1, 3**0.5), {(2, 1): 0.06, (4, 0): 0.01, (0, 4): 0.02, (2, 2): -0.02}, (1.7, 2.5)
    ),
]
FOUR_MODES = [
    chain([1, 2, 3, 5]),
    coupled("ring of 4", [1, 2.2, 3.1, 6.3], {(i, i, (i + 1) % 4): 0.08 for i in range(4)}, 0.5),
    coupled("star of 4", [1, 1.9, 3.3, 5.7], {(0, i, i): 0.1 for i in (1, 2, 3)}, 0.75),
    coupled("two pairs", [1, 2, 3.3, 5.2], {(0, 0, 1): 0.1, (2, 2, 3): 0.15, (1, 1, 2, 2): 0.02}, 0.75),
    coupled("quartic chain of 4", [1, 2, 3, 5], {(i, i, i + 1, i + 1): 0.03 for i in range(3)}, 0.75),
]
