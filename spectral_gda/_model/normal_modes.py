"""The equilibrium of a case's oscillators, and the linear canonical map to their normal modes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model import thresholds
from spectral_gda._model.thresholds import ROUNDING, SETTLED
from spectral_gda._numerics.precision import EPSILON

# The value, gradient and Hessian of H at a point (q_1 … q_n, p_1 … p_n).
Quadratic = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class NormalModes:
    """(q, p) = centre + matrix (X, Y), symplectic, with X = √(2J) cos θ and Y = -√(2J) sin θ in each mode."""

    centre: np.ndarray
    matrix: np.ndarray
    frequencies: np.ndarray  # negative for a mode that lowers the energy, as at a Lagrange point


def normal_modes(quadratic: Quadratic, start: np.ndarray, names: Sequence[str]) -> NormalModes:
    """The modes about the equilibrium nearest `start`, each in the place of the coordinate that it overlaps most."""
    count = len(names)
    if not count:
        return NormalModes(np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    centre, units, frequencies, vectors = _stable_equilibrium(quadratic, start, names)
    places = _match(frequencies, vectors)
    frequencies, vectors = frequencies[places], vectors[:, places]
    for group in _groups(frequencies):
        # The unitary mixture closest to the coordinates' own axes. For a single mode it sets the phase, so that
        # θ = 0 is where its own coordinate is greatest.
        left, _, right = np.linalg.svd(vectors[np.ix_(group, group)])
        vectors[:, group] = vectors[:, group] @ (left @ right).conj().T
        frequencies[group] = frequencies[group].mean()
    matrix = np.hstack([vectors.real, vectors.imag])
    matrix[np.abs(matrix) < 4 * EPSILON] = 0.0
    return NormalModes(centre, units[:, None] * matrix, frequencies)


def _balance(hessian: np.ndarray) -> np.ndarray:
    """Canonical units in which each coordinate and its momentum are equally stiff, whatever the masses."""
    stiffness, inverse_mass = np.abs(np.diag(hessian)).reshape(2, -1)
    known = (stiffness > 0) & (inverse_mass > 0)
    length = (np.where(known, inverse_mass, 1.0) / np.where(known, stiffness, 1.0)) ** 0.25
    return np.concatenate([length, 1 / length])


def _stable_equilibrium(quadratic: Quadratic, start: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, ...]:
    """The equilibrium, its balanced units, and its frequencies and vectors in those units."""
    if not _finite(quadratic(start)):
        raise CaseError(
            f"H or its derivatives are not finite at {_place(names, start)}, where the search for the equilibrium "
            "begins. Give each oscillator a `start` near its minimum."
        )
    # Downhill finds a minimum from afar. A stable equilibrium that is no minimum needs plain Newton steps.
    refusal = None
    for downhill in (True, False):
        with np.errstate(all="ignore"):
            found = _newton(quadratic, start, downhill=downhill)
        if found is not None:
            centre, hessian = found
            units = _balance(hessian)
            try:
                return centre, units, *_eigenmodes(hessian * units * units[:, None], names, centre)
            except CaseError as error:
                refusal = refusal or error
    raise refusal or CaseError(
        f"Found no equilibrium of the oscillators from {_place(names, start)}. Give each a `start` near its minimum, "
        'or kind = "angle" or "unbound" if it does not oscillate.'
    )


def _finite(parts: tuple[float, np.ndarray, np.ndarray]) -> bool:
    return all(np.isfinite(part).all() for part in parts)


def _newton(quadratic: Quadratic, point: np.ndarray, *, downhill: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """A stationary point and its Hessian, or None. `downhill` takes all curvatures as positive, so that H falls."""
    value, gradient, hessian = quadratic(point)
    previous = np.inf
    for _ in range(thresholds.NEWTON_STEPS):
        if not gradient.any():
            return point, hessian
        # At an inflection the curvature gives no length for the step, so it is made as long as the coordinate itself.
        model = hessian + np.diag((hessian.diagonal() == 0) * np.abs(gradient / np.where(point, point, 1.0)))
        units = _balance(model)
        curvatures, axes = np.linalg.eigh(model * units * units[:, None])
        sizes = np.maximum(np.abs(curvatures), ROUNDING * np.abs(curvatures).max() or 1.0)
        taken = sizes if downhill else np.copysign(sizes, curvatures)
        step = -units * (axes @ (axes.T @ (units * gradient) / taken))
        length = float(np.linalg.norm(step / units))
        for _ in range(thresholds.NEWTON_STEPS):
            trial = quadratic(point + step)
            # Near the equilibrium H is flat to rounding, so a step is also good if it leaves the Hessian as it was.
            settled = np.abs((trial[2] - model) * units * units[:, None]).max() <= SETTLED * sizes.min()
            # Armijo's condition. A step that lowers H far less than its slope predicts may end in another well.
            falls = trial[0] - value <= (gradient @ step) / 4 + ROUNDING * abs(value) * (trial[1] @ step < 0)
            if _finite(trial) and (settled or falls or not downhill):
                break
            step = step / 2
        else:
            return None
        # Steps at rounding that still change a curvature mean that it tends to zero, as that of (x - 1)⁴ does.
        if not settled and (np.abs(step) <= ROUNDING * np.abs(point)).all():
            return point, np.where(np.isclose(trial[2], hessian, rtol=SETTLED, atol=0), hessian, 0.0)
        # Steps with the true curvatures stop shrinking only at rounding. Those with modified ones may do so anywhere.
        if settled and length >= previous / 2 and np.array_equal(taken, curvatures):
            return (point, hessian) if np.linalg.norm(step / units) == length else None
        point, (value, gradient, hessian), previous = point + step, trial, length if settled else np.inf
        if np.abs(point).max() > thresholds.RUNAWAY:
            return None
    return None


def _eigenmodes(hessian: np.ndarray, names: Sequence[str], centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in rising order, and complex vectors v with z(t) = Re(v √(2J) exp(iωt))."""
    count = len(names)
    symplectic = np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(count))
    rates, vectors = np.linalg.eig(symplectic @ hessian)
    vectors = vectors.astype(complex)
    zero = thresholds.ZERO_FREQUENCY * np.abs(rates).max()

    def culprit(mode: int) -> str:
        return names[int(np.argmax(np.abs(vectors[:, mode]))) % count]

    where = f"The equilibrium at {_place(names, centre)}"
    if np.abs(rates.real).max() > zero:
        raise CaseError(
            f"{where} is a saddle point, unstable along {culprit(int(np.argmax(rates.real)))}. "
            "Give the oscillators a `start` near a minimum."
        )
    form = -0.5j * vectors.conj().T @ symplectic @ vectors
    norms = form.diagonal().real
    if np.abs(rates).min() <= zero:
        flat = culprit(int(np.argmin(np.abs(rates))))
        raise CaseError(
            f"{where} has no harmonic frequency along {flat}: H needs a quadratic term in it and in its momentum. "
            'If it does not oscillate, give it kind = "angle" or "unbound"; if it does, give a harmonic `unperturbed`.'
        )
    chosen = np.flatnonzero(norms > 0)
    chosen = chosen[np.argsort(rates.imag[chosen], kind="stable")]
    # Modes of different frequencies are orthogonal already. This symmetric form also separates those of equal ones.
    sizes, axes = np.linalg.eigh(form[np.ix_(chosen, chosen)])
    if len(chosen) != count or sizes.min() < ROUNDING:
        raise CaseError(f"{where} is not stable: two of its modes collide. Give a harmonic `unperturbed`.")
    return rates.imag[chosen], vectors[:, chosen] @ (axes / np.sqrt(sizes)) @ axes.conj().T


def _groups(frequencies: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(frequencies, kind="stable")
    gaps = np.diff(frequencies[order]) > thresholds.EQUAL_FREQUENCIES * np.abs(frequencies[order][1:])
    return np.split(order, np.flatnonzero(gaps) + 1)


def _match(frequencies: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The mode for each coordinate: greatest total overlap, with ties going by rising frequency."""
    count = len(frequencies)
    overlap = (vectors[:count].conj() * vectors[count:]).imag  # each pair's share of the mode's action
    for group in _groups(frequencies):
        overlap[:, group] = overlap[:, group].sum(axis=1, keepdims=True)
    overlap += thresholds.EQUAL_FREQUENCIES * np.outer(np.arange(count), np.arange(count))
    best = np.argmax(overlap, axis=1)
    if len(set(best)) == count:
        return np.asarray(best)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])


def _place(names: Sequence[str], point: np.ndarray) -> str:
    return ", ".join(f"{name} = {value + 0.0:.6g}" for name, value in zip(names, point, strict=False))
