"""The Monte Carlo errors of figures that rest on medians and scatters, alone or in pairs.

Each figure is linearised as a mean over the replicates of their influence on it. Two ways of
fitting the same replicates add their influences, so the noise that they share cancels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...compiled import Array

# The percentiles that give the scatter and the median.
SHARES = np.array([0.16, 0.5, 0.84])
# A figure's slope in a percentile is a secant, out to so many errors of that percentile's rank.
_REACH = 2.0

# Works a figure out from a median and a scatter.
Figure = Callable[[float, float], float]


@dataclass(frozen=True)
class Excess:
    """The bias that a method adds to that of a fit which knows the true background.

    Attributes
    ----------
    sigma, error
        The method's median less the reference's, in units of the scatter, and its Monte Carlo
        error. The scatter is the method's, or the reference's where that is larger, as it is when
        the method's estimates pile up at a limit.
    offset
        The same difference in the parameter's own unit.
    """

    sigma: float
    error: float
    offset: float


def in_scatters(offset: float, scatter: float) -> float:
    """Return an offset in units of a scatter, which may be zero."""
    return offset / scatter if scatter > 0 else math.inf * offset if offset else 0.0


class Percentiles:
    """The ``median`` and ``scatter`` of some estimates less their truth, and what moves them."""

    def __init__(self, estimates: Array, truth: float) -> None:
        self.truth, self.offsets = truth, (offsets := estimates - truth)
        reach = _REACH * np.sqrt(SHARES * (1 - SHARES) / offsets.size)
        window = np.clip([SHARES - reach, SHARES, SHARES + reach], 0, 1)
        with np.errstate(invalid="ignore"):
            self._below, self._at, self._above = np.quantile(offsets, window)
            self._deviation = float(estimates.std())
        self._widths = window[2] - window[0]
        self.median, self.scatter = self._summary(self._at)

    def _summary(self, percentiles: Array) -> tuple[float, float]:
        low, median, high = percentiles.tolist()
        return median, (high - low) / 2 if high > low else self._deviation

    @property
    def median_step(self) -> float:
        """How far the median moves if one replicate changes sides."""
        return float((self._above[1] - self._below[1]) / self._widths[1] / self.offsets.size)

    def influence(self, figure: Figure) -> Array:
        """Return each replicate's influence on a figure, up to a constant.

        A tangent would not do: just beyond a percentile, estimates may be a million times larger.
        """
        low, high = (
            np.array([figure(*self._summary(np.where(one, ends, self._at))) for one in np.eye(3)])
            for ends in (self._below, self._above)
        )
        with np.errstate(invalid="ignore"):
            return (self.offsets[:, None] > self._at) @ ((high - low) / self._widths)

    def error_of(self, figure: Figure) -> float:
        """Return a figure's Monte Carlo error; 0 if the offsets are all the same."""
        return error_of_mean(self.influence(figure)) if self.scatter > 0 else 0.0


def error_of_mean(influence: Array) -> float:
    """Return the Monte Carlo error of a figure, from each replicate's influence on it."""
    return float(influence.std(ddof=1) / np.sqrt(influence.size))


def excess_of(own: Percentiles, reference: Percentiles) -> Excess:
    """Express the offset between two medians in units of the larger of their scatters."""
    offset, wider = own.median - reference.median, max(own.scatter, reference.scatter)
    if not wider > 0:
        return Excess(in_scatters(offset, wider), 0.0, offset)

    def beyond(other: Percentiles) -> Figure:
        return lambda median, scatter: (median - other.median) / max(scatter, other.scatter)

    paired = own.influence(beyond(reference)) - reference.influence(beyond(own))
    # A few replicates can all agree by chance, so one more is taken to disagree.
    unseen = max(own.median_step, reference.median_step) / wider
    return Excess(offset / wider, math.hypot(error_of_mean(paired), unseen), offset)
