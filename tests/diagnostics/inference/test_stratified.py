"""The stratified replicates give a quantile without bias, and state its error."""

import numpy as np
import pytest
from helpers import fitter_of, quasar
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

from sherpa_bkgstats.diagnostics.inference.stratified import StratifiedSampler
from sherpa_bkgstats.diagnostics.replicates.refitting import Arm, refit_replicates
from sherpa_bkgstats.diagnostics.replicates.running import Run
from sherpa_bkgstats.diagnostics.replicates.trial import Trial
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.likelihood.spectrum import make_spectrum

SPECTRUM = make_spectrum(np.zeros(64), np.zeros(64))
REPEATS = 150


def sampler(mean, direction, seed, confidence=0.9, nsim=64):
    return StratifiedSampler(SPECTRUM, np.full(128, mean), seed, direction, confidence, nsim)


@settings(max_examples=15)
@given(st.integers(20, 700), st.floats(0.5, 0.99))
def test_every_candidate_is_stood_for_once(nsim, confidence):
    own = sampler(1.0, np.ones(128), 1, confidence, nsim)
    assert nsim <= own.nsim == own.weights.size < nsim + 3 and own.nsim % own.batch_size == 0
    assert own.weights.min() > 0 and own.weights.sum() == pytest.approx(1)
    assert (np.diff(own.score(own.batch(0))) > -1e-9).all()


@pytest.mark.parametrize("foretold, most", [(True, 0.4), (False, 1.4)])
def test_a_quantile_is_right_on_average_whatever_the_score(foretold, most):
    # The statistic is the source region's total; the score is that, or the other region's.
    direction, total = np.repeat([foretold, not foretold], 64) * 1e-3, 64e4
    found = []
    for seed in range(REPEATS):
        own = sampler(total / 64, direction, seed)
        counts = own.batch(0)
        heights = np.abs(counts[:, :64].sum(axis=1) - total) / total**0.5
        found.append(own.quantile(heights, own.score(counts)))
    heights, errors = np.transpose(found)
    reach = heights * total**0.5
    covered = poisson.cdf(total + reach, total) - poisson.cdf(total - reach, total)
    # Interpolating between replicates may cost half of one's weight.
    assert covered.mean() == pytest.approx(0.9, abs=3 * covered.std() / REPEATS**0.5 + 0.5 / 64)
    assert covered.std() < most * (0.09 / 64) ** 0.5
    assert 0.7 * heights.std() < errors.mean() < 1.5 * heights.std() + 0.03


def test_a_trial_learns_from_both_tails(monkeypatch):
    """The strata come in order, so the first 64 of 200 replicates all have low scores."""
    run, seen = Trial.run, []

    def noted(trial, fit, solver, counts, start):
        seen.append(counts)
        return run(trial, fit, solver, counts, start)

    monkeypatch.setattr(Trial, "run", noted)
    fitter, wstat = fitter_of(quasar()), METHODS["wstat"]
    inputs, mean = fitter.inputs, fitter.fit(METHODS["joint"]).fitted
    own = StratifiedSampler(inputs.spectrum, mean, 1, mean, 0.9, 200)
    arm = Arm(wstat, inputs.model, np.empty(0))
    refits = refit_replicates({0: arm}, inputs.automatic, own, Run(200, 1))[0][0]
    above = own.score(seen[0][:64]) > np.median(own.score(own.batch(0)))
    assert abs(above.sum() - 32) < 3 * np.sqrt(64 / 4)
    in_order = fitter.solver(wstat, inputs.model, False).fit(own.batch(0), inputs.model.values)
    np.testing.assert_allclose(refits.statistic, in_order.statistic, atol=0.05)
