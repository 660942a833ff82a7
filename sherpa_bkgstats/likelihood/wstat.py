"""wstat: a free Poisson background in each bin, profiled out.

The formulas are those of Bonamente, Kashyap, Li & de Plaa and of the XSPEC manual's
statistics appendix, arranged so that no two terms cancel.
"""

import math

from ..compiled import Array, formula, helper, summing
from .poisson import SMALLEST_MEAN, deviance, poisson_bin
from .terms import CURVATURE, DEVIANCE, EXPECTED_SHARE, FITTED, SCALE, SLOPE


@formula
def _level(source: float, background: float, mean: float, scale: float) -> float:
    """Return the background region's best mean, where the source region's is then positive."""
    both = 1.0 + scale
    linear = scale * (source + background) - both * mean
    shift = both * mean + scale * (background - source)
    root = math.sqrt(shift * shift + 4.0 * scale * scale * source * background)
    numerator = linear + root if linear >= 0.0 else 2.0 * background * mean
    return numerator / (2.0 * both * scale if linear >= 0.0 else root - linear)


@formula
def _profiled(
    source: float, background: float, total: float, level: float, scale: float
) -> tuple[float, float, float]:
    """Return deviance, slope and curvature at the best means of both regions."""
    ratio, share = source * (1.0 / total), background * (1.0 / level) if level > 0.0 else 1.0
    # The variance of the net counts, as the observed counts and as the expected ones give it.
    observed, expected = (
        total * share + scale * scale * level * ratio,
        total + scale * scale * level,
    )
    if ratio * share * expected > EXPECTED_SHARE * observed:
        weight, variance = ratio * share, observed
    else:
        weight, variance = EXPECTED_SHARE, expected
    return deviance(source, total) + deviance(background, level), 1.0 - ratio, weight / variance


@formula
def wstat_bin(
    source: float, background: float, mean: float, scale: float
) -> tuple[float, float, float, float]:
    """Return deviance, slope, curvature and the profiled background-region mean."""
    if mean > SMALLEST_MEAN or (scale > 0.0 and source > 0.0):
        level = _level(source, background, mean, scale)
        total = mean + scale * level
        if mean < 0.0:
            total = scale * source / (1.0 + scale - background / level)
        value, slope, curvature = _profiled(source, background, total, level, scale)
        return value, slope, curvature, level
    if scale == 0.0 or (background == 0.0 and mean >= 0.0):
        value, slope, curvature = poisson_bin(source, mean)
        return value, slope, curvature, 0.0
    level = background / (1.0 + scale)
    if mean + scale * level >= 0.0:
        total = mean + scale * level
        curvature = EXPECTED_SHARE / (total + scale * scale * level)
        return 2.0 * total + deviance(background, level), 1.0, curvature, level
    # A negative source model: the background rises to keep the region's mean at zero.
    level = -mean / scale
    value, slope, curvature = poisson_bin(background, level)
    return value, -slope / scale, curvature / (scale * scale), level


@summing
def wstat_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Fill ``out``; a bin's deviance holds both of its regions."""
    nbins, scale = layout.shape[1], layout[SCALE]
    values, slopes, curvatures = out[DEVIANCE], out[SLOPE], out[CURVATURE]
    background, fitted, levels = counts[nbins:], out[FITTED], out[FITTED, nbins:]
    # These loops have no branches, so they run on vectors. The last mends the bins that need one.
    total, irregular = 0.0, 0
    for i in range(nbins):
        levels[i] = _level(counts[i], background[i], mean[i], scale[i])
        fitted[i] = mean[i] + scale[i] * levels[i]
        irregular += not mean[i] > SMALLEST_MEAN
    for i in range(nbins):
        terms = _profiled(counts[i], background[i], fitted[i], levels[i], scale[i])
        values[i], slopes[i], curvatures[i] = terms
    for i in range(nbins if irregular else 0):
        if not mean[i] > SMALLEST_MEAN:
            values[i], slopes[i], curvatures[i], levels[i] = wstat_bin(
                counts[i], background[i], mean[i], scale[i]
            )
            fitted[i] = mean[i] + scale[i] * levels[i]
    for i in range(nbins):
        total += values[i]
    return total


@helper
def pegged_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """wstat with no background wherever none was counted. It only reproduces the paper's table.

    The fitted means stay those of the equations, which gives the table's df too.
    """
    nbins = layout.shape[1]
    wstat_terms(counts, mean, layout, out)
    total = 0.0
    for i in range(nbins):
        if counts[nbins + i] == 0.0:
            out[DEVIANCE, i], out[SLOPE, i], out[CURVATURE, i] = poisson_bin(counts[i], mean[i])
        total += out[DEVIANCE, i]
    return total
