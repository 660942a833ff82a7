"""The fixed method: the observed background, scaled, is taken as exact."""

from ..compiled import Array, helper
from .poisson import store_poisson_bins
from .terms import FITTED, SCALE


@helper
def fixed_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Fill ``out`` for the source region alone."""
    nbins = layout.shape[1]
    background, fitted, copied = counts[nbins:], out[FITTED], out[FITTED, nbins:]
    for i in range(nbins):
        fitted[i], copied[i] = mean[i] + layout[SCALE, i] * background[i], background[i]
    return store_poisson_bins(counts[:nbins], 0, out)
