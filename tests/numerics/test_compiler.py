"""Kernels give what Python gives, can be interrupted while they compile, and leave Numba as it was."""

import gc
import os
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import event

from spectral_gda._numerics.compiled import kernel


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@kernel
def add_to(target, i, j, amount):
    target[i, j, -1] += amount


def shuffle(source, places, target, small):
    for n in range(len(places)):
        i, j = places[n, 0], places[n, 1]
        add_to(target, i, j, source[j, i])
        add_to(target, j, np.uint64(abs(i)), 1)
        target[i, j] = target[j, i, 0]
        small[n] = i * 2.5 + (j > 0)
    kept = np.empty(len(small))
    kept[:] = small
    return kept


@pytest.mark.parametrize("order", ["C", "F"])
def test_subscripts_of_either_sign_reach_what_python_reaches(order):
    random = np.random.default_rng(0)
    source = np.asarray(random.normal(size=(5, 7)) + 1j * random.normal(size=(5, 7)), order=order)
    places, target = random.integers(-4, 5, (200, 2)).astype(np.int8), random.normal(size=(6, 5, 3)) + 0j
    fast, slow = (target.copy(), np.zeros(200, np.int16)), (target.copy(), np.zeros(200, np.int16))
    kept = kernel(shuffle)(source, places, *fast)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "add_to", add_to.py_func)
        assert kept.tolist() == shuffle(source, places, *slow).tolist()
    assert fast[0].tolist() == slow[0].tolist()


def products(z, w, n):
    scaled = z
    scaled *= n
    return z * w, 2.5 * z, scaled, z * z.conjugate()


def test_complex_products_are_those_of_python_to_the_last_bit():
    compiled = kernel(products)
    for a, b, c, d in np.random.default_rng(0).normal(size=(100, 4)).tolist():
        assert compiled(complex(a, b), complex(c, d), 3) == products(complex(a, b), complex(c, d), 3)


@kernel
def first_row(array):
    return array[0]


def second_of_first(pair):
    scratch = np.zeros((2, 3))
    return first_row(pair[0])[1] + first_row(scratch)[0], first_row(pair[1])


def test_no_array_is_kept_alive_or_freed_early():
    left, right = np.arange(6.0).reshape(2, 3), np.full((2, 1000), 7.0)
    compiled, count = kernel(second_of_first), sys.getrefcount(left)
    value, row = compiled((left, right))
    del right
    gc.collect()
    assert (value, set(row), sys.getrefcount(left)) == (1.0, {7.0}, count)


class Press(event.Listener):
    """Presses Ctrl-C within a finaliser, where Python would drop the exception."""

    def on_start(self, _event):
        type("Doomed", (), {"__del__": lambda _: (signal.raise_signal(signal.SIGINT), sum(range(9)))})()

    def on_end(self, _event):
        pass


@pytest.fixture
def usual_ctrl_c():
    """A process that is started in the background ignores the signal."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def test_ctrl_c_ends_a_compilation_and_leaves_numba_usable(usual_ctrl_c):
    def twice(x):
        return np.zeros(3)[0] + 2 * x

    compiled = kernel(twice)
    with event.install_listener("numba:compile", Press()), pytest.raises(KeyboardInterrupt):
        compiled(1.0)
    assert (compiled.signatures, gc.isenabled()) == ([], True)
    assert compiled(21.0) == 42
    # A program's own function may hold what no kernel can, and may share Numba's compiled `zeros` with a kernel.
    assert numba.njit(lambda n: np.zeros(n)[0] + sum([i * i for i in range(n)]))(4) == 14


def test_the_command_says_once_that_it_is_compiling(tmp_path):
    script = """
import sys, spectral_gda
from spectral_gda._cli import main
from spectral_gda._numerics.modes import slot_of

spectral_gda.load_case = lambda name: sys.exit(slot_of(1, 0) + slot_of(True, 0))
sys.argv[1:] = ["torus", "quartic"]
main()
"""
    words, environment = [sys.executable, "-c", script], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(words, env=environment, capture_output=True, text=True) for _ in range(2))
    (note,) = first.stderr.splitlines()
    assert note.startswith("note: compiling")
    assert "once" in note
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, "")
