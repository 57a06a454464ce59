"""The reference that `help()` shows: its layout, its examples and its types."""

import doctest
import inspect
import re
import typing

import pytest
import xarray as xr

import spectral_gda as gda

ACCESSOR = xr.Dataset().gda
CLASSES = gda.Case, gda.Torus, gda.NormalForm
FUNCTIONS = [
    *(getattr(gda, name) for name in gda.__all__ if name.islower()),
    *(
        member
        for owner in (*CLASSES, type(ACCESSOR))
        for name, member in vars(owner).items()
        if inspect.isfunction(member) and not name.startswith("_")
    ),
    type(ACCESSOR.plot).__call__,
]


def name_of(documented):
    return documented.__qualname__


def sections(documented):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_each_parameter_and_the_result_are_described(function):
    found = sections(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)))
    assert described == [name for name in inspect.signature(function).parameters if name != "self"]
    assert "Returns" in found


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_no_type_is_left_open(function):
    hints = typing.get_type_hints(function)
    assert hints.keys() == {*inspect.signature(function).parameters, "return"} - {"self"}
    assert "Any" not in str(function.__annotations__)


@pytest.mark.parametrize("documented", [*FUNCTIONS, *CLASSES], ids=name_of)
@pytest.mark.filterwarnings("error::spectral_gda.ConvergenceWarning")
def test_the_example_prints_what_it_shows(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(sections(documented)["Examples"], {}, name_of(documented), None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 1) == (0, True)
