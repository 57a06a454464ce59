"""Reading a torus off an integrated trajectory.

`trajectory` integrates and samples an orbit, and detects escape and chaos. `fit` turns the samples into a Fourier
series. `labels` gives that series the angles of a regular torus or of an island. `fates` uses all three to explain a
refusal of `find_torus`. The other user is `_orbits/locate.py`.
"""
