"""`spectral-gda reflection`."""

from __future__ import annotations

import argparse

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._errors import CaseError
from spectral_gda._io.files import IMAGE_SUFFIXES, check_image
from spectral_gda._io.tables import rows_along

_FORMATS = {"actions": ".10g", "energy": ".10g", "probability": ".6e", "probability_error": ".1e"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser, until=False)
    options.add_output(parser, "a .png, .svg or .pdf file for a plot against energy, or a .nc file for the table")
    options.add_resume(parser)
    options.add_json(parser)
    options.add_cluster(parser)


def execute(arguments: argparse.Namespace) -> int:
    case, output = options.case_from(arguments), arguments.output
    image = check_image(output) if output and output.suffix.lower() in IMAGE_SUFFIXES else None
    if output and not image and output.suffix.lower() != ".nc":
        raise CaseError(f"cannot write {output}: its name must end in .png, .svg or .pdf for a plot, or in .nc")
    if image and arguments.resume:
        raise CaseError(f"cannot resume from the plot {output}: give the .nc file of the run to go on with")
    with options.batch_options(arguments, case) as batch:
        result = spectral_gda.reflection(case, None if image else output, resume=arguments.resume, **batch)
    rows = rows_along(result if "torus" in result.dims else result.expand_dims("torus"), "torus")
    print_rows(rows, as_json=arguments.json, columns=list(_FORMATS), formats=_FORMATS)
    if image:
        result.gda.plot("reflection", output=image)
    return DONE
