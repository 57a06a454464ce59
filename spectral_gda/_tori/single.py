"""The torus of a case at one vector of actions."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._input.messages import vector
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._tori.acceptance import NoTorus
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.search import search
from spectral_gda._tori.terms import subsystems
from spectral_gda._tori.torus import Torus
from spectral_gda._tori.wkb import wkb_torus


@serial_blas()
def torus_at(case: Case, actions: np.ndarray, guesses: tuple[Embedding, ...] = ()) -> Torus:
    """Raises `NoTorusError`. A shortfall is kept in the torus, not warned of. `guesses` are a neighbour's parts."""
    if not case._is_bound:
        return wkb_torus(case.replace(actions=actions))
    fields = [(places, Field(part, actions[places])) for places, part in subsystems(case)]
    tolerance = case.flow.tolerance and case.flow.tolerance / len(fields)
    frequencies, found, charts, shortfalls = np.empty(len(actions)), [], [], []
    for number, (places, field) in enumerate(fields):
        where = f" in ({', '.join(field.system.names)})" if len(fields) > 1 else ""
        try:
            part = search(field, actions[places] * field.lengths, tolerance, guesses[number] if guesses else None)
        except NoTorus as error:
            error.args = (f"Found no invariant torus at actions {vector(actions)}:{where} {error}",)
            raise
        if part.shortfall:
            shortfalls.append(f"The torus at actions {vector(actions)} falls short{where}: {part.shortfall}")
        frequencies[places] = part.torus.frequencies * field.lengths
        found.append(part)
        charts.append((places, field, part.torus))
    return Torus(
        actions=np.array(actions, float),
        energy=math.fsum(part.energy for part in found),
        energy_error=sum(part.energy_error for part in found),
        frequencies=frequencies,
        residual=math.hypot(*(part.residual for part in found)),
        _chart=partial(_chart, charts),
        _embeddings=tuple(part.torus for part in found),
        _warning=" ".join(shortfalls),
    )


def _chart(charts: list[tuple[list[int], Field, Embedding]], angles: np.ndarray) -> np.ndarray:
    variables = np.empty((2, *angles.shape))
    for places, field, torus in charts:
        variables[:, places] = np.split(field.to_case(torus.points(angles[places] / field.lengths[:, None])), 2)
    return np.concatenate(variables)
