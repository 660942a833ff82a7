"""The figure of each kind of result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..background.automatic import PASSING_PVALUE, AutomaticBackground
from ..diagnostics.bias.biasmap import BiasMap
from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.summaries import REFERENCE
from ..diagnostics.bias.verdicts import MAX_BIAS
from ..diagnostics.inference.detection import LikelihoodRatio
from ..diagnostics.inference.limits import UpperLimit
from ..diagnostics.inputs import FLUX
from ..diagnostics.observed.comparison import Comparison
from ..diagnostics.observed.goodness import Goodness
from ..diagnostics.observed.shape import Shape
from ..errors import BkgStatsError
from ..presentation import as_figure
from .goodness_report import REJECTION_LEVEL
from .panels import (
    bias_panel,
    cumulative_panel,
    df_panel,
    label,
    region_panels,
    statistic_panel,
    style,
)
from .reports import flux_unit
from .rounding import decimals

Figure = Any


def _figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot

    from .notebook import ShownOnce

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=ShownOnce)


def _panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = _figure(4.0 * columns, 3.1 * rows)
    return figure, figure.subplots(rows, columns, squeeze=False)


def panel_for_each(count: int) -> tuple[Figure, list[Any]]:
    """Return a figure with this many panels, three to a row."""
    figure, grid = _panels(-(-count // 3), min(count, 3))
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    return figure, list(grid.flat[:count])


@as_figure.register
def _spectrum(comparison: Comparison, kind: str | None = None) -> Figure:
    spectrum, ndatasets = comparison.spectrum, len(comparison.spectrum.labels)
    figure = _figure(9, 4.4 * ndatasets)
    grid = figure.subplots(2 * ndatasets, 2, height_ratios=[3, 1] * ndatasets)
    fitted = {method: fit.fitted for method, fit in comparison.items()}
    for dataset, region in np.ndindex(ndatasets, 2):
        top, bottom = grid[2 * dataset : 2 * dataset + 2, region]
        top.sharex(bottom)
        if region == 0 or spectrum.scale[spectrum.dataset == dataset].any():
            region_panels(top, bottom, spectrum, dataset, region, fitted)
        else:
            top.set_axis_off()
            bottom.set_axis_off()
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _overview(d: Diagnosis) -> Figure:
    figure, ((first, second, third),) = _panels(1, 3)
    bias_panel(first, d, FLUX)
    statistic_panel(second, d)
    df_panel(third, d, 0, 0)
    first.legend(frameon=False)
    return figure


def _statistic(d: Diagnosis) -> Figure:
    figure, ((axes,),) = _panels(1, 1)
    statistic_panel(axes, d)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _bias(d: Diagnosis) -> Figure:
    figure, panels = panel_for_each(len(d.comparison.quantities))
    for axes, name in zip(panels, d.comparison.quantities, strict=True):
        bias_panel(axes, d, name)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(d) + 1, frameon=False)
    return figure


def _df(d: Diagnosis) -> Figure:
    figure, grid = _panels(len(d.comparison.spectrum.labels), 2)
    for (dataset, region), axes in np.ndenumerate(grid):
        df_panel(axes, d, dataset, region)
    grid[0, 0].legend(frameon=False)
    return figure


DIAGNOSIS_FIGURES: dict[str, Callable[[Diagnosis], Figure]] = {
    "overview": _overview,
    "spectrum": lambda d: _spectrum(d.comparison),
    "statistic": _statistic,
    "bias": _bias,
    "df": _df,
}


@as_figure.register
def _diagnosis(d: Diagnosis, kind: str | None = None) -> Figure:
    if (kind or "overview") not in DIAGNOSIS_FIGURES:
        raise BkgStatsError(f"Unknown plot {kind!r}. Choose from: {', '.join(DIAGNOSIS_FIGURES)}.")
    return DIAGNOSIS_FIGURES[kind or "overview"](d)


@as_figure.register
def _shape(shape: Shape, kind: str | None = None) -> Figure:
    figure = _figure(6.5, 0.6 + 3.0 * len(shape.curves))
    entries: dict[str, Any] = {}
    for axes, curve in zip(
        figure.subplots(len(shape.curves), squeeze=False).flat, shape.curves, strict=True
    ):
        fails = shape.pvalue <= REJECTION_LEVEL and (curve.dataset, curve.region) == (
            shape.dataset,
            shape.region,
        )
        cumulative_panel(axes, curve, shape.where if fails else None)
        entries |= {
            name: mark for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


@as_figure.register
def _goodness(g: Goodness, kind: str | None = None) -> Figure:
    return _shape(g.shape)


@as_figure.register
def _background(chosen: AutomaticBackground, kind: str | None = None) -> Figure:
    figure, spectrum = _figure(7, 4.4), chosen.spectrum
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    means = np.zeros((2, spectrum.nbins))
    means[1, chosen.bins] = chosen.fit.mean
    region_panels(top, bottom, spectrum, chosen.dataset, 1, {"joint": means.ravel()}, most=250)
    if chosen.uses_template:  # The bins that are merged for display would hide its lines.
        starts, ends = spectrum.low[chosen.bins], spectrum.high[chosen.bins]
        rate, (least, most) = chosen.fit.mean / (ends - starts), top.get_ylim()
        top.plot((starts + ends) / 2, rate, color="0.6", linewidth=0.8, label="joint, in each bin")
        top.set_ylim(min(least, rate.min() / 1.2), max(most, 1.2 * rate.max()))
        top.legend(frameon=False)
    for low, high, _ in chosen.worst_ranges() if chosen.pvalue <= PASSING_PVALUE else []:
        for axes in (top, bottom):
            axes.axvspan(low, high, color="#E69F00", alpha=0.4)
    top.set_title(f"Automatic background (p = {chosen.pvalue:.2g})")
    return figure


@as_figure.register
def _bias_map(result: BiasMap, kind: str | None = None) -> Figure:
    panels = {REFERENCE: result.reference, **result.excess}
    figure = _figure(1.2 + 2.9 * len(panels), 3.3)
    (row,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (method, sigma) in zip(row, panels.items(), strict=True):
        judged = method != REFERENCE
        image = axes.imshow(
            np.clip(sigma, -2, 2), "PuOr_r", vmin=-2, vmax=2, origin="lower", aspect="auto"
        )
        for (y, x), value in np.ndenumerate(sigma):
            here = result.source_factors[x] == result.background_factors[y] == 1
            axes.text(
                x,
                y,
                decimals(value, 1, "+") + "?" * bool(judged and result.undecided(method)[y, x]),
                ha="center",
                va="center",
                fontsize=9,
                color="white" if abs(value) > 1.2 else "black",
                weight="bold" if judged and result.biased(method)[y, x] else "normal",
                bbox={"fill": False, "linewidth": 1.2} if here else None,
            )
        for axis, factors in (
            (axes.xaxis, result.source_factors),
            (axes.yaxis, result.background_factors),
        ):
            axis.set_ticks(range(factors.size), [f"{factor:g}" for factor in factors])
        axes.set_title(f"added by {method}" if judged else "reference: background known")
    row[0].set_ylabel("Background / this one")
    key = f"box: the loaded spectrum; bold: over {MAX_BIAS}; ?: undecided"
    figure.supxlabel(f"Source / this one\n({key})", fontsize="medium")
    figure.colorbar(
        image, ax=row, extend="both", label=f"Bias of {label(result.parameter)} / scatter"
    )
    return figure


@as_figure.register
def _ratio(result: LikelihoodRatio, kind: str | None = None) -> Figure:
    figure, ((axes,),) = _panels(1, 1)
    decreases = np.sort(result.simulated)
    look = {**style(result.method), "label": "replicates of the null"}
    axes.step(decreases, np.arange(decreases.size, 0, -1) / decreases.size, **look)
    axes.axvline(result.statistic, color="black", linewidth=1, label="observed")
    axes.set(xlabel="Decrease of the statistic", ylabel="Chance of a larger decrease", yscale="log")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


@as_figure.register
def _limit(limit: UpperLimit, kind: str | None = None) -> Figure:
    figure, ((axes,),) = _panels(1, 1)
    axes.plot(limit.grid, limit.delta, marker=".", **style(limit.method))
    axes.axvline(
        limit.value, color="black", linewidth=1, label=f"{100 * limit.confidence:g}% limit"
    )
    unit = f" ({label(flux_unit(limit.flux))})" if limit.flux else ""
    axes.set_xlabel(label(limit.parameter) + unit, labelpad=14)
    axes.set_ylabel("Rise of the statistic")
    axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    axes.legend(frameon=False)
    return figure
