"""The paper's Table 1. Tolerances are four times the combined Monte Carlo errors."""

import itertools
from functools import cache

import numpy as np
import pytest
from astropy.table import Table
from helpers import ROOT, cash, public
from scipy import optimize
from sherpa.astro.data import DataPHA
from sherpa.models import Const1D
from sherpa.stats import WStat

import sherpa_bkgstats as bs

NSIM, PRINTED_NSIM = 4000, 1000
CELLS = list(itertools.product((0.1, 1, 10, 100), repeat=2))
PRINTED = Table.read(ROOT / "examples/paper_table1.csv")
each_cell = pytest.mark.parametrize(("theta", "beta"), CELLS)


@cache
def simulated(theta, beta, empty_bins="profiled"):
    methods = None if empty_bins == "profiled" else ["wstat"]
    return bs.simulate_constant(theta, beta, 100, NSIM, methods, empty_bins, seed=1)


def row_of(table, theta, beta):
    (row,) = table[(table["theta"] == theta) & (table["beta"] == beta)]
    return row


def assert_medians(result, row, theta, other_nsim):
    noise = 4 * 1.2533 * np.sqrt(1 / NSIM + 1 / other_nsim)
    statistic, bias = result.statistic, result.bias["theta"]
    width = max(statistic.high - statistic.median, statistic.median - statistic.low)
    assert statistic.median == pytest.approx(row["stat"], abs=noise * width + 0.05)
    width = max(bias.high - bias.median, bias.median - bias.low)
    # Estimates come in steps of one count in all the bins, and the table is rounded.
    assert bias.median == pytest.approx(row["bias"], abs=noise * width + 0.005 / theta + 0.005)


@each_cell
@pytest.mark.parametrize("method", ["joint", "fixed"])
def test_joint_and_fixed_match_the_printed_table(theta, beta, method):
    result, row = (
        simulated(theta, beta)[method],
        row_of(PRINTED[PRINTED["method"] == method], theta, beta),
    )
    assert_medians(result, row, theta, PRINTED_NSIM)
    # The printed df of the fixed method also holds the noise of the background that it copies.
    variance = result.df.error**2 * (NSIM / PRINTED_NSIM + 1)
    variance += (method == "fixed") * 100 * beta / (theta + beta) / PRINTED_NSIM
    assert result.df.total == pytest.approx(row["df"], abs=4 * np.sqrt(variance))
    assert result.failed == 0


@each_cell
def test_wstat_matches_the_papers_equations(theta, beta):
    row = row_of(Table.read(public("../paper/table1_wstat_profiled.csv")), theta, beta)
    result = simulated(theta, beta)["wstat"]
    assert_medians(result, row, theta, 20_000)
    assert result.df.source == pytest.approx(
        row["df_source"], abs=4 * 1.2**0.5 * result.df.source_error + 0.005
    )


@each_cell
def test_pegged_wstat_matches_the_printed_table(theta, beta):
    row = row_of(PRINTED[PRINTED["method"] == "wstat"], theta, beta)
    assert_medians(simulated(theta, beta, "pegged")["wstat"], row, theta, PRINTED_NSIM)


@pytest.mark.parametrize(
    ("theta", "beta"), [(0.1, 0.1), (1, 0.1), (0.1, 1), (1, 1), (1, 10), (100, 100)]
)
def test_replicates_match_sherpas_wstat_and_the_joint_closed_form(theta, beta):
    d, model, channel = simulated(theta, beta), Const1D(), np.arange(1, 101)
    for i in range(5):
        source, background = d.counts(i)
        data = DataPHA("source", channel, source, exposure=1.0, backscal=1.0)
        data.set_background(DataPHA("background", channel, background, exposure=1.0, backscal=1.0))

        def wstat(value, data=data):
            model.c0 = value
            return WStat().calc_stat(data, model)[0]

        best = optimize.minimize_scalar(wstat, bounds=(0, 2 * theta + 10), options={"xatol": 1e-9})
        assert d["wstat"].statistics[i] == pytest.approx(best.fun, abs=0.002)
        closed = cash(source, source.mean()).sum() + cash(background, background.mean()).sum()
        assert d["joint"].statistics[i] == pytest.approx(closed, abs=0.002)


def test_optimism_is_measured_on_fresh_data_and_may_be_infinite():
    d, rng, gaps = simulated(10, 100), np.random.default_rng(1), []
    for i, row in enumerate(d["wstat"].estimates[:500]):
        level = bs.profile("wstat", *d.counts(i), row["theta"]).background
        fresh = cash(rng.poisson(110, 100), row["theta"] + level) + cash(
            rng.poisson(100, 100), level
        )
        gaps.append(fresh.sum() - row["statistic"])
    assert d["wstat"].optimism.value == pytest.approx(
        np.mean(gaps), abs=4 * np.std(gaps) / 500**0.5
    )
    assert d["joint"].optimism.value == pytest.approx(4, abs=4 * d["joint"].optimism.error)
    assert simulated(1, 1)["wstat"].optimism.value == np.inf


def test_the_joint_estimate_has_variance_theta_plus_twice_beta_over_n():
    estimates = simulated(1, 10)["joint"].estimates["theta"]
    assert estimates.var() == pytest.approx(0.21, rel=4 * (2 / NSIM) ** 0.5) and estimates.min() < 0


@pytest.mark.parametrize(
    "arguments", [(-1, 1), (1, np.nan), (1, 1, 0), (1, 1, 10, 10, None, "zero")]
)
def test_bad_arguments(arguments):
    with pytest.raises(bs.BkgStatsError, match="must be"):
        bs.simulate_constant(*arguments)
