"""What the tests of one torus and of a scan share."""

import itertools

import pytest

import spectral_gda as gda


@pytest.fixture(scope="module")
def whole(case):
    """The result of the module's case when nothing disturbs it."""
    return gda.run(case)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.nc"


@pytest.fixture
def ctrl_c():
    """`ctrl_c(n)` is a `progress` function that lets n reports pass."""

    def after(reports):
        calls = itertools.count()

        def progress(_stage, _fraction):
            if next(calls) == reports:
                raise KeyboardInterrupt

        return progress

    return after
