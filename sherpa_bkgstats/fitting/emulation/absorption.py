"""Recognising a factor that is exp(-x s(E)), as photoelectric absorption is in its column."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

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
    _confirmed: dict[float, bool] = field(default_factory=dict, init=False)

    def holds(self, column: float) -> bool:
        """Tell whether the original agrees. It is slow, so it is asked once for each octave."""
        octave = math.frexp(column)[1] if column else -math.inf
        if octave not in self._confirmed:
            self._confirmed[octave] = _agrees(
                column * self.slope, self.original.function((column,))
            )
        return self._confirmed[octave]


def _agrees(exponent: Array, true: Array) -> bool:
    allowed = _ACCURACY * true * (1 - exponent) + 2 * _LEAST
    return bool((np.abs(np.exp(exponent) - true) <= allowed).all())


def probed_slope(probes: Iterable[tuple[float, Array]]) -> Array:
    """Return the logarithm per unit column, from transmissions at ever larger columns.

    Each energy takes the last at which it is not opaque, since that has the most digits.
    """
    slope = np.empty(0)
    for column, found in probes:
        own = np.log(np.maximum(found, _LEAST)) / column
        slope = np.where(found > _LEAST, own, slope) if slope.size else own
    return slope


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
        probed.append((column, found))
        slope = probed_slope(probed)
        if not all(_agrees(earlier * slope, true) for earlier, true in probed):
            return factor
    return (
        Absorption(factor.names, lambda x: np.exp(x[0] * slope), slope, factor)
        if probed[1:]
        else factor
    )
