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

WITNESSES = 2  # points near actions that have no torus, whose trajectories may show why
STEEP = 4  # a frequency that changes this much faster than its action, relatively, is near a singularity


class NoTorus(NoTorusError):
    """A `NoTorusError` that keeps what was reached, for the record of a scan and as a start for the flow."""

    residual = np.nan
    actions: np.ndarray | None = None
    nearby: tuple[Case, np.ndarray] | None = None  # points (variable, point) with about the actions that were asked for


class Resonance(NamedTuple):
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
            cause, advice = (
                f"The resonance ({label(resonance.k)}) is in the way",
                "other actions, or `run`, which allows for it",
            )
        return f"{cause}, {sizes}.", f"Try {advice}. `torus_through` gives the tori inside its zone."
    modes = len(attempt.defect.torus.k)
    if attempt.end == "exhausted":
        return f"It was still improving at the limit of the search, with {modes} modes.", ""
    return f"It stopped improving at {modes} modes.", ""


def refusal(followed: Followed, choice: Choice) -> NoTorus:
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
    error = NoTorus(" ".join(filter(None, [*parts, known.defect.problem.origin.instability if known else ""])))
    error.residual = residual if np.isfinite(residual) else np.nan
    if nearest is not None and (nearest is attempt or not _negative(choice, nearest).any()):
        error.actions = nearest.defect.torus.actions / nearest.defect.problem.field.lengths
    if nearest is not None and resonance_of(attempt) is None and (nearest is attempt or choice.by_actions):
        torus, field = nearest.defect.torus, nearest.defect.problem.field
        torus = torus.at_actions(np.where(np.isnan(choice.actions), torus.actions, choice.actions))
        error.nearby = (
            field.system.case,
            field.to_case(torus.points(probe_angles(field.dofs)[:, :WITNESSES])),
        )
    return error


def _progress(followed: Followed, choice: Choice) -> list[str]:
    """Sentences on where the tori along the path end."""
    last, beyond = followed.last, followed.beyond
    if last is None:
        return ["No torus was found on the way from the linear motion either."]
    torus, problem = last.defect.torus, last.defect.problem
    field = problem.field
    numbers = f"the actions {vector(torus.actions / field.lengths)}"
    if problem.share < 1:
        numbers += f" and {problem.share:.3g} of the perturbation"
    else:
        numbers += f", with the frequencies {vector(torus.frequencies * field.lengths)}"
        numbers += f" and the energy {last.defect.mean_energy + field.constant:.6g}"
    parts = [f"Tori were followed as far as {numbers}."]
    negative = _negative(choice, last)
    steep = np.abs(last.frame.twist.diagonal() * torus.actions) > STEEP * np.abs(torus.frequencies)
    if problem.share == 1 and not choice.by_actions and not _is_fixed(choice, last):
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
    """Of the actions, from this torus to that of the choice, to first order."""
    torus = attempt.defect.torus
    lack = choice.lack(torus.actions, torus.frequencies, attempt.defect.mean_energy)
    return choice.change(lack, torus.frequencies, attempt.frame.twist)


def _negative(choice: Choice, attempt: Attempt) -> np.ndarray:
    torus = attempt.defect.torus
    return np.asarray(torus.oscillates & np.isnan(choice.actions) & (torus.actions + _change(choice, attempt) <= 0))


def _is_fixed(choice: Choice, last: Attempt) -> bool:
    """Whether the held frequencies and energy change with the free actions, each in its own way, beyond the errors."""
    defect, dofs = last.defect, len(choice.actions)
    free = ~choice.held[:dofs]
    gradients = (np.vstack([last.frame.twist, defect.torus.frequencies]) * defect.units.actions)[:, free]
    scales = np.append(defect.units.rates, np.abs(gradients[-1]).max())
    gradients = (gradients / scales[:, None])[choice.held[dofs:]]
    sizes = np.linalg.svd(np.nan_to_num(gradients), compute_uv=False)
    return bool(sizes[-1] > max(defect.size, FULL_ACCURACY))
