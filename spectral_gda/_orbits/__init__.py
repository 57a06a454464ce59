"""From points to their orbits.

The public functions are `orbits` (in catalogue.py), `section`, `torus_through` (through.py) and `action_angle`
(inverse.py). All of them find their tori with `parts.parts_through`. The variables of the results of `orbits` and
`section` are declared in `ORBIT_VARIABLES`, at the top of catalogue.py.
"""
