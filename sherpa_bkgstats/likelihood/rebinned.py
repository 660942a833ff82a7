"""The rebinned method: one profiled background level for each block of bins.

The source region keeps its bins. The background region counts as one Poisson datum a block,
so that the statistic has N - p degrees of freedom at high counts, as wstat has.
"""

import math

from ..compiled import Array, helper, summing
from .poisson import poisson_bin, store_poisson_bins
from .terms import AREA, BLOCK, COUPLING, CURVATURE, DEVIANCE, FITTED, SCALE, SLOPE


@summing
def _block_level(
    counts: Array, mean: Array, layout: Array, start: int, stop: int, background: float
) -> tuple[float, int, float]:
    """Return the best background per unit area, the bin whose zero mean binds it, and the pull.

    The level solves F = exposure, where F = background / level + sum(counts / (offset + level)).
    1 / F is concave, so Newton's steps on it rise to the root from below and never pass it.
    """
    own, means = counts[start:stop], mean[start:stop]
    scale, area, exposure = layout[SCALE, start:stop], layout[AREA, start:stop], 0.0
    for i in range(own.size):
        exposure += (1.0 + scale[i]) * area[i]
    level, binding = background / exposure, -1
    for i in range(own.size):
        weight = scale[i] * area[i]
        if own[i] * weight > exposure * (means[i] + weight * level):
            level, binding = own[i] / exposure - means[i] / weight, -1 if own[i] else start + i
    for _ in range(100):
        pull = background / level if background > 0.0 else 0.0
        bend = pull / level if background > 0.0 else 0.0
        for i in range(own.size):
            weight = scale[i] * area[i]
            inverse = weight / (means[i] + weight * level) if own[i] > 0.0 else 0.0
            pull += own[i] * inverse
            bend += own[i] * inverse * inverse
        if not pull > exposure:
            return level, binding, exposure - pull
        step = pull * (pull - exposure) / (exposure * bend)
        level, binding = level + step, -1
        if step <= 1e-8 * level:
            break
    return level, -1, 0.0


@helper
def rebinned_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Fill ``out``. A block's background deviance is spread evenly over its bins."""
    nbins = layout.shape[1]
    total = 0.0
    stop = 0
    while stop < nbins:
        start = stop
        background = area = 0.0
        while stop < nbins and layout[BLOCK, stop] == layout[BLOCK, start]:
            background += counts[nbins + stop]
            area += layout[AREA, stop]
            stop += 1
        level, binding, surplus = 0.0, -1, 0.0
        if layout[SCALE, start] > 0.0:
            level, binding, surplus = _block_level(counts, mean, layout, start, stop, background)
        value, _, stiffness = poisson_bin(background, level * area)
        total += value
        stiffness *= area * area
        share = value / (stop - start)
        for i in range(start, stop):
            weight = layout[SCALE, i] * layout[AREA, i]
            fitted = mean[i] + weight * level
            # The level keeps all means from going negative, but rounding does not where bins tie.
            if i == binding or (weight > 0.0 and fitted < 0.0):
                fitted = 0.0
            out[FITTED, i] = fitted
        total += store_poisson_bins(counts[start:stop], start, out)
        for i in range(start, stop):
            weight = layout[SCALE, i] * layout[AREA, i]
            if binding >= 0 and counts[i] == 0.0:
                # Its mean may be as near zero as the binding bin's, and would stiffen the fit.
                out[CURVATURE, i] = 0.0
            out[DEVIANCE, i] += share
            out[FITTED, nbins + i] = level * layout[AREA, i]
            out[COUPLING, i] = out[CURVATURE, i] * weight
            stiffness += out[COUPLING, i] * weight
        free = level > 0.0 and binding < 0
        factor = 1.0 / math.sqrt(stiffness) if free else 0.0
        for i in range(start, stop):
            out[COUPLING, i] *= factor
        if binding >= 0:
            weight = layout[SCALE, binding] * layout[AREA, binding]
            out[SLOPE, binding] -= surplus / weight
            out[CURVATURE, binding] = stiffness / (weight * weight)
    return total
