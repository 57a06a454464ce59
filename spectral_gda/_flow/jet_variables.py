"""The variables in which jets about a torus are taken."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from spectral_gda._numerics.jets import jet_algebra


class JetVariables:
    """Jets in u_j, where P_j = actions_j + radius_j u_j, or √P_j = √actions_j + radius_j u_j if `roots[j]`.

    `radius` is about as far as the flow moves the torus, so that |u| is about 1 where the jets are used. A term's size
    then tells how much it matters, and one plain norm serves all terms.
    """

    def __init__(self, actions: np.ndarray, roots: np.ndarray, radius: np.ndarray, degree: int) -> None:
        self.actions, self.roots, self.radius = actions, roots, radius
        self.dofs, self.degree = len(actions), degree
        self.jets = jet_algebra(self.dofs, degree)
        self.centre = np.where(roots, np.sqrt(np.abs(actions)), actions)
        self.at_origin = roots & (self.centre <= radius)  # the action is zero, or small beside the radius
        self.near_zero = bool(self.at_origin.any())
        self.action_radius = np.where(roots, 2 * np.maximum(self.centre, radius), 1.0) * radius  # the radius in P
        # These terms measure the size of a function. The constant term alone does that, unless an action is zero. A
        # function may then vanish on the torus and still matter, so the terms up to degree 2 in that action count too.
        self.leading_terms = np.flatnonzero((self.jets.orders <= 2) & ~self.jets.powers[:, ~self.at_origin].any(axis=1))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple("sqrt(P)" if root else "P" for root in self.roots)

    def lowered(self, degree: int) -> JetVariables:
        """The same variables, for jets that are cut at a lower degree."""
        return self if degree == self.degree else JetVariables(self.actions, self.roots, self.radius, degree)

    def unscaled(self, jets: np.ndarray) -> np.ndarray:
        """Jets (term, ...) in powers of P - actions, or of √P - √actions."""
        with np.errstate(all="ignore"):
            factors = np.prod(self.radius**-self.jets.powers, axis=1)
            return np.asarray(np.where(jets == 0, 0, jets.T * factors if jets.ndim == 1 else (jets.T * factors).T))

    def evaluate(self, jets: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Jets (..., term) at other actions (dof, *points), as (..., *points)."""
        monomials = self.monomials(actions.reshape(self.dofs, -1).T)
        return np.asarray(jets @ monomials).reshape(*jets.shape[:-1], *actions.shape[1:])

    def monomials(self, points: np.ndarray) -> np.ndarray:
        """The value of each term at the actions `points` (point, dof), as (term, point)."""
        u = (np.where(self.roots, np.sqrt(np.where(self.roots, points, 0.0)), points) - self.centre) / self.radius
        values = np.ones((self.jets.size, len(points)))
        for j in range(self.dofs):
            values *= np.vander(u[:, j], self.degree + 1, increasing=True).T[self.jets.powers[:, j]]
        return values

    def _variable(self, j: int) -> np.ndarray:
        """The jet of centre_j + radius_j u_j, which is P_j or √P_j, as one column."""
        jet = self.jets.variable(j, self.centre[j : j + 1])
        jet[1:] *= self.radius[j]
        return jet

    def momentum(self, j: int) -> np.ndarray:
        """The jet of P_j, as one column."""
        jet = self._variable(j)
        return self.jets.multiply(jet, jet) if self.roots[j] else jet

    def root(self, j: int) -> np.ndarray:
        """The jet of √P_j, as one column."""
        return self._variable(j) if self.roots[j] else self.jets.power(self._variable(j), 0.5)

    @cached_property
    def rescalings(self) -> list[np.ndarray]:
        """For each j, the matrix that multiplies a jet by du_j/dP_j."""
        identity = np.eye(self.jets.size)
        matrices = []
        for j, (centre, radius) in enumerate(zip(self.centre, self.radius, strict=True)):
            if not self.roots[j]:
                matrices.append(identity / radius)
                continue
            # du/dP = 1 / (2 radius √P), whose Taylor series converges only as far as P = 0. If that point lies within
            # the radius, the series is of no use. But every jet that is divided by √P vanishes at P = 0, so the
            # division is then done as an exact division of polynomials, from the highest power down.
            shift = _shift(self.dofs, self.degree, j)
            if not self.at_origin[j]:
                matrices.append(np.tril(np.linalg.inv(centre * identity + radius * shift)) / (2 * radius))
            else:
                matrices.append(np.linalg.solve(radius * identity + centre * shift.T, shift.T) / (2 * radius))
        return matrices

    @cached_property
    def derivatives(self) -> np.ndarray:
        """(dof, term, term): the matrices of ∂/∂P_j."""
        return np.array(
            [
                rescaling @ (_shift(self.dofs, self.degree, j).T * self.jets.powers[:, j])
                for j, rescaling in enumerate(self.rescalings)
            ]
        )

    @cached_property
    def chain_rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `rescalings` one above the other, as compressed sparse rows: their starts, columns and entries."""
        matrix = np.vstack(self.rescalings)
        rows, columns = np.nonzero(matrix)
        return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns]

    def by_action(self, jet: np.ndarray) -> np.ndarray:
        """The jets (dof, term) of ∂/∂P."""
        return np.asarray(self.derivatives.reshape(-1, len(jet)).dot(jet).reshape(self.dofs, -1))

    def gradient(self, jets: np.ndarray) -> np.ndarray:
        """∂/∂P at the torus: (term, ...) to (dof, ...)."""
        return np.asarray(self._first_derivatives.dot(jets))

    def hessian(self, jet: np.ndarray) -> np.ndarray:
        """∂²/∂P² at the torus."""
        return np.asarray(self._second_derivatives @ jet)

    def gradient_and_hessian(self, jet: np.ndarray) -> np.ndarray:
        """Both at once, one above the other."""
        return np.asarray(self._both_derivatives.dot(jet).reshape(-1, self.dofs))

    @cached_property
    def _both_derivatives(self) -> np.ndarray:
        return np.vstack([self._first_derivatives, *self._second_derivatives])

    @cached_property
    def _first_derivatives(self) -> np.ndarray:
        return self.derivatives[:, 0].copy()

    @cached_property
    def _second_derivatives(self) -> np.ndarray:
        return np.asarray(self._first_derivatives @ self.derivatives)


@lru_cache(maxsize=32)
def _shift(dofs: int, degree: int, j: int) -> np.ndarray:
    """The matrix that multiplies a jet by u_j."""
    jets = jet_algebra(dofs, degree)
    raised = jets.index(jets.powers + np.eye(dofs, dtype=np.int64)[j])
    matrix = np.zeros((jets.size, jets.size))
    matrix[raised[raised >= 0], np.flatnonzero(raised >= 0)] = 1.0
    return matrix
