"""Efron's degrees of freedom, on fits whose covariance with the data is known."""

import numpy as np
import pytest

from sherpa_bkgstats.diagnostics.replicates.efron import df_terms, summarise_df

NSIM, MEAN = 20_000, np.array([30.0, 50.0, 400.0, 900.0])
COUNTS = 1.0 * np.random.default_rng(1).poisson(MEAN, (NSIM, 4))


def test_df_of_a_linear_fit_is_its_slope_in_each_bin_with_the_right_errors():
    slopes = np.array([0.1, 0.2, 0.5, 1.0])
    fitted = MEAN + slopes * (COUNTS - MEAN)
    terms, by_bin = df_terms(COUNTS, fitted, MEAN, 1 / MEAN, np.zeros(2))
    df = summarise_df(terms)
    # Each term is its slope times a squared residual, whose variance is 2 + 1 / mean.
    variances = slopes**2 * (2 + 1 / MEAN) / NSIM
    assert (np.abs(by_bin / NSIM - slopes) < 4 * np.sqrt(variances)).all()
    sums = by_bin.reshape(2, 2).sum(axis=1) / NSIM
    assert (df.source, df.background, df.total) == pytest.approx((*sums, sums.sum()))
    expected = np.sqrt([variances[:2].sum(), variances[2:].sum(), variances.sum()])
    # Chi-squared's kurtosis of 15 sets how well a sample gives its standard deviation.
    errors = df.source_error, df.background_error, df.error
    assert errors == pytest.approx(expected, rel=4 * (14 / (4 * NSIM)) ** 0.5)


def test_df_ignores_the_background_noise_that_a_fixed_fit_copies():
    scale = np.array([0.05, 0.02])
    copied = np.c_[MEAN[:2] + scale * (COUNTS[:, 2:] - MEAN[2:]), COUNTS[:, 2:]]
    terms, _ = df_terms(COUNTS, copied, MEAN, np.r_[1 / MEAN[:2], 0, 0], scale)
    assert np.abs(terms).max() < 1e-12
