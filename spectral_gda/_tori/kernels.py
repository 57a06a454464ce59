"""The compiled loops that every step of Newton's method repeats: over a lattice's points, and over its modes.

The points or the modes are the last axis, so that the innermost loops vectorise. L and N are the two halves of the
frame, as in frame.py, and Ω(a, b) = a_q·b_p - a_p·b_q is the symplectic product.
"""

from __future__ import annotations

import math

import numpy as np

from spectral_gda._numerics.compiled import kernel

_BLOCK = 256  # points at a time, so that the matrices stay in the cache while the loops run over the points


@kernel
def decompose(
    tangents: np.ndarray,
    normals: np.ndarray,
    rates: np.ndarray,
    pairs: np.ndarray,
    hessian: np.ndarray,
    defect: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The torsion T: the part along L of A N - ω·∂N/∂Q, where A is the derivative of the vector field.

    The `normals` N are first mixed so that Ω(L, N) = 1. `rates` is their ω·∂N/∂Q, and the Hessian is given at the
    `pairs` of variables. Every matrix is held by columns, as (dof, row, point). The `normals` are replaced by the mixed
    ones, and the `defect` (row, point) by its parts along L and along N.

    Also returns the least pivot of the first Ω(L, N). Unless that is positive, N is somewhere no complement of L.
    """
    dofs, rows, points = tangents.shape
    torsion, mixing = np.empty((dofs, dofs, points)), np.empty((dofs, dofs, _BLOCK))
    frame = np.empty((3, dofs, rows, _BLOCK))
    tangent, given, normal = frame[0], frame[1], frame[2]
    vector, parts, along = np.empty((rows, _BLOCK)), np.empty((rows, _BLOCK)), np.empty((dofs, dofs, _BLOCK))
    least = np.inf
    for start in range(0, points, _BLOCK):
        n = min(_BLOCK, points - start)
        end = start + n
        for i in range(dofs):
            for r in range(rows):
                _copy(tangent[i, r], 1.0, tangents[i, r, start:end], n)
                _copy(given[i, r], 1.0, normals[i, r, start:end], n)
        # Mix the given normals by the inverse of Ω(L, N).
        for i in range(dofs):
            for j in range(dofs):
                _product(mixing[i, j], tangent[i], given[j], n)
        least = min(least, _invert(mixing, n))
        for j in range(dofs):
            _clear(normal[j], n)
            _clear(along[j], n)
            for r in range(rows):
                for m in range(dofs):
                    _add(normal[j, r], 1.0, given[m, r], mixing[m, j], n)
                _copy(normals[j, r, start:end], 1.0, normal[j, r], n)
        # Form A N - ω·∂N/∂Q for each given normal, and mix its parts along L in the same way.
        for m in range(dofs):
            for r in range(rows):
                _copy(vector[r], -1.0, rates[m, r, start:end], n)
            for entry in range(len(pairs)):
                a, b = pairs[entry]
                _add(vector[(a + dofs) % rows], -1.0 if a < dofs else 1.0, hessian[entry, start:end], given[m, b], n)
                if a != b:
                    _add(
                        vector[(b + dofs) % rows], -1.0 if b < dofs else 1.0, hessian[entry, start:end], given[m, a], n
                    )
            _split(parts, vector, tangent, normal, n)
            for i in range(dofs):
                for j in range(dofs):
                    _add(along[j, i], 1.0, parts[i], mixing[m, j], n)
        for i in range(dofs):
            for j in range(dofs):
                _copy(torsion[i, j, start:end], 1.0, along[i, j], n)
        # Split the defect.
        for r in range(rows):
            _copy(vector[r], 1.0, defect[r, start:end], n)
        _split(parts, vector, tangent, normal, n)
        for r in range(rows):
            _copy(defect[r, start:end], 1.0, parts[r], n)
    return torsion, least


@kernel
def parts_of(vectors: np.ndarray, tangents: np.ndarray, normals: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The parts of `vectors` along L and then along N. The `normals` must have been mixed by `decompose`."""
    _split(out, vectors, tangents, normals, vectors.shape[1])
    return out


@kernel
def symplectic_products(vector: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Ω(vector, column) for each of the `columns`, as (column, point)."""
    out = np.empty((len(columns), vector.shape[1]))
    for j in range(len(columns)):
        _product(out[j], vector, columns[j], vector.shape[1])
    return out


@kernel
def times_hessian(pairs: np.ndarray, hessian: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The Hessian times `vectors` (row, point). Its entries (entry, point) are those at `pairs`, of one triangle."""
    _clear(out, out.shape[1])
    for entry in range(len(pairs)):
        a, b = pairs[entry]
        _add(out[a], 1.0, hessian[entry], vectors[b], out.shape[1])
        _add(out[b], 1.0, hessian[entry], vectors[a], out.shape[1] if a != b else 0)
    return out


@kernel
def add_columns(out: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add Σ_j columns_j weights_j to `out`."""
    for j in range(len(columns)):
        for r in range(len(out)):
            _add(out[r], 1.0, columns[j, r], weights[j], out.shape[1])
    return out


@kernel
def _split(parts: np.ndarray, vector: np.ndarray, tangent: np.ndarray, normal: np.ndarray, n: int) -> None:
    """Write the parts of `vector` along L and then along N to `parts`. The part along N is taken out of `vector`."""
    dofs = len(tangent)
    for i in range(dofs):
        _product(parts[dofs + i], tangent[i], vector, n)
    for i in range(dofs):
        for r in range(2 * dofs):
            _add(vector[r], -1.0, normal[i, r], parts[dofs + i], n)
    for i in range(dofs):
        _product(parts[i], vector, normal[i], n)


@kernel
def _product(out: np.ndarray, a: np.ndarray, b: np.ndarray, n: int) -> None:
    """Ω(a, b)."""
    dofs = len(a) // 2
    for p in range(n):
        out[p] = 0.0
    for r in range(dofs):
        for p in range(n):
            out[p] += a[r, p] * b[dofs + r, p] - a[dofs + r, p] * b[r, p]


@kernel
def _invert(matrix: np.ndarray, n: int) -> float:
    """Invert the matrix at each of `n` points in place, by Gauss-Jordan elimination. Returns the least pivot."""
    size, factor, least = len(matrix), np.empty(n), np.inf
    for i in range(size):
        for p in range(n):
            least = min(least, matrix[i, i, p])
        for p in range(n):
            factor[p], matrix[i, i, p] = 1 / matrix[i, i, p], 1.0
        for j in range(size):
            for p in range(n):
                matrix[i, j, p] *= factor[p]
        for other in range(size):
            if other != i:
                for p in range(n):
                    factor[p], matrix[other, i, p] = matrix[other, i, p], 0.0
                for j in range(size):
                    _add(matrix[other, j], -1.0, factor, matrix[i, j], n)
    return least


@kernel
def _add(out: np.ndarray, sign: float, a: np.ndarray, b: np.ndarray, n: int) -> None:
    for p in range(n):
        out[p] += sign * a[p] * b[p]


@kernel
def _clear(out: np.ndarray, n: int) -> None:
    for r in range(len(out)):
        for p in range(n):
            out[r, p] = 0.0


@kernel
def _copy(out: np.ndarray, sign: float, a: np.ndarray, n: int) -> None:
    for p in range(n):
        out[p] = sign * a[p]


@kernel
def mode_weights(k: np.ndarray, detunings: np.ndarray, rates: np.ndarray, magnification: np.ndarray) -> np.ndarray:
    """The loop of `Units.weights`."""
    weights, fastest = np.empty((len(rates), len(k))), rates[0]
    for j in range(len(rates)):
        fastest = max(fastest, rates[j])
    for m in range(len(k)):
        weight = 1.0
        for j in range(len(rates)):
            weight = max(weight, magnification[j] if k[m, j] else 1.0)
        for j in range(len(rates)):
            weights[j, m] = math.sqrt(2) * weight * rates[j] / max(min(abs(detunings[m]), fastest), rates[j])
    return weights


@kernel
def part_sizes(eta: np.ndarray, units: np.ndarray, discounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The norms (part, mode) of `eta` (part, dof, mode) in `units`, with each mode's weights scaled to at most 1."""
    sizes = np.empty((len(eta), eta.shape[2]))
    for m in range(eta.shape[2]):
        largest = 0.0
        for j in range(len(weights)):
            largest = max(largest, weights[j, m])
        for part in range(len(eta)):
            square = 0.0
            for j in range(len(weights)):
                scaled = eta[part, j, m] * (discounts[j, m] * weights[j, m] / (largest * units[part, j]))
                square += scaled.real * scaled.real + scaled.imag * scaled.imag
            sizes[part, m] = math.sqrt(square)
    return sizes


@kernel
def distortions_of(
    k: np.ndarray, detunings: np.ndarray, eta: np.ndarray, twist: np.ndarray, discounts: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """The loop of `Frame.distortions`.

    `scales` is (3, dof). A divisor counts as small below Σ|k_j| scales[0, j]. The other two rows weigh the shift of
    each angle, and that of each action.
    """
    distortions, dofs = np.zeros(len(k)), len(twist)
    for m in range(len(k)):
        small = 0.0
        for j in range(dofs):
            small += abs(k[m, j]) * scales[0, j]
        if not abs(detunings[m]) < small:
            continue
        reciprocal, phase, angle, action = -1j * (1 / detunings[m]), 0j, 0.0, 0.0
        for j in range(dofs):
            shift = eta[0, j, m]
            for i in range(dofs):
                shift += twist[j, i] * eta[1, i, m] * reciprocal
            shift *= reciprocal * discounts[j, m] * scales[1, j]
            phase, angle = phase + k[m, j] * shift, max(angle, abs(shift))
            action += abs(eta[1, j, m] * reciprocal) * discounts[j, m] * scales[2, j]
        distortions[m] = max(abs(phase), angle) + action if abs(phase) + action < np.inf else np.inf
    return distortions
