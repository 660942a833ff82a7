"""Efron's (1986) degrees of freedom: how closely the fitted counts follow the data."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...compiled import Array, kernel
from ...likelihood.moments import deviance_moments
from ...likelihood.poisson import poisson_deviance


@dataclass(frozen=True)
class DegreesOfFreedom:
    """Sums of Cov(fitted, counts) / Var(counts) over bins.

    Attributes
    ----------
    source, background, total
        For each region and for both. The fixed method fits nothing in the background region, so
        it has 0 there.
    source_error, background_error, error
        Their Monte Carlo errors.
    """

    source: float
    background: float
    total: float
    error: float
    source_error: float
    background_error: float


def summarise_df(terms: Array) -> DegreesOfFreedom:
    """Average each replicate's two terms, one for each region."""
    columns = np.c_[terms, terms.sum(axis=1)]
    source, background, total = columns.mean(axis=0).tolist()
    errors = (columns.std(axis=0, ddof=1) / np.sqrt(len(terms))).tolist()
    return DegreesOfFreedom(source, background, total, errors[2], errors[0], errors[1])


@partial(kernel, fastmath={"reassoc", "contract"})
def df_terms(
    counts: Array, fitted: Array, mean: Array, weight: Array, carried: Array
) -> tuple[Array, Array]:
    """Return each replicate's term for both regions, and each bin's sum over the replicates.

    The true mean is known, so a product of deviations from it estimates the covariance without
    bias. ``carried`` is the factor by which a bin's fit copies the background's noise. That
    noise is independent of the source region's, so taking it out only steadies the estimate.
    """
    nbins = carried.size
    terms, by_bin = np.zeros((counts.shape[0], 2)), np.zeros(2 * nbins)
    for r in range(counts.shape[0]):
        y, m = counts[r], fitted[r]
        source = background = 0.0
        for i in range(nbins):
            noise = y[nbins + i] - mean[nbins + i]
            first = (m[i] - mean[i] - carried[i] * noise) * (y[i] - mean[i]) * weight[i]
            second = (m[nbins + i] - mean[nbins + i]) * noise * weight[nbins + i]
            by_bin[i] += first
            by_bin[nbins + i] += second
            source += first
            background += second
        terms[r, 0], terms[r, 1] = source, background
    return terms, by_bin


def fresh_deviance(fitted: Array, mean: Array) -> Array:
    """Return each fit's deviance on fresh data, averaged over all such data.

    It is infinite where a fit expects no counts in a bin that can have some.
    """
    expected = deviance_moments(mean).mean.sum() + poisson_deviance(mean, fitted).sum(axis=1)
    # A joint fit reaches a mean of zero only to within its tolerance.
    return np.where(((fitted < 1e-4 * mean) & (mean > 0)).any(axis=1), np.inf, expected)
