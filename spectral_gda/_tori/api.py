"""`find_torus`, `Torus` and `action_angle`."""

from spectral_gda._tori.find import find_torus
from spectral_gda._tori.inverse import action_angle
from spectral_gda._tori.torus import Torus

__all__ = ["Torus", "action_angle", "find_torus"]
