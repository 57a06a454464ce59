"""From a point to its orbit: trajectories, their spectra, the tori that they lie on, catalogues and sections."""
