"""What a result promises, each promise held against an answer that the flow did not make."""

import re
import time
import warnings
from dataclasses import dataclass, field

import numpy as np

import spectral_gda as gda
from tests.flow.judging.angles import separate_models
from tests.flow.judging.references import cached, reference_flow, rows_at
from tests.flow.judging.systems import build
from tests.flow.judging.tori import confirmed_torus, over_angles

QUANTITIES = (
    *("energy", "H_k", "frequencies", "orbit energy", "resonant H_k"),
    *("S", "momentum", "H_on_torus", "last torus", "find_torus"),
)
S_TOLERANCES = 1000
ACTION_FRACTION = 0.01  # The error of a frequency, times this fraction of its action, is to be within the tolerance.
TRUST = 0.25  # A reference is used only where its own error is below this fraction of the bound.
POINTS = 40  # of the grid in q, at which S is judged


@dataclass
class Outcome:
    seed: int
    family: str
    dofs: int
    flow: dict
    stop_reason: str = "crashed"
    prescription: str = ""
    degree: int = 0
    seconds: float = 0.0  # of CPU, in `run` alone
    judging_seconds: float = 0.0
    estimate: float | None = None  # energy_error over the tolerance
    ratios: dict = field(default_factory=dict)  # the worst error over its bound, for each quantity that was judged
    times: int = 0  # how many were saved
    times_judged: dict = field(default_factory=dict)
    optimum_ratio: float | None = None  # the error over energy_error, for a run that ended in `optimum`
    whole_s: bool | None = None  # S is there at all times, with no warning about it; None if it was not evolved
    faults: list = field(default_factory=list)
    warning: str = ""


class Judge:
    """Holds one result against the references. It works in the draft's units."""

    def __init__(self, draft, units, result, outcome, cache):
        self.draft, self.units, self.result, self.outcome, self.cache = draft, units, result, outcome, cache
        self.tolerance, self.estimate = (result[name].item() / units.energy for name in ("tolerance", "energy_error"))
        self.k, self.periods = result.k.values, result.period.values / units.lengths
        self.modes = (result.H_re.values + 1j * result.H_im.values) / units.energy
        self.energy = result.energy.values[-1] / units.energy
        self.frequencies = result.frequencies.values[-1] * units.action / units.energy / units.lengths

    def all(self):
        outcome, family = self.outcome, self.draft.family
        lines = outcome.warning.splitlines()
        about_s = [line for line in lines if re.search(r"\bS\b|H_on_torus", line)]
        if "S" in self.result:
            outcome.whole_s = not about_s and bool(self.result.S.notnull().all())
        if outcome.stop_reason == "optimum" and family != "resonant" and (torus := self.torus()):
            outcome.optimum_ratio = abs(self.energy - float(torus["energy"])) / self.estimate
        if outcome.stop_reason == "converged":
            if family == "resonant":
                self.resonant_limit()
            else:
                self.limit()
        if outcome.stop_reason in ("converged", "reached_time") and lines == about_s:
            self.saved_modes()
            if outcome.whole_s:
                self.saved_s()
                if family == "coupled":
                    self.last_torus()

    def hold(self, quantity, error, bound, doubt=0.0):
        """Record the worst error over its bound, where the reference can be trusted. Returns at how many places."""
        error, bound, doubt = np.broadcast_arrays(error, bound, doubt)
        trusted = doubt < TRUST * bound
        if trusted.any():
            ratios = np.nan_to_num(np.abs(error[trusted]) / bound[trusted], nan=np.inf, posinf=np.inf)
            self.outcome.ratios[quantity] = float(ratios.max())
        return int(trusted.sum())

    def hold_energy(self, quantity, energy, exact, doubt=0.0):
        # The answers themselves are rounded.
        self.hold(quantity, energy - exact, self.estimate + 2e-15 * abs(energy), doubt)

    def hold_frequencies(self, exact, doubt=0.0):
        bounds = self.tolerance / (ACTION_FRACTION * np.abs(self.draft.actions))
        self.hold("frequencies", self.frequencies - exact, bounds, doubt)

    def torus(self):
        draft = self.draft
        if draft.family == "coupled":
            return cached(self.cache, (draft.formula, draft.actions, draft.flow), lambda: confirmed_torus(draft))
        return {} if draft.energy is None else {"energy": draft.energy, "frequencies": draft.frequencies}

    def flow(self, *, with_s=False):
        """The plain flow, and the rows of the result's times in it."""
        units, times = self.units, self.result.time.values
        time_unit = 1.0 if self.draft.flow.get("generator") == "uniform" else (units.action / units.energy) ** 2
        reference = reference_flow(
            self.draft, time_unit, times, self.periods, self.outcome.prescription, with_s=with_s, cache=self.cache
        )
        return reference, rows_at(reference, times)

    def mode_errors(self, reference, mine, theirs):
        """k, and the errors (time, mode) over the modes of both sides. A mode that one side lacks is zero there."""
        k, places = np.unique(np.vstack([self.k, reference["k"]]), axis=0, return_inverse=True)
        places, errors = places.ravel(), np.zeros((len(theirs), len(k)), complex)
        errors[:, places[: len(self.k)]] = self.modes[mine]
        errors[:, places[len(self.k) :]] -= reference["fields"][theirs, 0]
        return k, np.abs(errors)

    def limit(self):
        if torus := self.torus():
            self.hold_energy("energy", self.energy, torus["energy"])
            self.hold_frequencies(torus["frequencies"])
        elif self.draft.family != "coupled":
            self.outcome.faults.append("converged with no torus")

    def resonant_limit(self):
        staying = self.modes[-1, self.k.sum(axis=1) == 0].real
        self.hold_energy("orbit energy", 2 * staying.sum() - staying[0], self.draft.energy)
        # The reference runs on well past the result, so its last state is the limit.
        reference, _ = self.flow()
        k, errors = self.mode_errors(reference, [-1], [-1])
        self.hold("resonant H_k", errors[0, k.sum(axis=1) == 0], self.tolerance, reference["doubt"][-1])
        self.last_state(reference, -1)

    def last_state(self, reference, row):
        exact = reference["fields"][row, 0, ~reference["k"].any(axis=1)].real
        self.hold_energy("energy", self.energy, exact, reference["energy_doubt"][row])
        self.hold_frequencies(reference["frequencies"][row], reference["frequency_doubt"][row])

    def saved_modes(self):
        reference, rows = self.flow()
        errors = self.mode_errors(reference, slice(None), rows)[1].max(axis=1)
        self.outcome.times_judged["H_k"] = self.hold("H_k", errors, self.tolerance, reference["doubt"][rows])
        if self.outcome.stop_reason == "reached_time":
            self.last_state(reference, rows[-1])

    def sampled_s(self):
        """q (dof, point), and S, p - P (time, dof, point) and H_on_torus at a fixed random choice of the grid."""
        result, units = self.result, self.units
        axes = [result[name].values / length for name, length in zip(result.S.dims[1:], units.lengths, strict=True)]
        q = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        chosen = np.random.default_rng(0).permutation(q.shape[1])[:POINTS]
        s, p, h = (
            x.values.reshape(*x.shape[: -len(axes)], -1)[..., chosen]
            for x in (result.S, result.momentum, result.H_on_torus)
        )
        shifts = p * units.lengths[:, None] / units.action - np.array(self.draft.actions)[:, None]
        return q[:, chosen], s / units.action, shifts, h / units.energy

    def saved_s(self):
        """As energies, an error of p_j counts times the frequency ω_j, and one of S times the largest frequency."""
        reference, rows = self.flow(with_s=True)
        q, s, shifts, h = self.sampled_s()
        dofs, speeds, bound = len(q), np.abs(self.frequencies), S_TOLERANCES * self.tolerance
        models, waves = separate_models(self.draft, self.periods), reference["k"] * 2 * np.pi / self.periods
        errors, doubts = np.zeros((3, len(rows))), reference["doubt"][rows]
        for n in np.flatnonzero(doubts < TRUST * bound):
            values = over_angles(waves, reference["fields"][rows[n], 1:], q)
            if np.isnan(values).any():
                doubts[n] = np.inf
                continue
            p = values[dofs:-1] + np.array(self.draft.actions)[:, None]
            pieces = zip(models, np.split(q, len(models)), np.split(p, len(models)), strict=True)
            exact = sum(model.hamiltonian(angles, model.variables(actions)) for model, angles, actions in pieces)
            gaps = [speeds.max() * (s[n] - values[-1]), speeds @ np.abs(shifts[n] - values[dofs:-1]), h[n] - exact]
            errors[:, n] = np.abs(gaps).max(axis=1)
        # At t = 0 there is nothing to get wrong in S, so that time alone does not count as judged.
        if (doubts[1:] < TRUST * bound).any():
            for quantity, error in zip(("S", "momentum", "H_on_torus"), errors, strict=True):
                self.outcome.times_judged["S"] = self.hold(quantity, error, bound, doubts)

    def last_torus(self):
        """The last momenta lie on the invariant torus, but for what the modes that are left would still move them."""
        torus = self.torus()
        if "k" not in torus:
            return
        q, _, shifts, _ = self.sampled_s()
        exact, speeds = over_angles(torus["k"], torus["fields"], q)[len(q) :], np.abs(torus["frequencies"])
        k = self.k[1:]
        # At first order the pair ±k moves p by 2 k |H_k| / detuning. Twice that allows for the bending of the torus.
        left = 4 * np.sum(np.abs(k) @ speeds * np.abs(self.modes[-1, 1:] / (k @ torus["frequencies"])))
        if np.isfinite(exact).all():
            self.hold("last torus", speeds @ np.abs(shifts[-1] - exact), S_TOLERANCES * self.tolerance + left)

    def found_torus(self, case):
        if not self.draft.parts or self.draft.energy is None:
            return
        try:
            torus = gda.find_torus(case)
        except gda.NoTorusError:
            return
        # Quadrature itself is good to a few times 1e-15.
        bound = torus.energy_error + 4e-15 * abs(torus.energy)
        self.hold("find_torus", torus.energy - self.units.energy * self.draft.energy, bound)


def judge(seed, *, cache=None, find_torus=True, run=gda.run):
    """Run one system and judge it. `cache` is a folder for the references."""
    draft, case, units = build(seed)
    outcome, start = Outcome(seed, draft.family, len(draft.kinds), draft.flow), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = run(case)
        except Exception as error:  # One system's crash must not cost the rest of a long sweep.
            outcome.faults, outcome.warning = ["crashed"], repr(error)
            return outcome
        outcome.seconds, said = time.process_time() - start, [warning.category for warning in caught]
        for name in ("stop_reason", "prescription", "degree", "warning"):
            setattr(outcome, name, result[name].item())
        outcome.times, outcome.estimate = result.sizes["time"], (result.energy_error / result.tolerance).item()
        bench = Judge(draft, units, result, outcome, cache)
        bench.all()
        if find_torus:
            bench.found_torus(case)
    reason = outcome.stop_reason
    checks = {f"{quantity} errs beyond its bound": ratio > 1 for quantity, ratio in outcome.ratios.items()} | {
        "converged above the tolerance": reason == "converged" and not outcome.estimate <= 1,
        "no warning": reason in ("optimum", "failed") and not said,
        "NaN with no warning": not said and any(v.dtype.kind == "f" and v.isnull().any() for v in result.values()),
        "a foreign warning": any(category is not gda.ConvergenceWarning for category in said),
    }
    outcome.faults += [fault for fault, found in checks.items() if found]
    outcome.judging_seconds = time.process_time() - start - outcome.seconds
    return outcome
