"""Jets, Fourier modes, transforms and the stepper. Arrays in, arrays out."""
