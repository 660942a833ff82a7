"""Tail probabilities from simulations."""

import numpy as np
from scipy.special import ndtri

from ...compiled import Array

# Statistics closer than this are equal, as far as the fits can tell.
TIE = 2e-3


def share_error(share: float, nsim: int) -> float:
    """Return the Monte Carlo error of a share of the replicates."""
    return float(np.sqrt(share * (1 - share) / nsim))


def simulated_pvalue(simulated: Array, observed: float) -> tuple[float, float]:
    """Return the chance of a value this large, and its error.

    The observation counts as one more replicate, so the chance is never zero.
    """
    pvalue = (1 + int((~(simulated < observed - TIE)).sum())) / (1 + simulated.size)
    return pvalue, share_error(pvalue, simulated.size)


def rank_pvalues(values: Array, tie: float = TIE) -> Array:
    """Return, for each value, the share of all that are as large. A NaN counts as the largest."""
    return (values.size - np.searchsorted(np.sort(values), values - tie)) / values.size


def combined_pvalues(first: Array, second: Array, share: float) -> Array:
    """Combine two tests' p-values for the same spectra; the second gets a ``share`` of the level.

    The smaller of the weighted p-values is ranked among those of all the spectra, which allows for
    trying two tests however much they depend on each other (Westfall & Young 1993).
    """
    one, other = first / (1 - share), second / share
    # The larger one only breaks ties.
    return rank_pvalues(-np.minimum(one, other) * (1 + 1e-12 * np.maximum(one, other)), 0.0)


def one_sided_sigma(pvalue: float) -> float:
    """Return the normal deviate with this upper tail; 0 for a tail over one half."""
    return float(np.maximum(-ndtri(pvalue), 0.0))
