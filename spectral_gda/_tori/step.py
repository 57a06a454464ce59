"""Newton's step: the linearised equations, solved with the frame as their preconditioner.

The frame's own solution errs in proportion to the defect. Near the torus that is all that is needed. Further off, and
more so where the frequencies differ widely, a few iterations make it right and widen the reach of Newton's method.
"""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.transform import Transform
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.frame import Frame, Step
from spectral_gda._tori.kernels import times_hessian
from spectral_gda._tori.origin import NEAR_TORUS

# From a larger defect than this a step is mostly wrong, though its modes still show where the spectrum is going.
FAR = 0.03
# Continuation plans its steps for guesses with this defect, from which Newton's method seldom fails.
AIM = 0.15
# With more modes than this a step takes seconds, so the defect is lowered only until it needs no warning.
MANY_MODES = 20_000
# The defect must halve within this many steps. One or two may do nothing but add modes.
PATIENCE = 3


def newton_step(frame: Frame, enough: float, *, careful: bool) -> Step:
    """The step in the torus's own modes. Unless `careful`, it is the frame's own. It may leave a defect of `enough`."""
    # Where a resonance holds the torus, the equations have no solution for an iteration to find.
    if not careful or frame.is_hindered:
        return frame.step()
    defect = frame.defect
    return _iterated(
        frame, defect.problem.choice, defect.modes[:, : len(defect.torus.k)], defect.mismatch, frame.step(), enough
    )


# A frame whose least pivot is above this was close enough to ∂Z/∂J to give it without iteration.
GOOD_PIVOT = 0.7


def normals(frame: Frame, limit: float = np.inf) -> np.ndarray:
    """∂Z_k/∂J as (dof, row, mode). A frame that was far from it is too rough to give it without iteration."""
    if (frame.pivot > GOOD_PIVOT and not frame.defect.problem.is_stiff) or frame.defect.size > AIM:
        return frame.normals(limit)
    defect, columns = frame.defect, []
    choice, none = Choice.of_actions(defect.torus.actions), 0 * defect.torus.coefficients
    # It is known no better than the torus, whose defect it magnifies.
    enough = min(defect.size / FAR, NEAR_TORUS * defect.problem.reach)
    for j, mismatch in enumerate(np.diag(defect.scales)[: len(frame.twist)]):
        step = _iterated(frame, choice, none, mismatch, frame.solve(choice, none, mismatch), enough)
        columns.append(step.coefficients / mismatch[j])
    return np.array(columns)


# GMRES has gained if it cut its residual to this fraction. It ends after so many iterations without a gain: the second
# number is for a stiff problem, which has longer plateaus. In all it takes at most `MOST_WAITS` times that many.
LITTLE_GAIN = 0.7
IDLE = 8, 25
MOST_WAITS = 5


def _iterated(frame: Frame, choice: Choice, modes: np.ndarray, mismatch: np.ndarray, step: Step, enough: float) -> Step:
    """The step that removes the defect `modes` and the `mismatch`, by least residuals (GMRES) from a first `step`.

    The iteration ends once what it leaves is below `enough`, or when it gains little.
    """
    defect, torus = frame.defect, frame.defect.torus
    weights, held = np.tile(defect.weights[:, : len(torus.k)], (2, 1)), choice.held

    def packed(modes: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
        return np.append((modes * weights).view(float), mismatch / defect.scales)

    def effect_of(step: Step) -> np.ndarray:
        actions = torus.change_of_actions(step.coefficients)
        return packed(
            linearised(frame, step), held * np.concatenate([actions, step.frequencies, [torus.frequencies @ actions]])
        )

    left = packed(modes, mismatch)
    sizes, total = [float(np.linalg.norm(left))], Step(0 * torus.coefficients, 0 * torus.frequencies)
    earlier: list[tuple[Step, np.ndarray]] = []  # steps whose effects are orthonormal
    # On a large torus an iteration costs as much as a step of Newton's method, and gets no more patience than one.
    patience = PATIENCE if len(torus.k) > MANY_MODES / 4 else IDLE[defect.problem.is_stiff]
    while True:
        effect = effect_of(step)
        for other, its_effect in earlier:
            overlap = float(its_effect @ effect)
            step, effect = step.plus(-overlap, other), effect - overlap * its_effect
        length = float(np.linalg.norm(effect))
        if not 0 < length < np.inf:
            return total
        step, effect = Step(step.coefficients / length, step.frequencies / length), effect / length
        earlier.append((step, effect))
        amount = float(effect @ left)
        total, left = total.plus(amount, step), left - amount * effect
        sizes.append(float(np.linalg.norm(left)))
        idle = len(sizes) > patience and sizes[-1] > LITTLE_GAIN * sizes[-1 - patience]
        if sizes[-1] <= enough or idle or len(earlier) >= MOST_WAITS * patience:
            return total
        # The next direction answers what is left, unless this one has hardly changed that.
        source = left if sizes[-1] < LITTLE_GAIN * sizes[-2] else effect
        modes = source[: -len(held)].view(complex).reshape(weights.shape) / weights
        step = frame.solve(choice, modes, source[-len(held) :] * defect.scales)


def linearised(frame: Frame, step: Step) -> np.ndarray:
    """ω·∂δZ/∂Q + δω·∂Z/∂Q - A δZ, by which a step lowers the defect. A is the derivative of the vector field."""
    defect, count = frame.defect, step.coefficients.shape[1]
    field, torus, transform = defect.problem.field, defect.torus, Transform(defect.lattice, len(step.coefficients))
    variables = transform.values(field.matrix @ step.coefficients)
    gradient = transform.coefficients(
        times_hessian(frame.pairs, frame.hessian, variables, transform.plan.values), count
    )
    modes = 1j * defect.detunings[:count] * step.coefficients - field.to_velocity @ gradient
    modes += 1j * (torus.k @ step.frequencies) * torus.coefficients
    modes[: field.dofs, 0] += ~field.oscillates * step.frequencies
    return np.asarray(modes / defect.units.rows)
