"""The reports of detections and limits, and of the automatic background."""

import math

import numpy as np

from ..background.automatic import PASSING_PVALUE, AutomaticBackground
from ..diagnostics.inference.detection import LikelihoodRatio, Significance
from ..diagnostics.inference.limits import UpperLimit
from .document import Document, Grid, note_lines, plain, pvalue_text, report
from .reports import flux_unit


def _chance(result: LikelihoodRatio, null: str) -> str:
    nsim = result.simulated.size
    if result.bound:
        return (
            f"None of {nsim:,} replicates of {null} (seed {result.seed}) lowered it as much, "
            f"which gives a bound: p < {result.pvalue:.2g}, over {result.sigma:.2f} sigma."
        )
    return (
        f"In {nsim:,} replicates of {null} (seed {result.seed}), so large a decrease has "
        f"p = {pvalue_text(result.pvalue, result.error)}, or {result.sigma:.2f} sigma."
    )


@report
def ratio_report(result: LikelihoodRatio) -> Document:
    """Report a test of two models."""
    null, alternative = result.null, result.alternative
    rows = [
        [
            plain(name),
            *(
                f"{fit.values[name]:.4g}" if name in fit.values else ""
                for fit in (null, alternative)
            ),
        ]
        for name in {**null.values, **alternative.values}
    ]
    rows.append(["statistic", f"{null.statistic:.2f}", f"{alternative.statistic:.2f}"])
    return [
        f"Likelihood ratio by the {result.method} method",
        f"The alternative lowers the statistic by {result.statistic:.2f}.\n"
        + _chance(result, "the null model"),
        Grid("Fits of the data", [["", "null", "alternative"], *rows]),
        *note_lines(result.notes),
    ]


@report
def significance_report(result: Significance) -> Document:
    """Report a source's significance."""
    lines = [
        f"A source lowers the statistic by {result.statistic:.2f}.",
        _chance(result, "the background alone"),
        f"Asymptotic value, not calibrated: {result.asymptotic_sigma:.2f} sigma.",
        f"Li & Ma, on the total counts: {result.li_ma:.2f} sigma."
        + " That figure ignores the error of the scale." * bool(result.scale_error),
    ]
    title = f"Significance of the source by the {result.method} method"
    return [title, "\n".join(lines), *note_lines(result.notes)]


@report
def limit_report(limit: UpperLimit) -> Document:
    """Report an upper limit."""
    unit = f" {flux_unit(limit.flux)}" if limit.flux else ""
    how = "It is taken from the integral of the profile likelihood."
    if limit.seed is not None:
        how = (
            f"It is the CLs limit, by simulation (seed {limit.seed}), with a Monte Carlo error "
            f"of {limit.error:.2g}."
        )
    if limit.flux and limit.flux.extrapolated:
        how += " The band reaches beyond the fitted bins, so the limit is an extrapolation."
    # A logarithm, such as lg10Flux, needs its second decimal.
    digits = 4 if 10 <= abs(limit.value) < 100 else 3
    return [
        f"Upper limit by the {limit.method} method",
        f"{plain(limit.parameter)} < {limit.value:.{digits}g}{unit} at {100 * limit.confidence:g}% "
        f"confidence; the best fit is {limit.best:.{digits}g}.\n{how}",
        *note_lines(limit.notes),
    ]


@report
def background_report(chosen: AutomaticBackground) -> Document:
    """Report an automatic background model."""
    fit, spectrum, bins = chosen.fit, chosen.spectrum, chosen.bins
    shape, unit = fit.shape, spectrum.units[chosen.dataset]
    form = "a constant" if shape.nspline == 1 else f"a spline of {shape.nspline} coefficients"
    form = f"the template times {form}" if chosen.uses_template else form
    if shape.lines:
        form += f" (its strongest line times {math.exp(fit.coefficients[-1]):.2g})"
    passes = "passes" if chosen.pvalue > PASSING_PVALUE else "fails"
    document: Document = [
        f"Automatic background of data set {plain(spectrum.labels[chosen.dataset])}",
        f"{chosen.counts.sum():,.0f} counts in {chosen.counts.size} bins, fitted with {form} and "
        f"{len(shape.features)} features.\n"
        f"It {passes} its goodness test: deviance {fit.deviance:.1f}, p = {chosen.pvalue:.2g}.",
    ]
    middle = (spectrum.low[bins] + spectrum.high[bins]) / 2
    features = sorted(zip(shape.features, fit.coefficients[shape.nspline :], strict=False))
    rows = [
        [
            f"{np.interp(centre, spectrum.position[bins], middle):.4g}",
            f"{width:.1f}" if width else "edge",
            f"{math.exp(height):.3g}",
        ]
        for (centre, width), height in features
    ]
    if rows:
        document.append(Grid("Features", [[f"at ({unit})", "width (channels)", "factor"], *rows]))
    return [*document, *note_lines(chosen.notes())]
