"""Reading a torus off an integrated trajectory: its samples, their Fourier series, and its angles."""
