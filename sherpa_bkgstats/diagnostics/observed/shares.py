"""Each region's share of a joint fit's statistic, which tells whose model is at fault."""

import math
from dataclasses import dataclass

from ...background.automatic import PASSING_PVALUE
from ...likelihood.moments import conditional_moments, normal_pvalue
from ...likelihood.poisson import poisson_deviance
from .comparison import BestFit, ObservedFitter
from .evaluated import EvaluatedModel
from .truth import reference_method

_POOR_SOURCE = 1e-3


@dataclass(frozen=True)
class Share:
    """One region's part of a joint ``statistic``, with its ``mean``, ``variance``, ``pvalue``."""

    statistic: float
    mean: float
    variance: float
    pvalue: float


def region_share(fit: EvaluatedModel, region: int) -> Share:
    """Return the conditional test of one region: 0 for the source, 1 for the background."""
    bins = slice(region * fit.spectrum.nbins, (region + 1) * fit.spectrum.nbins)
    statistic = float(poisson_deviance(fit.spectrum.counts[bins], fit.fitted[bins]).sum())
    moments = conditional_moments(fit.mean, fit.jacobian, bins)
    return Share(statistic, *moments, normal_pvalue(statistic, *moments))


def judge_truth(fitter: ObservedFitter, best: BestFit) -> tuple[float, list[str]]:
    """Test the fit that is to be simulated, if it is a joint one.

    Return the p-value of its worst background model, and a note on each model that fails.
    """
    inputs, method = fitter.inputs, reference_method(fitter.inputs)
    if not method.has_model:
        return math.nan, []
    fit, notes = EvaluatedModel.at(fitter, method, best), []
    pvalues = [spline.pvalue for spline in inputs.automatic.splines]
    if inputs.user_modelled:
        pvalues.append(region_share(fit, 1).pvalue)
        if pvalues[-1] <= PASSING_PVALUE:
            notes.append(
                f"Your background model does not fit its region (p = {pvalues[-1]:.2g}), so "
                "simulations of it may mislead. Improve it, or delete it for the automatic one."
            )
    if (source := region_share(fit, 0).pvalue) < _POOR_SOURCE:
        notes.append(
            f"The model does not fit the source region (p = {source:.2g}). The simulated figures "
            "hold for spectra that do follow it. Improve the source model."
        )
    return min(pvalues), notes
