"""A checked case: a Hamiltonian, its coordinates, the tori wanted and the settings of the flow."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.coordinates import Coordinate, normal_coordinates, read_coordinates
from spectral_gda._input.parameters import evaluate_parameters, merge_parameters
from spectral_gda._input.settings import FLOW_KEYS, FiniteDifference, FlowSettings, change_flow, flow_table
from spectral_gda._input.tori import TORUS_KEYS, Scan, TorusTable, describe_wanted
from spectral_gda._molecules.force_field import USAGE_KEYS, with_usage
from spectral_gda._molecules.terms import force_field_dipole, force_field_hamiltonian, matching_order
from spectral_gda._text import values
from spectral_gda._text.expression import Expression, Number, Variable
from spectral_gda._text.formula import Names, parse
from spectral_gda._text.toml_text import write_toml

__all__ = ["Case", "Coordinate", "FiniteDifference", "FlowSettings", "read_system"]

_REPLACEABLE = ("parameters", "hbar", "title", *USAGE_KEYS, *TORUS_KEYS, *FLOW_KEYS)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A Hamiltonian, the tori wanted and the settings of the flow. Make one with `load_case`; it never changes.

    Attributes
    ----------
    name : str
        The name of its file without the suffix, or "case".
    title : str
        Its title, or "".
    coordinates : tuple of Coordinate
        Its canonical pairs, in the order of the actions.
    actions : ndarray or None
        Of shape (D,) for one torus, and (torus, D) for a list or a scan. An action that is to be solved for is NaN.
    scan : tuple or None
        (from, to, count) for each action of a scan, or None for a free one.
    frequencies : ndarray or None
        The frequencies by which the tori are chosen, shaped like `actions`. One that is to be solved for is NaN.
    energy : float, ndarray or None
        The energy by which the torus is chosen, or one energy for each torus of a list or a scan.
    flow : FlowSettings
        The [flow] table, with one attribute for each key.
    hbar : float
        The value of ħ, for levels, wavefunctions and reflection.
    units : str or None
        The unit of a force field's energies, "cm-1" or "hartree", if the case gives one.
    parameters : dict
        The value of each parameter, by name.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> case = gda.load_case("pullen-edmonds")
    >>> case.actions, case.parameters
    (array([4.5, 4.5]), {'eps': 0.05})
    """

    # Members whose names begin with an underscore are hidden from users, but the whole package may use them.
    name: str
    title: str
    coordinates: tuple[Coordinate, ...]
    # H as a tree, with the parameters' values folded in. Its variables are those of `_variables`.
    _hamiltonian: Expression
    # The tree of the key `unperturbed`, the integrable part of H, or None if the case does not give one.
    _unperturbed: Expression | None
    actions: np.ndarray | None
    scan: Scan | None = None
    flow: FlowSettings = field(default_factory=FlowSettings)
    hbar: float = 1.0
    units: str | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    # The checked input from which `read_system` builds the trees, kept so that `replace` can build them again for new
    # parameters, and `to_toml` can write them as they were typed. Its keys are "parameters", then either "force_field"
    # or "hamiltonian" and "coordinates", and perhaps "unperturbed" and "dipole".
    _definition: Mapping[str, Any] = field(default_factory=dict)
    frequencies: np.ndarray | None = None
    energy: float | np.ndarray | None = None
    # The [torus] table as it was given. `actions`, `scan`, `frequencies` and `energy` are derived from it.
    _tori: TorusTable = field(default_factory=TorusTable)
    # One tree for each component of the dipole that the case gives. Without a dipole it is empty.
    _dipole: tuple[Expression, ...] = ()
    # The absolute paths of the files that the case was read from. No output may overwrite one of them.
    _sources: tuple[str, ...] = ()

    def replace(self, **changes: object) -> Case:
        """Make a changed copy.

        Parameters
        ----------
        **changes
            `parameters`, `hbar`, `title`, a force field's `truncated` and `frozen`, or any key of [torus] or [flow].
            None puts a key back to its default.
            Parameters that are not named keep their definitions. `actions` and `scan` displace each other. If the new
            `actions`, `frequencies` and `energy` are enough to fix a torus, they displace all of the case's.
            Otherwise each replaces only its own key.

        Returns
        -------
        Case
            The copy, checked as a new case is.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> gda.load_case("barbanis").replace(actions=[0.5, None], energy=1.0)
        <Case barbanis: x (oscillator), y (oscillator); actions (0.5, free) and energy 1>
        """
        changes = values.table(changes, "Case.replace", _REPLACEABLE)
        fields: dict[str, Any] = {}
        redefined: dict[str, Any] = {}
        if changes.get("parameters") is not None:
            redefined["parameters"] = merge_parameters(self._definition["parameters"], changes["parameters"])
        if usage := {key: changes[key] for key in USAGE_KEYS if key in changes}:
            if self._force_field is None:
                raise CaseError(f"`{next(iter(usage))}` applies to a force field, and this case has a formula")
            redefined["force_field"] = with_usage(self._force_field, usage)
        if redefined:
            fields |= read_system({**self._definition, **redefined})
        if "title" in changes:
            fields["title"] = "" if changes["title"] is None else values.text(changes["title"], "title")
        if "hbar" in changes:
            fields["hbar"] = 1.0 if changes["hbar"] is None else values.positive(changes["hbar"], "hbar")
            if fields["hbar"] != 1 and self._force_field:
                raise CaseError("a force field is in dimensionless coordinates, where hbar is 1; leave hbar out")
        if not changes.keys().isdisjoint(TORUS_KEYS):
            fields |= self._tori.changed(changes, self.coordinates).attributes(len(self.coordinates))
        if flow_changes := {key: value for key, value in changes.items() if key in FLOW_KEYS}:
            fields["flow"] = change_flow(self.flow, flow_changes)
        return dataclasses.replace(self, **fields)

    def to_toml(self) -> str:
        """Write the case as text.

        Returns
        -------
        str
            A case file that loads to this same case, and needs no other file.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> text = gda.load_case("quartic").replace(actions=2).to_toml()
        >>> gda.load_case(text).actions
        array([2.])
        """
        document: dict[str, Any] = {"title": self.title} if self.title else {}
        document |= {**self._definition, "hbar": self.hbar}
        return write_toml(document | {"torus": self._tori.as_toml(), "flow": flow_table(self.flow)})

    def _required_actions(self, noun: str = "torus") -> np.ndarray:
        """`actions`, for a call that cannot do without a torus. The shape is (D,) or (torus, D), with NaN where free.

        If the case has no [torus], this raises a `CaseError` which says that it names no `noun`.
        """
        if self.actions is None:
            raise CaseError(
                f"the case names no {noun}: give `actions`, `scan`, `frequencies` or `energy` under [torus], "
                "or as an option such as --actions"
            )
        return self.actions

    def _wanted(self, noun: str = "torus") -> np.ndarray:
        """All that was asked of each torus, as one row: its D actions, its D frequencies, and its energy.

        The shape is (2D + 1,) for one torus, and (torus, 2D + 1) for a list or a scan. Exactly D entries of a row
        are numbers, and the others are NaN. `split_wanted` takes a row apart, and `describe_wanted` puts it into
        words. A case with no [torus] is refused, as by `_required_actions`.
        """
        actions = self._required_actions(noun)
        frequencies = np.full(actions.shape, np.nan) if self.frequencies is None else self.frequencies
        energy = np.full(actions.shape[:-1], np.nan if self.energy is None else self.energy)
        return np.concatenate([actions, frequencies, energy[..., None]], axis=-1)

    def _without_tori(self) -> Case:
        """A copy with an empty [torus] table, to send to worker processes.

        Each batch of a sweep carries the case and its own few tori. With the full case it would carry the whole list
        as well.
        """
        return self.replace(**dict.fromkeys(TORUS_KEYS))

    @property
    def _force_field(self) -> dict[str, Any] | None:
        """The checked [force_field] table, or None if H is a formula. Do not change it."""
        return self._definition.get("force_field")

    @property
    def _truncated_order(self) -> int | None:
        """The order of the series that matches a truncated force field, or None if the case gives the whole H."""
        field = self._force_field
        return matching_order(field) if field and field.get("truncated") else None

    @property
    def _imaginary_modes(self) -> list[int]:
        """The places, counted from 0, of a force field's negative frequencies. A formula has none."""
        frequencies = self._force_field["frequencies"] if self._force_field else []
        return [place for place, frequency in enumerate(frequencies) if frequency < 0]

    @property
    def _variables(self) -> list[str]:
        """The 2D names of the variables of H: all the coordinates, and then all the momenta."""
        return [pair.name for pair in self.coordinates] + [pair.momentum for pair in self.coordinates]

    @property
    def _oscillates(self) -> np.ndarray:
        """A boolean mask of shape (D,), which is true for the coordinates that are oscillators."""
        return np.array([pair.kind == "oscillator" for pair in self.coordinates])

    @property
    def _start(self) -> np.ndarray:
        """The point from which the equilibrium is sought, of shape (2D,) and in the order of `_variables`.

        It holds each oscillator's `start`, and zeros for the other kinds of coordinate.
        """
        return np.ravel([pair.start for pair in self.coordinates], "F")

    @property
    def _is_bound(self) -> bool:
        """Whether every coordinate is an oscillator or an angle."""
        return all(pair.kind != "unbound" for pair in self.coordinates)

    def __repr__(self) -> str:
        pairs = ", ".join(f"{pair.name} ({pair.kind})" for pair in self.coordinates)
        if self.actions is None:
            tori = "no torus"
        elif self.actions.ndim == 2:
            tori = f"{len(self.actions)} tori"
        elif np.isnan(self.actions).any():
            tori = describe_wanted(self._wanted())
        else:
            tori = f"actions {self.actions.tolist()}"
        return f"<Case {self.name}: {pairs}; {tori}>"


def read_system(definition: Mapping[str, Any]) -> dict[str, Any]:
    """Evaluate the parameters and parse the formulas of a `Case._definition`.

    Returns the fields of the `Case` that depend on it, by name.
    """
    parameters = evaluate_parameters(definition["parameters"])
    meanings: dict[str, Expression] = {name: Number(value) for name, value in parameters.items()}
    force_field = definition.get("force_field")
    if force_field:
        coordinates = normal_coordinates(force_field)
    else:
        coordinates = read_coordinates(definition["coordinates"], Names(meanings))
    for pair in coordinates:
        for name in (pair.name, pair.momentum):
            if name in meanings:
                raise CaseError(f"the name {name!r} is used twice among the coordinates, momenta and parameters")
            meanings[name] = Variable(name)
    names = Names(meanings)
    trees = {key: parse(definition[key], names, key) for key in ("hamiltonian", "unperturbed") if key in definition}
    dipole = [parse(formula, names, "dipole") for formula in definition.get("dipole", [])]
    return {
        "_dipole": tuple(force_field_dipole(force_field) if force_field else dipole),
        "coordinates": coordinates,
        "_hamiltonian": force_field_hamiltonian(force_field) if force_field else trees["hamiltonian"],
        "_unperturbed": trees.get("unperturbed"),
        "units": force_field.get("units") if force_field else None,
        "parameters": parameters,
        "_definition": definition,
    }
