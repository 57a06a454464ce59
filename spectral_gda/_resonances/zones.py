"""Resonance zones: the multiples of one k are one zone."""

from __future__ import annotations

import numpy as np

SEPARATOR = "; "


def zone_leaders(k: np.ndarray) -> np.ndarray:
    """For each row of `k`, the row of the mode of lowest order along the same direction, which names the zone."""
    multiples = np.gcd.reduce(k, axis=1)
    leaders: dict[bytes, int] = {}
    rows = np.empty(len(k), int)
    for row in np.argsort(multiples, kind="stable"):
        rows[row] = leaders.setdefault((k[row] // multiples[row]).tobytes(), row)
    return rows


def overlaps(zones: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """For each mode whose zone holds the torus, the other zones that hold it too (Chirikov's criterion)."""
    holding = list(dict.fromkeys(zones[inside].tolist()))
    others = {zone: SEPARATOR.join(other for other in holding if other != zone) for zone in holding}
    return np.array([others.get(zone, "") for zone in zones.tolist()], object)
