"""Blocks of bins within which the background is taken as constant."""

import math

import numpy as np

from ..compiled import Array, kernel
from ..likelihood.spectrum import Spectrum

FALSE_CHANGE_RATE = 0.05
# Keeps rounding from dropping an opening that ties with the best.
_SLACK = 1e-9


@kernel
def block_penalty(counts: Array) -> float:
    """Return the cost of one more block: equation 21 of Scargle et al. (2013)."""
    filled = max(int(np.count_nonzero(counts)), 1)
    return 4.0 - math.log(73.53 * FALSE_CHANGE_RATE * filled**-0.478)


@kernel
def _best_openings(counts: Array, area: Array, penalty: float) -> Array:
    """Return where the last block of the best partition opens, for each end of the cells.

    ``counts`` and ``area`` are cumulative. Two rules drop the openings that can never be the best
    again, which leaves about a dozen at any time. One is that of Killick, Fearnhead & Eckley. The
    other is that the fitness is convex in the cut, so that a cut between two blocks lies on the
    convex hull of their points (area, counts): all rates up to the cut are below all rates from
    it on, or all are above.
    """
    nedges = counts.size
    best, opening = np.zeros(nedges), np.zeros(nedges, np.int64)
    live, nlive = np.zeros(nedges, np.int64), 1
    rates, totals = np.empty(nedges), np.empty(nedges)
    lowest_before, highest_before = np.full(nedges, np.inf), np.full(nedges, -np.inf)
    may_rise, may_drop = np.ones(nedges, np.bool_), np.ones(nedges, np.bool_)
    for stop in range(1, nedges):
        best[stop] = -np.inf
        for k in range(nlive):
            start = live[k]
            n = counts[stop] - counts[start]
            rates[k] = n / (area[stop] - area[start])
            totals[k] = best[start] + (n * math.log(rates[k]) if n > 0.0 else 0.0)
            if totals[k] - penalty > best[stop]:
                best[stop], opening[stop] = totals[k] - penalty, start
        kept = 0
        for k in range(nlive):
            start, rate = live[k], rates[k]
            if start >= opening[stop]:
                lowest_before[stop] = min(lowest_before[stop], rate * (1.0 + _SLACK))
                highest_before[stop] = max(highest_before[stop], rate * (1.0 - _SLACK))
            may_rise[start] &= rate >= highest_before[start]
            may_drop[start] &= rate <= lowest_before[start]
            competes = totals[k] >= best[stop] - _SLACK * abs(best[stop])
            if competes and (may_rise[start] or may_drop[start]):
                live[kept] = start
                kept += 1
        live[kept], nlive = stop, kept + 1
    return opening


@kernel
def bayesian_blocks(counts: Array, area: Array) -> Array:
    """Mark the first bin of each Bayesian block (Scargle et al. 2013).

    astropy's version takes a cell's width from the spacing of its neighbours, which is wrong
    for grouped bins, for gaps in a filter and for an area that varies by channel.
    """
    nbins, ncells = counts.size, 0
    edges = np.zeros(nbins + 1, np.int64)
    summed_counts, summed_area = np.zeros(nbins + 1), np.zeros(nbins + 1)
    held = extent = 0.0
    for i in range(nbins):
        held, extent = held + counts[i], extent + area[i]
        # No best partition cuts a run of empty bins, so each run is one cell.
        if i == nbins - 1 or counts[i] > 0 or counts[i + 1] > 0:
            ncells += 1
            edges[ncells], summed_counts[ncells], summed_area[ncells] = i + 1, held, extent
    opening = _best_openings(summed_counts[: ncells + 1], summed_area, block_penalty(counts))
    first = np.zeros(nbins, np.bool_)
    while ncells > 0:
        ncells = opening[ncells]
        first[edges[ncells]] = True
    return first


@kernel
def blocks_by_counts(counts: Array, min_counts: float) -> Array:
    """Mark the first bin of blocks with at least ``min_counts``; a short tail joins the last."""
    first = np.zeros(counts.size, np.bool_)
    first[0] = True
    held, left = 0.0, float(counts.sum())
    for i in range(counts.size - 1):
        held, left = held + counts[i], left - counts[i]
        if held >= min_counts and left >= min_counts:
            first[i + 1], held = True, 0.0
    return first


def choose_blocks_for(
    spectrum: Spectrum, backgrounds: Array, min_counts: int | None = None
) -> Array:
    """Return each bin's block number, for each row of background counts in the spectrum's bins.

    No block spans two data sets.
    """
    backgrounds = np.ascontiguousarray(backgrounds, dtype=float)
    first = np.ones(backgrounds.shape, dtype=bool)
    for _, bins in spectrum.backgrounds():
        area = np.ascontiguousarray(spectrum.area[bins], dtype=float)
        for marks, counts in zip(first[:, bins], backgrounds[:, bins], strict=True):
            if min_counts is None:
                marks[:] = bayesian_blocks(counts, area)
            else:
                marks[:] = blocks_by_counts(counts, float(min_counts))
    return np.cumsum(first, axis=1) - 1


def choose_blocks(spectrum: Spectrum, min_counts: int | None = None) -> Array:
    """Return each bin's block number, from the observed background counts."""
    return choose_blocks_for(spectrum, spectrum.background[None], min_counts)[0]
