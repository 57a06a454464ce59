"""Check what was read from a Gaussian log against the log's own X matrix, and let that matrix settle the Coriolis axes.

Some versions of Gaussian 09 print ζ in another frame than the one that the rotational constants' headers name, and
that frame need not even be the principal one.
"""

from __future__ import annotations

import itertools
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._molecules.anharmonicity import coriolis_rows, coriolis_weights, potential_part, zeta_array
from spectral_gda._molecules.terms import Derivatives
from spectral_gda._text.tokens import numeric_value

_TOTAL = r"Total Anharmonic X Matrix|X matrix of Anharmonic Constants"
# Older logs have a block "Coriolis contr. to Xmat", which is of no use: it holds the other terms too.
_CORIOLIS = r"Coriolis contributions to X Matrix"

# The first of these is what the log's rounding can put an element of X off by, in cm⁻¹. The second is the least
# disagreement that is worth a warning.
_ROUNDING, _NOTABLE = 0.01, 0.5


class _Elements(NamedTuple):
    """Elements of X that the log prints, beside what the field gives for them."""

    names: list[str]  # such as "x(2,1)"
    coriolis: np.ndarray  # what the printed element leaves for the Coriolis terms
    doubt: np.ndarray  # how far that may be off, since the log leaves out resonant terms
    weights: np.ndarray  # (element, α, β), as `coriolis_weights` gives them

    def misfits(self, tensor: np.ndarray) -> np.ndarray:
        """How far each element is off, beyond its doubt, if `tensor` is B."""
        return np.asarray(np.maximum(abs(np.tensordot(self.weights, tensor) - self.coriolis) - self.doubt, 0.0))


def checked_rotation(
    job: str,
    name: str,
    frequencies: dict[str, float],
    constants: Derivatives,
    rotational: list[float],
    couplings: list[list[Any]],
) -> tuple[list[float], list[list[Any]]]:
    """The rotational constants and Coriolis rows on the same axes. Warns if the field does not give the log's X."""
    omega, zetas = np.array(list(frequencies.values())), zeta_array(couplings, len(frequencies))
    weights, nothing = coriolis_weights(omega, zetas), np.zeros(zetas.shape[:2])
    coriolis = _elements(job, _CORIOLIS, frequencies, nothing, nothing, weights)
    # The degeneracy-corrected models change every term of X, so their total says nothing of the constants.
    total = None if "DCPT2" in job else _elements(job, _TOTAL, frequencies, *potential_part(omega, constants), weights)
    tensor = np.diag(rotational)
    if deciding := coriolis or total:
        tensor = _best_tensor(deciding, rotational)
    elif "Gaussian Orientation" in job and couplings:
        _warn(f"{name} lacks its X matrix, so the axes of its Coriolis terms could not be checked. They may be wrong.")
    for elements in filter(None, (coriolis, total)):
        misfits = elements.misfits(tensor)
        if misfits.max() > _NOTABLE:
            part = "Coriolis terms" if elements is coriolis else "constants"
            _warn(
                f"The {part} read from {name} disagree with its own X matrix: {elements.names[misfits.argmax()]} is "
                f"off by {misfits.max():.3g} cm-1. The levels may be off by as much. Was the file edited?"
            )
            break
    if not (tensor - np.diag(tensor.diagonal())).any():
        return tensor.diagonal().tolist(), couplings
    principal, axes = np.linalg.eigh(tensor)
    return principal[::-1].tolist(), coriolis_rows(zetas @ axes[:, ::-1], least=1e-6)


def _best_tensor(elements: _Elements, rotational: list[float]) -> np.ndarray:
    """The tensor B in the frame of ζ: the printed constants on the axes named, on other axes, or on turned ones."""
    permuted = [np.diag(order) for order in itertools.permutations(rotational)]
    nearest = min(permuted, key=lambda tensor: elements.misfits(tensor).sum())
    # Fit the whole tensor, but keep only its axes: the principal values are printed. A direction that the elements
    # hardly determine stays as it was.
    is_sure = elements.doubt < _ROUNDING
    design = elements.weights[is_sure].reshape(-1, nearest.size)
    change = np.linalg.lstsq(design, elements.coriolis[is_sure] - design @ nearest.ravel(), rcond=1e-3)[0]
    axes = np.linalg.eigh(nearest + change.reshape(nearest.shape))[1]
    candidates = (permuted[0], nearest, axes * sorted(rotational) @ axes.T)
    for tolerance in (_ROUNDING, _NOTABLE):
        for tensor in candidates:
            if elements.misfits(tensor).max() < tolerance:
                return np.asarray(tensor)
    # No frame explains every element. Other axes than those named must then explain nearly all that those do not.
    return nearest if elements.misfits(nearest).sum() < 0.1 * elements.misfits(permuted[0]).sum() else permuted[0]


def _elements(
    job: str, title: str, frequencies: dict[str, float], known: np.ndarray, doubt: np.ndarray, weights: np.ndarray
) -> _Elements | None:
    """The elements under a title that can be compared, less their `known` part, or None if there are none.

    The log has one row for all the partners of a degenerate mode, and that holds their mean. Such a mode's diagonal
    element follows another formula. It is passed over, as are the elements of an imaginary mode.
    """
    partners: dict[int, list[int]] = {}
    for place, (label, frequency) in enumerate(frequencies.items()):
        if frequency > 0:
            partners.setdefault(int(label.rstrip("abc")), []).append(place)
    printed = _matrix(job, title)
    if max((i for i, _ in printed), default=0) != len({label.rstrip("abc") for label in frequencies}):
        return None
    rows = []
    for (i, j), value in printed.items():
        is_inactive = title == _TOTAL and value == 0  # the job left this mode harmonic
        if i in partners and j in partners and (i != j or len(partners[i]) == 1) and not is_inactive:
            means = [part[np.ix_(partners[i], partners[j])].mean(axis=(0, 1)) for part in (known.real, doubt, weights)]
            rows.append((f"x({i},{j})", value - means[0], *means[1:]))
    if not rows:
        return None
    names, *columns = zip(*rows, strict=True)
    return _Elements(list(names), *map(np.array, columns))


def _matrix(job: str, title: str) -> dict[tuple[int, int], float]:
    """The lower triangle under a title, by row and column. It comes in strips, each under its columns' numbers."""
    block = re.search(rf"(?:{title}).*\n(?: *-+ *\n)?((?:[-+ .\dDE]*\d *\n)+)", job)
    elements: dict[tuple[int, int], float] = {}
    columns: list[int] = []
    for line in block[1].splitlines() if block else []:
        if "." not in line:
            columns = [int(cell) for cell in re.findall(r"\d{1,4}", line)]
        elif row := re.match(r" *(\d{1,4}) ", line):
            cells = re.findall(r"-?\d{1,12}\.\d{1,15}(?:[DE][-+]\d\d)?", line)
            elements |= {(int(row[1]), j): numeric_value(cell) for j, cell in zip(columns, cells, strict=False)}
    return elements


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=4)
