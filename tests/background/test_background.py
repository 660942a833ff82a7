"""The automatic spline and the blocks."""

import itertools

import numpy as np
import pytest
from helpers import cash, made_up
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import xlogy

import sherpa_bkgstats as bs
from sherpa_bkgstats.background.automatic import choose_backgrounds
from sherpa_bkgstats.background.blocks import (
    bayesian_blocks,
    block_penalty,
    blocks_by_counts,
    choose_blocks_for,
)
from sherpa_bkgstats.likelihood.spectrum import join_spectra, make_spectrum

X = np.linspace(0, 1, 1000)
SHAPES = {
    "flat": np.ones(1000),
    "lines": 1
    + 8 * np.exp(-0.5 * ((X - 0.3) / 0.004) ** 2)
    + 3 * np.exp(-0.5 * ((X - 0.7) / 0.01) ** 2),
    "edge": np.where(X < 0.42, 1.0, 0.3) * np.exp(-X),
    "steep ends": 1 + 30 * np.exp(-X / 0.01) + 20 * np.exp((X - 1) / 0.03),
    "dead stretch": 1.0 * (X > 0.2),
}


def chosen(counts, scale=0.1, **options):
    return choose_backgrounds(make_spectrum(0 * counts, counts, scale), **options)[0]


@pytest.mark.parametrize("total", [5, 300, 3e4, 3e6])
@pytest.mark.parametrize("name", SHAPES)
def test_the_spline_follows_the_true_shape(name, total):
    mean = SHAPES[name] * total / SHAPES[name].sum()
    model = chosen(np.random.default_rng(1).poisson(mean))
    # A true model fails one of these 20 cases at this level once in a hundred.
    assert model.pvalue > 0.01 / 20 and (model.fit.mean > 0).all()
    # Fitting noise costs a deviance of one a coefficient. Any more must be too little for a
    # test at the 1% level to see.
    unseen = 2.33 * np.sqrt(bs.deviance_moments(mean).variance.sum())
    assert cash(mean, model.fit.mean).sum() < len(model.fit.basis) + unseen


def test_a_constant_backgrounds_pvalue_is_pearsons_at_high_counts():
    counts = np.array([10_150, 9_900, 9_950])
    pearson = stats.chisquare(counts).pvalue
    # The deviance differs from Pearson's statistic by terms of order 1 / sqrt(counts).
    assert chosen(counts, flexibility=1).pvalue == pytest.approx(pearson, rel=0.01)


def test_a_handful_of_counts_gets_their_mean():
    counts = np.bincount([3, 50, 51, 800], minlength=1000)
    assert chosen(counts).fit.mean == pytest.approx(0.004)


def test_the_fit_is_the_maximum_likelihood():
    counts = np.random.default_rng(1).poisson(3 * SHAPES["edge"])
    fit = chosen(counts, flexibility=5).fit
    best = optimize.minimize(lambda c: cash(counts, np.exp(c @ fit.basis)).sum(), np.zeros(5))
    assert fit.deviance == pytest.approx(best.fun, abs=0.01) and len(fit.basis) == 5


def test_a_failing_model_is_shown_where_it_fails():
    counts = np.full(100, 20.0)
    counts[40] = 200
    session = made_up(level=20, counts=counts)
    with pytest.warns(bs.BkgStatsWarning, match=r"furthest off at 3\.5-3\.575 keV \(\+"):
        bs.set_bkg_method("joint", session=session, flexibility=2)
    assert len(bs.automatic_background(session=session).plot().axes[0].patches) == 3
    bs.set_bkg_method("joint", session=session)
    assert "3.5" in str(bs.automatic_background(session=session))


def test_a_gap_in_the_filter_and_a_varying_area():
    area = np.linspace(1, 3, 100)
    session = made_up(counts=np.random.default_rng(1).poisson(500 * area), backscal=area, level=500)
    session.ignore(2, 5)
    bs.set_bkg_method("joint", session=session, flexibility=1)
    fitted = bs.fitted_background(session=session)
    assert fitted == pytest.approx(500 * area[session.get_data().mask], rel=4 / fitted.sum() ** 0.5)


def test_a_frozen_spline_stays_frozen_in_simulations():
    session = made_up()
    bs.set_bkg_method("joint", session=session)
    bs.automatic_model(session=session).freeze()
    d = bs.diagnose(session=session, methods=["joint"], nsim=50, seed=1)
    session.fit()
    assert d.comparison["joint"].statistic == pytest.approx(session.calc_stat(), abs=0.01)
    assert d["joint"].df.background == pytest.approx(0, abs=1e-6)


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 1, 3, 20]), st.floats(0.5, 3)), min_size=1, max_size=8
    )
)
def test_bayesian_blocks_are_the_best_partition(rows):
    counts, area = np.array(rows).T

    def fitness(first):
        n, size = (np.add.reduceat(v, np.flatnonzero(first)) for v in (counts, area))
        return xlogy(n, n / size).sum() - block_penalty(counts) * n.size

    partitions = itertools.product([True], *[[False, True]] * (counts.size - 1))
    assert fitness(bayesian_blocks(counts, area)) == pytest.approx(max(map(fitness, partitions)))


@pytest.mark.parametrize("total", [30, 1000, 1e5])
@pytest.mark.parametrize("name", SHAPES)
def test_dropping_openings_never_loses_the_best_partition(name, total):
    rng = np.random.default_rng(1)
    area = rng.uniform(0.5, 2, 1000)
    counts = 1.0 * rng.poisson(area * SHAPES[name] * total / SHAPES[name].sum())
    summed, extent = (np.r_[0, np.cumsum(v)] for v in (counts, area))
    best, penalty = np.zeros(1001), block_penalty(counts)
    for stop in range(1, 1001):
        n = summed[stop] - summed[:stop]
        best[stop] = (best[:stop] + xlogy(n, n / (extent[stop] - extent[:stop]))).max() - penalty
    starts = np.flatnonzero(bayesian_blocks(counts, area))
    n, size = (np.add.reduceat(v, starts) for v in (counts, area))
    assert xlogy(n, n / size).sum() - penalty * n.size == pytest.approx(best[-1], rel=1e-10)


def test_each_row_of_a_batch_gets_its_own_blocks_in_each_data_set():
    both = join_spectra([make_spectrum(np.zeros(4), np.zeros(4))] * 2)
    rows = np.array([[0, 0, 50, 50, 50, 50, 50, 50], [9, 9, 9, 9, 90, 0, 0, 0]])
    assert choose_blocks_for(both, rows).tolist() == [
        [0, 0, 1, 1, 2, 2, 2, 2],
        [0, 0, 0, 0, 1, 2, 2, 2],
    ]
    assert choose_blocks_for(both, rows, 18)[1].tolist() == [0, 0, 1, 1, 2, 2, 2, 2]


@given(st.lists(st.integers(0, 6), min_size=1, max_size=30), st.integers(1, 10))
def test_blocks_hold_their_minimum(counts, least):
    sums = np.add.reduceat(counts, np.flatnonzero(blocks_by_counts(np.array(counts), least)))
    assert sums.min() >= min(least, sum(counts))


def test_rebinned_with_one_bin_a_block_is_wstat():
    d = bs.diagnose(session=made_up(level=0.5), nsim=100, seed=1, min_counts=0)
    np.testing.assert_allclose(d["rebinned"].statistics, d["wstat"].statistics, atol=2e-3)
