"""Levels that owe nothing to the package: a plain diagonalisation on a product of Fourier grids."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

import spectral_gda as gda

FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "exp", "sqrt", "log", "tanh", "cosh", "pi")}


def typed(hamiltonian, **coordinates):
    """A case whose momenta are px, py and so on. Each coordinate is given its start, its kind, or its options."""
    options = {
        name: each if isinstance(each, dict) else {"kind" if isinstance(each, str) else "start": each}
        for name, each in coordinates.items()
    }
    pairs = {name: {"momentum": f"p{name}", **each} for name, each in options.items()}
    return gda.load_case({"hamiltonian": hamiltonian, "coordinates": pairs})


@dataclass(frozen=True)
class GridSystem:
    """H = Σ factor × (p − offset)² + potential, with ħ = 1. The coordinates in `angles` have the period 2π."""

    names: str
    factors: tuple[float, ...]
    potential: str
    angles: str = ""
    offsets: tuple[float, ...] = (0.0,) * 6

    @property
    def case(self):
        kinetic = [
            f"{factor!r}*(p{name} - ({offset!r}))^2"
            for name, factor, offset in zip(self.names, self.factors, self.offsets, strict=False)
        ]
        kinds = {name: "angle" if name in self.angles else "oscillator" for name in self.names}
        return typed(" + ".join([*kinetic, self.potential]), **kinds)

    def potential_on(self, axes):
        mesh = dict(zip(self.names, np.meshgrid(*axes, indexing="ij", sparse=True), strict=True))
        values = eval(self.potential.replace("^", "**"), {"__builtins__": {}}, FUNCTIONS | mesh)
        return values + np.zeros([len(axis) for axis in axes])

    def solve(self, count, ranges, sizes, *, vectors=False, tolerance=0.0, ceiling=np.inf, cut=None, dense=False):
        """The lowest levels on a grid: by LAPACK if it is small, and by Lanczos iteration otherwise."""
        axes = [np.linspace(*ends, size, endpoint=False) for ends, size in zip(ranges, sizes, strict=True)]
        potential, kinetic = np.minimum(self.potential_on(axes), ceiling), []
        top = potential.max()
        for name, axis, factor, offset in zip(self.names, axes, self.factors, self.offsets, strict=False):
            waves = 2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0])
            # On a line an offset is only a phase of the states.
            offset *= name in self.angles
            matrix = linalg.circulant(np.fft.ifft(factor * (waves - offset) ** 2))
            kinetic.append(matrix if offset else matrix.real)
            top += (factor * (waves - offset) ** 2).max()
        dtype = np.result_type(*kinetic)
        if dense or potential.size <= 400:
            whole = np.diag(potential.ravel()).astype(dtype)
            for j, matrix in enumerate(kinetic):
                whole += functools.reduce(np.kron, [matrix if i == j else np.eye(n) for i, n in enumerate(sizes)])
            found = linalg.eigh(whole, subset_by_index=(0, count - 1), eigvals_only=not vectors)
            return (found[0], found[1].T.reshape(count, *sizes), axes) if vectors else found

        def apply(vector):
            image = potential.ravel() * vector.ravel()
            for j, matrix in enumerate(kinetic[:-1]):
                image += (matrix @ vector.reshape(int(np.prod(sizes[:j])), sizes[j], -1)).ravel()
            return image + (vector.reshape(-1, sizes[-1]) @ kinetic[-1].T).ravel()

        def filtered(vector):
            """A Chebyshev polynomial of H that is small above the `cut`. It saves ARPACK most of its steps."""
            middle, half = (top + cut) / 2, (top - cut) / 2
            before, now = vector, (apply(vector) - middle * vector) / half
            for _ in range(11):
                before, now = now, 2 * (apply(now) - middle * now) / half - before
            return -now

        operator = LinearOperator((potential.size,) * 2, apply if cut is None else filtered, dtype=dtype)
        start = np.random.default_rng(0).standard_normal(potential.size)
        values, columns = eigsh(operator, count, which="SA", v0=start, ncv=2 * count + 20, tol=tolerance)
        if cut is not None:
            values = np.array([np.vdot(column, apply(column)).real for column in columns.T])
        order = np.argsort(values)
        return (values[order], columns.T[order].reshape(count, *sizes), axes) if vectors else values[order]

    def grid_for(self, energy, digits):
        """The ranges and sizes on which states up to an energy have fallen by about so many digits of weight."""
        axes = [
            np.linspace(-np.pi, np.pi, 61) if name in self.angles else np.linspace(-16, 16, 161) for name in self.names
        ]
        potential, ranges, sizes = self.potential_on(axes), [], []
        for j, (name, axis, factor) in enumerate(zip(self.names, axes, self.factors, strict=True)):
            floor = np.moveaxis(potential, j, 0).reshape(len(axis), -1).min(axis=1)
            rates = np.sqrt(np.maximum(floor - energy, 0) / factor) * (axis[1] - axis[0])
            first, last = np.flatnonzero(floor < energy)[[0, -1]]
            low = axis[max(first - 1 - np.searchsorted(np.cumsum(rates[first::-1]), 1.15 * digits), 0)]
            high = axis[min(last + 1 + np.searchsorted(np.cumsum(rates[last:]), 1.15 * digits), len(axis) - 1)]
            ranges.append((-np.pi, np.pi) if name in self.angles else (low, high))
            wavenumber = np.sqrt((energy - floor.min()) / factor) * (1 + digits / 11) + digits / 5
            sizes.append(max(int(np.ptp(ranges[-1]) * wavenumber / np.pi), max(15, digits + 7)) | 1)
        return ranges, sizes

    def levels(self, count):
        """The lowest levels, on grids that grow until two agree, and the change between the last two."""
        dofs, last = len(self.names), np.inf
        top = self.potential_on([np.linspace(-8, 8, 81)] * dofs).min() + 3 * dofs + count ** (1 / dofs)
        top = self.solve(count + 2, *self.grid_for(top, 2), tolerance=1e-3, ceiling=top + 100)[-1]
        for digits in (8, 11, 15, 20, 26, 33):
            # Lanczos iteration is slowed by a huge potential in the corners, where no state reaches.
            found = self.solve(
                count + 2, *self.grid_for(top, digits), tolerance=1e-8, ceiling=top + digits**2 * 2, cut=top + 3
            )[:count]
            if (change := np.abs(found - last)).max() < (1e-10 if dofs < 3 else 1e-8):
                break
            last = found
        return found, change


def random_system(seed):
    """One to three coordinates: single, tilted and triple wells, rotors with offsets, and valleys that bend."""
    random = np.random.default_rng(seed)

    def number(low, high):
        return round(float(random.uniform(low, high)), 3)

    names = "xyz"[: random.choice([1, 2, 3], p=[0.35, 0.45, 0.2])]
    angles = "".join(name for name in names if random.random() < 0.3)
    parts = []
    for x in names:
        tilt = random.choice([0, number(-0.3, 0.3)])
        if x in angles:
            parts.append(f"{number(0, 8)}*(1 - cos({random.integers(1, 4)}*{x})) + ({tilt})*sin({x})")
            continue
        double = f"{number(1, 8)}*(({x}/{number(1.2, 2.4)})^2 - 1)^2 + ({tilt})*{x}"
        single = f"{number(0.3, 2)}*({x} - ({number(-1, 1)}))^2 + {number(0, 0.2)}*{x}^4"
        triple = f"{number(0.05, 0.3)}*{x}^2*({x}^2 - {number(3, 6)})^2 + ({tilt})*{x}"
        rippled = f"{number(0.3, 0.8)}*{x}^2 + {number(1, 5)}*cos({number(1, 2)}*{x} + {number(0, 6)})"
        parts.append(random.choice([double, single, triple, rippled], p=[0.4, 0.35, 0.1, 0.15]))
    for i, x in enumerate(names):
        for y in names[i + 1 :]:
            a, b = (f"cos({name} + {number(0, 3)})" if name in angles else name for name in (x, y))
            forms = [
                f"({number(-0.5, 0.5)})*{a}*{b}",
                f"{number(0, 0.3)}*{a}^2*{b}^2",
                f"{number(0.2, 2)}*({b} - {number(0.1, 0.5)}*{a}^2)^2",
                f"{number(0.2, 3)}*({a} - {b})^2",
                f"({number(-3, 3)})*exp(-({a}^2 + ({b} - {number(0, 1)})^2)/2)",
            ]
            parts.append(random.choice(forms))
    factors = tuple(number(0.2, 1) for _ in names)
    offsets = tuple(float(random.choice([0, number(-1.5, 1.5)])) for _ in names)
    return GridSystem(names, factors, " + ".join(parts), angles, offsets), int(random.integers(3, 13))
