"""Which terms the series removes. The levels and their wavefunctions must agree on that."""

from __future__ import annotations

import math

import numpy as np

from spectral_gda._input.case import Case

# The default window, as a fraction of the mean frequency. A narrower one lets small divisors in, and a wider one needs
# a larger basis.
DEFAULT_WINDOW = 0.1
# Terms stay within three windows. With this fraction of a mode's own frequency, that is just short of one quantum.
MODE_WINDOW = 0.3


def default_window(frequencies: np.ndarray) -> float:
    return DEFAULT_WINDOW * float(frequencies.mean())


def mode_windows(case: Case, frequencies: np.ndarray, window: float) -> tuple[float, ...]:
    """The windows for the terms that change each mode's quanta, if a truncated field has the default `window`.

    The default can be as wide as a torsion's whole quantum. It would then keep terms that merely displace or squeeze
    the torsion, and are no resonance. Diagonalising those sums them to all orders, without the higher constants that
    would balance them, and that spoils the stiff modes too.
    """
    if not (case._truncated_order and math.isclose(window, default_window(frequencies), rel_tol=1e-12)):
        return ()
    return tuple(np.minimum(window, MODE_WINDOW * frequencies).tolist())


# The levels of a truncated field are checked against those with this many default windows, and with this fraction of
# each mode's frequency. That is as wide as a floppy mode allows.
WIDER, WIDER_MODE_WINDOW = 3.0, 0.6


def other_windows(frequencies: np.ndarray, window: float) -> tuple[float, tuple[float, ...]]:
    """A window that is well away from `window`, and the modes' windows that go with it."""
    default = default_window(frequencies)
    other, fraction = (WIDER * default, WIDER_MODE_WINDOW) if window < 2 * default else (default, MODE_WINDOW)
    return other, tuple(np.minimum(other, fraction * frequencies).tolist())


def last_generator(case: Case, order: int) -> int:
    """The highest grade whose terms are removed.

    Half the order is enough for the energies. A truncated field cannot buy better intensities with a higher order, so
    at its own order it takes every generator that acts on an overtone's.
    """
    return order - 1 if order == case._truncated_order else order // 2 + 1
