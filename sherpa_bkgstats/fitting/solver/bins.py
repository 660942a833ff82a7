"""Choosing the bins that a fit must look at.

Where no mean is negative, an empty bin adds twice its mean to the statistic, and a constant. So
empty bins enter through their sum, and the cost of a fit follows its counts and not its channels.
"""

import math

from ...compiled import Array, helper
from ...likelihood.terms import AREA, BLOCK, SCALE, VARIANCE
from ..emulation.folding import EMPTY_ROW, FLUX_ROW, TOTAL_ROW, fill
from .workspace import Bins, Objective

# The rows of `Bins.spline`: the background's counts, their logs and the weight of its mean, which
# are set for each replicate; then what each evaluation sets.
OBSERVED, LOG_OBSERVED, WEIGHT, LEVEL, LOG_LEVEL, LEVEL_SLOPE, LEVEL_CURVATURE = range(7)


@helper
def _list_rows(
    objective: Objective, counts: Array, blocks: Array, merging: bool, rows: Array
) -> int:
    """List the bins to keep, and after each block that has empty ones, its last bin as ~index."""
    nbins, n, pending = objective.layout.shape[1], 0, False
    for i in range(objective.nmeans):
        if i >= nbins and objective.splined[i - nbins] > 0.0:
            continue
        rows[n] = i
        empty = merging and counts[i] == 0.0
        n += not empty
        if objective.coupled and objective.layout[SCALE, i] > 0.0:
            pending |= empty
            if pending and (i + 1 == nbins or blocks[i + 1] != blocks[i]):
                rows[n], n, pending = ~i, n + 1, False
    return n


@helper
def _merge_block(
    whole: Array, counts: Array, blocks: Array, last: int
) -> tuple[float, float, float]:
    """Return the background counts, the scale and the area of a block's empty bins together."""
    background = area = scaled_area = 0.0
    i = last
    while i >= 0 and blocks[i] == blocks[last]:
        if counts[i] == 0.0:
            background += counts[whole.shape[1] + i]
            area += whole[AREA, i]
            scaled_area += whole[SCALE, i] * whole[AREA, i]
        i -= 1
    return background, scaled_area / area, area


@helper
def choose_bins(
    objective: Objective, counts: Array, blocks: Array, merging: bool, bins: Bins
) -> None:
    """Lay out one replicate's bins for the kernel, with or without the empty ones."""
    whole, rows = objective.layout, bins.rows
    nbins, n = whole.shape[1], _list_rows(objective, counts, blocks, merging, rows)
    bins.size[0], bins.size[1] = n, merging
    layout = bins.layout[: 4 * n].reshape(4, n)
    for k in range(n):
        i = rows[k]
        if i < 0:
            bins.counts[n + k], layout[SCALE, k], layout[AREA, k] = _merge_block(
                whole, counts, blocks, ~i
            )
            bins.counts[k], layout[VARIANCE, k], layout[BLOCK, k] = 0.0, math.nan, blocks[~i]
            rows[k] = objective.nmeans + EMPTY_ROW
        elif i < nbins:
            bins.counts[k], layout[BLOCK, k] = counts[i], blocks[i]
            layout[SCALE, k], layout[AREA, k] = whole[SCALE, i], whole[AREA, i]
            layout[VARIANCE, k] = whole[VARIANCE, i]
            if not objective.joint:
                bins.counts[n + k] = counts[nbins + i]
        else:
            bins.counts[k], layout[SCALE, k], layout[VARIANCE, k] = counts[i], 0.0, math.nan
    rows[n], rows[n + 1] = objective.nmeans + FLUX_ROW, objective.nmeans + TOTAL_ROW
    if objective.basis.shape[0]:
        for j in range(bins.cross.shape[0]):
            fill(bins.cross[j], 0.0)
        for i in range(nbins):
            observed = counts[nbins + i] if objective.splined[i] > 0.0 else 0.0
            bins.spline[OBSERVED, i] = observed
            bins.spline[LOG_OBSERVED, i] = (
                math.log(observed / objective.splined[i]) if observed else 0.0
            )
            bins.spline[WEIGHT, i] = 1.0 + whole[SCALE, i] * (merging and counts[i] == 0.0)
