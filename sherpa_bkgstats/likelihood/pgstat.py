"""pgstat: Poisson source counts over a Gaussian background, profiled bin by bin.

It follows the XSPEC manual's statistics appendix. The profiled background may be negative,
as there, but never so far that the source region's mean is.
"""

import math

from ..compiled import Array, formula, helper
from .poisson import deviance, poisson_bin
from .terms import CURVATURE, DEVIANCE, FITTED, SCALE, SLOPE, VARIANCE
from .wstat import wstat_bin


@formula
def pgstat_bin(
    source: float, background: float, mean: float, scale: float, variance: float
) -> tuple[float, float, float, float]:
    """Return deviance, slope, curvature and the profiled background-region mean."""
    spread = scale * scale * variance
    prior = mean + scale * background
    if spread == 0.0:
        value, slope, curvature = poisson_bin(source, prior)
        return value, slope, curvature, background
    linear = prior - spread
    root = math.sqrt(linear * linear + 4.0 * spread * source)
    total = 0.5 * (linear + root) if linear >= 0.0 else 2.0 * spread * source / (root - linear)
    slope = 1.0 - source / total if total > 0.0 else prior / spread
    value = deviance(source, total) + spread * slope * slope
    return value, slope, 1.0 / (total + spread), background - scale * variance * slope


@helper
def pgstat_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Fill ``out``. Bins with a Poisson background, from another data set, get wstat."""
    nbins = layout.shape[1]
    total = 0.0
    for i in range(nbins):
        scale, variance = layout[SCALE, i], layout[VARIANCE, i]
        if math.isnan(variance):
            terms = wstat_bin(counts[i], counts[nbins + i], mean[i], scale)
        else:
            terms = pgstat_bin(counts[i], counts[nbins + i], mean[i], scale, variance)
        out[DEVIANCE, i], out[SLOPE, i], out[CURVATURE, i], level = terms
        out[FITTED, i], out[FITTED, nbins + i] = mean[i] + scale * level, level
        total += out[DEVIANCE, i]
    return total
