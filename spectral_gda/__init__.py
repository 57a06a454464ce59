"""Tori, resonances, levels and wavefunctions of nearly integrable Hamiltonians, by Tannenbaum's gradient descent.

    import spectral_gda as gda

    case = gda.load_case("pullen-edmonds")   # a built-in name, a path or a dict
    result = gda.run(case)                   # an xarray.Dataset, with more under result.gda
    gda.resonances(result)

The names in `__all__` are the whole interface. Every module whose name begins with an underscore is private.
"""

import importlib as _importlib
import typing as _typing

from spectral_gda import _accessor as _accessor  # registers `.gda`, also for results that plain xarray opens
from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from spectral_gda._barrier.transmission import transmission
    from spectral_gda._export.export import export
    from spectral_gda._fitting.force_field import force_field
    from spectral_gda._flow.resonances.table import resonances
    from spectral_gda._flow.run import run
    from spectral_gda._input.case import Case
    from spectral_gda._input.loading import load_case
    from spectral_gda._orbits.catalogue import orbits
    from spectral_gda._orbits.inverse import action_angle
    from spectral_gda._orbits.section import section
    from spectral_gda._orbits.through import torus_through
    from spectral_gda._quantum.levels import levels
    from spectral_gda._quantum.reflection import reflection
    from spectral_gda._quantum.wavefunction import wavefunction
    from spectral_gda._results.storage import open_result
    from spectral_gda._series.form import NormalForm
    from spectral_gda._series.normal_form import normal_form
    from spectral_gda._tori.find_torus import find_torus
    from spectral_gda._tori.torus import Torus

__all__ = [
    "Case",
    "CaseError",
    "ConvergenceWarning",
    "NoTorusError",
    "NormalForm",
    "Torus",
    "action_angle",
    "export",
    "find_torus",
    "force_field",
    "levels",
    "load_case",
    "normal_form",
    "open_result",
    "orbits",
    "reflection",
    "resonances",
    "run",
    "section",
    "torus_through",
    "transmission",
    "wavefunction",
]

# Each name is imported on first use. Numba, SciPy and pyFFTW (which imports Dask if it is installed) would make every
# import three times slower, and reading a result, loading a case or asking for `--help` needs none of them.
_HOMES = {
    "Case": "_input.case",
    "NormalForm": "_series.form",
    "Torus": "_tori.torus",
    "action_angle": "_orbits.inverse",
    "export": "_export.export",
    "find_torus": "_tori.find_torus",
    "force_field": "_fitting.force_field",
    "levels": "_quantum.levels",
    "load_case": "_input.loading",
    "normal_form": "_series.normal_form",
    "open_result": "_results.storage",
    "orbits": "_orbits.catalogue",
    "reflection": "_quantum.reflection",
    "resonances": "_flow.resonances.table",
    "run": "_flow.run",
    "section": "_orbits.section",
    "torus_through": "_orbits.through",
    "transmission": "_barrier.transmission",
    "wavefunction": "_quantum.wavefunction",
}

if not _typing.TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
