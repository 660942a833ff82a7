"""The reports of comparisons and simulations."""

import math
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from ..diagnostics.bias.biasmap import BiasMap
from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.recommendation import MAX_BIAS
from ..diagnostics.bias.regrouping import GroupingTrials
from ..diagnostics.bias.summaries import ONE_SIGMA, Bias, MethodResult
from ..diagnostics.inputs import FLUX
from ..diagnostics.observed.comparison import BestFit, Comparison
from ..diagnostics.replicates.tails import share_error
from .document import Document, Grid, note_lines, plain, report, with_error


def flux_unit(band: tuple[float, float] | None) -> str:
    """Say what the flux is."""
    return "counts" if band is None else f"erg/cm2/s in {band[0]:.3g}-{band[1]:.3g} keV"


def data_names(comparison: Comparison) -> str:
    """Return the data sets' file names, without their folders."""
    return plain(", ".join(PurePath(name).name for name in comparison.provenance.datasets))


def _by_method(
    title: str, results: Mapping[str, Any], rows: list[tuple[str, Callable[[Any], str]]]
) -> Grid:
    body = [[plain(label), *map(cell, results.values())] for label, cell in rows]
    return Grid(title, [["", *results], *body])


def _data_line(comparison: Comparison) -> str:
    spectrum, filters = comparison.spectrum, dict.fromkeys(comparison.provenance.filters)
    scales = spectrum.scale[spectrum.scale > 0]
    scale = "-".join(dict.fromkeys(f"{value:.3g}" for value in (scales.min(), scales.max())))
    band = "; ".join(text if len(text) < 50 else f"{text[:20]}...{text[-25:]}" for text in filters)
    return (
        f"{spectrum.nbins} bins in {band}; {spectrum.source.sum():,.0f} source-region and "
        f"{spectrum.background.sum():,.0f} background counts; scale {scale}."
    )


def _fits_grid(comparison: Comparison) -> Grid:
    def value(name: str) -> Callable[[BestFit], str]:
        return lambda fit: with_error(fit.values[name], fit.errors[name])

    rows = [(name, value(name)) for name in comparison.parameters]
    rows.append((FLUX, lambda fit: with_error(fit.flux, fit.flux_error)))
    rows.append(("statistic", lambda fit: f"{fit.statistic:.2f}"))
    title = f"Fits of the data (flux in {flux_unit(comparison.provenance.band)})"
    return _by_method(title, comparison, rows)


@report
def comparison_report(comparison: Comparison) -> Document:
    """Report the fits of the observed counts."""
    title = f"Background methods compared on {data_names(comparison)}"
    return [title, _data_line(comparison), _fits_grid(comparison), *note_lines(comparison.notes)]


def _bias_cell(bias: Bias, as_percentage: bool) -> str:
    if as_percentage:
        return f"{100 * bias.median:+.1f} +/- {100 * bias.error:.1f}%"
    return with_error(bias.offset.median, bias.offset.error, "+")


def _share(share: float, nsim: int) -> str:
    return f"{100 * share:.1f} +/- {100 * share_error(share, nsim):.1f}%" if share else "0"


def _bias_grids(d: Diagnosis) -> list[Grid]:
    names = (*d.comparison.parameters, FLUX)

    def grid(title: str, show: Callable[[Bias, str], str]) -> Grid:
        rows = [[plain(n), *(show(r.bias[n], n) for r in d.values())] for n in names]
        return Grid(title, [["", *d], *rows])

    return [
        grid(
            "Bias: the median of estimate - truth, in % of |truth| or in the parameter's unit",
            lambda bias, name: _bias_cell(bias, d.suits_percentage(name)),
        ),
        grid(
            "Bias in units of the scatter", lambda b, _: f"{b.sigma:+.2f} +/- {b.sigma_error:.2f}"
        ),
    ]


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
    limited = [n for n in d.comparison.parameters if any(r.at_limit[n] for r in d.values())]
    rows += [(f"{name} at a limit", at_limit(name)) for name in limited]
    if not limited:
        rows.append(("at a limit", lambda r: "0"))
    rows.append(("not converged", lambda r: str(r.failed)))
    return _by_method("Efron's degrees of freedom (df), and the fits", d, rows)


def _coverage_grids(d: Diagnosis) -> list[Grid]:
    rows = []
    for name in next(iter(d.values())).coverage:
        rows.append([plain(name), *(_share(r.coverage[name], d.nsim) for r in d.values())])
        for level in (ONE_SIGMA, 0.9):
            deltas = [r.delta(name, level) for r in d.values()]
            cells = [f"{delta:.2f} ({math.sqrt(delta):.2f})" for delta in deltas]
            rows.append([f"  delta for {level:.1%}", *cells])
    title = "Coverage of delta statistic = 1, and the delta that covers (with conf's sigma)"
    return [Grid(title, [["", *d], *rows])] if rows else []


@report
def diagnosis_report(d: Diagnosis) -> Document:
    """Report a simulation, ending with the advice."""
    truth = ", ".join(f"{name} = {d.truth[name]:.4g}" for name in d.comparison.parameters)
    setting = [
        _data_line(d.comparison),
        f"Truth, from {d.origin}: {plain(truth)}.",
        f"Model evaluation: {d.route}. Errors of simulated figures are Monte Carlo errors.",
    ]
    advice = [plain(verdict.sentence) for verdict in d.verdicts.values()]
    for method, result in d.items():
        if (empty := float((result.samples[FLUX] == 0).mean())) > 0.05:
            advice.append(
                f"In {empty:.0%} of the replicates {method} finds no source; its shape parameters "
                "are then just where the fit stopped."
            )
    ending = [f"Recommended: {d.recommended}. {plain(d.reason)}"]
    if "wstat" in d and not d.verdicts["wstat"].sound and d.comparison.provenance.files:
        ending.append("If you must use wstat, wstat_grouping() finds a grouping that suits it.")
    return [
        f"Diagnosis of {data_names(d.comparison)}: {d.nsim:,} replicates, seed {d.seed}",
        "\n".join(setting),
        _fits_grid(d.comparison),
        *_bias_grids(d),
        _statistic_grid(d),
        *_coverage_grids(d),
        "\n".join(advice),
        "\n".join(ending),
        *note_lines(d.notes),
    ]


@report
def bias_map_report(result: BiasMap) -> Document:
    """Report a bias map as a table for each method."""
    heading = ["background \\ source", *(f"x{factor:g}" for factor in result.source_factors)]
    grids = [
        Grid(
            method,
            [
                heading,
                *(
                    [f"x{factor:g}", *(f"{value:+.2f}" for value in row)]
                    for factor, row in zip(result.background_factors, sigma, strict=True)
                ),
            ],
        )
        for method, sigma in result.sigma.items()
    ]
    return [
        f"Bias of {plain(result.parameter)} in units of its scatter, around this spectrum",
        f"{result.nsim:,} replicates a cell, seed {result.seed}; the Monte Carlo error is about "
        f"{np.median(list(result.error.values())):.2f}.",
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
            f"{t.flux_scatter:.1%}",
        ]
        for t in result.trials
    ]
    heading = ["background counts", "bins", "worst bias / scatter", "scatter of the flux"]
    advice = "wstat needs no grouping here."
    if result.min_counts:
        advice = (
            f"Groups of at least {result.min_counts} background counts bring the bias of wstat "
            f"under {MAX_BIAS} of its scatter. Call apply() on this result to use them."
        )
    grid = Grid(f"Groupings tried (seed {result.seed})", [heading, *rows])
    return ["A grouping for wstat", advice, grid, *note_lines(result.notes)]
