"""The joint method: both regions are Poisson data of a parametric model."""

from ..compiled import Array, helper
from .poisson import store_poisson_bins
from .terms import FITTED


@helper
def joint_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Fill ``out`` for the 2N means of both regions."""
    for i in range(counts.size):
        out[FITTED, i] = mean[i]
    return store_poisson_bins(counts, 0, out)
