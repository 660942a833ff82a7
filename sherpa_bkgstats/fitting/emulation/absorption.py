"""Recognising a factor that is exp(-x s(E)), as photoelectric absorption is in its column."""

from dataclasses import dataclass

import numpy as np

from ...compiled import Array
from ..model import Factor
from .amplitudes import Limits

# Columns at which each energy of an X-ray band is neither transparent nor opaque at least once.
_PROBES = (0.02, 0.7, 25.0, 900.0)
# A single-precision transmission holds down to this value, and to this share of its logarithm.
_LEAST, _ACCURACY = 1e-30, 1e-5


@dataclass(frozen=True, eq=False)
class Absorption(Factor):
    """A factor whose logarithm is ``slope`` times its one parameter, as ``original``'s is."""

    slope: Array
    original: Factor


def as_absorption(factor: Factor, limits: Limits) -> Factor:
    """Return the factor in closed form if it is absorption, and otherwise as it is."""
    if len(factor.names) != 1 or limits[factor.names[0]][0] < 0:
        return factor
    lower, upper = limits[factor.names[0]]
    columns = np.unique(np.clip(_PROBES, lower, upper))
    if columns.size < 2:
        columns = np.linspace(lower, upper, 4)[1:]
    slope = np.empty(0)
    probed: list[tuple[float, Array]] = []
    for column in columns[columns > 0].tolist():
        found = factor.function((column,))
        if not ((found >= 0) & (found <= 1)).all():
            return factor
        with np.errstate(divide="ignore"):
            own = np.log(np.maximum(found, _LEAST)) / column
        slope = np.where(found > _LEAST, own, slope) if probed else own
        probed.append((column, found))
        for earlier, true in probed:
            error = np.abs(np.exp(earlier * slope) - true)
            if (error > _ACCURACY * true * (1 - earlier * slope) + 2 * _LEAST).any():
                return factor
    return (
        Absorption(factor.names, lambda x: np.exp(x[0] * slope), slope, factor)
        if probed[1:]
        else factor
    )
