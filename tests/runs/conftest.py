"""Ways to stop a run at a chosen moment."""

import itertools

import pytest

from spectral_gda._runs import output


@pytest.fixture
def save_always(monkeypatch):
    monkeypatch.setattr(output, "LEAST_INTERVAL", 0)
    monkeypatch.setattr(output, "WORK_PER_SAVE", 0)


@pytest.fixture
def ctrl_c():
    """`ctrl_c(n)` is a `progress` function that lets n reports pass."""

    def after(reports, error=KeyboardInterrupt):
        calls = itertools.count()

        def progress(_stage, _fraction):
            if next(calls) == reports:
                raise error

        return progress

    return after
