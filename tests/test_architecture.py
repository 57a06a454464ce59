"""The shape of the package: imports point one way, and the public names are those of the manual."""

import ast
import graphlib
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest
import xarray as xr

import spectral_gda as gda

PACKAGE = Path(gda.__file__).parent
TESTS = Path(__file__).parent
DOCS = TESTS.parent / "docs"

# A stage may import itself and those before it.
STAGES = [
    *("_version", "_errors", "_progress", "_interrupts", "_numerics", "_text", "_molecules", "_input", "_model"),
    *("_results", "_fitting", "_series", "_tori", "_orbits", "_flow", "_quantum", "_barrier", "_export", "_plot"),
    *("_accessor", "__init__", "_cli", "__main__"),
]
SOLVER = ("_numerics", "_text", "_molecules", "_input", "_model")
FRONT_LIBRARIES = {"argparse", "dask", "distributed", "matplotlib", "netCDF4", "rich", "xarray"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def stage(module):
    return [*module.split("."), "__init__"][1]


FILES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(path):
    """Every module that a file imports, be it late or only for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield member if (member := f"{node.module}.{alias.name}") in FILES else node.module


IMPORTS = {module: set(imported_by(path)) for module, path in FILES.items()}
OWN_IMPORTS = {module: imports & FILES.keys() for module, imports in IMPORTS.items()}


def test_every_stage_has_a_place_and_the_manual_gives_it():
    assert {stage(module) for module in FILES} == set(STAGES)
    listed = re.findall(r"^\| `(_\w+)/` \|", (DOCS / "architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert listed == [name for name in STAGES if (PACKAGE / name).is_dir()]


def test_imports_point_back_along_the_stages():
    forward = [
        f"{module} imports {other}"
        for module, imports in OWN_IMPORTS.items()
        for other in imports
        if STAGES.index(stage(other)) > STAGES.index(stage(module))
    ]
    assert forward == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(OWN_IMPORTS).static_order()) == FILES.keys()


def test_the_solver_knows_nothing_of_datasets_plots_or_terminals():
    strays = [
        f"{module} imports {other}"
        for module, imports in IMPORTS.items()
        for other in imports
        if stage(module) in SOLVER and other.partition(".")[0] in FRONT_LIBRARIES
    ]
    assert strays == []


def public_members(cls):
    return {name for name in (*vars(cls), *inspect.get_annotations(cls)) if not name.startswith("_")}


@pytest.fixture(scope="module")
def owners():
    """Each class with public members, under the name by which the manual calls one of its objects."""
    case = gda.load_case("quartic")
    objects = {"case": case, "coordinate": case.coordinates[0], "result.gda": xr.Dataset().gda}
    return {name: type(value) for name, value in objects.items()} | {"torus": gda.Torus, "form": gda.NormalForm}


def test_the_public_names_are_those_of_the_manual(owners):
    page = (DOCS / "python-api.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE))
    listed = set(re.findall(r"`((?:\w+\.)+[a-zA-Z]\w*)", first_cells))
    public = {f"gda.{name}" for name in dir(gda) if not name.startswith("_")}
    public |= {f"{owner}.{name}" for owner, cls in owners.items() for name in public_members(cls)}
    assert listed == public


@pytest.mark.parametrize("name", [name for name in gda.__all__ if name.islower()])
def test_the_manual_gives_each_signature(name):
    signature = inspect.signature(getattr(gda, name))
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    assert f"`gda.{name}{inspect.Signature(bare)}`" in (DOCS / "python-api.md").read_text(encoding="utf-8")


def test_help_explains_every_public_member(owners):
    unexplained = [
        f"{owner}.{name}"
        for owner, cls in owners.items()
        for name in public_members(cls)
        if not (
            re.search(rf"\b{name} ?:", cls.__doc__)
            if name in inspect.get_annotations(cls)
            else getattr(cls, name).__doc__
        )
    ]
    assert unexplained == []


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for module, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_one_function_builds_every_dataset():
    builders = [module for module, path in FILES.items() if "xr.Dataset(" in path.read_text(encoding="utf-8")]
    assert builders == ["spectral_gda._results.dataset"]


def test_only_tests_of_the_numerics_and_of_twins_name_private_modules():
    # conftest.py calls the command's entry point, accidents.py provokes faults, and benchmarks time parts alone.
    exempt = re.compile(
        r"numerics/.*|benchmarks/.*|(conftest|accidents|test_architecture)\.py|(.*/)?test_\w+_twins?\.py"
    )
    prying = [
        name
        for path in TESTS.rglob("*.py")
        if not exempt.fullmatch(name := path.relative_to(TESTS).as_posix())
        and re.search(r"\b(spectral_gda|gda)(\.| import )_[a-z]", path.read_text(encoding="utf-8"))
    ]
    assert prying == []
