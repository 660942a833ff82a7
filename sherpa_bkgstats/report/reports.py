"""The reports of comparisons and simulations."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from ..compiled import Array
from ..diagnostics.bias.biasmap import BiasMap
from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.regrouping import GroupingTrials
from ..diagnostics.bias.summaries import ONE_SIGMA, REFERENCE, Bias, MethodResult
from ..diagnostics.bias.verdicts import MAX_BIAS
from ..diagnostics.fluxes import FluxDefinition
from ..diagnostics.inputs import FLUX, Provenance
from ..diagnostics.observed.comparison import Comparison
from ..diagnostics.observed.fitter import BestFit
from ..diagnostics.replicates.tails import share_error
from .document import Document, Grid, note_lines, plain, report, with_error
from .rounding import decimals, signed_estimate

# An error of the scale under this many percent is one to worry about.
_LIKELY_SCALE_ERROR = 20.0


def flux_unit(flux: FluxDefinition) -> str:
    """Say what a flux is, after its number."""
    if flux.band is None:
        return "counts"
    unit = "erg" if flux.kind == "energy" else "photons"
    part = flux.model and f" from {plain(flux.model)}"
    return f"{unit}/cm2/s in {flux.band[0]:.3g}-{flux.band[1]:.3g} keV{part}"


def flux_lines(fluxes: Mapping[str, FluxDefinition], marked: bool = True) -> list[str]:
    """Return a sentence on each flux; if ``marked``, with whether it is an extrapolation."""
    beyond = ", an extrapolation beyond the fitted bins" * marked
    return [
        plain(f'"{name}" is the {flux.description}{beyond * flux.extrapolated}.')
        for name, flux in fluxes.items()
    ]


def data_names(provenance: Provenance) -> str:
    """Return the data sets' file names, without their folders."""
    return plain(", ".join(PurePath(name).name for name in provenance.datasets))


def _by_method(
    title: str, results: Mapping[str, Any], rows: list[tuple[str, Callable[[Any], str]]]
) -> Grid:
    body = [[plain(label), *map(cell, results.values())] for label, cell in rows]
    return Grid(title, [["", *results], *body])


def _data_line(comparison: Comparison) -> str:
    spectrum, filters = comparison.spectrum, dict.fromkeys(comparison.provenance.filters)
    scales = spectrum.scale[spectrum.scale > 0]
    scale = "-".join(dict.fromkeys(f"{value:.3g}" for value in (scales.min(), scales.max())))
    scale += f" +/- {100 * spectrum.scale_error:.3g}%" if spectrum.scale_error else ""
    band = "; ".join(text if len(text) < 50 else f"{text[:20]}...{text[-25:]}" for text in filters)
    return (
        f"{spectrum.nbins} bins in {band}; {spectrum.source.sum():,.0f} source-region and "
        f"{spectrum.background.sum():,.0f} background counts; scale {scale}."
    )


def xspec_lines(comparison: Comparison) -> list[str]:
    """Return a sentence on XSPEC's settings, if the model depends on them."""
    settings = comparison.provenance.xspec
    return [f"XSPEC: {plain('; '.join(settings))}."] if settings else []


def estimate(fit: BestFit, name: str) -> tuple[float, float]:
    """Return the fitted value and the error of a parameter, or of a flux."""
    if name in fit.fluxes:
        return fit.fluxes[name], fit.flux_errors[name]
    return (fit.flux, fit.flux_error) if name == FLUX else (fit.values[name], fit.errors[name])


def _fits_grid(comparison: Comparison) -> Grid:
    def cell(name: str, fit: BestFit) -> str:
        value, error = estimate(fit, name)
        if name in fit.limits:
            return f"{value:.4g}, {fit.limits[name]}"
        # A norm's error may be so large that its digits would leave none for the value.
        return (
            f"{value:.2g} +/- {error:.2g}" if error > 10 * abs(value) else with_error(value, error)
        )

    rows: list[tuple[str, Callable[[BestFit], str]]] = [
        (name, partial(cell, name)) for name in comparison.quantities
    ]
    rows.append(("statistic", lambda fit: f"{fit.statistic:.2f}"))
    title = f"Fits of the data (flux in {flux_unit(FluxDefinition(comparison.provenance.band))})"
    return _by_method(title, comparison, rows)


@report
def comparison_report(comparison: Comparison) -> Document:
    """Report the fits of the observed counts."""
    title = f"Background methods compared on {data_names(comparison.provenance)}"
    setting = "\n".join(
        [_data_line(comparison), *xspec_lines(comparison), *flux_lines(comparison.fluxes)]
    )
    return [title, setting, _fits_grid(comparison), *note_lines(comparison.notes)]


def _bias_cell(bias: Bias, as_percentage: bool) -> str:
    if as_percentage:
        return signed_estimate(100 * bias.median, 100 * bias.error, 1) + "%"
    return with_error(bias.offset.median, bias.offset.error, "+")


def _share(share: float, nsim: int) -> str:
    return f"{100 * share:.1f} +/- {100 * share_error(share, nsim):.1f}%" if share else "0"


def _in_scatters(sigma: float, error: float) -> str:
    return signed_estimate(sigma, error, 2)


def _bias_grids(d: Diagnosis) -> list[Grid]:
    def grid(
        title: str, results: Mapping[str, MethodResult], show: Callable[[MethodResult, str], str]
    ) -> Grid:
        names = d.comparison.quantities
        rows = [[plain(n), *(show(result, n) for result in results.values())] for n in names]
        return Grid(title, [["", *results], *rows])

    grids = [
        grid(
            "Bias: the median of estimate - truth, in % of |truth| or in the parameter's unit",
            d.all_results,
            lambda r, name: _bias_cell(r.bias[name], d.suits_percentage(name)),
        ),
        grid(
            "Bias in units of the scatter",
            d.all_results,
            lambda r, name: _in_scatters(r.bias[name].sigma, r.bias[name].sigma_error),
        ),
    ]
    if d.reference:
        grids.append(
            grid(
                "Excess: the bias that a method adds to the reference's, in units of the scatter",
                d,
                lambda r, name: _in_scatters(r.excess[name].sigma, r.excess[name].error),
            )
        )
    return grids


def _statistic_grid(d: Diagnosis) -> Grid:
    def at_limit(name: str) -> Callable[[MethodResult], str]:
        return lambda r: _share(r.at_limit[name], d.nsim)

    rows: list[tuple[str, Callable[[MethodResult], str]]] = [
        ("df, source region", lambda r: f"{r.df.source:.1f} +/- {r.df.source_error:.1f}"),
        ("df, background", lambda r: f"{r.df.background:.1f} +/- {r.df.background_error:.1f}"),
        ("df, total", lambda r: f"{r.df.total:.1f} +/- {r.df.error:.1f}"),
        ("median statistic", lambda r: f"{r.statistic.median:.1f} +/- {r.statistic.error:.1f}"),
        ("its 16-84% range", lambda r: f"{r.statistic.low:.1f} - {r.statistic.high:.1f}"),
    ]
    results = d.all_results
    limited = [n for n in d.comparison.parameters if any(r.at_limit[n] for r in results.values())]
    rows += [(f"{name} at a limit", at_limit(name)) for name in limited]
    if not limited:
        rows.append(("at a limit", lambda r: "0"))
    rows.append(("not converged", lambda r: str(r.failed)))
    return _by_method("Efron's degrees of freedom (df), and the fits", results, rows)


def _coverage_grids(d: Diagnosis) -> list[Grid]:
    rows, results = [], d.all_results
    for name in next(iter(d.values())).coverage:
        rows.append([plain(name), *(_share(r.coverage[name], d.nsim) for r in results.values())])
        for level in (ONE_SIGMA, 0.9):
            deltas = [r.delta(name, level) for r in results.values()]
            cells = [f"{delta:.2f} ({math.sqrt(delta):.2f})" for delta in deltas]
            rows.append([f"  delta for {level:.1%}", *cells])
    title = "Coverage of delta statistic = 1, and the delta that covers (with conf's sigma)"
    return [Grid(title, [["", *results], *rows])] if rows else []


@report
def method_report(result: MethodResult) -> Document:
    """Report one method's replicates."""
    nsim = result.converged.size
    rows = [["", "truth", "bias", "bias / scatter", "excess / scatter", "at a limit", "coverage"]]
    for name, bias in result.bias.items():
        excess = result.excess.get(name)
        rows.append(
            [
                plain(name),
                f"{result.truth[name]:.4g}",
                _bias_cell(bias, result.suits_percentage(name)),
                _in_scatters(bias.sigma, bias.sigma_error),
                _in_scatters(excess.sigma, excess.error) if excess else "",
                *(
                    f"{s[name]:.1%}" if name in s else ""
                    for s in (result.at_limit, result.coverage)
                ),
            ]
        )
    filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [
        f"Fits of {nsim:,} replicates, of which {result.failed} did not converge",
        f"The median statistic is {result.statistic.median:.1f}, and Efron's df is "
        f"{result.df.total:.1f} +/- {result.df.error:.1f}.",
        Grid("Estimates", [*zip(*filled, strict=True)]),
    ]


def _scale_lines(d: Diagnosis) -> list[str]:
    """Say what error of the scale would move the flux by one scatter, if a likely one would."""
    sensitivity = d[d.recommended].scale_sensitivity.get(FLUX, 0.0)
    if not sensitivity * _LIKELY_SCALE_ERROR > 1:
        return []
    advice = "If the scale may be off by that much, give its error as scale_error=."
    if error := d.comparison.spectrum.scale_error:
        advice = f"That scatter already allows for an error of {100 * error:.3g}%."
    return [
        f"An error of {1 / sensitivity:.2g}% in the background's scale would move the "
        f"{d.recommended} flux by one scatter. {advice}"
    ]


@report
def diagnosis_report(d: Diagnosis) -> Document:
    """Report a simulation, ending with the advice."""
    truth = ", ".join(f"{name} = {d.truth[name]:.4g}" for name in d.comparison.parameters)
    setting = [
        _data_line(d.comparison),
        f"Truth, from {d.origin}: {plain(truth)}.",
        f"Model evaluation: {d.route}. Errors of simulated figures are Monte Carlo errors.",
    ]
    setting += xspec_lines(d.comparison) + flux_lines(d.comparison.fluxes)
    if d.reference:
        setting.append("The reference fits the same replicates with their true background known.")
    advice = [plain(verdict.sentence) for verdict in d.verdicts.values()]
    for method, result in d.items():
        if (empty := float((result.samples[FLUX] == 0).mean())) > 0.05:
            advice.append(
                f"In {empty:.0%} of the replicates {method} finds no source; its shape parameters "
                "are then just where the fit stopped."
            )
    ending = [f"Recommended: {d.recommended}. {plain(d.reason)}"]
    wstat = d.verdicts.get("wstat")
    if wstat and not (wstat.sound or wstat.undecided) and d.comparison.provenance.files:
        ending.append("If you must use wstat, wstat_grouping() finds a grouping that suits it.")
    return [
        f"Diagnosis of {data_names(d.comparison.provenance)}: {d.nsim:,} replicates, seed {d.seed}",
        "\n".join(setting),
        _fits_grid(d.comparison),
        *_bias_grids(d),
        _statistic_grid(d),
        *_coverage_grids(d),
        *([plain(d.model_bias.sentence)] if d.model_bias else []),
        *_scale_lines(d),
        "\n".join(advice),
        "\n".join(ending),
        *note_lines(d.notes),
    ]


@report
def bias_map_report(result: BiasMap) -> Document:
    """Report a bias map as a table for each method."""
    heading = ["background \\ source", *(f"x{factor:g}" for factor in result.source_factors)]

    def grid(title: str, values: Array, marks: Array) -> Grid:
        rows = [
            [
                f"x{factor:g}",
                *(decimals(v, 2, "+") + mark for v, mark in zip(*cells, strict=True)),
            ]
            for factor, *cells in zip(result.background_factors, values, marks, strict=True)
        ]
        return Grid(title, [heading, *rows])

    grids = [
        grid(m, excess, np.select([result.biased(m), result.undecided(m)], ["*", "?"], " "))
        for m, excess in result.excess.items()
    ]
    blank = np.full(result.reference.shape, " ")
    return [
        f"Bias of {plain(result.parameter)} in units of its scatter, around this spectrum",
        f"{result.nsim:,} replicates a cell, seed {result.seed}. The reference knows the true "
        "background, so its bias is the model's own; its Monte Carlo error is about "
        f"{np.median(result.reference_error):.2f}.\n"
        f"Each method's table has what it adds to that: * is over the limit of {MAX_BIAS}, and ? "
        "is undecided at this number of replicates.",
        grid(REFERENCE, result.reference, blank),
        *grids,
        *note_lines(result.notes),
    ]


@report
def grouping_report(result: GroupingTrials) -> Document:
    """Report the groupings that were tried for wstat."""
    rows = [
        [
            str(t.min_counts or "as it is"),
            str(t.groups[-1] + 1),
            f"{t.bias:.2f}",
            f"{t.excess:.2f}",
            f"{t.flux_scatter:.1%}",
            "undecided" if t.verdict.undecided else "sound" if t.verdict.sound else "not sound",
        ]
        for t in result.trials
    ]
    heading = [
        "background counts",
        "bins",
        "worst bias",
        "worst excess",
        "flux scatter",
        "wstat is",
    ]
    advice = "wstat needs no grouping here."
    if result.trials[-1].verdict.undecided:
        advice = "No grouping is shown to be sound. The last one below is the least biased."
    elif result.min_counts:
        advice = (
            f"Groups of at least {result.min_counts} background counts bring the bias that wstat "
            f"adds under {MAX_BIAS} of its scatter. Call apply() on this result to use them."
        )
    grid = Grid(
        f"Groupings tried (seed {result.seed}); bias and excess are in scatters", [heading, *rows]
    )
    return ["A grouping for wstat", advice, grid, *note_lines(result.notes)]
