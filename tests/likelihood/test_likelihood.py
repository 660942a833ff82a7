"""The per-bin formulas, against high-precision arithmetic and brute force."""

import mpmath
import numpy as np
import pytest
from helpers import cash
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import sherpa_bkgstats as bs
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.likelihood.spectrum import make_spectrum
from sherpa_bkgstats.likelihood.terms import DEVIANCE, SLOPE

mpmath.mp.dps = 60


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


few = st.integers(0, 30)
any_counts = few | powers(0, 9).map(round)


def exact_cash(counts, mean):
    return 2 * (mean - counts + (counts * mpmath.log(counts / mean) if counts else 0))


def exact_wstat(source, background, mean, scale):
    """Equations 6 and 9 of the paper, with tS = scale and tB = 1."""
    source, background, mean, scale = map(mpmath.mpf, (source, background, mean, scale))
    rate, pooled = mean / scale, (source + background) / (1 + scale)
    level = (
        pooled - rate + mpmath.sqrt((rate - pooled) ** 2 + 4 * background * rate / (1 + scale))
    ) / 2
    return exact_cash(source, mean + scale * level) + exact_cash(background, level), level


@given(any_counts, any_counts, powers(-12, 9), powers(-4, 2))
def test_wstat_is_accurate_over_its_whole_range(source, background, mean, scale):
    value, level = exact_wstat(source, background, mean, scale)
    result = bs.profile("wstat", source, background, mean, scale)
    assert result.deviance[0] == pytest.approx(float(value), rel=1e-9, abs=1e-20)
    assert result.background[0] == pytest.approx(float(level), rel=1e-9, abs=1e-30)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e2])
@pytest.mark.parametrize("counts", [1e3, 1e6, 1e9])
def test_wstat_is_accurate_where_large_terms_cancel(counts, scale):
    source, background = counts + round(counts**0.5), round(counts / 2 / max(scale, 1))
    mean = counts - scale * background
    expected = float(exact_wstat(source, background, mean, scale)[0])
    assert bs.profile("wstat", source, background, mean, scale).deviance[0] == pytest.approx(
        expected, rel=1e-9
    )


def brute_minimum(cost, low, high):
    inside = optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-11})
    return min((inside.fun, inside.x), (cost(low), low))


@given(few, few, st.floats(-5, 30), powers(-2, 1))
def test_wstat_background_is_the_brute_force_maximum(source, background, mean, scale):
    def cost(level):
        return cash(source, max(mean + scale * level, 1e-300)) + cash(
            background, max(level, 1e-300)
        )

    low = max(0.0, -mean / scale)
    value, level = brute_minimum(cost, low, low + 100)
    result = bs.profile("wstat", source, background, mean, scale)
    assert result.deviance[0] == pytest.approx(value, abs=1e-6, rel=1e-7)
    assert result.background[0] == pytest.approx(level, abs=1e-4, rel=1e-5)


@given(few, st.floats(-2, 30), st.floats(0, 30), powers(-1, 1), powers(-1, 1))
def test_pgstat_background_is_the_brute_force_maximum(source, background, mean, scale, error):
    def cost(level):
        return cash(source, max(mean + scale * level, 1e-300)) + ((background - level) / error) ** 2

    value, level = brute_minimum(cost, -mean / scale, 500)
    result = bs.profile("pgstat", source, background, mean, scale, background_error=error)
    assert result.deviance[0] == pytest.approx(value, abs=1e-5, rel=1e-6)
    assert result.background[0] == pytest.approx(level, abs=1e-3)


bins = st.lists(st.tuples(few, few, st.floats(0, 20), powers(-1, 1)), min_size=1, max_size=6)


@given(bins)
def test_rebinned_background_is_the_brute_force_maximum(rows):
    source, background, mean, scale = np.array(rows).T

    def cost(level):
        level = max(level, 1e-300)
        return cash(source, mean + scale * level).sum() + cash(background.sum(), level * len(rows))

    value, level = brute_minimum(cost, 0, 100)
    result = bs.profile("rebinned", source, background, mean, scale, blocks=0)
    assert result.deviance.sum() == pytest.approx(value, abs=1e-6)
    assert result.background == pytest.approx(level, abs=1e-4)


@given(bins, st.floats(0, 3))
def test_rebinned_with_one_bin_a_block_is_wstat(rows, shift):
    source, background, mean, scale = np.array(rows).T
    blocks = bs.profile(
        "rebinned", source, background, mean - shift, scale, blocks=range(len(rows))
    )
    wstat = bs.profile("wstat", source, background, mean - shift, scale)
    np.testing.assert_allclose(blocks, wstat, rtol=1e-9, atol=1e-9)


@given(any_counts, any_counts, powers(-6, 9), powers(-4, 2))
def test_wstat_never_exceeds_fixed(source, background, mean, scale):
    wstat, fixed = (
        bs.profile(m, source, background, mean, scale).deviance[0] for m in ("wstat", "fixed")
    )
    assert wstat <= fixed * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("name", METHODS)
def test_slopes_are_the_derivatives_of_the_deviance(name):
    rng, method = np.random.default_rng(1), METHODS[name]
    errors = None if method.poisson else 0.7
    spectrum = make_spectrum(rng.poisson(1.5, 40), rng.poisson(1, 40), 0.6, errors)
    mean, blocks = rng.uniform(0.05, 2, 80 if method.has_model else 40), np.arange(40) // 7
    slopes = spectrum.evaluate(method, mean, blocks)[SLOPE]
    for i, step in enumerate(1e-6 * np.eye(mean.size)):
        up, down = (
            spectrum.evaluate(method, m, blocks)[DEVIANCE].sum() for m in (mean + step, mean - step)
        )
        assert slopes[i] == pytest.approx((up - down) / 4e-6, abs=1e-6)


@pytest.mark.parametrize("counts", [0, 3])
def test_a_negative_mean_costs_more_the_lower_it_is(counts):
    values = bs.poisson_deviance(counts, [0.0, -1e-6, -1, -1e6])
    assert np.isfinite(values).all() and (np.diff(values) > 0).all()


@pytest.mark.parametrize(
    "mean", [1e-10, 1e-4, 0.0099, 0.011, 0.3, 1, 7.5, 35.9, 37, 99.5, 1e3, 3e4]
)
def test_moments_match_the_full_sums(mean):
    counts = np.arange(int(mean + 15 * mean**0.5 + 40))
    chance, value = stats.poisson.pmf(counts, mean), cash(counts, mean)
    centred = value - chance @ value
    expected = [
        chance @ v
        for v in (value, centred**2, centred * (counts - mean), centred * (counts - mean) ** 2)
    ]
    np.testing.assert_allclose(bs.deviance_moments(mean)[:2], expected[:2], rtol=1e-7)
    np.testing.assert_allclose(
        bs.deviance_moments(mean)[2:], expected[2:], rtol=1e-6, atol=1e-13 * mean
    )


@pytest.mark.parametrize("mean", [1e5, 1e7, 1e9])
def test_moments_match_their_series_at_high_counts(mean):
    k = bs.deviance_moments(mean)
    assert (k.mean, k.variance) == pytest.approx((1 + 1 / (6 * mean), 2 + 2 / (3 * mean)), rel=1e-8)
    assert k.k12 == pytest.approx(2 * mean, rel=1e-4)


def test_conditional_moments_match_the_published_value():
    mean, slope = np.full(161, 69 / 161), np.ones((1, 161))
    assert bs.conditional_moments(mean, slope) == pytest.approx((154.103, 71.401), abs=1e-3)
    singular = np.vstack([slope, 3 * slope, 0 * slope])
    assert bs.conditional_moments(mean, singular) == pytest.approx((154.103, 71.401), abs=1e-3)


def test_conditional_moments_match_multinomial_draws():
    """Given its total, a fit of one amplitude is a multinomial draw."""
    shape = np.linspace(0.1, 1.5, 200)
    counts = np.random.default_rng(1).multinomial(160, shape / shape.sum(), 40_000)
    mean, variance = bs.conditional_moments(shape, shape[None])
    values = cash(counts, shape).sum(axis=1)
    assert mean == pytest.approx(values.mean(), abs=4 * values.std() / 200)
    assert variance == pytest.approx(values.var(), rel=4 * 2**0.5 / 200)
