"""Compiled code on disk is used only if it is whole, and was made from today's source."""

import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

PARTS = """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from spectral_gda._numerics.compiled import kernel

OFFSET, FAR, DEEP, TABLE = 1, 20, 300, np.array([4000])
Code = IntEnum("Code", {"A": 50000}, module=__name__)

class Pair(NamedTuple):
    left: int
    right: int

@kernel
def callee(x):
    return x + DEEP
"""
CALLERS = """
import cached_parts
from cached_parts import OFFSET, TABLE, Code, Pair, callee
from spectral_gda._numerics.compiled import kernel

@kernel
def total(pair):
    return callee(pair.left) + OFFSET + cached_parts.FAR + TABLE[0] + Code.A.value

@kernel
def apart(x):
    return 2 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """`fresh(parts)` imports both modules anew. It gives `total`, and whether that and `apart` came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "cached_callers.py").write_text(CALLERS)

    def load(parts=PARTS):
        (tmp_path / "cached_parts.py").write_text(parts)
        importlib.invalidate_caches()
        module = importlib.import_module("cached_callers")
        try:
            assert module.apart(21) == 42
            value = module.total(module.Pair(left=600000, right=0))
        finally:
            del sys.modules["cached_callers"], sys.modules["cached_parts"]
        return value, bool(module.total.stats.cache_hits), bool(module.apart.stats.cache_hits)

    assert load() == (654321, False, False)
    return load


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("x + DEEP", "x - DEEP", 653721),
        ("= 1,", "= 2,", 654322),
        ("20,", "30,", 654331),
        ("300,", "400,", 654421),
        ("4000", "5000", 655321),
        ("50000", "60000", 664321),
        ("left: int\n    right: int", "right: int\n    left: int", 654321),
    ],
)
def test_a_change_in_another_file_recompiles_only_the_kernels_that_it_reaches(fresh, old, new, value):
    assert fresh(PARTS.replace(old, new)) == (value, False, True)
    assert fresh(PARTS.replace(old, new)) == (value, True, True)


def test_comments_and_other_functions_recompile_nothing(fresh):
    assert fresh(f"# a comment\n\ndef other():\n    pass\n{PARTS}") == (654321, True, True)


def test_another_process_finds_the_kernels(fresh, tmp_path):
    script = "from cached_callers import *; print(total(Pair(600000, 0)), len(total.stats.cache_hits))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["654321", "1"], done.stderr


@pytest.mark.parametrize("damage", ["empty", "cut", "bit", "zeros", "swap"])
def test_a_damaged_file_is_a_miss_and_is_mended(fresh, tmp_path, damage):
    files = sorted(tmp_path.glob("cache/*/*"))
    contents, random = [file.read_bytes() for file in files], np.random.default_rng(0)
    for number, (file, whole) in enumerate(zip(files, contents, strict=True)):
        at = random.integers(len(whole) // 2)
        damaged = {
            "empty": b"",
            "cut": whole[:at],
            "bit": whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :],
            "zeros": whole[:at] + bytes(1024) + whole[at + 1024 :],
            "swap": contents[number - 1],
        }
        file.write_bytes(damaged[damage])
    assert fresh() == (654321, False, False)
    assert fresh() == (654321, True, True)
