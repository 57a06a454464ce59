"""`result.gda.plot`: one kind of plot, or an overview of all that a result holds."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, overload

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spectral_gda._errors import CaseError
from spectral_gda._flow.result import require_axes
from spectral_gda._plot import canvas, style
from spectral_gda._plot.kinds import KINDS, PlotKind
from spectral_gda._results.files import PathLike, check_image
from spectral_gda._results.selection import one_torus
from spectral_gda._results.storage import as_result
from spectral_gda._text.messages import shown, suggestion

# What a refusal says after "this result has no", for each name in a kind's `needs`.
_MISSING = {
    "amplitude": "H_k: its run did not evolve H, or stopped before it began",
    "H_on_torus": 'S: run it with evolve = ["H", "S"]',
    "momentum": 'S: run it with evolve = ["H", "S"]',
    "cumulative": "energies",
    "transmitted": 'probabilities from state to state: compute it at some energies with method = "channels"',
    "kappa": "temperatures",
    "torus": "list or scan of tori",
}


class Plots:
    """Call this for an overview, or call the method of one kind, as in `result.gda.plot.decay(ax=ax)`."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @overload
    def __call__(
        self, kind: None = None, *, ax: None = None, output: PathLike | None = None, **options: object
    ) -> Figure: ...

    @overload
    def __call__(
        self, kind: str, *, ax: Axes | None = None, output: PathLike | None = None, **options: object
    ) -> Axes: ...

    @overload
    def __call__(self, kind: None = None, *, ax: Axes, output: PathLike | None = None, **options: object) -> Axes: ...

    def __call__(
        self, kind: str | None = None, *, ax: Axes | None = None, output: PathLike | None = None, **options: object
    ) -> Figure | Axes:
        """Draw one kind of plot, or an overview of all that the result holds.

        Parameters
        ----------
        kind : str, optional
            Such as "decay". `dir(result.gda.plot)` lists them.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        output : path, optional
            A .png, .svg or .pdf file in which to save the figure.
        **options
            Those of the kind. `torus` picks one torus of a scan.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The figure of an overview, or the axes if `kind` or `ax` is given.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> result = gda.run(gda.load_case("pendulum").replace(evolve=["H"]))
        >>> result.gda.plot("decay", output="decay.png").get_yscale()
        'log'
        """
        if output is not None:
            check_image(output)
        if ax is not None and not isinstance(ax, Axes):
            raise CaseError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
        options = {name: value for name, value in options.items() if value is not None}
        result = as_result(self._result)
        require_axes(result)
        kinds = _overview(result, options) if kind is None else [_kind_named(kind, result)]
        kinds = kinds if ax is None else kinds[:1]
        _check_options(kinds, options)
        if "torus" in options or any(each.one_torus for each in kinds):
            result = one_torus(result, options.pop("torus", None))
        if ax is None:
            figure, ax = _new_plot(result, kinds, options, interactive=output is None)
            drawn: Figure | Axes = figure if kind is None else ax
        else:
            _draw(kinds[0], result, ax, options)
            figure, drawn = ax.figure.figure, ax  # type: ignore[union-attr]
        if output is not None:
            canvas.save(figure, output)
        return drawn

    def __getattr__(self, name: str) -> Callable[..., Axes]:
        if name not in KINDS:
            raise AttributeError(f"there is no plot kind {name!r}. {suggestion(name, KINDS)}")

        def method(ax: Axes | None = None, *, output: PathLike | None = None, **options: object) -> Axes:
            return self(name, ax=ax, output=output, **options)

        method.__name__, method.__doc__ = name, KINDS[name].draw.__doc__
        return method

    def __dir__(self) -> list[str]:
        return list(KINDS)


def _obstacle(kind: PlotKind, result: xr.Dataset) -> str | None:
    """Why `kind` cannot draw this result, or None if it can."""
    if result.attrs["content"] not in kind.contents:
        return f"it draws a {kind.contents[0]!r} result, and this is a {shown(result.attrs['content'])} result"
    for name in kind.needs:
        if name not in result.variables and name not in result.dims:
            return f"this result has no {_MISSING.get(name, name)}"
    return None


def _kind_named(name: str, result: xr.Dataset) -> PlotKind:
    """The kind that the user asked for. Raises `CaseError` if there is none, or if it cannot draw this result."""
    if not isinstance(name, str) or name not in KINDS:
        raise CaseError(f"there is no plot kind {shown(name)}. {suggestion(name, KINDS)}")
    if obstacle := _obstacle(KINDS[name], result):
        others = ", ".join(kind.name for kind in KINDS.values() if not _obstacle(kind, result))
        raise CaseError(f"cannot draw {name!r}: {obstacle}. Its kinds are: {others or 'none'}")
    return KINDS[name]


def _overview(result: xr.Dataset, options: dict[str, Any]) -> list[PlotKind]:
    """The kinds that make up the overview of a result.

    A scan gets the kinds that show all its tori, unless the option `torus` picks one or it has only one.
    """
    able = [kind for kind in KINDS.values() if not _obstacle(kind, result)]
    if any(kind.one_torus for kind in able):
        single = result.sizes.get("torus", 1) == 1 or "torus" in options
        able = [kind for kind in able if kind.one_torus == single]
        result = one_torus(result, options.get("torus")) if single else result
    if not able:
        raise CaseError(f"there is no plot of a {shown(result.attrs['content'])} result")
    return [kind for kind in able if kind.in_overview(result)] or able[:1]


def _options_of(kind: PlotKind) -> list[str]:
    """A kind's options, which are the parameters of its function after the result and the axes."""
    return [*list(inspect.signature(kind.draw).parameters)[2:], *(["torus"] if kind.one_torus else [])]


def _check_options(kinds: list[PlotKind], options: dict[str, Any]) -> None:
    known = dict.fromkeys(name for kind in kinds for name in _options_of(kind))
    for name in options:
        if name not in known:
            raise CaseError(f"this plot has no option {name!r}. {suggestion(name, known)}")


def _draw(kind: PlotKind, result: xr.Dataset, ax: Axes, options: dict[str, Any]) -> None:
    kind.draw(result, ax, **{name: value for name, value in options.items() if name in _options_of(kind)})


def _new_plot(
    result: xr.Dataset, kinds: list[PlotKind], options: dict[str, Any], *, interactive: bool
) -> tuple[Figure, Axes]:
    """A figure with one cell for each kind, and the axes of the first."""
    rows = [kinds] if len(kinds) < 3 else [kinds[: (len(kinds) + 1) // 2], kinds[(len(kinds) + 1) // 2 :]]
    size = kinds[0].size if len(kinds) == 1 else (style.CELL[0] * len(rows[0]), style.CELL[1] * len(rows))
    figure = canvas.new_figure(size, interactive=interactive)
    try:
        canvas.headline(figure, _title(result))
        cells: list[Any] = [figure]
        if len(kinds) > 1:  # each kind gets a subfigure, so that its colour bars and legends do not squeeze the others
            strips = figure.subfigures(len(rows), 1, squeeze=False).flat
            cells = [
                cell
                for strip, row in zip(strips, rows, strict=True)
                for cell in strip.subfigures(1, len(row), squeeze=False).flat
            ]
        axes = [cell.add_subplot() for cell in cells]
        for kind, ax in zip(kinds, axes, strict=True):
            _draw(kind, result, ax, options)
    except BaseException:
        if interactive:  # or a notebook would show the half-drawn figure under the error
            from matplotlib import pyplot

            pyplot.close(figure)
        raise
    return figure, axes[0]


def _title(result: xr.Dataset) -> str:
    """The case's title, followed by the actions if the result is of one torus."""
    title = str(result.attrs.get("title", ""))
    if "actions" not in result or result["actions"].dims != ("dof",):
        return title
    actions = ", ".join(f"{action:.4g}" for action in result["actions"].values)
    return f"{title}:  P = {actions if result.sizes['dof'] == 1 else f'({actions})'}"
