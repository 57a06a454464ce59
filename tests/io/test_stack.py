"""Tori of different sizes on shared axes, against looking each value up in the torus's own Dataset."""

import dataclasses
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda
from spectral_gda._flow.result import torus_dataset
from spectral_gda._flow.scan_file import Spool, finished_records, save_stack
from spectral_gda._flow.stack import Stack

VARIETY = [
    {"stop": 0.7, "degree": 2},
    {"stop": None, "stop_reason": "failed"},
    {"stop": 5.0, "degree": 5, "stop_reason": "optimum"},
    {"stop": 2.0, "fields": False},
    {"stop": 0.0, "degree": 4},
]


@pytest.fixture
def scan_case(case):
    return case.replace(actions=[[1.0 + index, 2.0] for index in range(len(VARIETY))])


@pytest.fixture
def solutions(scan_case, made_up):
    return [made_up(scan_case.actions[index], seed=index, **options) for index, options in enumerate(VARIETY)]


def filled(stack, solutions, order):
    for index in order:
        stack.add(index, solutions[index])
    return stack


def test_every_value_is_that_of_its_own_torus(case, scan_case, layout, solutions):
    scan = filled(Stack(scan_case, layout, {}), solutions, range(5)).dataset()
    assert scan.time.values.tolist() == [0, 0.5, 1, 2, 4, 5]
    np.testing.assert_array_equal(scan.stop_time, [0.7, np.nan, 5, 2, 0])
    shared = {name for name, variable in scan.variables.items() if "torus" not in variable.dims}
    assert shared == {"time", "mode", "dof", "k", "powers", "period", "jet_variable", "q_time", "q_θ"}
    for index in (0, 2, 3, 4):
        own = torus_dataset(case, solutions[index])
        expected = own.sel(time=np.minimum(scan.time.values, own.stop_time.item())).assign_coords(time=scan.time)
        expected = expected.drop_vars(["k", "powers", "detuning"]).reindex(mode=scan.mode, fill_value=0)
        expected = expected.pad(term=(0, scan.sizes["term"] - own.sizes["term"]), constant_values=0)
        for name in expected:
            xr.testing.assert_equal(scan.isel(torus=index, drop=True)[name], expected[name])
        detuning = (2 * np.pi * scan.k / scan.period * own.reference_frequencies).sum("dof")
        np.testing.assert_allclose(scan.detuning[index], detuning, atol=1e-12)
    assert scan.amplitude[1].isnull().all()
    assert scan.S[3].isnull().all()
    assert scan.mode[0] == "0,0"
    assert (abs(scan.k).sum("dof").diff("mode") >= 0).all()


def test_the_order_of_arrival_does_not_matter(scan_case, layout, solutions):
    forward, shuffled = (filled(Stack(scan_case, layout, {}), solutions, o) for o in (range(5), (3, 1, 4, 0, 2)))
    xr.testing.assert_identical(forward.dataset(), shuffled.dataset())


@pytest.mark.parametrize("block_bytes", [1, 20_000, 1 << 22])
@pytest.mark.parametrize("first", [(), (1,), (4, 0), (3, 1, 2), (0, 1, 2, 3, 4)])
def test_a_saved_scan_is_whole_and_can_be_taken_up_again(
    scan_case, layout, solutions, first, block_bytes, tmp_path, monkeypatch
):
    monkeypatch.setattr("spectral_gda._flow.scan_file.BLOCK_BYTES", block_bytes)
    path = tmp_path / "scan.nc"
    with closing(Spool(path)) as spool:
        stack = filled(Stack(scan_case, layout, spool), solutions, first)
        save_stack(stack, path)
        saved = gda.open_result(path)
        xr.testing.assert_identical(saved, stack.dataset())
    rest = [index for index in range(5) if index not in first]
    assert np.flatnonzero(saved.stop_reason == "interrupted").tolist() == rest
    assert list(tmp_path.iterdir()) == [path]

    resumed = Stack(scan_case, layout, {})
    for index, record in finished_records(saved):
        resumed.add_record(index, record)
    whole = filled(Stack(scan_case, layout, {}), solutions, range(5))
    xr.testing.assert_allclose(filled(resumed, solutions, rest).dataset(), whole.dataset(), rtol=0, atol=1e-14)


def test_tori_on_different_grids_are_not_mixed(scan_case, layout, solutions):
    stack = filled(Stack(scan_case, layout, {}), solutions, [0])
    shifted = dataclasses.replace(solutions[2].fields, axes=tuple(axis + 1 for axis in solutions[2].fields.axes))
    with pytest.raises(gda.CaseError, match="differ in q_time"):
        stack.add(2, dataclasses.replace(solutions[2], fields=shifted))
