"""Significance, upper limits and likelihood ratios."""

import numpy as np
import pytest
from helpers import POISSON_METHODS, made_up, power_law
from scipy import optimize, stats
from sherpa.models import Const1D, Gauss1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.replicates.tails import TIE


def on_off(on, off, scale, **options):
    level = Const1D("c")
    level.c0.min = 0
    return bs.CountData([on], [off], level, scale, **options)


@pytest.mark.parametrize("method", ["joint", "wstat", "rebinned"])
def test_one_bin_gives_li_and_ma(method):
    on, off, scale = 130, 505, 0.2
    terms = on * np.log((1 + scale) / scale * on / (on + off)) + off * np.log(
        (1 + scale) * off / (on + off)
    )
    found = bs.significance(on_off(on, off, scale), method=method, nsim=20_000, seed=1)
    assert (found.statistic**0.5, found.li_ma, found.asymptotic_sigma) == pytest.approx(
        [(2 * terms) ** 0.5] * 3, rel=1e-4
    )
    assert found.pvalue == pytest.approx(stats.norm.sf(found.li_ma), abs=4 * found.error)


def test_beyond_the_simulations_reach_there_is_a_labelled_bound():
    found = bs.significance(session=made_up(1.0), nsim=99, seed=1)
    assert found.bound and found.pvalue == 0.01 and 40 < found.asymptotic_sigma < np.inf
    assert "a bound" in str(found) and "Asymptotic" in str(found)


def test_a_deficit_is_no_detection():
    found = bs.significance(bs.CountData([2], [40], Const1D("c")), nsim=50, seed=1)
    assert (found.pvalue, found.sigma) == (1, 0) and found.li_ma < -5


@pytest.mark.parametrize("method", [*POISSON_METHODS, "pgstat", "own model"])
def test_every_method_detects_limits_and_compares(method):
    gaussian = {"counts": np.full(100, 3.1), "staterror": np.full(100, 0.3)}
    session = made_up(0.01, 3, **gaussian if method == "pgstat" else {})
    if method == "own model":
        method = "joint"
        session.set_bkg_model(power_law(0, 1e-3, "bkg"))
    bs.set_bkg_method(method, session=session)
    best = bs.compare(session=session, methods=[method])[method]
    found = bs.significance(session=session, nsim=30, seed=1)
    assert found.method == method and found.bound
    assert found.alternative.statistic == pytest.approx(best.statistic, abs=0.01)
    for name, value, error in (
        ("flux", best.flux, best.flux_error),
        ("pl.ampl", best.values["pl.ampl"], best.errors["pl.ampl"]),
        ("pl.gamma", best.values["pl.gamma"], best.errors["pl.gamma"]),
    ):
        # With 2,000 counts the likelihood is Gaussian to a few per cent.
        limit = bs.upper_limit(name, session=session, calibration="profile")
        assert (limit.value - value) / error == pytest.approx(1.2816, abs=0.08)
    source = session.get_source()
    ratio = bs.likelihood_ratio(source, source + Const1D("c"), session=session, nsim=30, seed=1)
    assert ratio.null.statistic == pytest.approx(best.statistic, abs=0.01) and ratio.statistic >= 0


@pytest.mark.parametrize("calibration", ["profile", "simulation"])
@pytest.mark.parametrize(("on", "background"), [(0, 0.0), (0, 1.0), (2, 3.0), (9, 3.0)])
def test_limits_over_a_known_background_match_the_closed_form(on, background, calibration):
    def tail(mean):
        return stats.poisson.cdf(on, mean + background) / stats.poisson.cdf(on, background) - 0.1

    data = on_off(on, round(background * 1e6), 1e-6)
    limit = bs.upper_limit(
        "c.c0", 0.9, data, calibration=calibration, method="wstat", nsim=4000, seed=1
    )
    assert limit.calibration == calibration
    assert limit.value == pytest.approx(optimize.brentq(tail, 0, 50), abs=0.01 + 4 * limit.error)


@pytest.mark.parametrize("calibration", ["profile", "simulation"])
@pytest.mark.parametrize("method", POISSON_METHODS)
def test_no_source_counts_give_2_3_counts(method, calibration):
    session = made_up()
    session.get_data().counts[:] = 0
    session.get_source().gamma.freeze()
    per_unit = session.get_model()(session.get_data().channel).sum() / 2e-3
    limit = bs.upper_limit(
        "pl.ampl", session=session, method=method, calibration=calibration, nsim=200, seed=1
    )
    assert limit.value * per_unit == pytest.approx(np.log(10), rel=0.005)


def test_a_free_shape_and_an_unbounded_parameter_are_warned_about():
    session = made_up(level=2, scale=1.0)
    session.get_data().counts = session.get_bkg().counts.copy()
    with pytest.warns(bs.BkgStatsWarning, match="shape is free"):
        assert bs.upper_limit("flux", session=session).value > 0
    with pytest.warns(bs.BkgStatsWarning, match="do not bound"):
        assert bs.upper_limit("pl.gamma", session=session).value == 10


@pytest.mark.parametrize("arguments", [("pl.x",), ("flux", 90), ("flux", 1.0), ("flux", "high")])
def test_bad_limit_arguments(arguments):
    with pytest.raises(bs.BkgStatsError, match=r"choose from|confidence"):
        bs.upper_limit(*arguments, session=made_up())


def line_at(energy, free):
    line = Gauss1D("line")
    line.pos.set(energy, min=1, max=7.5, frozen=not free)
    line.fwhm.set(0.15, frozen=True)
    line.ampl.set(0, min=0)
    return line


def test_a_line_at_a_known_energy_follows_half_a_chi_squared():
    session = made_up(0.3, 30)
    source = session.get_source()
    ratio = bs.likelihood_ratio(
        source, source + line_at(3, False), session=session, nsim=3000, seed=1
    )
    # Decreases under TIE count as none, which takes the chance of so small a one off the half.
    for decrease in (TIE, 2.706):
        chance = stats.chi2.sf(decrease, 1) / 2
        error = (chance * (1 - chance) / 3000) ** 0.5
        assert (ratio.simulated >= decrease).mean() == pytest.approx(chance, abs=4 * error)


def test_a_free_line_is_searched_over_its_whole_range_in_each_replicate():
    session = made_up(0.05, 3)
    source = session.get_source()

    def test(line):
        return bs.likelihood_ratio(
            source, source + line, session=session, method="wstat", nsim=100, seed=1
        )

    free, grid = test(line_at(6, True)), [test(line_at(e, False)) for e in np.linspace(1, 7.5, 27)]
    assert free.statistic >= max(fixed.statistic for fixed in grid) - 0.01
    assert (free.simulated >= np.max([fixed.simulated for fixed in grid], axis=0) - 0.01).all()


def test_a_real_line_is_found_far_from_its_start():
    session = made_up(0.05, 3)
    session.get_data().counts[20:22] += 80
    source = session.get_source()
    ratio = bs.likelihood_ratio(source, source + line_at(7, True), session=session, nsim=30, seed=1)
    assert ratio.bound and ratio.alternative.values["line.pos"] == pytest.approx(2.075, abs=0.04)
    with pytest.raises(bs.BkgStatsError, match="one model"):
        bs.likelihood_ratio(source, source, session=session)


def test_a_wstat_limit_that_lost_the_source_is_calibrated_or_warned_about():
    session = made_up(ampl=2e-4, level=0.1, scale=1.0, size=400)
    session.get_source().gamma.freeze()
    options = {"session": session, "seed": 1}
    joint = bs.upper_limit("pl.ampl", method="joint", **options)
    with pytest.warns(bs.BkgStatsWarning, match="likely too low"):
        naive = bs.upper_limit("pl.ampl", method="wstat", calibration="profile", **options)
    default = bs.upper_limit("pl.ampl", method="wstat", **options)
    assert (joint.calibration, default.calibration) == ("profile", "simulation")
    assert naive.value < joint.best < default.value


@pytest.mark.parametrize("method", POISSON_METHODS)
def test_no_method_finds_sources_in_a_sparse_background_too_often(method):
    pvalues = [
        bs.significance(
            session=made_up(0, 0.05, 1.0, seed=seed), method=method, nsim=9, seed=seed
        ).pvalue
        for seed in range(30)
    ]
    # With 9 replicates, p = 0.1 is a rank test of exactly that size.
    assert stats.binomtest(pvalues.count(0.1), 30, 0.1, alternative="greater").pvalue > 1e-3


def test_counts_that_a_fixed_background_rules_out_are_pointed_out():
    with pytest.warns(bs.BkgStatsWarning, match="allows none"):
        bs.significance(session=made_up(0, 0.05, 1.0), method="fixed", nsim=9, seed=1)
    session, line = made_up(0, 0.05, 1.0), Gauss1D("line")
    line.pos.set(2, frozen=True)
    line.fwhm.set(0.1, frozen=True)
    line.ampl.min = 0
    session.set_source(line)
    (note,) = bs.compare(session=session).notes
    assert "the fixed fit allows none" in note


def test_a_limit_far_above_the_joint_one_is_pointed_out():
    session = made_up(0, 0.3, 1.0, size=400)
    session.get_source().gamma.freeze()
    with pytest.warns(bs.BkgStatsWarning, match="likely too high"):
        fixed = bs.upper_limit("flux", session=session, method="fixed")
    joint, rebinned = (
        bs.upper_limit("flux", session=session, method=method, seed=1)
        for method in ("joint", "rebinned")
    )
    assert fixed.value > 2 * joint.value and not joint.notes + rebinned.notes


def test_the_least_number_of_replicates_is_accepted():
    options = {"calibration": "simulation", "method": "wstat", "seed": 1}
    assert bs.upper_limit("c.c0", 0.9, on_off(9, 30, 0.1), nsim=100, **options).value > 6
    with pytest.raises(bs.BkgStatsError, match="at least 100"):
        bs.upper_limit("c.c0", 0.9, on_off(9, 30, 0.1), nsim=99, **options)


def test_the_pvalue_counts_the_replicates_that_decrease_as_far():
    found = bs.significance(on_off(14, 50, 0.2), nsim=200, seed=1)
    count = (found.simulated > found.statistic - TIE).sum()
    assert 0 < count < 100 and found.pvalue == (count + 1) / 201 and not found.bound
    assert found.sigma == pytest.approx(stats.norm.isf(found.pvalue))
