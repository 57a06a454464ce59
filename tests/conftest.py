"""What all tests share."""

import json
import os
from dataclasses import dataclass

import pytest

from spectral_gda._cli import main

# The tests' arrays are small, and test processes run side by side: threads in BLAS would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in the test's temporary folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Finished(status, *capsys.readouterr())

    return run
