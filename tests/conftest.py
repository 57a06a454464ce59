"""What all tests share."""

import json
import os
from dataclasses import dataclass

import pytest

# The tests' arrays are small, and test processes run side by side: threads in BLAS would only compete.
# This must come before the package, which imports NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from spectral_gda._cli import main
from tests.samples import small_result

pytest_plugins = ["tests.accidents"]


@dataclass(frozen=True)
class Finished:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        """What `--json` printed, read as strict JSON."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def results():
    """`results(name)` is one of the small results that plots and exports are tried on."""
    return small_result


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in the test's temporary folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Finished(status, *capsys.readouterr())

    return run
