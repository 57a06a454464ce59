"""`spectral-gda plot`: draw a result file."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._plot.kinds import KINDS

# Each is passed on, if given, as the plot's option of the same name.
_OPTIONS: dict[str, dict[str, Any]] = {
    "torus": {"type": int, "metavar": "N", "help": "of a scan, the torus to draw, counted from 0"},
    "plane": {
        "metavar": "X,Y",
        "help": "the two axes to draw, of a spectrum, surface, torus, map, orbits or wavefunction",
    },
    "times": {"metavar": "T1,T2", "help": "for the kind surface, the times to draw"},
    "level": {"type": int, "metavar": "N", "help": "of a wavefunction, its level, counted from 0"},
    "width": {"metavar": "W", "help": "of bands, the lines' full width at half their height"},
    "incoming": {"type": int, "metavar": "N", "help": "of channels, the one that the wave comes from"},
    "boundary": {"metavar": "NAME", "help": "of a field: symmetric (the default), or incoming"},
    "magnify": {"metavar": "FACTOR", "help": "of a field, how much its streamlines exaggerate the deflection"},
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result file")
    parser.add_argument("--kind", help="one of the kinds below (default: an overview of what the file holds)")
    options.add_output(parser, "a .png, .svg or .pdf file (default: FILE's name with .png, in the current folder)")
    for name, settings in _OPTIONS.items():
        parser.add_argument(f"--{name}", **settings)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "kinds:\n" + "".join(f"  {kind.name:<14}{kind.summary}\n" for kind in KINDS.values())


def execute(arguments: argparse.Namespace) -> int:
    name = f"{arguments.file.stem}-{arguments.kind}" if arguments.kind in KINDS else arguments.file.stem
    output = arguments.output or Path(f"{name}.png")
    with spectral_gda.open_result(arguments.file) as result:
        result.gda.plot(arguments.kind, output=output, **{name: getattr(arguments, name) for name in _OPTIONS})
    if arguments.output is None:
        print(output)
    return DONE
