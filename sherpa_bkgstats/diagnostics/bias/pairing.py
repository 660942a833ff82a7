"""Comparing two ways of fitting the same replicates, with the Monte Carlo error of the pair.

Each figure is linearised as a mean over the replicates of their influence on it. The error of a
difference is then that of a mean of differences, in which the shared noise cancels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...compiled import Array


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


@dataclass(frozen=True, eq=False)
class Influence:
    """How much each replicate moves the median and the scatter of some estimates."""

    estimates: Array

    @cached_property
    def _quantiles(self) -> tuple[Array, Array]:
        """Return the 16th, 50th and 84th percentiles, and one over the density at each."""
        shares = np.array([0.16, 0.5, 0.84])
        # The window for the density narrows at Hall and Sheather's rate.
        reach = 4 * shares * (1 - shares) * self.estimates.size ** (-1 / 3)
        window = np.clip([shares - reach, shares, shares + reach], 0, 1)
        with np.errstate(invalid="ignore"):
            below, at, above = np.quantile(self.estimates, window)
            return at, (above - below) / (window[2] - window[0])

    def _on_quantile(self, k: int) -> Array:
        at, slopes = self._quantiles
        return slopes[k] * (self.estimates > at[k])

    @property
    def median_slope(self) -> float:
        """One over the density at the median."""
        return float(self._quantiles[1][1])

    @property
    def on_median(self) -> Array:
        """The influence on the median, up to a constant."""
        return self._on_quantile(1)

    def on_log_scatter(self, scatter: float) -> Array:
        """Return the influence on the logarithm of the scatter, up to a constant."""
        return (self._on_quantile(2) - self._on_quantile(0)) / (2 * scatter)


def error_of_mean(influence: Array) -> float:
    """Return the Monte Carlo error of a figure, from each replicate's influence on it."""
    return float(influence.std(ddof=1) / np.sqrt(influence.size))


def excess_of(
    own: Influence, reference: Influence, offset: float, scatters: tuple[float, float]
) -> Excess:
    """Express the ``offset`` between two medians in units of the larger of their ``scatters``."""
    wider, scatter = max(zip((own, reference), scatters, strict=True), key=lambda pair: pair[1])
    if not scatter > 0:
        return Excess(float(np.inf * offset) if offset else 0.0, 0.0, offset)
    sigma = offset / scatter
    paired = (own.on_median - reference.on_median) / scatter - sigma * wider.on_log_scatter(scatter)
    # A few replicates can all agree by chance, so one more is taken to disagree.
    unseen = max(own.median_slope, reference.median_slope) / (scatter * paired.size)
    return Excess(sigma, float(np.hypot(error_of_mean(paired), unseen)), offset)
