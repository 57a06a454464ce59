"""H and Hamilton's equations from a formula's text, by Python's own arithmetic and complex steps."""

import cmath

import numpy as np
from scipy.integrate import ode

STEP = 1e-60  # imaginary, so that no difference is taken and it may be as small as we like


class Motion:
    """Points are the coordinates and then the momenta of `pairs`, along the first axis."""

    def __init__(self, formula, pairs):
        self.dofs = len(pairs)
        source = f"lambda {', '.join([*pairs, *pairs.values()])}: {formula.replace('^', '**')}"
        self._on_arrays, self._on_numbers = (
            eval(source, {name: getattr(module, name) for name in ("sqrt", "log", "sin", "cos")})
            for module in (np, cmath)
        )

    def energy(self, points):
        return self._on_arrays(*points)

    def gradient(self, points, rows):
        """The derivatives by the variables in `rows`."""
        return (
            np.array([self._on_arrays(*points[:j], points[j] + STEP * 1j, *points[j + 1 :]).imag for j in rows]) / STEP
        )

    def velocity(self, point):
        z = point.tolist()
        slopes = [self._on_numbers(*z[:j], z[j] + STEP * 1j, *z[j + 1 :]).imag / STEP for j in range(len(z))]
        return slopes[self.dofs :] + [-slope for slope in slopes[: self.dofs]]

    def trajectory(self, start, times, sizes, tolerance):
        """The points (variable, time) that DOP853 reaches from `start` at time 0. They are NaN if it gives up."""
        end = times[-1]
        solver = ode(lambda _, scaled: self.velocity(scaled * sizes) * (end / sizes))
        solver.set_integrator("dop853", rtol=tolerance, atol=tolerance, nsteps=10**5).set_initial_value(start / sizes)
        points = np.array([solver.integrate(time / end) * sizes for time in times]).T
        return points if solver.successful() else np.full_like(points, np.nan)
