"""The goodness of a fit: a test of its deviance, one of its shape, and the two combined."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ...compiled import Array
from ...presentation import Result
from ..replicates.draws import Sampler
from ..replicates.refitting import (
    Arm,
    check_size,
    count_unconverged,
    refit_replicates,
    unconverged_notes,
)
from ..replicates.running import Run
from ..replicates.tails import (
    adjusted,
    combined_pvalues,
    rank_pvalues,
    share_error,
    uniform_pvalues,
)
from .covariates import count_at_limits
from .deviance import TESTS, analytic_pvalue, automatic_test
from .evaluated import EvaluatedModel
from .shape import REGIONS, Shape, describe_shape, residual_measure, shape_pvalues
from .shares import Share, joint_fit_notes, poisson_means, region_share, scale_notes
from .truth import fitted_truth, reference_method

_OFF_MINIMUM = 0.5
# The deviance's share of the combined test's level, where most bins hold fewer counts than
# `_FILLED` and it has little power, and where they hold more.
_SPARSE_SHARE, _FILLED_SHARE, _FILLED = 0.1, 0.5, 5.0


@dataclass(frozen=True, repr=False)
class Goodness(Result):
    """A test of a fit, as `goodness` returns it.

    Print it for the verdict. ``plot()`` draws the cumulative residuals in their simulated band.

    Attributes
    ----------
    combined_pvalue, combined_error
        One p-value for the deviance and the shape together, and its Monte Carlo error. This is the
        one to quote. It does not depend on ``test``, and is never below 1 / (nsim + 1).
    shape
        The `.Shape` test of the cumulative residuals, which says where the model fails.
    statistic
        The method's deviance.
    mean, variance
        Those of the deviance, if the model is true.
    pvalue, error
        The chance of a deviance this large, and its Monte Carlo error; 0 if it needs no simulation.
    adjusted_pvalue
        The same chance given the fit, whatever the ``test``. It is what enters ``combined_pvalue``.
        Where most bins are empty, a bootstrap's ``pvalue`` is far more cautious.
    test, detail
        The name of the deviance's test, and what it does in words.
    regions
        For the joint method, the `.Share` of the ``"source"`` and of the ``"background"`` region.
    method, nsim, seed
        The background method, the number of replicates and their seed.
    notes
        The warnings that were given.
    """

    statistic: float
    mean: float
    variance: float
    pvalue: float
    test: str
    method: str
    detail: str
    error: float
    regions: dict[str, Share]
    notes: tuple[str, ...]
    shape: Shape
    combined_pvalue: float
    combined_error: float
    adjusted_pvalue: float
    nsim: int
    seed: int


def deviance_pvalues(deviances: Array, levels: Array, analytic: float | None, seed: int) -> Array:
    """Return the p-value of each deviance, given its fit's ``levels``; the first is the observed.

    That one is the ``analytic`` p-value, if there is one, which reaches further into the tail.
    """
    excess = adjusted(deviances, levels)
    if analytic is None:
        return rank_pvalues(excess)
    return np.r_[analytic, uniform_pvalues(excess[1:], seed)]


def combined_pvalue(shape: Array, deviance: Array, source_means: Array) -> float:
    """Combine the p-values of both tests, which start with the observed ones."""
    share = _SPARSE_SHARE if np.median(source_means) < _FILLED else _FILLED_SHARE
    return float(combined_pvalues(shape, deviance, share)[0])


def _minimum_notes(fit: EvaluatedModel) -> list[str]:
    gain = fit.statistic - fit.nearest_minimum().statistic[0]
    note = (
        f"The parameters are not at the best fit: the statistic can be lower by {gain:.3g}, and "
        "the test assumes its minimum. Call fit first."
    )
    return [note] if gain > _OFF_MINIMUM else []


def run_test(fit: EvaluatedModel, test: str, run: Run) -> Goodness:
    """Test a fit, on replicates of both regions that are drawn from the smooth fit of both."""
    inputs, method = fit.fitter.inputs, fit.method
    smooth_method = reference_method(inputs)
    best = fit.fitter.fit(smooth_method)
    truth = fitted_truth(inputs, best)
    # Residuals are those of the smooth fit whatever the method. The others' bias at low counts is
    # no fault of the model, and it hides those that are.
    smooth = fit if method == smooth_method else EvaluatedModel.at(fit.fitter, smooth_method, best)
    measure = residual_measure(inputs, method, truth.mean)
    check_size(run.nsim, 1, measure.ncolumns)
    models = map(inputs.model_for, (method, smooth_method))
    started = {model: model.starting_at(truth.values) for model in models}
    arms: dict[Hashable, Arm] = {
        each: Arm(
            each,
            started[inputs.model_for(each)],
            truth.coefficients,
            reselect=each.background == "blocks",
            measure=measure if each == smooth_method else None,
        )
        for each in (method, smooth_method)
    }
    sampler = Sampler(fit.spectrum, truth.mean, run.seed)
    refits = refit_replicates(arms, inputs.automatic, sampler, run)[0]

    test = automatic_test(fit) if test == "auto" else test
    outcome = TESTS[test](fit, refits[method])
    observed = measure(fit.spectrum.counts[None], smooth.fitted[None])
    rows = np.vstack([observed, refits[smooth_method].measured])
    values = np.vstack([smooth.values, refits[smooth_method].values])
    shape = shape_pvalues(measure, rows, count_at_limits(smooth.model, values))
    deviances, levels = np.r_[fit.statistic, refits[method].statistic], measure.covariates(rows)[1]
    deviance = deviance_pvalues(deviances, levels, analytic_pvalue(fit), run.seed)
    combined = combined_pvalue(shape, deviance, poisson_means(smooth)[: fit.spectrum.nbins])
    notes = [*fit.fitter.notes([method, smooth_method]), *outcome.notes, *_minimum_notes(fit)]
    notes += dict.fromkeys(note for own in refits.values() for note in own.notes)
    notes += unconverged_notes(count_unconverged(refits.values()), run.nsim)
    if smooth_method.has_model and smooth is not fit:
        notes += joint_fit_notes(smooth)
    notes += scale_notes(smooth)
    return Goodness(
        **vars(replace(outcome, notes=tuple(notes))),
        statistic=fit.statistic,
        test=test,
        method=method.name,
        regions={name: region_share(fit, k) for k, name in enumerate(REGIONS) if method.has_model},
        shape=describe_shape(measure, smooth, rows, float(shape[0])),
        combined_pvalue=combined,
        combined_error=share_error(combined, run.nsim),
        adjusted_pvalue=float(deviance[0]),
        nsim=run.nsim,
        seed=run.seed,
    )
