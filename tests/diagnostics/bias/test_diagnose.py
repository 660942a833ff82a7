"""`diagnose`: its draws, its figures and its advice."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import made_up, power_law, quasar
from scipy import stats

import sherpa_bkgstats as bs
from sherpa_bkgstats.background.blocks import blocks_by_counts
from sherpa_bkgstats.diagnostics.bias.pairing import Percentiles
from sherpa_bkgstats.diagnostics.bias.summaries import bias_of
from sherpa_bkgstats.diagnostics.replicates import draws
from sherpa_bkgstats.diagnostics.replicates.draws import Sampler
from sherpa_bkgstats.likelihood.spectrum import make_spectrum


def faint(**options):
    return made_up(**{"ampl": 5e-4, "level": 0.3, "scale": 1.0, "size": 400} | options)


@pytest.fixture(scope="module")
def biased():
    return bs.diagnose(session=faint(), seed=1, coverage=True)


@pytest.mark.parametrize("mean", [0.02, 1.0, 3.7, 9.99, 10.0, 300.0])
def test_draws_are_poisson(mean):
    sampler = Sampler(make_spectrum(np.zeros(200), np.zeros(200)), np.full(400, mean), seed=1)
    counts = np.concatenate([sampler.batch(i).ravel() for i in range(3)])
    edges = np.unique(stats.poisson.ppf([1e-4, *np.linspace(0.01, 0.99, 20), 1 - 1e-4], mean))
    expected = np.diff(np.r_[0, stats.poisson.cdf(edges, mean), 1]) * counts.size
    observed = np.bincount(np.searchsorted(edges, counts), minlength=expected.size)
    assert stats.chisquare(observed, expected).pvalue > 1e-4


def test_a_seed_fixes_the_result_whatever_runs_it():
    session = quasar(power_law(1, 1))
    first = bs.diagnose(session=session, nsim=1500, seed=7)
    assert bs.diagnose(session=session, nsim=1500, seed=7, workers=3) == first
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert bs.diagnose(session=session, nsim=1500, seed=7, executor=pool) == first
    short = bs.diagnose(session=session, nsim=20, seed=7, methods=["wstat"])
    np.testing.assert_array_equal(short["wstat"].statistics, first["wstat"].statistics[:20])
    unseeded = bs.diagnose(session=session, nsim=20)
    assert unseeded == bs.diagnose(session=session, nsim=20, seed=unseeded.seed) != short


@pytest.mark.parametrize("scale_error", [0.0, 0.1])
def test_batches_fitted_in_lots_give_what_they_give_one_by_one(monkeypatch, scale_error):
    """A batch has 26 replicates here, so the run ends within a batch of its third lot."""
    options = {"session": made_up(size=5000), "nsim": 190, "seed": 3, "scale_error": scale_error}
    together = bs.diagnose(methods=["wstat"], **options)
    assert bs.diagnose(methods=["wstat"], workers=2, **options) == together
    monkeypatch.setattr(draws, "_LOT_BATCHES", 1)
    singly = bs.diagnose(methods=["wstat"], **options)["wstat"]
    # Each fit ends within 1e-4 of its minimum, and two replicates differ by about 100.
    np.testing.assert_allclose(together["wstat"].statistics, singly.statistics, rtol=0, atol=0.05)
    assert together["wstat"].df.total == pytest.approx(singly.df.total, abs=0.05)


def test_workers_agree_where_fits_keep_leaving_the_lattice():
    session, truth = quasar(), {"pl.ampl": 2e-6}
    one, two = (
        bs.diagnose(session=session, nsim=800, seed=1, truth=truth, workers=w) for w in (1, 2)
    )
    assert one == two


def test_the_truth_is_the_smooth_joint_fit(biased):
    joint = biased.comparison["joint"]
    assert biased.truth == joint.values
    np.testing.assert_array_equal(biased.expected, joint.fitted)
    assert biased.expected[400:].std() < 0.3 * biased.comparison.spectrum.background.std()


def test_figures_follow_their_definitions(biased):
    result = biased["wstat"]
    ratios = result.estimates["pl.ampl"] / biased.truth["pl.ampl"] - 1
    bias, (low, median, high) = result.bias["pl.ampl"], np.percentile(ratios, [16, 50, 84])
    assert (bias.low, bias.median, bias.high, bias.mean) == pytest.approx(
        (low, median, high, ratios.mean())
    )
    assert bias.sigma == pytest.approx(2 * median / (high - low))
    assert result.df_by_bin.sum() == pytest.approx(result.df.total)


def test_the_error_of_the_median_matches_its_scatter():
    samples = np.random.default_rng(1).normal(1, 0.1, (400, 1000))
    biases = [bias_of(Percentiles(sample, 1.0)) for sample in samples]
    scatter = np.std([bias.median for bias in biases])
    assert np.mean([bias.error for bias in biases]) == pytest.approx(scatter, rel=4 / 800**0.5)


def test_df_counts_the_parameters_of_parametric_fits():
    session = made_up(ampl=0.05, level=30)
    d = bs.diagnose(session=session, nsim=4000, seed=1, flexibility=3, min_counts=300)
    blocks = np.mean([blocks_by_counts(d.counts(i)[1], 300).sum() for i in range(100)])
    for method, expected in (("joint", 5), ("fixed", 2), ("wstat", 102), ("rebinned", blocks + 2)):
        assert d[method].df.total == pytest.approx(expected, abs=4 * d[method].df.error)


def test_wstat_df_is_the_covariance_of_refitted_replicates():
    session = faint(size=60, ampl=1e-3)
    session.get_source().gamma.freeze()
    d = bs.diagnose(session=session, nsim=2000, seed=1, methods=["wstat"])
    unit = session.get_model()(session.get_data().channel) / 1e-3
    counts = np.array([d.counts(i) for i in range(d.nsim)])
    means = np.outer(d["wstat"].estimates["pl.ampl"], unit)
    fitted = means + bs.profile("wstat", counts[:, 0], counts[:, 1], means).background.reshape(
        -1, 60
    )
    direct = sum(
        np.cov(m, y)[0, 1] / y.var(ddof=1) for m, y in zip(fitted.T, counts[:, 0].T, strict=True)
    )
    assert d["wstat"].df.source == pytest.approx(direct, abs=4 * d["wstat"].df.source_error)


def test_coverage_agrees_with_conf():
    session = made_up()
    d = bs.diagnose(session=session, nsim=12, seed=1, methods=["wstat"], coverage=True)
    session.set_stat("wstat")
    session.set_conf_opt("parallel", False)
    for i in range(d.nsim):
        session.get_data().counts, session.get_bkg().counts = d.counts(i)
        session.fit()
        session.conf()
        limits = session.get_conf_results()
        for name, best, down, up in zip(
            limits.parnames, limits.parvals, limits.parmins, limits.parmaxes, strict=True
        ):
            delta = d["wstat"].deltas[name][i]
            assert (best + down <= d.truth[name] <= best + up) == (delta <= 1) or abs(
                delta - 1
            ) < 0.03


def test_intervals_cover_as_theory_says_at_high_counts():
    d = bs.diagnose(session=made_up(0.05, 30), nsim=2000, seed=1, methods=["joint"], coverage=True)
    for name, share in d["joint"].coverage.items():
        assert share == pytest.approx(0.683, abs=4 * d["joint"].coverage_error[name])
        assert stats.chi2.cdf(d["joint"].delta(name, 0.9), 1) == pytest.approx(
            0.9, abs=4 * 0.3 / 2000**0.5
        )


def test_the_advice_names_what_each_method_does(biased):
    assert biased.recommended in ("joint", "rebinned") and biased.reliable
    assert "wstat underestimates the flux by" in str(biased)
    assert "fixed overestimates the flux by" in str(biased)
    assert "wstat is fine" in str(bs.diagnose(session=quasar(), seed=1))
    poor = bs.diagnose(session=faint(), seed=1, nsim=200, methods=["wstat", "fixed"])
    assert not poor.reliable and poor.reason.startswith("No method is good")


def test_a_poor_background_model_of_the_users_is_not_recommended():
    session = made_up(0.05, 30)
    model = power_law(1.0, 1e-3, "bkg")
    model.gamma.freeze()
    session.set_bkg_model(model)
    with pytest.warns(bs.BkgStatsWarning, match="Your background model does not fit"):
        assert bs.diagnose(session=session, nsim=400, seed=1).recommended != "joint"


def test_an_absent_source_needs_a_truth():
    session = faint(level=2)
    session.get_data().counts = session.get_bkg().counts.copy()
    with pytest.raises(bs.NotDetectedError, match="not detected"):
        bs.diagnose(session=session)
    with pytest.warns(bs.BkgStatsWarning, match="present value"):
        partly = bs.diagnose(session=session, nsim=5, truth={"pl.ampl": 1e-2})
    assert partly.truth == {"pl.gamma": 1.5, "pl.ampl": 1e-2}
    d = bs.diagnose(session=session, nsim=100, seed=1, truth={"pl.gamma": 2, "PL.ampl": 1e-2})
    assert d.truth == {"pl.gamma": 2, "pl.ampl": 1e-2}
    session.get_source().thawedpars = [2, 1e-2]
    assert d.true_flux == pytest.approx(session.calc_energy_flux(0.5, 8), rel=1e-6, abs=0)
    bias = d["joint"].bias["flux"]
    assert bias.median == pytest.approx(0, abs=4 * bias.error)


def test_another_background_truth_and_reselection():
    session, level = made_up(0.01, 2), 2 + 40 * np.exp(-0.5 * ((np.arange(100) - 20) / 2) ** 2)
    fixed, anew = (
        bs.diagnose(
            session=session, nsim=60, seed=1, methods=["joint"], background=level, reselect=flag
        )
        for flag in (False, True)
    )
    np.testing.assert_allclose(anew.expected[100:], level)
    assert anew["joint"].statistic.median < 260 < fixed["joint"].statistic.median
    assert anew["joint"].df.total > fixed["joint"].df.total


def test_the_offered_grouping_cures_wstat():
    session = faint()
    session.ignore(3, 3.5)
    counts = session.get_data().get_dep(True).sum()
    offer = bs.wstat_grouping(session=session, seed=1)
    assert offer.trials[0].excess > 1 and offer.trials[-1].excess < 0.25
    assert [trial.verdict.sound for trial in offer.trials].index(True) == len(offer.trials) - 1
    offer.apply(session=session)
    d = bs.diagnose(session=session, seed=2, methods=["wstat"])
    spectrum, excess = d.comparison.spectrum, d["wstat"].excess["flux"]
    assert spectrum.nbins == offer.trials[-1].groups[-1] + 1 and spectrum.source.sum() == counts
    assert spectrum.background.min() >= offer.min_counts
    assert abs(excess.sigma) < 0.25 + 4 * excess.error


def test_the_bias_map_has_the_diagnosis_at_its_centre(biased):
    found = bs.bias_map(
        session=faint(), source_factors=[1, 30], background_factors=[1], nsim=1000, seed=1
    )
    assert found.sigma["wstat"][0, 0] == pytest.approx(biased["wstat"].bias["flux"].sigma, rel=0.02)
    assert found.excess["wstat"][0, 0] == pytest.approx(
        biased["wstat"].excess["flux"].sigma, rel=0.02
    )
    assert found.reference[0, 0] == pytest.approx(biased.reference.bias["flux"].sigma, abs=0.01)
    assert found.biased("wstat")[0, 0] and not found.biased("joint").any()
    assert abs(found.sigma["wstat"][0, 1]) < abs(found.sigma["wstat"][0, 0]) / 3


def test_progress_is_shown_on_request(capsys):
    bs.diagnose(session=made_up(), nsim=600, progress=True)
    assert "600/600" in capsys.readouterr().err


def test_a_source_model_that_does_not_fit_is_warned_about():
    session = made_up(0.05)
    session.get_source().gamma.set(0, frozen=True)
    with pytest.warns(bs.BkgStatsWarning, match="does not fit the source region"):
        bs.diagnose(session=session, nsim=5)
