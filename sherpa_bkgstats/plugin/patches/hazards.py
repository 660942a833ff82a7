"""Safe ways to call those of XSPEC's models that end the process within their own limits.

Grids and searches take a model to its limits. `benchmarks/hazards.py` finds such models.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from sherpa.astro import hc
from sherpa.models import Model

from ...compiled import Array

# Takes all parameter values, and the edges of bins that rise in energy or fall in wavelength.
Calc = Callable[[Array, Array, Array], Array]

# An added bin reaches down to this share of the grid's first energy, or up to this many times a
# line's. It may not be much wider, since XSPEC stops at the first bin in which a line is shallow.
_FAR_BELOW, _ABOVE_LINE = 1e-6, 2.0
_ABSORPTION_LINES = {
    f"XS{kind}{profile}abs" for kind in ("", "v", "z", "zv") for profile in ("g", "lor", "voigt")
}
# A parameter of each model, and the values strictly between which a call is safe.
_SAFE_RANGES = {
    "XScompmag": ("tau", 0.0, math.inf),
    "XScompth": ("theta", -math.inf, 1e3),
    "XSTBgrain": ("pl", -math.inf, 5.0),
}


def _with_bin_below(calc: Calc, p: Array, lo: Array, hi: Array) -> Array:
    """Call diskline, which writes outside its array if its line lies across the grid's start."""
    if not lo[0] > 0:
        return calc(p, lo, hi)
    low, high = (_FAR_BELOW * lo[0], lo[0]) if lo[0] <= lo[-1] else (hi[0], hi[0] / _FAR_BELOW)
    return calc(p, np.r_[low, lo], np.r_[high, hi])[1:]


def _with_bin_above(calc: Calc, redshift: int | None, p: Array, lo: Array, hi: Array) -> Array:
    """Call an absorption line, which does the same if its centre lies beyond the grid's end."""
    centre, rising = p[0] / (1 + (0 if redshift is None else p[redshift])), lo[0] <= lo[-1]
    if (reach := _ABOVE_LINE * centre) <= (hi[-1] if rising else hc / lo[-1]):
        return calc(p, lo, hi)
    low, high = (hi[-1], reach) if rising else (hc / reach, lo[-1])
    return calc(p, np.r_[lo, low], np.r_[hi, high])[:-1]


def _within(calc: Calc, k: int, low: float, high: float, p: Array, lo: Array, hi: Array) -> Array:
    """Call a model if its parameter ``k`` lies between two values. Otherwise it has failed."""
    return calc(p, lo, hi) if low < p[k] < high else np.full(len(lo), np.nan)


def guarded_calc(model: Model) -> Calc | None:
    """Return what must stand in for a model's compiled function; None if that is safe."""
    kinds = {kind.__name__ for kind in type(model).__mro__}
    places = {par.name.lower(): k for k, par in enumerate(model.pars)}
    if "XSdiskline" in kinds:
        return partial(_with_bin_below, model._calc)
    if kinds & _ABSORPTION_LINES:
        return partial(_with_bin_above, model._calc, places.get("redshift"))
    for name, low, high in (_SAFE_RANGES[kind] for kind in kinds & _SAFE_RANGES.keys()):
        return partial(_within, model._calc, places[name], low, high)
    return None
