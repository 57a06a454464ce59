"""The points that a user gives as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text import limits, values
from spectral_gda._text.from_sympy import is_sympy
from spectral_gda._text.messages import counted, shown


def check_point_count(count: int) -> None:
    if count > limits.TORI:
        raise CaseError(f"there are {count:,} points; the limit is {limits.TORI:,}. Split the catalogue")


def mask_of(value: Any) -> Any:
    """Which entries are masked, in a masked array of NumPy or Astropy or in lists of them. False stands for none."""
    if isinstance(value, list | tuple):
        masks = [mask_of(entry) for entry in value if not isinstance(entry, float | int | str)]
        if any(mask is not False for mask in masks):
            return np.array([np.broadcast_to(mask_of(entry), np.shape(entry)) for entry in value])
        return False
    return value.mask if isinstance(value, np.ndarray) and hasattr(value, "mask") else False


def as_points(value: Any, name: str, dofs: int, *, finite: bool = True) -> np.ndarray:
    """Check a user's array of points, and return it as floats of shape (..., dofs).

    With one degree of freedom the user may leave out the last axis. A masked entry becomes NaN.
    `name` names the argument in messages.
    """
    try:
        points = np.asarray(values.native(value) if is_sympy(value) else value)
        if points.dtype.kind not in "iufO":
            raise TypeError
        points = np.where(mask_of(value), np.nan, points).astype(float)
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
        raise CaseError(f"{name} must be finite{', with no masked entry' if np.any(mask_of(value)) else ''}")
    return points


def as_pairs(first: Any, second: Any, names: tuple[str, str], dofs: int, *, finite: bool = True) -> np.ndarray:
    """Check two arrays as `as_points` does, such as q and p, and broadcast and join them to shape (..., 2 dofs)."""
    halves = [as_points(half, name, dofs, finite=finite) for half, name in zip((first, second), names, strict=True)]
    try:
        return np.concatenate(np.broadcast_arrays(*halves), axis=-1)
    except ValueError:
        shapes = " and ".join(str(half.shape) for half in halves)
        raise CaseError(f"{names[0]} and {names[1]} must have one shape, not {shapes}") from None
