"""Tests of the goodness of a fit. Each is a function, found through `TESTS`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import chdtrc

from ...errors import BkgStatsError
from ...likelihood.moments import conditional_moments, deviance_moments, normal_pvalue
from ...presentation import Result
from ..replicates.draws import Sampler
from ..replicates.efron import summarise_df
from ..replicates.refitting import (
    Arm,
    Refits,
    count_unconverged,
    refit_replicates,
    unconverged_notes,
)
from ..replicates.running import Run
from ..replicates.tails import simulated_pvalue
from .evaluated import EvaluatedModel
from .shares import Share, region_share
from .truth import fitted_truth, reference_method

# Chi-squared serves once the deviance's mean is within this many of its sigma from it.
_CHI2_SHIFT = 0.1
_OFF_MINIMUM = 0.5


@dataclass(frozen=True, repr=False)
class Goodness(Result):
    """A test of a fit.

    Attributes
    ----------
    mean, variance
        Of the statistic, if the model is true.
    pvalue, error
        The chance of a statistic this large, and its Monte Carlo error; 0 with no simulation.
    test
        The test that ran.
    regions
        For the joint method, the ``"source"`` and ``"background"`` regions' shares.
    """

    statistic: float
    mean: float
    variance: float
    pvalue: float
    test: str
    method: str
    detail: str
    error: float = 0.0
    regions: dict[str, Share] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def _outcome(
    fit: EvaluatedModel, mean: float, variance: float, pvalue: float, detail: str
) -> Goodness:
    moments = float(mean), float(variance)
    return Goodness(fit.statistic, *moments, pvalue, "", fit.method.name, detail)


def _chi2_result(fit: EvaluatedModel, dof: float, detail: str) -> Goodness:
    if not dof > 0:
        raise BkgStatsError(
            f'There are {dof:.3g} degrees of freedom, too few for this test. Use test="bootstrap".'
        )
    return _outcome(fit, dof, 2 * dof, float(chdtrc(dof, fit.statistic)), detail)


def _chi2_holds(fit: EvaluatedModel) -> bool:
    """Tell whether there are enough counts. The deviance's mean in a bin is 1 + 1 / (6 counts)."""
    poisson = fit.used & np.r_[np.ones(fit.spectrum.nbins, bool), ~fit.spectrum.gaussian]
    excess = (1 / (6 * np.maximum(fit.fitted[poisson], 1e-9))).sum()
    dof = fit.npoints - fit.point.size
    return fit.method.fits_background and dof > 0 and excess < _CHI2_SHIFT * np.sqrt(2 * dof)


def _chi2(fit: EvaluatedModel, run: Run) -> Goodness:
    dof = fit.npoints - fit.point.size
    result = _chi2_result(fit, dof, f"chi-squared with {dof} degrees of freedom, as Sherpa prints")
    doubt = 'Chi-squared is not calibrated for this method at these counts. Use test="auto".'
    return result if _chi2_holds(fit) else replace(result, notes=(doubt,))


def _moment_result(fit: EvaluatedModel, mean: float, variance: float, detail: str) -> Goodness:
    result = _outcome(fit, mean, variance, normal_pvalue(fit.statistic, mean, variance), detail)
    if fit.method.fits_background:
        return result
    doubt = (
        "This test takes the observed background as exact, so the background's noise makes it "
        'reject true models. Use test="auto".'
    )
    return replace(result, notes=(doubt,))


def _require_parametric(fit: EvaluatedModel) -> None:
    if fit.method.background in ("bins", "blocks"):
        raise BkgStatsError(
            f"This test needs a parametric model of every bin, which {fit.method.name} does not "
            'have. Use test="auto" or "bootstrap".'
        )


def _kb(fit: EvaluatedModel, run: Run) -> Goodness:
    _require_parametric(fit)
    moments = deviance_moments(fit.mean)
    detail = f"summed moments of the deviance, less {fit.point.size} parameters"
    return _moment_result(fit, moments.mean.sum() - fit.point.size, moments.variance.sum(), detail)


def _conditional(fit: EvaluatedModel, run: Run) -> Goodness:
    _require_parametric(fit)
    mean, variance = conditional_moments(fit.mean, fit.jacobian)
    return _moment_result(fit, mean, variance, "moments of the deviance given the fit (Li et al.)")


@lru_cache(maxsize=1)  # Several tests of one fit can share their replicates.
def _simulate(fit: EvaluatedModel, run: Run) -> Refits:
    """Redraw both regions from the smooth fit of both, and refit by the method."""
    inputs = fit.fitter.inputs
    truth = fitted_truth(inputs, fit.fitter.fit(reference_method(inputs)))
    model = inputs.model_for(fit.method).starting_at(truth.values)
    sampler = Sampler(truth.mean, fit.spectrum.variance, run.seed)
    arms: dict[Hashable, Arm] = {0: Arm(fit.method, model, truth.coefficients)}
    return refit_replicates(arms, inputs.automatic, sampler, run)[0][0]


def _efron(fit: EvaluatedModel, run: Run, moments: bool, source_only: bool) -> Goodness:
    nbins = fit.spectrum.nbins
    df = summarise_df(_simulate(fit, run).df)
    used = fit.used & ((np.arange(2 * nbins) < nbins) | (not source_only))
    value, error = (df.source, df.source_error) if source_only else (df.total, df.error)
    if fit.method.background == "blocks" and not source_only:
        raise BkgStatsError(
            'The rebinned statistic has no term for each background bin. Use test="auto".'
        )
    if moments and fit.spectrum.gaussian[used[nbins:]].any():
        raise BkgStatsError('Poisson moments do not fit a Gaussian background. Use test="efron".')

    def outcome(value: float) -> Goodness:
        detail = f"Efron df {value:.1f} of {used.sum()} bins; a conjecture of Bonamente et al."
        if not moments:
            return _chi2_result(fit, used.sum() - value, f"chi-squared with {detail}")
        k = deviance_moments(fit.mean * used)
        return _moment_result(fit, k.mean.sum() - value, k.variance.sum(), f"moments with {detail}")

    result = outcome(value)
    note = "The Efron tests rest on a conjecture and are not calibrated in general."
    if source_only and fit.method.fits_background:
        note += " This form counts the source region alone, and rejects most true models."
    shift = abs(outcome(value - error).pvalue - result.pvalue)
    return replace(result, error=shift, notes=(*result.notes, f'{note} Use test="auto".'))


def _bootstrap(fit: EvaluatedModel, run: Run) -> Goodness:
    refits = _simulate(fit, run)
    pvalue, error = simulated_pvalue(refits.statistic, fit.statistic)
    detail = f"{run.nsim:,} replicates of both regions, refitted; seed {run.seed}"
    result = _outcome(fit, refits.statistic.mean(), refits.statistic.var(ddof=1), pvalue, detail)
    notes = unconverged_notes(count_unconverged([refits]), run.nsim)
    return replace(result, error=error, notes=tuple(notes))


TESTS: dict[str, Callable[[EvaluatedModel, Run], Goodness]] = {
    "chi2": _chi2,
    "kb": _kb,
    "conditional": _conditional,
    "efron": partial(_efron, moments=False, source_only=False),
    "efron-kb": partial(_efron, moments=True, source_only=False),
    "efron-source": partial(_efron, moments=False, source_only=True),
    "efron-source-kb": partial(_efron, moments=True, source_only=True),
    "bootstrap": _bootstrap,
}


def automatic_test(fit: EvaluatedModel) -> str:
    """Return the fastest test that is calibrated for this method and these counts."""
    if _chi2_holds(fit):
        return "chi2"
    # The conditional test's normal tail needs a sum of many terms.
    if fit.method.has_model and fit.npoints - fit.point.size >= 30:
        return "conditional"
    return "bootstrap"


def check_test_name(test: str) -> None:
    """Raise an error unless there is such a test."""
    if not isinstance(test, str) or (test != "auto" and test not in TESTS):
        raise BkgStatsError(f"Unknown test {test!r}. Choose one of: auto, {', '.join(TESTS)}.")


def run_test(fit: EvaluatedModel, test: str, run: Run) -> Goodness:
    """Test a fit."""
    test = automatic_test(fit) if test == "auto" else test
    result = TESTS[test](fit, run)
    notes = [*fit.fitter.inputs.method_notes([fit.method]), *result.notes]
    gain = fit.statistic - fit.nearest_minimum().statistic[0]
    if gain > _OFF_MINIMUM:
        notes.append(
            f"The parameters are not at the best fit: the statistic can fall by {gain:.3g}, and "
            "the test assumes its minimum. Call fit first."
        )
    regions = (
        {"source": region_share(fit, 0), "background": region_share(fit, 1)}
        if fit.method.has_model
        else {}
    )
    return replace(result, test=test, regions=regions, notes=tuple(notes))
