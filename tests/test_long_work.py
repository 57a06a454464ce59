"""Work that could never end is refused, and long work says so first."""

import logging
import re
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("ignore::spectral_gda.ConvergenceWarning")


class Announced(Exception):
    pass


@pytest.fixture
def stop_at_announcement():
    """An announcement ends the work, as an exception that holds its text."""

    class Stop(logging.Handler):
        def emit(self, record):
            raise Announced(record.getMessage())

    log, handler = logging.getLogger("spectral_gda"), Stop(logging.WARNING)
    log.addHandler(handler)
    yield
    log.removeHandler(handler)


@pytest.mark.parametrize(
    "words",
    [
        ("normal-form", "chain", "--order", "90"),
        ("normal-form", "water", "--order", "100", "--window", "10"),
        ("levels", "chain", "--order", "90"),
        ("transmission", "barrier", "--energy", "1", "--order", "100"),
    ],
)
def test_an_order_that_could_never_end_is_refused_with_the_limit(cli, words):
    done = cli(*words)
    assert done.status == 2
    assert 20 < int(re.search(r"The limit is a day's work.* order (\d+)", done.err)[1]) < 90


def test_a_high_order_that_costs_little_is_neither_refused_nor_announced(stop_at_announcement):
    """Uncoupled oscillators have few terms. The energy of each is J + (3/2) eps J² − (17/4) eps² J³ + ..."""
    pairs = {f"x{j}": f"p{j}" for j in range(5)}
    formula = "+".join(f"{1 + j**0.5}*(({p}^2 + {x}^2)/2 + 1e-3*{x}^4)" for j, (x, p) in enumerate(pairs.items()))
    form = gda.normal_form({"hamiltonian": formula, "coordinates": pairs}, 30)
    assert form.energy([1, 0, 0, 0, 0]) == pytest.approx(1 + 1.5e-3 - 4.25e-6, abs=3e-8)


@pytest.mark.parametrize("name", ["quartic", "barbanis", "water", "inversion"])
@pytest.mark.parametrize("method", ["auto", "tori"])
def test_too_many_levels_below_are_refused_before_any_flow(name, method):
    def progress(stage, _fraction):
        assert "torus" not in stage

    with pytest.raises(gda.CaseError, match="more than 5000 levels"):
        gda.levels(name, below=1e9, method=method, progress=progress)


def test_a_shallow_well_still_gives_all_its_levels():
    morse = {"hamiltonian": "p^2/2 + 8*(1 - exp(-x))^2", "coordinates": {"x": "p"}}
    n = np.arange(4) + 0.5
    assert gda.levels(morse, below=1e9).energy.values == pytest.approx(4 * n - n**2 / 2)


@pytest.mark.parametrize(
    ("function", "given"),
    [
        ("normal_form", ("chain", 26)),
        ("levels", ("pullen-edmonds", 4000)),
    ],
)
def test_long_work_says_so_first(stop_at_announcement, function, given):
    with pytest.raises(Announced, match=r"may take about \d+ minutes"):
        getattr(gda, function)(*given)


def test_a_long_list_says_so_once_from_its_first_rows(slow_clock, caplog):
    case = gda.load_case("quartic").replace(actions=np.linspace(0.1, 0.2, 12)[:, None])
    slow_clock(5)
    gda.find_torus(case)
    assert caplog.messages == []
    slow_clock(30)
    gda.find_torus(case)
    assert caplog.messages == ["Solving all 12 may take about 5 minutes."]


def test_a_long_section_says_so_within_its_first_orbit(slow_clock, stop_at_announcement):
    slow_clock(2)
    with pytest.raises(Announced, match="100,000 crossings"):
        gda.section("barbanis", 1, count=1, crossings=100_000)


@pytest.mark.parametrize("free", [1e9, 1.28e9, 1.29e9, 1.42e9])
def test_a_refusal_never_needs_less_than_it_says_is_free(monkeypatch, free):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=free))
    with pytest.raises(gda.CaseError) as refusal:
        gda.section("barbanis", 1, count=10, crossings=1_000_000)
    needed, said = map(float, re.findall(r"([\d.]+) GB", str(refusal.value)))
    assert needed >= said == free / 1e9
