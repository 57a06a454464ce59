"""`load_case`: find a case's file, check which keys it has, and build the `Case`."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case, read_system
from spectral_gda._input.coordinates import normal_coordinates, tidy_coordinates
from spectral_gda._input.parameters import tidy_parameters
from spectral_gda._input.python_objects import components, one_formula, with_names
from spectral_gda._input.settings import FLOW_KEYS
from spectral_gda._input.tori import TORUS_KEYS
from spectral_gda._molecules.force_field import FORCE_FIELD_KEYS, tidy_force_field
from spectral_gda._molecules.readers.registry import has_program_suffix, read_program_output, size_limit, unknown_format
from spectral_gda._text import values
from spectral_gda._text.files import read_text
from spectral_gda._text.from_sympy import is_sympy
from spectral_gda._text.messages import SENTENCE_WIDTH, nearest, shown, suggestion
from spectral_gda._text.tokens import tokenise
from spectral_gda._text.toml_text import read_toml

# What `load_case` takes, and so every public function that needs a case.
CaseLike = Case | str | os.PathLike[str] | Mapping[str, object]

_TOP_KEYS = ("title", "hamiltonian", "unperturbed", "hbar", "dipole")
_SECTIONS = ("parameters", "coordinates", "force_field", "torus", "flow")
# Where each key belongs, for the message about a key that stands in the wrong table.
_HOMES = (
    dict.fromkeys(_TOP_KEYS, "at the top of the file, before any [table]")
    | dict.fromkeys(TORUS_KEYS, "under [torus]")
    | dict.fromkeys(FLOW_KEYS, "under [flow]")
    | {key: "under [force_field]" for key in FORCE_FIELD_KEYS if key not in _TOP_KEYS}
)


def load_case(source: CaseLike) -> Case:
    """Load and check a case.

    Parameters
    ----------
    source : path, str, dict or Case
        A case file or a program's output, the name of a built-in case, a dict shaped like the TOML, or TOML text of
        several lines, such as a result's `case` attribute. In a dict, `hamiltonian`, `unperturbed` and `dipole` may
        each be a SymPy expression, or a function whose arguments are named as the coordinates, momenta and parameters.

    Returns
    -------
    Case
        `source` itself, if it is one.

    Raises
    ------
    CaseError
        If anything is wrong with it.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.load_case({"hamiltonian": "p^2/2 + x^2/2 + x^4/10", "coordinates": {"x": "p"}, "torus": {"actions": 2}})
    <Case case: x (oscillator); actions [2.0]>
    >>> case = gda.load_case({"hamiltonian": lambda x, p: (p**2 + x**2) / 2, "coordinates": {"x": "p"}})
    >>> case.to_toml().splitlines()[0]
    'hamiltonian = "(p^2 + x^2)/2"'
    """
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return _build(source, name="case")
    if isinstance(source, str) and "\n" in source.strip():
        return case_from_toml(source)
    if not isinstance(source, str | os.PathLike):
        raise CaseError(f"a case is a path, a built-in name or a dict, not {shown(source)}")
    return _case_from_file(_locate(os.fsdecode(source)))


def _case_from_file(path: Path) -> Case:
    """The case in a TOML file, or the one that the force field in a program's output stands for."""
    text = read_text(path, size_limit(path))
    if not text.strip():
        raise CaseError(f"{path} is empty")
    if table := read_program_output(text, path):
        return _build({"force_field": table}, name=path.stem, path=path)
    try:
        document = read_toml(text, str(path))
    except CaseError:
        if has_program_suffix(path):
            raise unknown_format(path) from None
        raise
    return _build(document, name=path.stem, path=path)


def case_from_toml(text: str, *, name: str = "case") -> Case:
    """The case in a TOML text, such as a result keeps. Unlike `load_case`, this never takes the text for a path."""
    return _build(read_toml(text, "the case"), name=name)


def builtin_cases() -> dict[str, Path]:
    """Each built-in case's file, by name."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package. In a checkout they stand beside it, where people look for examples.
    folder = package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def _locate(source: str) -> Path:
    """The file that a name stands for: an existing file, else a built-in case, else the name with .toml added."""
    path, builtin = os.path.expanduser(source), builtin_cases()
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if source in builtin:
        return builtin[source]
    if os.path.isfile(path + ".toml"):
        return Path(path + ".toml")
    if os.path.isdir(path):
        raise CaseError(f"{source} is a folder, not a case file")
    folder, file_name = os.path.split(source)
    try:
        neighbours = [name for name in os.listdir(os.path.dirname(path) or ".") if name.endswith(".toml")]
    except (OSError, ValueError):
        neighbours = []
    match = nearest(file_name, neighbours) if file_name.endswith(".toml") else None
    advice = f"Did you mean {os.path.join(folder, match)!r}?" if match else suggestion(file_name, builtin)
    raise CaseError(f"there is no file or built-in case {source[:SENTENCE_WIDTH]!r}. {advice}")


def _build(document: Mapping[str, Any], *, name: str, path: Path | None = None) -> Case:
    """The case for a dict shaped like a case file. The files that it names are sought in the folder of `path`."""
    top = with_names(_section(document, "the case", (*_TOP_KEYS, *_SECTIONS)))
    folder = path.parent if path else Path()
    system = read_system(_definition(top, folder))
    bare = Case(name=name, title="", actions=None, _sources=_source_files(top, path, folder), **system)
    # All the other keys can be changed later, so `replace` already knows how to check them.
    return bare.replace(
        title=top.get("title"),
        hbar=top.get("hbar"),
        **_section(top.get("torus", {}), "[torus]", TORUS_KEYS),
        **_section(top.get("flow", {}), "[flow]", FLOW_KEYS),
    )


def _source_files(top: dict[str, Any], path: Path | None, folder: Path) -> tuple[str, ...]:
    """The absolute paths of the case's own file, and of the files that its [force_field] names."""
    names = [value for value in top.get("force_field", {}).values() if isinstance(value, str | os.PathLike)]
    candidates = [path, *(folder / os.path.expanduser(name) for name in names)]
    return tuple(os.path.abspath(file) for file in candidates if file and os.path.isfile(file))


def _section(table: Any, where: str, keys: Collection[str]) -> dict[str, Any]:
    """One table of the case, with its keys checked. A key whose value is None counts as left out."""
    return {key: value for key, value in values.table(table, where, keys, homes=_HOMES).items() if value is not None}


def _definition(top: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Check the keys that define the Hamiltonian, and gather them as `Case._definition`."""
    parameters = values.mapping(top.get("parameters", {}), "[parameters]")
    known = [name for name in parameters if isinstance(name, str)]
    definition: dict[str, Any] = {}
    if "force_field" in top:
        if "hamiltonian" in top or "coordinates" in top:
            raise CaseError("[force_field] takes the place of hamiltonian and [coordinates]; give one or the other")
        if "dipole" in top:
            raise CaseError('a force field has its dipole under [force_field], in rows such as ["z", 1, 0.11]')
        section = _section(top["force_field"], "[force_field]", FORCE_FIELD_KEYS)
        definition["force_field"] = tidy_force_field(section, folder)
        pairs = [(pair.name, pair.momentum) for pair in normal_coordinates(definition["force_field"])]
    elif "hamiltonian" not in top:
        raise CaseError(
            f"the case has no hamiltonian and no [force_field]. The formula belongs {_HOMES['hamiltonian']}"
        )
    elif "coordinates" not in top:
        raise CaseError('the case has no [coordinates]; list each pair there, as in x = { momentum = "px" }')
    else:
        definition["coordinates"] = tidy_coordinates(top["coordinates"], known)
        pairs = [(name, entry["momentum"]) for name, entry in definition["coordinates"].items()]
    known = [*(name for pair in pairs for name in pair), *known]
    formulas = {key: one_formula(top[key], known, key) for key in ("hamiltonian", "unperturbed") if key in top}
    definition = formulas | definition
    if dipole := components(top.get("dipole", []), known, "dipole"):
        definition["dipole"] = dipole
    _refuse_misplaced_keys(parameters, definition)
    return {"parameters": tidy_parameters(parameters)} | definition


def _refuse_misplaced_keys(parameters: Mapping[Any, Any], definition: dict[str, Any]) -> None:
    """Refuse a parameter that is named like a key of the case, unless a formula uses it.

    In TOML a key such as hbar that is typed below [parameters] belongs to that table. It would become an unused
    parameter, and be ignored without a word.
    """
    if suspects := [name for name in parameters if name in _HOMES]:
        options = [option for entry in definition.get("coordinates", {}).values() for option in entry.values()]
        entries = [
            definition.get("hamiltonian"),
            definition.get("unperturbed"),
            definition.get("dipole"),
            *(values.constant(each, name, parameters) if is_sympy(each) else each for name, each in parameters.items()),
            *options,
        ]
        formulas = [text for entry in entries for text in values.listed(entry) if isinstance(text, str)]
        used = {token.text for formula in formulas for token in tokenise(formula)}
        for name in suspects:
            if name not in used:
                raise CaseError(f"{name} stands under [parameters], but no formula uses it. It belongs {_HOMES[name]}.")
