"""A case's equilibrium and normal modes, as the public functions show them."""

from typing import NamedTuple

import numpy as np

import spectral_gda as gda


class AtRest(NamedTuple):
    centre: np.ndarray  # the oscillators' coordinates, and then their momenta
    frequencies: np.ndarray  # of the oscillators


def at_rest(case, *momenta):
    """The torus on which every oscillator has zero action, which is the equilibrium.

    The oscillators must come first in the case. `momenta` are those of the angles that follow them.
    """
    count = len(case.coordinates) - len(momenta)
    torus = gda.find_torus(case.replace(actions=[0] * count + list(momenta)))
    q, p = torus.point(np.zeros(len(case.coordinates)))
    return AtRest(np.concatenate([q[:count], p[:count]]), torus.frequencies[:count])


def mode_matrix(case):
    """The matrix M of (q, p) = centre + M (X, Y), from the normal form of second order, whose map is linear."""
    form, size = gda.normal_form(case, order=2), 2 * len(case.coordinates)
    points = np.hstack(form.from_normal(*np.hsplit(np.vstack([np.zeros(size), np.eye(size)]), 2)))
    return (points[1:] - points[0]).T
