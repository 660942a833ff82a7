"""Choosing the bins that a fit must look at.

Where no mean is negative, an empty bin adds twice its mean to the statistic, and a constant. So
empty bins enter through their sum, and the cost of a fit follows its counts and not its channels.
"""

import math

import numpy as np

from ...compiled import Array, helper
from ...likelihood.terms import AREA, BLOCK, SCALE, VARIANCE
from ...vectors import LANES, copy, padded
from ..response import EMPTY_ROW
from .workspace import Objective, Workspace

# Laying out the filled bins anew for each replicate pays only if this share of the bins is empty.
_WORTH_MERGING = 0.25


@helper
def is_sparse(objective: Objective, counts: Array) -> bool:
    """Tell whether a replicate's empty bins may be merged, and are enough for that to save time."""
    nbins, empty = objective.layout.shape[1], 0
    for i in range(nbins):
        empty += counts[i] == 0.0
    return objective.merging and empty > _WORTH_MERGING * nbins


@helper
def _list_filled(objective: Objective, counts: Array, blocks: Array, rows: Array) -> int:
    """List the filled bins, and after each block that has empty ones, its last bin as ~index."""
    scale, n, pending = objective.layout[SCALE], 0, False
    if not objective.coupled:  # This loop has no branch for the processor to guess.
        for i in range(scale.size):
            rows[np.uint64(n)] = i
            n += counts[i] != 0.0
        return n
    for i in range(scale.size):
        rows[n] = i
        n += counts[i] != 0.0
        if scale[i] > 0.0:
            pending |= counts[i] == 0.0
            if pending and (i + 1 == scale.size or blocks[i + 1] != blocks[i]):
                rows[n], n, pending = ~i, n + 1, False
    return n


@helper
def _take(target: Array, source: Array, rows: Array, merging: bool) -> None:
    """Copy the values at some rows, which are all unless bins are merged."""
    if merging:
        for k in range(rows.size):
            target[k] = source[rows[k]]
    else:
        copy(target[: rows.size], source)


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
    objective: Objective, counts: Array, blocks: Array, merging: bool, work: Workspace
) -> None:
    """Lay out one replicate's bins for the kernel, with or without the empty ones."""
    bins, whole, splined = work.bins, objective.layout, objective.splined
    rows, own, nbins = bins.rows, bins.counts, whole.shape[1]
    for i in range(0 if merging else nbins):
        rows[i] = i
    nsource = _list_filled(objective, counts, blocks, rows) if merging else nbins
    n = nsource
    for i in range(nbins, objective.nmeans):
        rows[n] = i
        if splined[i - nbins] == 0.0 and not (merging and counts[i] == 0.0):
            n += 1
    bins.size[0], bins.size[1], work.fold.chosen[0] = n, merging, merging
    work.fold.filled[1] = False
    layout, source = bins.layout[: 4 * n].reshape(4, n), rows[:nsource]
    _take(own, counts, source, merging)
    _take(own[n:], counts[nbins:], rows[: 0 if objective.joint else n], merging)
    _take(layout[BLOCK], blocks, rows[: nsource * objective.coupled], merging)
    for field in (SCALE, VARIANCE, AREA):
        _take(layout[field], whole[field], source, merging)
    for k in range(nsource if merging and objective.coupled else 0):
        last = ~rows[k]
        if last >= 0:
            merged = _merge_block(whole, counts, blocks, last)
            own[n + k], layout[SCALE, k], layout[AREA, k] = merged
            own[k], layout[BLOCK, k], rows[k] = 0.0, blocks[last], objective.nmeans + EMPTY_ROW
    for k in range(nsource, n):
        own[k], layout[SCALE, k], layout[VARIANCE, k] = counts[rows[k]], 0.0, math.nan
    for k in range(n, padded(n + 3)):
        rows[k] = bins.no_rows[min(k - n, LANES - 1)]
    for j in range(bins.jacobian.shape[0]):
        bins.spans[j, 0], bins.spans[j, 1] = 0, padded(n + 3)
