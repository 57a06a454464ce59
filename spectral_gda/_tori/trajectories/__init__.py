"""Reading an orbit's torus off its trajectory, with no search.

`trajectory` integrates and samples the orbit, and `tangents` follows its neighbours. `pairs` gives the canonical
pairs to look at. `loop` reads an orbit of one degree of freedom by quadrature. For more, `motion` finds the spectral
lines, `basis` the torus's own frequencies and any resonance that traps it, and `reading` the actions with their errors.
`ladder` lengthens the trajectory until those settle. `fit` turns a reading into a Fourier series, for Newton's method.
"""
