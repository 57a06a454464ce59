"""What a search that found no torus has to say: how far it got, and any cause that it measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._numerics.modes import label, leading_sign
from spectral_gda._text.messages import vector
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.continuation import Followed
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.frame import DISTORTION
from spectral_gda._tori.newton import Attempt
from spectral_gda._tori.start import FULL_ACCURACY


class NoTorus(NoTorusError):
    """A `NoTorusError` that keeps what was reached, for the record of a scan and as a start for the flow."""

    residual = np.nan  # of the best attempt at the torus that was asked for
    actions: np.ndarray | None = None  # of the nearest torus that was reached, in the user's units
    nearby: tuple[Case, np.ndarray] | None = None  # points (variable, point) with about the actions that were asked for


class Resonance(NamedTuple):
    """A mode whose resonance zone holds the torus."""

    k: np.ndarray
    detuning: float
    amplitude: float  # |H_k| on the torus


def resonance_of(attempt: Attempt | None) -> Resonance | None:
    """The strongest of the modes that Newton's method could not remove, if it has removed all the others."""
    if attempt is None or attempt.end != "resonant":
        return None
    frame, defect = attempt.frame, attempt.defect
    row = int(np.argmax(frame.sizes * (frame.distortions > DISTORTION)))
    sign = leading_sign(defect.lattice.k[[row]])[0]
    return Resonance(sign * defect.lattice.k[row], float(sign * defect.detunings[row]), float(frame.amplitudes[row]))


def obstacle(attempt: Attempt) -> tuple[str, str]:
    """What kept an attempt from its goal, as far as that is known; and what to try, if anything."""
    if resonance := resonance_of(attempt):
        sizes = f"with detuning {resonance.detuning + 0.0:.2g} and amplitude {resonance.amplitude:.2g}"
        if attempt.defect.problem.field.dofs == 1:
            cause, advice = f"It lies inside the separatrix of the mode ({label(resonance.k)})", "a larger action"
        else:
            cause = f"The resonance ({label(resonance.k)}) is in the way"
            advice = "other actions" + ", or `run`, which allows for it" * attempt.defect.problem.origin.suits_the_flow
        return f"{cause}, {sizes}.", f"Try {advice}. `torus_through` gives the tori inside its zone."
    modes = len(attempt.defect.torus.k)
    if attempt.end == "exhausted":
        return f"It was still improving at the limit of the search, with {modes} modes.", ""
    return f"It stopped improving at {modes} modes.", ""


# The trajectories of so many points, with about the actions that have no torus, are followed to see why there is none.
TRIAL_POINTS = 2


def refusal(followed: Followed, choice: Choice) -> NoTorus:
    """The error for a path that did not end in an invariant torus."""
    attempt, last = followed.attempt, followed.last
    residual = np.nan if attempt is None else attempt.defect.residual
    parts = [f"the residual reached is {residual:.2g}." if np.isfinite(residual) else ""]
    if attempt and np.isinf(attempt.defect.size):
        parts = ["H or its derivatives are not finite on any torus that was tried there."]
    if attempt and (attempt.is_close or resonance_of(attempt)):
        parts += obstacle(attempt)
    elif attempt and attempt.end == "reached":
        parts.append("The torus that was found winds about a mixture of the normal modes, so its actions are others.")
    else:
        parts += _progress(followed, choice)

    nearest = attempt if attempt and (attempt.is_close or attempt.end == "resonant") else last
    known = nearest or attempt or followed.beyond
    if known:
        parts.append(known.defect.problem.origin.instability)
    error = NoTorus(" ".join(filter(None, parts)))
    error.residual = residual if np.isfinite(residual) else np.nan
    if nearest is not None and (nearest is attempt or not _negative(choice, nearest).any()):
        error.actions = nearest.defect.torus.actions / nearest.defect.problem.field.lengths
    # A resonance explains itself. Otherwise trajectories may, if the actions to start them at are known.
    if nearest is not None and resonance_of(attempt) is None and (nearest is attempt or choice.by_actions):
        torus, field = nearest.defect.torus, nearest.defect.problem.field
        torus = torus.at_actions(np.where(np.isnan(choice.actions), torus.actions, choice.actions))
        error.nearby = (
            field.system.case,
            field.to_case(torus.points(probe_angles(field.dofs)[:, :TRIAL_POINTS])),
        )
    return error


# A frequency whose relative change is this many times that of its action is taken to be near a singularity.
STEEP = 4


def _progress(followed: Followed, choice: Choice) -> list[str]:
    """Sentences on where the tori along the path end."""
    last, beyond = followed.last, followed.beyond
    if last is None:
        return ["No torus was found on the way from the linear motion either."]
    torus, problem = last.defect.torus, last.defect.problem
    field = problem.field
    numbers = f"the actions {vector(torus.actions / field.lengths)}"
    if problem.coupling < 1:
        numbers += f" and {problem.coupling:.3g} of the perturbation"
    else:
        numbers += f", with the frequencies {vector(torus.frequencies * field.lengths)}"
        numbers += f" and the energy {last.defect.mean_energy + field.constant:.6g}"
    parts = [f"Tori were followed as far as {numbers}."]
    negative = _negative(choice, last)
    steep = np.abs(last.frame.twist.diagonal() * torus.actions) > STEEP * np.abs(torus.frequencies)
    if problem.coupling == 1 and not choice.by_actions and not _is_determined(choice, last):
        parts.append("The numbers that are held do not change apart with the free actions, so they choose no torus.")
    elif negative.any():
        parts.append(f"From there they lead to a negative action of {field.system.names[int(negative.argmax())]}.")
    elif steep.any():
        name = field.system.names[int(steep.argmax())]
        parts.append(f"The frequency of {name} changes steeply there, as it does at a separatrix or the rim of a well.")
    elif resonance := resonance_of(beyond) or resonance_of(last):
        parts.append(f"They end at the resonance ({label(resonance.k)}).")
    return parts


def _change(choice: Choice, attempt: Attempt) -> np.ndarray:
    """The change of the actions from the attempt's torus to that of the choice, to first order."""
    torus = attempt.defect.torus
    mismatch = choice.mismatch(torus.actions, torus.frequencies, attempt.defect.mean_energy)
    return choice.change(mismatch, torus.frequencies, attempt.frame.twist)


def _negative(choice: Choice, attempt: Attempt) -> np.ndarray:
    """Flags for the free oscillators whose actions would have to be negative to meet the choice, to first order."""
    torus = attempt.defect.torus
    return np.asarray(torus.oscillates & np.isnan(choice.actions) & (torus.actions + _change(choice, attempt) <= 0))


def _is_determined(choice: Choice, last: Attempt) -> bool:
    """Whether the held frequencies and energy determine the free actions.

    They do if their Jacobian by those actions is regular beyond the errors of the torus. In Kepler's problem it is not,
    since the frequencies are always equal.
    """
    defect, dofs = last.defect, len(choice.actions)
    free = ~choice.held[:dofs]
    gradients = (np.vstack([last.frame.twist, defect.torus.frequencies]) * defect.units.actions)[:, free]
    scales = np.append(defect.units.rates, np.abs(gradients[-1]).max())
    gradients = (gradients / scales[:, None])[choice.held[dofs:]]
    sizes = np.linalg.svd(np.nan_to_num(gradients), compute_uv=False)
    return bool(sizes[-1] > max(defect.size, FULL_ACCURACY))
