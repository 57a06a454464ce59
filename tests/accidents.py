"""Fixtures that bring about what a quick test could not wait for: a failing solver, a checkpoint, a huge result.

The tests themselves call only public functions. This is the one place where they reach into the package.
"""

import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import spectral_gda as gda
from spectral_gda import _progress
from spectral_gda._flow import choice, export, run, scan
from spectral_gda._results import output, storage, table


@pytest.fixture
def save_always(monkeypatch):
    """Every report of progress is a checkpoint."""
    monkeypatch.setattr(output, "LEAST_SAVE_INTERVAL", 0)
    monkeypatch.setattr(output, "WORK_PER_SAVE", 0)


@pytest.fixture
def slow_clock(monkeypatch):
    """`slow_clock(seconds)` makes each part of a long work seem to take that long."""

    def slow(seconds):
        monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=partial(next, itertools.count(0, seconds))))

    return slow


@pytest.fixture
def huge(monkeypatch):
    """A small scan is treated as a huge one: it is written a few tori at a time, and is left on disk."""
    monkeypatch.setattr(output, "LARGEST_LOADED_SCAN", 0)
    monkeypatch.setattr(table, "BLOCK_BYTES", 1 << 17)


@pytest.fixture
def export_limits(monkeypatch):
    """`export_limits(comfortable, most)` sets the sizes in bytes above which an export is thinned, and refused."""

    def lower(comfortable, most):
        monkeypatch.setattr(export, "COMFORTABLE_BYTES", comfortable)
        monkeypatch.setattr(export, "MOST_BYTES", most)

    return lower


@pytest.fixture
def later_format(monkeypatch):
    """`later_format(*steps)` makes this a release whose format is later by these migrations."""

    def add(*steps):
        for version, step in enumerate(steps, storage.FORMAT_VERSION):
            monkeypatch.setitem(storage.MIGRATIONS, version, step)
        monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + len(steps))

    return add


@pytest.fixture
def solver(monkeypatch):
    """Watches the flow's solver, and knows each torus by its first action.

    `solved` lists the tori, `errors[action]` is raised where there is one, and `after(solution)` is what is returned.
    A solution in `always` is given at once for every torus.
    """
    spy, solve = SimpleNamespace(solved=[], errors={}, after=lambda solution: solution), scan.solve
    spy.always = None

    def watched(case, actions, **options):
        spy.solved.append(actions[0])
        if actions[0] in spy.errors:
            raise spy.errors[actions[0]]
        return spy.after(spy.always or solve(case, actions, **options))

    monkeypatch.setattr(scan, "solve", watched)
    monkeypatch.setattr(run, "solve", watched)
    return spy


@pytest.fixture
def no_torus(monkeypatch):
    """The flow's search for an invariant torus always fails, at actions of 0.4."""

    def refuse(case, _wanted):
        error = gda.NoTorusError("Refused.")
        error.actions = np.full(len(case.coordinates), 0.4)
        raise error

    monkeypatch.setattr(choice, "torus_at", refuse)
