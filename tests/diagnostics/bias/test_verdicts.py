"""The reference, each method's excess over it, and the rule that judges them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import cash, made_up, power_law
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sherpa.astro.instrument import create_arf
from sherpa.models import Const1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.bias.modelbias import _explanation, find_model_bias
from sherpa_bkgstats.diagnostics.bias.recommendation import recommend
from sherpa_bkgstats.diagnostics.bias.summaries import MethodResult
from sherpa_bkgstats.diagnostics.bias.verdicts import judge


def result_of(values, reference=None, **changes):
    """Return a result whose estimates of "p" and of the flux are ``values``; the truth is 10."""
    nsim, nothing = values.size, np.empty(0)
    truth, samples = {"p": 10.0, "flux": 10.0}, {"p": values, "flux": values}
    plain = MethodResult(
        truth, samples, np.zeros(nsim), np.ones(nsim, bool), {"p": 0.0}, *[nothing] * 2, {}, nothing
    )
    return replace(plain, reference=reference, **changes)


def paired(seed, nsim=1000, shift=0.0, noise=0.3, shared=0.0):
    """Return a method that adds ``noise`` and an excess of ``shift`` to its reference."""
    own, added = np.random.default_rng(seed).normal(size=(2, nsim))
    values = 10 + shared + own
    return result_of(values + noise * added + shift * np.hypot(1, noise), result_of(values))


def advice(**results):
    return recommend(results, {method: judge(method, r) for method, r in results.items()})


def test_the_reference_is_the_fit_with_the_true_background():
    session = made_up(level=2)
    session.get_source().gamma.freeze()
    d = bs.diagnose(session=session, nsim=6, seed=1, methods=["wstat"])
    unit = session.get_model()(session.get_data().channel) / 2e-3
    for i, estimate in enumerate(d.reference.samples["pl.ampl"]):
        best = optimize.minimize_scalar(
            lambda a, i=i: cash(d.counts(i)[0], a * unit + 0.5 * d.expected[100:]).sum(),
            bounds=(0, 0.01),
            options={"xatol": 1e-10},
        )
        assert d.reference.statistics[i] == pytest.approx(best.fun, abs=0.002)
        assert estimate == pytest.approx(best.x, abs=0.05 * d.reference.bias["pl.ampl"].scatter)
    medians = [np.median(r.samples["flux"]) for r in (d["wstat"], d.reference)]
    scatter = max(r.bias["flux"].scatter for r in (d["wstat"], d.reference))
    assert d["wstat"].excess["flux"].sigma == pytest.approx((medians[0] - medians[1]) / scatter)


def test_the_reference_knows_a_background_that_has_its_own_response():
    session, model = made_up(0.01, 20), power_law(0, 1e-2, "bkg")
    edges = np.linspace(0.5, 8, 101)
    arf = create_arf(edges[:-1], edges[1:], np.full(100, 80.0))
    session.get_bkg().set_response(arf, session.get_data().get_rmf())
    session.set_bkg_model(model)
    d = bs.diagnose(session=session, nsim=300, seed=1, methods=["joint"])
    bias = d.reference.bias["flux"]
    assert bias.sigma == pytest.approx(0, abs=4 * bias.sigma_error)


def test_a_limit_is_blamed_on_the_model_and_not_on_the_background():
    session = made_up(level=0.01, scale=0.01)
    session.get_source().gamma.set(1.0, max=1.5)
    d = bs.diagnose(session=session, seed=1, truth={"pl.gamma": 1.5})
    assert d.reference.bias["flux"].sigma > 0.25 and (d.recommended, d.reliable) == ("joint", True)
    assert all(verdict.sound for verdict in d.verdicts.values())
    assert d["joint"].excess["flux"].error < d["joint"].bias["flux"].sigma_error / 3
    assert d.model_bias.at_limit == {"pl.gamma": pytest.approx(0.5, abs=4 * 0.5 / 1000**0.5)}
    assert str(d).count("bias of its own") == 1 and "Freeze pl.gamma" in d.model_bias.sentence


def test_the_models_bias_needs_evidence_and_names_an_unconstrained_parameter():
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    assert find_model_bias(result_of(10.2 + normal)) is None
    assert find_model_bias(result_of(10.4 + normal[25::50])) is None
    assert "counts are simply few" in find_model_bias(result_of(10.4 + normal)).sentence
    running_off = result_of(np.where(np.arange(1000) < 880, 10.4 + normal, 500))
    assert find_model_bias(running_off).unconstrained == {"p": 0.12}


def test_rebinned_chooses_the_blocks_of_each_replicate_as_a_user_would():
    model = Const1D("c")
    model.c0.set(1, min=0)
    level = np.linspace(1, 6, 80)
    data = bs.CountData(np.round(level + 3), np.round(level), model)
    d = bs.diagnose(data, nsim=5, seed=1, methods=["rebinned"])
    for i, statistic in enumerate(d["rebinned"].statistics):
        own = bs.compare(bs.CountData(*d.counts(i), model), methods=["rebinned"])
        assert statistic == pytest.approx(own["rebinned"].statistic, abs=0.002)


@pytest.mark.parametrize(("shift", "noise"), [(0, 0.05), (0.3, 0.3), (0, 2), (3, 1)])
def test_the_errors_of_a_pair_match_their_scatter_over_seeds(shift, noise):
    results = [paired(seed, 500, shift, noise) for seed in range(300)]
    for pairs in (
        [(r.excess["p"].sigma, r.excess["p"].error) for r in results],
        [r.log_scatter_over(r.reference) for r in results],
    ):
        values, errors = np.transpose(pairs)
        assert np.sqrt((errors**2).mean()) == pytest.approx(values.std(), rel=4 / 600**0.5)


def running_off(seed):
    """An eighth of the fits run off, as a disk's temperature does to its limit."""
    own, added = np.random.default_rng(seed).normal(size=(2, 1000))
    known, values = (np.where(x > 1.2, 1e4, 10 + x) for x in (own, 0.1 + own * 0.9 + added * 0.3))
    return result_of(values, result_of(known))


def piled_up(seed):
    """Most fits end at a limit far above the truth, as wstat's slopes do at a few dozen counts."""
    own, added = np.random.default_rng(seed).normal(size=(2, 1000))
    return result_of(np.minimum(21 + 3 * added, 20), result_of(10 + own))


def far_off(seed):
    """So large a bias owes most of its error to that of the scatter."""
    return paired(seed, shift=4, noise=1)


@pytest.mark.parametrize("draw", [running_off, piled_up, far_off])
def test_the_errors_hold_for_the_estimates_of_faint_fits(draw):
    results = [draw(seed) for seed in range(300)]
    for pairs in (
        [(r.bias["p"].sigma, r.bias["p"].sigma_error) for r in results],
        [(r.excess["p"].sigma, r.excess["p"].error) for r in results],
        [r.log_scatter_over(r.reference) for r in results],
    ):
        values, errors = np.transpose(pairs)
        scatter = np.ptp(np.percentile(values, [16, 84])) / 2
        assert np.median(errors) == pytest.approx(scatter, rel=4 / 300**0.5)


@given(st.integers(0, 10**6), st.floats(-3, 3), st.floats(0.1, 1e6))
def test_the_excess_ignores_a_shared_bias_and_the_unit(seed, shared, unit):
    plain, moved = paired(seed, 50, 0.3), paired(seed, 50, 0.3, shared=shared)
    scaled = result_of(unit * moved.samples["p"], result_of(unit * moved.reference.samples["p"]))
    first, second = plain.excess["p"], scaled.excess["p"]
    assert (second.sigma, second.error) == pytest.approx((first.sigma, first.error), abs=1e-7)


@pytest.mark.parametrize("nsim", [5, 20, 100, 1000])
def test_a_method_on_the_limit_seldom_gets_a_confident_verdict(nsim):
    decided = sum(not judge("wstat", paired(s, nsim, 0.25, 1)).undecided for s in range(300))
    chance = 2 * stats.norm.sf(2.5)
    assert stats.binomtest(decided, 300, chance, alternative="greater").pvalue > 1e-3


def test_the_replicates_that_are_asked_for_do_settle_it():
    first = [judge("wstat", paired(seed, 50, 0.1, 1)) for seed in range(40)]
    asked = [verdict for verdict in first if verdict.undecided]
    assert len(asked) > 35 and all(f"About {v.nsim_needed:,} rep" in v.sentence for v in asked)
    again = [judge("wstat", paired(100 + k, v.nsim_needed, 0.1, 1)) for k, v in enumerate(asked)]
    assert np.mean([verdict.sound for verdict in again]) > 0.5


def test_few_replicates_leave_the_advice_undecided():
    session = made_up(ampl=5e-4, level=1, scale=1.0)
    d = bs.diagnose(session=session, nsim=10, seed=1, methods=["joint", "rebinned"])
    assert (d.recommended, d.undecided, d.reliable) == ("joint", True, False)
    assert int(re.search(r"undecided.* nsim=(\d+)", d.reason)[1]) > 10
    with pytest.warns(bs.BkgStatsWarning, match="grouping is undecided"):
        assert "No grouping is shown" in str(bs.wstat_grouping(session=session, nsim=10, seed=1))


def test_each_part_of_the_rule_can_rule_a_method_out():
    good = paired(1, shared=2)
    assert judge("joint", good, 0.5).sound and judge("wstat", good, 0.001).sound
    assert "does not fit" in judge("joint", good, 0.001).sentence
    assert "wstat underestimates the flux by" in judge("wstat", paired(1, shift=-0.4)).sentence
    for failed, undecided in ((20, False), (10, True)):
        verdict = judge("joint", replace(good, converged=np.arange(1000) >= failed))
        assert f"{failed} of 1000" in verdict.sentence
        assert (verdict.sound, verdict.undecided) == (False, undecided)


@pytest.mark.parametrize(
    ("own", "known", "sound"), [(0.5, 0.68, False), (0.5, 0.52, True), (0.7, 0.85, True)]
)
def test_coverage_is_judged_beside_the_references(own, known, sound):
    good, ranks = paired(1), np.linspace(0, 1, 1000)
    reference = replace(good.reference, deltas={"p": ranks / known})
    verdict = judge("joint", replace(good, deltas={"p": ranks / own}, reference=reference))
    assert (verdict.sound, verdict.undecided) == (sound, False)


def test_only_a_clear_difference_overrules_the_order_of_preference():
    good = paired(1, noise=0.05)
    assert advice(wstat=good, joint=paired(1, noise=0.3))[0] == "joint"
    assert advice(wstat=good, joint=paired(1, noise=0.8))[0] == "wstat"
    assert advice(wstat=good, joint=paired(1, shift=0.25))[0] == "wstat"
    best, reason = advice(fixed=paired(1, shift=1), wstat=paired(1, shift=1.03))
    assert best == "wstat" and reason.startswith("No method is good")
    assert advice(fixed=paired(1, shift=1), wstat=paired(1, shift=2))[0] == "fixed"


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_several_causes_are_listed_with_one_and(names):
    causes = _explanation(dict.fromkeys(names, 0.5), {}).partition(". Freeze")[0]
    assert causes.count(" ends at a limit") == len(names)
    assert causes.count(" and ") == causes.count(f", and {names[-1]} ends") == (len(names) > 1)
