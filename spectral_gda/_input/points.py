"""Check a user's arrays of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.messages import counted, shown


def as_points(value: Any, name: str, dofs: int, *, finite: bool = True) -> np.ndarray:
    """A user's array of shape (..., dofs). With one degree of freedom, that last axis may be left out."""
    try:
        points = np.asarray(value)
        if points.dtype.kind not in "iufO":
            raise TypeError
        points = points.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise CaseError(f"{name} must be an array of real numbers, not {shown(value)}") from None
    if dofs == 1 and points.shape[-1:] != (1,):
        points = points[..., None]
    if points.shape[-1:] != (dofs,):
        raise CaseError(
            f"{name} must have {counted(dofs, 'number')} along its last axis, one for each coordinate, "
            f"but has shape {points.shape}"
        )
    if finite and not np.isfinite(points).all():
        raise CaseError(f"{name} must be finite")
    return points


def as_pairs(first: Any, second: Any, names: tuple[str, str], dofs: int, *, finite: bool = True) -> np.ndarray:
    """Two such arrays side by side, as (..., 2 dofs)."""
    halves = [as_points(half, name, dofs, finite=finite) for half, name in zip((first, second), names, strict=True)]
    try:
        return np.concatenate(np.broadcast_arrays(*halves), axis=-1)
    except ValueError:
        shapes = " and ".join(str(half.shape) for half in halves)
        raise CaseError(f"{names[0]} and {names[1]} must have one shape, not {shapes}") from None
