"""What the integrator needs of an equation, and the state that it reads off one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._numerics.lattice import Lattice

# Takes modes (mode, dof) and their bins on the lattice, and returns the size to which each is being driven.
Growth = Callable[[np.ndarray, np.ndarray], np.ndarray]


class State(NamedTuple):
    """A flow at one time. Jets are (term, mode), in the scaled variables of `JetVariables`."""

    time: float
    k: np.ndarray
    jets: np.ndarray  # of the function that is evolved: H, or S - q·P
    hamiltonian: np.ndarray  # the jets of H_k, or an estimate of them where H is not evolved
    generator: np.ndarray  # the jets of G_k, which have no terms where nothing will need them
    mean: np.ndarray  # the jet of H_0
    reference: np.ndarray  # the jet of H⁰
    decay: np.ndarray  # the first-order rate at which the generator removes each mode
    residual: float  # the root mean square of H - H_0 on the torus

    @property
    def rate(self) -> float:
        """The root mean square of G on the torus."""
        if not len(self.generator):
            return 0.0
        on_torus = self.generator[0]
        return float(np.sqrt(2 * np.vdot(on_torus, on_torus).real - abs(on_torus[0]) ** 2))

    def on_torus(self) -> State:
        """The same state without the jets' higher terms, which take most of its memory."""
        jets, generator = self.jets[:1].copy(), self.generator[:1].copy()
        return self._replace(jets=jets, hamiltonian=self.hamiltonian[:1].copy(), generator=generator)


class Equation(ABC):
    """y' = rhs(y), for the jets of a function's Fourier coefficients on the modes of a lattice.

    The unknown y is a real array (term, column). A mode has two columns, for its real and imaginary parts, or only one
    if H is even in the angles: each coefficient is then a real multiple of `phase`.
    """

    phase: complex  # 1 for H, which is then a cosine series, and i for S, which is a sine series
    tolerance_factor = 1.0  # the error that the unknown is allowed, in units of the tolerance
    weights: np.ndarray  # for each mode, the energy that a unit of y is worth
    cost: float  # of one evaluation, in multiplications

    def __init__(
        self, problem: FlowProblem, variables: JetVariables, lattice: Lattice, reference: np.ndarray | None
    ) -> None:
        """`reference` is the jet of H⁰, or None for the flow's own H_0."""
        self.problem, self.variables, self.lattice, self.k = problem, variables, lattice, lattice.k
        self.reference = None if reference is None else reference[: variables.jets.size]
        self.waves = self.k * problem.wave_unit
        self.columns = 1 if problem.even else 2

    def on(self, lattice: Lattice) -> Self:
        """The same equation on other modes."""
        return type(self)(self.problem, self.variables, lattice, self.reference)

    @cached_property
    def varying_weights(self) -> np.ndarray:
        """The square of each column's weight, and zero for the mean."""
        squares = (self.weights * self.weights).repeat(self.columns)
        squares[: self.columns] = 0.0
        return np.asarray(squares)

    def pack(self, jets: np.ndarray) -> np.ndarray:
        """Complex jets (term, mode) as the unknown y."""
        if self.problem.even:
            return np.ascontiguousarray(jets.real if self.phase == 1 else jets.imag)
        return np.ascontiguousarray(jets, complex).view(float)

    def unpack(self, y: np.ndarray) -> np.ndarray:
        """The inverse of `pack`."""
        if self.problem.even:
            return y if self.phase == 1 else self.phase * y
        return y.view(complex)

    @abstractmethod
    def rhs(self, y: np.ndarray) -> np.ndarray:
        """∂y/∂t, as a new array."""

    @abstractmethod
    def decay(self, y: np.ndarray) -> np.ndarray:
        """For each mode, the rate λ of the linear part -λ y, which the stepper integrates exactly."""

    @abstractmethod
    def residual(self, y: np.ndarray) -> float:
        """The root mean square of H - H_0 on the torus. Call it right after `rhs`, whose results it may use.

        Where an action is zero, H may be constant on the torus and still vary beside it, which then counts too.
        """

    @abstractmethod
    def growth(self, y: np.ndarray, decay: np.ndarray, weights: np.ndarray, span: float) -> Growth:
        """A function that predicts the size of any mode, kept or not, after the time `span`.

        It takes the forcing of the last `rhs` as constant. A size is an energy, summed in squares over the jets' terms
        with the `weights` (term,). `decay` is what the method of that name gives.
        """

    @abstractmethod
    def state(self, time: float, y: np.ndarray, *, with_generator: bool = True) -> State:
        """The state of the flow that y stands for. Its generator may have no terms, unless it is asked for."""
