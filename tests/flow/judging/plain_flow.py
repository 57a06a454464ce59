"""Eq. (14) on a tensor grid, with no code of the package.

Any function F on phase space follows ∂F/∂t = {F, G} in the deformed coordinates, as H does. So the old coordinates
q(Q, P) and p(Q, P) can be carried along, and they give S without Eq. (39).
"""

import numba
import numpy as np

from tests.flow.judging.series import Grid, taylor

ORDER = 6  # of the predictor
MOST_MODES = 12_000


class Survey:
    """What is read off H at t = 0: its scales, its symmetry, and the discs in u over which it is expanded."""

    def __init__(self, model):
        dofs, u = len(model.actions), np.array(model.variables(model.actions))
        grid = Grid([{1: 300, 2: 16, 3: 10}[dofs]] * dofs)
        q = grid.turns * model.periods[:, None]

        def modes(actions):
            return grid.to_modes(model.hamiltonian(q, model.variables(actions)))

        def frequencies(actions):
            moved = actions + 1e-30j * np.eye(dofs)
            return np.array([model.hamiltonian(q, model.variables(row)).mean().imag / 1e-30 for row in moved])

        steps = 1e-4 * model.actions
        differences = [frequencies(model.actions + e) - frequencies(model.actions - e) for e in np.diag(steps)]
        self.frequencies, self.curvature = frequencies(model.actions), differences / (2 * steps[:, None])
        self.residual = model.hamiltonian(q, u).std()
        self.scale = np.abs(model.actions) @ np.abs(self.frequencies) + self.residual
        amplitudes = np.abs(modes(model.actions)) * grid.k.any(axis=0)
        present = amplitudes > 1e-14 * self.scale
        self.waves, self.amplitudes = grid.k[:, present] * 2 * np.pi / model.periods[:, None], amplitudes[present]

        # A mode that is faint on this torus may be strong on the next, so the symmetry is read off larger oscillations.
        nearby = np.abs(modes(np.where(model.oscillators & (dofs > 1), model.actions + 0.3, model.actions)))
        self.multiples = np.maximum(np.gcd.reduce(grid.k[:, nearby > 1e-14 * nearby.max()], axis=1), 1)
        self.cutoffs = grid.highest(amplitudes > 1e-12 * self.scale) // self.multiples + 2

        # The discs reach about as far as the flow moves the torus at first order.
        detunings = np.maximum(np.abs(self.frequencies @ self.waves), 0.05)
        shifts = 2 * np.linalg.norm(self.waves * self.amplitudes / detunings, axis=1)
        shifts = np.where(model.oscillators, shifts / (2 * u), shifts)
        # A series about a small √J cannot reach past 0, where dividing by √J is singular. A series about 0 can.
        self.at_origin = model.oscillators & (dofs > 1) & ((u < 0.03) | ((u < 0.15) & (shifts > u / 2)))
        self.centre = np.where(self.at_origin, 0.0, u)
        usual = np.clip(shifts, 0.02 * np.abs(u), 0.3 * np.abs(u))
        self.radius = np.where(self.at_origin, np.clip(u + shifts, 0.02, 0.3), usual)
        self.torus = (u - self.centre) / self.radius


class PlainFlow:
    """The state is (field, term, mode). Its fields are H and, `with_s`, each q_j - Q_j, each p_j - P_j and S - q·P.

    `width` is None for the gradient generator, and else the least δ of the uniform one.
    """

    def __init__(self, model, survey, degree, prescription, width, *, with_s):
        self.survey, self.width, self.with_s, self.dofs = survey, width, with_s, len(model.actions)
        self.taylor, self.periods, self.work = taylor(self.dofs, degree), model.periods, 0
        self.at_torus = np.prod(survey.torus**self.taylor.powers, axis=1)
        self.chain = np.array([self._chain_rule(j, root) for j, root in enumerate(model.oscillators)])
        self.by_action = self.chain @ self.taylor.derivatives
        self.use(Grid(survey.cutoffs))

        def u(x):
            return [centre + radius * z for centre, radius, z in zip(survey.centre, survey.radius, x, strict=True)]

        q = self.grid.turns * (model.periods / survey.multiples)[:, None]
        h = self.grid.to_modes(self.taylor.expand(lambda x: model.hamiltonian(q, [z[..., None] for z in u(x)])))
        self.start = np.concatenate([h[None], np.zeros((with_s * (2 * self.dofs + 1), *h.shape))])
        self.steering = None if prescription == "current" else h[:, self.grid.zero].real
        if prescription == "unperturbed" or model.unbound:
            self.steering = self.taylor.expand(lambda x: model.unperturbed(u(x)))
        speeds = np.abs(survey.frequencies)
        self.as_energy = np.array([1.0, *(speeds * np.abs(model.actions)), *speeds, speeds.max()][: len(self.start)])

    def _chain_rule(self, j, root):
        """The matrix that multiplies by dx_j/dP_j, where u = centre + radius x."""
        centre, radius, powers = self.survey.centre[j], self.survey.radius[j], self.taylor.powers
        if not root:
            return np.eye(len(powers)) / radius
        if not centre:
            return (self.taylor.derivatives[j] != 0) / (2 * radius**2)
        alone = powers.sum(axis=1) == powers[:, j]
        return self.taylor.multiplier(alone * (-radius / centre) ** powers[:, j] / (2 * centre * radius))

    def use(self, grid):
        self.grid, k = grid, grid.k * self.survey.multiples[:, None]
        self.waves = k * 2 * np.pi / self.periods[:, None]
        self.widths = self.width and self.width * np.maximum(1, np.abs(k).sum(axis=0) / 2)

    def _generator(self, y):
        """∇H⁰ as polynomials, the weights w_k, and the detunings on the torus."""
        frequencies = self.by_action @ (y[0, :, self.grid.zero].real if self.steering is None else self.steering)
        detunings = frequencies @ self.at_torus @ self.waves
        return frequencies, 1 / (detunings**2 + self.widths**2) if self.width else 1.0, detunings

    def decay(self, y):
        """The rates (field, 1, mode) of the linear part, which the steps take exactly."""
        _, weights, detunings = self._generator(y)
        return np.eye(len(y), 1)[:, :, None] * (weights * detunings**2)

    def slope(self, y):
        dofs, grid, waves = self.dofs, self.grid, self.waves
        frequencies, weights, _ = self._generator(y)
        g = sum(_apply(self.taylor.multiplier(frequencies[j]), y[0]) * (1j * weights * waves[j]) for j in range(dofs))
        fields = np.concatenate([y[: len(y) - self.with_s], g[None]])
        values = grid.to_points(fields)
        total = np.zeros_like(values[:-1])
        for j in range(dofs):
            turned = grid.to_points(_apply(self.chain[j], fields) * (1j * waves[j]))
            _add_bracket(total, values, turned, self.taylor.pairs, self.taylor.raised[j], self.taylor.powers[:, j])
        self.work += values.size * (dofs + 1) + 20_000
        slope = grid.to_modes(total)
        if not self.with_s:
            return slope
        slope[1 : 1 + dofs] -= _apply(self.by_action, g)
        slope[1 + dofs :] += 1j * waves[:, None] * g
        # At a fixed q, ∂S/∂t = G. At a fixed Q it gains (p - P)·∂q/∂t, which is needed on the torus alone.
        s = np.zeros_like(g)
        s[0] = g[0] + grid.to_modes((values[1 + dofs : -1, 0] * grid.to_points(slope[1 : 1 + dofs, 0])).sum(axis=0))
        return np.concatenate([slope, s[None]])

    def sizes(self, y):
        """The largest term of each mode, as an energy."""
        return (np.abs(y).max(axis=1) * self.as_energy[:, None]).max(axis=0)

    def states(self, times, threshold, most_work):
        """Yield (grid, fields on the torus, frequencies) at each of the rising `times`, as far as the flow gets.

        The steps are those of an exponential Adams predictor and corrector. `threshold` bounds the error of each, and
        the grid keeps two more harmonics than exceed it.
        """
        y, now, waiting = self.start, 0.0, list(times)
        rates = self.decay(y)
        past = [(now, y, self.slope(y) + rates * y)]
        # Products reach twice as far as the first grid. It must grow before they amount to anything, or they alias.
        step = min(1e-4 / rates.max(), 3 * threshold / self.sizes(past[0][2])[self.grid.k.any(axis=0)].max())
        while waiting and self.work < most_work and step > 1e-4 * now and y.shape[-1] < MOST_MODES:
            guess = _advance(y, rates, now, step, [(t, rest) for t, _, rest in past])
            known = [(t, rest) for t, _, rest in past] + [(now + step, self.slope(guess) + rates * guess)]
            new = _advance(y, rates, now, step, known)
            error = self.sizes(new - guess).max() / threshold
            if not error < 1:
                step *= 0.5
                continue
            while waiting and waiting[0] <= now + step:
                state = _advance(y, rates, now, waiting.pop(0) - now, known)
                mean = state[0, :, self.grid.zero].real
                yield self.grid, self.at_torus @ state, self.by_action @ mean @ self.at_torus
            y, now = new, now + step
            step *= min(1.6, 0.8 * (error + 1e-12) ** (-1 / (len(past) + 1)))
            past = [*past[1 - ORDER :], (now, y, self.slope(y) + rates * y)]

            latest = self.decay(y)
            if (np.abs(latest - rates) > 0.01 * (rates + 1 / now)).any():
                past, rates = [(t, old, rest + (latest - rates) * old) for t, old, rest in past], latest
            source, needed = self.grid, self.grid.highest(self.sizes(y) > threshold) + 2
            if (needed > source.cutoffs).any() or (needed + 2 < 0.9 * source.cutoffs).any():
                self.use(Grid(needed + 1))
                past = [(t, self.grid.take(old, source), self.grid.take(rest, source)) for t, old, rest in past]
                y, stale = past[-1][1], self.grid.take(rates, source).real
                rates = self.decay(y)
                past = [(t, old, rest + (rates - stale) * old) for t, old, rest in past]


def _apply(matrix, modes):
    return (matrix @ modes.view(float)).view(complex)


@numba.njit(cache=True, fastmath=True)
def _add_bracket(total, values, turned, pairs, raised, powers):
    """Add one degree of freedom's part of {F, G}. G is the last field, and `turned` holds (dx/dP) ∂/∂Q of each."""
    for f in range(len(total)):
        for n in range(len(pairs)):
            target, a, b = pairs[n]
            if raised[a] >= 0:
                factor, out = powers[a] + 1.0, total[f, target]
                f_x, g_x, f_q, g_q = values[f, raised[a]], values[-1, raised[a]], turned[f, b], turned[-1, b]
                for i in range(len(out)):
                    out[i] += factor * (f_x[i] * g_q[i] - f_q[i] * g_x[i])


def _advance(y, rates, now, step, known):
    """Solve dy/dt = -rates y + N over one step, where N is the polynomial through the `known` pairs (t, N)."""
    if not step:
        return y
    nodes = np.array([t - now for t, _ in known])
    span = max(step, np.abs(nodes).max())
    basis = np.linalg.inv(np.vander(nodes / span, increasing=True)).T * (step / span) ** np.arange(len(nodes))
    weights = step * basis @ _moments(rates.ravel() * step, len(nodes))
    total = np.exp(-rates * step) * y
    for weight, (_, rest) in zip(weights, known, strict=True):
        _add_scaled(total, weight.reshape(len(y), -1), rest)
    return total


@numba.njit(cache=True, fastmath=True)
def _add_scaled(total, weights, terms):
    for f in range(total.shape[0]):
        for n in range(total.shape[1]):
            for m in range(total.shape[2]):
                total[f, n, m] += weights[f, m] * terms[f, n, m]


@numba.njit(cache=True)
def _moments(z, count):
    """∫ exp(-z (1 - x)) x^n dx over [0, 1] for n < count, by a recurrence in whichever direction is stable."""
    moments = np.empty((count, len(z)))
    for i in range(len(z)):
        if z[i] > 4:
            moments[0, i] = -np.expm1(-z[i]) / z[i]
            for n in range(1, count):
                moments[n, i] = (1 - n * moments[n - 1, i]) / z[i]
        else:
            moment = 0.0
            for n in range(32 if z[i] else count, 0, -1):
                moment = (1 - z[i] * moment) / n
                if n <= count:
                    moments[n - 1, i] = moment
    return moments
