"""Likelihood-ratio tests, calibrated by simulation: is the source there, is the line real?"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.model import FoldedModel
from ...likelihood.methods import Method
from ...likelihood.profiles import profile
from ...likelihood.spectrum import Spectrum
from ...presentation import Result
from ..inputs import FitInputs
from ..observed.comparison import ruled_out_notes
from ..observed.fitter import BestFit, ObservedFitter
from ..observed.truth import Truth, fitted_truth, reference_method
from ..replicates.draws import Sampler
from ..replicates.refitting import Arm, count_unconverged, refit_replicates, unconverged_notes
from ..replicates.running import Run
from ..replicates.tails import TIE, one_sided_sigma, simulated_pvalue


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Result):
    """A test of one model against another.

    Attributes
    ----------
    statistic
        The null model's minimum statistic less the alternative's.
    pvalue, error, sigma
        The chance of so large a decrease if the null model is true, its Monte Carlo error, and the
        one-sided normal deviate.
    bound
        True if no replicate's decrease was as large. ``pvalue`` is then an upper bound, and
        ``sigma`` a lower one.
    null, alternative
        The two fits of the observed counts.
    simulated
        The statistic of each replicate.
    """

    statistic: float
    pvalue: float
    error: float
    sigma: float
    bound: bool
    null: BestFit
    alternative: BestFit
    simulated: Array
    method: str
    seed: int
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Significance(LikelihoodRatio):
    """A `LikelihoodRatio` against no source, with more attributes.

    Attributes
    ----------
    asymptotic_sigma
        From half the chi-squared tail, with a degree of freedom for each source parameter. That
        is exact at high counts for a fixed shape, and only a guide for a free one.
    li_ma
        Equation 17 of Li & Ma (1983) on the total counts; negative for a deficit. It takes the
        background's scale as exact.
    scale_error
        The error of that scale, which the other figures allow for.
    """

    asymptotic_sigma: float
    li_ma: float
    scale_error: float = 0.0


def _from_nothing(
    fitter: ObservedFitter, model: FoldedModel, truth: Truth
) -> tuple[FoldedModel, list[int]]:
    """Start a model at the null's truth, with the amplitudes that the null lacks at zero.

    Also return all of the parameters that the null lacks.
    """
    added = [j for j, name in enumerate(model.names) if name not in truth.values]
    amplitudes = fitter.emulation(model).exact.amplitudes
    off = {model.names[j]: float(amplitudes[j].value(0.0)) for j in added if j in amplitudes}
    return model.starting_at({**truth.values, **off}), added


def _test(
    fitter: ObservedFitter,
    method: Method,
    truth: Truth,
    null: FoldedModel,
    run: Run,
    one_sided: bool,
) -> LikelihoodRatio:
    """Test the fitter's own model against ``null``, on replicates of ``truth``."""
    inputs = fitter.inputs
    null = null.starting_at(truth.values)
    alternative, added = _from_nothing(fitter, inputs.model_for(method), truth)
    fits = fitter.fit(method, null), fitter.fit(method, errors=True)
    reselect = method.background == "blocks"  # The data's blocks were chosen from the data too.
    arms: dict[Hashable, Arm] = {
        0: Arm(method, null, truth.coefficients, reselect=reselect),
        1: Arm(method, alternative, truth.coefficients, added, reselect),
    }
    sampler = Sampler(inputs.spectrum, truth.mean, run.seed)
    refits = refit_replicates(arms, inputs.automatic, sampler, run)[0]
    decreases = np.r_[
        fits[0].statistic - fits[1].statistic, refits[0].statistic - refits[1].statistic
    ]
    decreases[np.abs(decreases) < TIE] = 0.0
    if one_sided:
        decreases = np.maximum(decreases, 0.0) * (np.r_[fits[1].flux, refits[1].flux] > 0)
    pvalue, error = simulated_pvalue(decreases[1:], decreases[0])
    notes = fitter.notes([reference_method(inputs)])
    notes += ruled_out_notes(inputs.spectrum, fits[0], "null model")
    notes += unconverged_notes(count_unconverged(refits.values()), run.nsim)
    notes += [note for arm in refits.values() for note in arm.notes]
    if not all(fit.converged for fit in fits):
        notes.append("A fit of the data did not converge. Start nearer, or freeze a parameter.")
    return LikelihoodRatio(
        statistic=float(decreases[0]),
        pvalue=pvalue,
        error=error,
        sigma=one_sided_sigma(pvalue),
        bound=pvalue * (run.nsim + 1) < 1.5,
        null=fits[0],
        alternative=fits[1],
        simulated=decreases[1:],
        method=method.name,
        seed=run.seed,
        notes=tuple(notes),
    )


def model_ratio(
    null: FitInputs, alternative: FitInputs, method: Method, run: Run
) -> LikelihoodRatio:
    """Test two source models of the same counts."""
    if null.provenance.models == alternative.provenance.models and np.array_equal(
        null.model.at(null.model.values), alternative.model.at(alternative.model.values)
    ):
        raise BkgStatsError("The null and the alternative are one model. Give two that differ.")
    truth = fitted_truth(null, ObservedFitter(null).fit(reference_method(null)))
    return _test(
        ObservedFitter(alternative), method, truth, null.model_for(method), run, one_sided=False
    )


def li_ma(spectrum: Spectrum, background: Array) -> float:
    """Return the significance of the total counts; ``background`` weights a scale that varies.

    Li & Ma's statistic is wstat with no source. For a Gaussian background, pgstat takes its place.
    """
    has = spectrum.scale > 0
    weights = np.abs(background[has]) + 1e-300
    scale = float(np.average(spectrum.scale[has], weights=weights))
    on, off = spectrum.source[has].sum(), spectrum.background[has].sum()
    if spectrum.gaussian.any():
        error = np.sqrt(np.where(spectrum.gaussian, spectrum.variance, spectrum.background).sum())
        deviance = profile("pgstat", on, off, 0.0, scale, background_error=error).deviance
    else:
        deviance = profile("wstat", on, off, 0.0, scale).deviance
    return float(np.sign(on - scale * off) * np.sqrt(max(deviance[0], 0.0)))


def asymptotic_sigma(statistic: float, dof: int) -> float:
    """Return the normal deviate of half the chi-squared tail."""
    if tail := chdtrc(dof, statistic) / 2:
        return one_sided_sigma(tail)
    # Beyond the range of floats, the tail's leading term is all that matters.
    log_tail = (dof / 2 - 1) * np.log(statistic / 2) - statistic / 2 - gammaln(dof / 2) - np.log(2)
    return float(-ndtri_exp(log_tail))


def source_significance(inputs: FitInputs, method: Method, run: Run) -> Significance:
    """Test a source against none."""
    reference = reference_method(inputs)
    fitter = ObservedFitter(inputs)
    truth = fitted_truth(inputs, fitter.fit(reference, inputs.background_only(reference)))
    ratio = _test(fitter, method, truth, inputs.background_only(method), run, one_sided=True)
    return Significance(
        **vars(ratio),
        asymptotic_sigma=asymptotic_sigma(ratio.statistic, len(inputs.model.names)),
        li_ma=li_ma(inputs.spectrum, truth.mean[inputs.spectrum.nbins :]),
        scale_error=inputs.spectrum.scale_error,
    )
