"""The units of force fields and of infrared intensities."""

from __future__ import annotations

# One hartree, in cm⁻¹.
HARTREE = 219474.6313632

# The size in cm⁻¹ of each unit that a force field may be given in.
WAVENUMBERS = {"cm-1": 1.0, "hartree": HARTREE}

# The constant 8π³ N_A / (3hc). Multiplied by a wavenumber in cm⁻¹ and by the square of a transition moment in debye,
# it gives the band's intensity in km/mol.
KM_PER_MOL = 2.506643

# ASE's units: one electronvolt in cm⁻¹, one e Å in debye, and ħ² / (amu Å²) in cm⁻¹.
ELECTRONVOLT = 8065.543937
DEBYE = 4.80320471
HBAR_SQUARED = 33.71525834
