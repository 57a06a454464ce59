"""The units of force fields and of intensities."""

from __future__ import annotations

HARTREE = 219474.6313632  # in cm⁻¹

KM_PER_MOL = 2.506643  # 8π³ N_A / (3hc), for a wavenumber in cm⁻¹ and a transition moment in debye

WAVENUMBERS = {"cm-1": 1.0, "hartree": HARTREE}  # of each unit, in cm⁻¹
