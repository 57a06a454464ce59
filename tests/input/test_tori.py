"""The [torus] table, with tori chosen by frequency or energy."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spectral_gda as gda

N = np.nan


def asked(case):
    """The actions, the frequencies and the energy of each torus in one row, with NaN for what is free."""
    frequencies = np.full(case.actions.shape, N) if case.frequencies is None else case.frequencies
    energy = np.full(case.actions.shape[:-1], N) if case.energy is None else np.asarray(case.energy)
    return np.concatenate([case.actions, frequencies, energy[..., None]], axis=-1)


@pytest.mark.parametrize(
    ("name", "torus", "wanted"),
    [
        ("barbanis", {"actions": [1, 2]}, [1, 2, N, N, N]),
        ("barbanis", {"actions": [0.02, "free"], "energy": "1/8"}, [0.02, N, N, N, 0.125]),
        ("barbanis", {"actions": [None, 0], "frequencies": [0.5, "FREE"]}, [N, 0, 0.5, N, N]),
        ("barbanis", {"frequencies": [1, 2]}, [N, N, 1, 2, N]),
        ("barbanis", {"frequencies": [1, None], "energy": 3}, [N, N, 1, N, 3]),
        ("barbanis", {"actions": [1, None], "energy": np.array([2, 3])}, [[1, N, N, N, 2], [1, N, N, N, 3]]),
        ("barbanis", {"actions": [[1, None], [None, 2]], "energy": 3}, [[1, N, N, N, 3], [N, 2, N, N, 3]]),
        ("barbanis", {"actions": [[1, 1], [None, 2]], "energy": [None, 3]}, [[1, 1, N, N, N], [N, 2, N, N, 3]]),
        ("barbanis", {"scan": ["free", [0, 1, 2]], "energy": 3}, [[N, 0, N, N, 3], [N, 1, N, N, 3]]),
        ("quartic", {"energy": 0}, [N, N, 0]),
        ("quartic", {"energy": [2]}, [[N, N, 2]]),
        ("quartic", {"frequencies": [[2], [3]]}, [[N, 2, N], [N, 3, N]]),
    ],
)
def test_what_is_wanted_survives_the_file(name, torus, wanted):
    case = gda.load_case(name).replace(**torus)
    for each in (case, gda.load_case(case.to_toml())):
        assert_array_equal(asked(each), np.array(wanted, float), strict=True)
        assert each.to_toml() == case.to_toml()
    again = case.replace(actions=case.actions, frequencies=case.frequencies, energy=case.energy)
    assert_array_equal(asked(again), wanted)


def test_numbers_that_fix_a_torus_displace_the_others_and_fewer_join_them():
    case = gda.load_case("barbanis").replace(actions=[1, "free"], energy=[2, 3])
    assert_array_equal(asked(case.replace(energy=4)), [1, N, N, N, 4])
    assert_array_equal(case.replace(actions=["free", 2]).actions, [[N, 2], [N, 2]])
    assert (case.replace(actions=[1, 2]).energy, case.replace(scan=[[0, 1, 2]] * 2).energy) == (None, None)
    assert_array_equal(asked(case.replace(frequencies=[1, 2])), [N, N, 1, 2, N])
    assert_array_equal(asked(case.replace(energy="free", frequencies=[None, 2])), [1, N, N, 2, N])
    assert case.replace(actions=None).actions is None
    assert repr(case.replace(energy=4)).endswith("actions (1, free) and energy 4>")


@pytest.mark.parametrize(
    ("torus", "message"),
    [
        ({"energy": 3}, "has 2 in the case's actions and 1 in energy"),
        ({"energy": 3}, 'as in actions = [2.5, "free"] or --actions 2.5,free'),
        ({"frequencies": [1, "free"]}, "--actions free,2.5"),
        ({"frequencies": [1, 2], "energy": 3}, "or leave a key out"),
        ({"actions": [1, "free"]}, "Give 1 more"),
        ({"actions": ["free", "free"]}, "this has none"),
        ({"actions": [[1, None], [1, 1]], "energy": 3}, "torus 1 has 2 in actions"),
        ({"actions": [1], "energy": 3}, 'Write "free"'),
        ({"actions": [1, "fre"], "energy": 3}, "Did you mean 'free'?"),
        ({"actions": [[1, None]] * 3, "energy": [1, 2]}, "actions lists 3 and energy lists 2"),
        ({"actions": [[None, 1], [-1, None]], "energy": 3}, "cannot be negative"),
        ({"actions": [1, None], "energy": []}, "empty list"),
        ({"actions": [1, None], "energy": np.inf}, "finite"),
        ({"frequencies": [1]}, "frequencies must have 2 numbers"),
        ({"scan": [[0, 1, 2]] * 2, "energy": 3}, "1 row of the scan"),
        ({"scan": [[0, 1, 2], "free"], "energy": [1, 2]}, "a scan cannot go with a list"),
        ({"scan": ["free", "free"], "frequencies": [1, 2]}, "only free rows"),
    ],
)
def test_refusals(torus, message):
    with pytest.raises(gda.CaseError, match=re.escape(message)):
        gda.load_case("barbanis").replace(**torus)
