"""The panels that figures are made of. Each draws on axes that it is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..background.blocks import blocks_by_counts
from ..compiled import Array
from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.summaries import REFERENCE
from ..diagnostics.observed.shape import ResidualCurve
from ..likelihood.methods import METHODS
from ..likelihood.poisson import poisson_deviance
from ..likelihood.spectrum import Spectrum
from .document import plain

Axes = Any

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes serve in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1)), (0, (1, 2)))
_AXIS_NAMES = {"keV": "Energy (keV)", "Angstrom": "Wavelength (Angstrom)"}
# Offsets get a logarithmic axis if they range over so many times the reference's middle half. It
# ends at so many times that half, unless a median lies further out.
_LONG_TAIL, _MOST_LOGARITHMIC = 30.0, 1e4


def style(method: str) -> dict[str, Any]:
    """Return the one look of a method's lines."""
    if method == REFERENCE:
        return {"color": "0.75", "linewidth": 4, "label": method, "zorder": 1.5}
    k = list(METHODS).index(method) % len(_COLOURS)
    return {"color": _COLOURS[k], "linestyle": _DASHES[k], "linewidth": 1.5, "label": method}


def label(text: str) -> str:
    """Keep text from being read as mathematics."""
    return plain(text).replace("$", r"\$")


def _axis(axes: Axes, spectrum: Spectrum, dataset: int) -> None:
    bins = spectrum.dataset == dataset
    _energy_axis(axes, spectrum.units[dataset], spectrum.low[bins].min(), spectrum.high[bins].max())


def _energy_axis(axes: Axes, unit: str, low: float, high: float) -> None:
    axes.set_xlabel(label(_AXIS_NAMES.get(unit, unit.capitalize())))
    if unit == "keV" and 0 < 5 * low < high:
        from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def region_panels(
    top: Axes,
    bottom: Axes,
    spectrum: Spectrum,
    dataset: int,
    region: int,
    fitted: Mapping[str, Array],
    most: int = 60,
) -> None:
    """Draw a region's counts with each method's fit, and deviance residuals; 1 is the background.

    ``fitted`` holds the means of both regions. Bins are merged for display, to about ``most``.
    """
    bins = np.flatnonzero(spectrum.dataset == dataset)
    counts = spectrum.counts[region * spectrum.nbins + bins]
    low, high = spectrum.low[bins], spectrum.high[bins]
    size = np.abs(counts)
    gaussian = (spectrum.gaussian if region else spectrum.net)[bins].any()
    quota = 0 if size.size <= 100 and size.mean() > 0.5 else max(10.0, 1.5 * size.sum() / most)
    first = blocks_by_counts(size + size.mean() / 2, quota)
    gap = np.r_[False, np.maximum(low[1:] - high[:-1], low[:-1] - high[1:]) > (high - low)[1:] / 2]
    starts = np.flatnonzero(first | gap)
    width = np.add.reduceat(high - low, starts)
    x = (np.minimum.reduceat(low, starts) + np.maximum.reduceat(high, starts)) / 2
    observed = np.add.reduceat(counts, starts)
    error = np.sqrt(np.add.reduceat(spectrum.variance[bins], starts) if gaussian else observed)
    top.errorbar(
        x,
        observed / width,
        error / width,
        width / 2,
        "o",
        color="0.35",
        markersize=2.5,
        linewidth=0.6,
        label="data",
        zorder=1,
    )
    for method, means in fitted.items():
        mean = np.add.reduceat(means[region * spectrum.nbins + bins], starts)
        top.plot(x, mean / width, marker="_" if x.size == 1 else None, **style(method))
        if region == 0 and spectrum.scale[bins].any():
            background = np.add.reduceat(
                spectrum.scale[bins] * means[spectrum.nbins + bins], starts
            )
            top.plot(x, background / width, **{**style(method), "linewidth": 0.7, "label": None})
        if gaussian:
            residual = (observed - mean) / np.where(error > 0, error, np.inf)
        else:
            residual = np.sign(observed - mean) * np.sqrt(poisson_deviance(observed, mean))
        bottom.plot(x, residual, drawstyle="steps-mid", **{**style(method), "linewidth": 1})
    rate = observed / width
    if rate.min() > 0:
        top.set_yscale("log")
        top.set_ylim(rate.min() / (5 if region == 0 else 2), rate.max() * 2)
    name = ("Source region (thin: its background)", "Background region")[region]
    if not spectrum.scale[bins].any():
        name = "Net counts" if gaussian else "Source region"
    top.set_title(
        name if len(spectrum.labels) == 1 else f"{label(spectrum.labels[dataset])}: {name}"
    )
    top.set_ylabel(f"Counts / {label(spectrum.units[dataset])}")
    top.tick_params(labelbottom=False)
    bottom.axhline(0, color="0.35", linewidth=0.6)
    bottom.set_ylabel("Deviance\nresidual")
    _axis(bottom, spectrum, dataset)


def ecdf(axes: Axes, values: Array, **look: Any) -> None:
    """Draw an empirical distribution function, through at most 2,000 of its points."""
    ordered = np.sort(values)
    ranks = np.unique(np.linspace(0, ordered.size - 1, 2000).astype(int))
    axes.step(
        np.r_[ordered[0], ordered[ranks]], np.r_[0, ranks + 1] / ordered.size, where="post", **look
    )
    axes.set_ylim(0, 1.02)
    axes.set_ylabel("Share of replicates")


def statistic_panel(axes: Axes, d: Diagnosis) -> None:
    """Draw each method's distribution of the statistic, with a dot at the observed value."""
    for method, result in d.items():
        ecdf(axes, result.statistics, **style(method))
        observed = d.comparison[method].statistic
        share = (result.statistics <= observed).mean()
        axes.plot(observed, share, "o", color=style(method)["color"], mec="black", clip_on=False)
    axes.set_xlabel("Minimum statistic (dots: observed)")


def _offset_axis(axes: Axes, percentiles: Array) -> None:
    """Show zero and each row's outer percentiles; in logarithms where those lie far out."""
    lowest, lower, medians, upper, highest = percentiles.T
    low, high = min(lowest.min(), 0), max(highest.max(), 0)
    usual = [np.inf, *(upper - lower)[upper > lower]][-1]  # the reference's, unless that piles up
    if high - low > _LONG_TAIL * usual:
        from matplotlib.ticker import SymmetricalLogLocator

        linear = 10.0 ** round(np.log10(usual))
        reach = max(_MOST_LOGARITHMIC * linear, 10 * np.abs(medians).max())
        axes.set_xscale("symlog", linthresh=linear)
        axes.set_xlim(max(min(1.5 * low, -linear / 4), -reach), min(1.5 * high + linear / 4, reach))
        axes.xaxis.set_major_locator(ticks := SymmetricalLogLocator(linthresh=linear, base=10))
        ticks.set_params(numticks=7)
    elif high > low:
        axes.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def bias_panel(axes: Axes, d: Diagnosis, name: str) -> None:
    """Draw each method's distribution of a quantity's error, relative or as an offset."""
    truth = next(iter(d.values())).truth[name]
    relative, percentiles = d.suits_percentage(name), []
    for method, result in d.all_results.items():
        offsets = (result.samples[name] - truth) / (abs(truth) if relative else 1.0)
        ecdf(axes, offsets, **style(method))
        percentiles.append(np.percentile(offsets, [1, 25, 50, 75, 99]))
    _offset_axis(axes, np.array(percentiles))
    axes.axvline(0, color="0.35", linewidth=0.6)
    axes.axhline(0.5, color="0.35", linewidth=0.6)
    measure = "(estimate - truth) / |truth|" if relative else "estimate - truth"
    axes.set_xlabel(f"{label(name)}: {measure}")


def df_panel(axes: Axes, d: Diagnosis, dataset: int, region: int) -> None:
    """Draw Efron's df, summed along the spectrum."""
    spectrum = d.comparison.spectrum
    bins = np.flatnonzero(spectrum.dataset == dataset)
    bins = bins[np.argsort(spectrum.high[bins])]
    for method, result in d.items():
        summed = np.cumsum(result.df_by_bin[region * spectrum.nbins + bins])
        axes.plot(spectrum.high[bins], summed, **style(method))
    axes.set_ylabel(f"Efron df so far, {('source', 'background')[region]} region")
    if len(spectrum.labels) > 1:
        axes.set_title(label(spectrum.labels[dataset]))
    _axis(axes, spectrum, dataset)


def cumulative_panel(axes: Axes, curve: ResidualCurve, worst: tuple[float, float] | None) -> None:
    """Draw summed residuals in the band of the replicates, and shade the ``worst`` stretch."""
    lowest, low, high, highest = curve.percentiles
    axes.fill_between(curve.edges, lowest, highest, color="0.88", label="95% of replicates")
    axes.fill_between(curve.edges, low, high, color="0.74", label="68%")
    axes.axhline(0, color="0.35", linewidth=0.6)
    axes.plot(curve.edges, curve.observed, color=_COLOURS[0], label="observed")
    if worst:
        axes.axvspan(*worst, color="#E69F00", alpha=0.3, linewidth=0, label="worst band")
    axes.set_ylabel("Data - model, summed (counts)")
    axes.set_title(f"Data set {label(curve.dataset)}, {curve.region} region")
    _energy_axis(axes, curve.unit, curve.edges[0], curve.edges[-1])
