"""The small matrices of a torus's frame, at every point of a lattice. The points are the last axis.

Ω(a, b) = a_q·b_p - a_p·b_q is the symplectic product.
"""

from __future__ import annotations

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
    `pairs` of variables. Every matrix is held by columns. The `defect` is replaced by its parts along L and along N.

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
        for i in range(dofs):
            for j in range(dofs):
                _product(mixing[i, j], tangent[i], given[j], n)
        least = min(least, _invert(mixing, n))
        normal[:], along[:] = 0.0, 0.0
        for j in range(dofs):
            for r in range(rows):
                for m in range(dofs):
                    _add(normal[j, r], 1.0, given[m, r], mixing[m, j], n)
                _copy(normals[j, r, start:end], 1.0, normal[j, r], n)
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
        for r in range(rows):
            _copy(vector[r], 1.0, defect[r, start:end], n)
        _split(parts, vector, tangent, normal, n)
        for r in range(rows):
            _copy(defect[r, start:end], 1.0, parts[r], n)
    return torsion, least


@kernel
def parts_of(vectors: np.ndarray, tangents: np.ndarray, normals: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The parts of `vectors` along L and then along N, which must be those that `decompose` has left."""
    _split(out, vectors, tangents, normals, vectors.shape[1])
    return out


@kernel
def symplectic_products(vector: np.ndarray, columns: np.ndarray) -> np.ndarray:
    out = np.empty((len(columns), vector.shape[1]))
    for j in range(len(columns)):
        _product(out[j], vector, columns[j], vector.shape[1])
    return out


@kernel
def times_hessian(pairs: np.ndarray, hessian: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> np.ndarray:
    out[:] = 0.0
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
    """The parts of `vector` along L and then along N. It is left with the first only."""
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
    """In place, by Gauss and Jordan's elimination. Returns the least pivot."""
    size, factor, least = len(matrix), np.empty(n), np.inf
    for i in range(size):
        least = min(least, matrix[i, i, :n].min())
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
def _copy(out: np.ndarray, sign: float, a: np.ndarray, n: int) -> None:
    for p in range(n):
        out[p] = sign * a[p]
