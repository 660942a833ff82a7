"""The picture of a `Measurement`: each profile with its threshold."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...diagnostics.inference.intervals import Interval
from ...diagnostics.inference.measurement import Measurement
from ...diagnostics.inference.stratified import two_sided_sigma
from ...presentation import as_figure
from ..figures import Figure, panel_for_each
from ..panels import Axes, label, style
from .paragraph import percent
from .summary import digits_of
from .units import unit_latex

# A panel reaches this many times as high as its thresholds.
_HEADROOM = 2.2
# An axis is logarithmic if its positive values span this ratio, and then spans at most this one.
_WIDE, _WIDEST = 30.0, 1e6


def _profile_panel(axes: Axes, own: Interval, method: str, confidence: float) -> None:
    usual = two_sided_sigma(confidence) ** 2
    top = _HEADROOM * own.thresholds[:, 1].max(initial=usual)
    grid, first = np.unique(own.grid, return_index=True)
    delta, below = own.delta[first], np.flatnonzero(own.delta[first] < top)
    shown = slice(max(below[0] - 1, 0), below[-1] + 2)
    grid, delta = grid[shown], delta[shown]
    fine = np.interp(np.linspace(0, grid.size - 1, 400), np.arange(grid.size), grid)
    # Signed, the root of a profile is nearly straight.
    roots = np.sqrt(delta) * np.sign(grid - own.value)
    curve = PchipInterpolator(grid, roots)(fine) ** 2 if grid.size > 1 else np.zeros(fine.size)
    axes.plot(fine, curve, **style(method) | {"label": "profile", "linestyle": "-"})
    inside = np.flatnonzero(curve <= top)
    span = fine[max(inside[0] - 1, 0)], fine[min(inside[-1] + 1, fine.size - 1)]
    ends = np.clip([own.low, own.high], *span)
    axes.axvspan(*ends, color="0.9", label=f"{percent(confidence)} interval")
    axes.axhline(usual, color="0.4", linestyle=":", linewidth=1, label="chi-squared threshold")
    look = {"color": "black", "fmt": "o", "markersize": 4, "capsize": 2, "zorder": 3}
    axes.errorbar(*own.thresholds.T, label="simulated threshold", **look)
    positive = grid[(grid > 0) & (grid >= span[0])]
    if 0 < _WIDE * span[0] < span[1]:
        axes.set_xscale("log")
    elif span[0] == 0 and positive.size and _WIDE * np.median(positive) < span[1]:
        least = max(positive[0], span[1] / _WIDEST)
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(least)))
    else:
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    axes.set(ylim=(0, top), xlim=span if grid.size > 1 else None)


@as_figure.register
def _measurement(m: Measurement, kind: str | None = None) -> Figure:
    figure, panels = panel_for_each(len(m))
    for axes, (name, own) in zip(panels, m.items(), strict=True):
        if own.grid.size:
            _profile_panel(axes, own, m.method, m.confidence)
        unit = unit_latex(own.unit).replace(r"\,", " ")
        axes.set_xlabel(label(name) + (unit and f" ({unit})"), labelpad=12)
        axes.set_ylabel("Rise of the statistic")
        axes.set_title(digits_of(own).latex + ", extrapolated" * own.extrapolated, size="medium")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4 if len(m) > 2 else 2,
        frameon=False,
    )
    return figure
