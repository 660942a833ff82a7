"""Finding the knots of a factor that is itself interpolated linearly, as a table model is.

A cubic would need ever more knots around each kink. Straight lines between the kinks are exact.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product

import numpy as np
from numpy.linalg import norm

from ...compiled import Array
from .interpolation import LOGARITHM, PLAIN, STRAIGHT, warped

Curve = Callable[[float], Array]

# Straightness is tested over this share of a grid step. A smooth factor bends there by far more
# than the second share of its change, and rounding bends a straight one by far less.
_SPAN, _BEND = 0.06, 1e-4
# Slopes are taken over this share of an interval. They must give its spectra to the second share.
_SLOPE_SPAN, _MISS = 0.02, 5e-5
# An interval is cut here, where no table has a knot, and at most this often.
_CUT, _DEPTH = 0.47, 18


def _is_straight(spectrum: Curve, start: float, end: float, warp: int) -> bool:
    values = start + _SPAN * (end - start) * np.array([0.0, 0.5, 1.0])
    (first, middle, last), (a, b, c) = map(spectrum, values.tolist()), warped(values, warp)[0]
    change = last - first
    return bool(norm(middle - first - change * (b - a) / (c - a)) < _BEND * norm(change))


def straight_warp(spectrum: Curve, start: float, ends: Sequence[float]) -> int | None:
    """Return the warp in which a spectrum is straight at a value, or None if it is curved there.

    It is tested a short way towards both ``ends``, since one test may fall on a kink.
    """
    warps = (PLAIN, LOGARITHM) if min(start, *ends) > 0 else (PLAIN,)
    return next(
        (w for w, end in product(warps, ends) if _is_straight(spectrum, start, end, w)), None
    )


def _corners(curve: Curve, low: float, high: float, depth: int = _DEPTH) -> list[float] | None:
    """Return places in an interval between which the curve is straight; None if it never is."""
    first, last, span = curve(low), curve(high), _SLOPE_SPAN * (high - low)
    leaving = (curve(low + span) - first) / _SLOPE_SPAN
    arriving = (last - curve(high - span)) / _SLOPE_SPAN
    turn, allowed = leaving - arriving, _MISS * min(norm(first), norm(last))
    if norm(turn) + norm(last - first - leaving) <= allowed:
        return []
    # A lone kink is where the tangents at the ends meet, unless it lies within a slope's span.
    share = float((last - first - arriving) @ turn / (turn @ turn + 1e-300))
    if min(share, 1 - share) > 2 * _SLOPE_SPAN:
        there = curve(kink := low + share * (high - low))
        misses = there - first - share * leaving, last - there - (1 - share) * arriving
        if max(map(norm, misses)) <= allowed:
            return [kink]
    cut = low + _CUT * (high - low)
    below = _corners(curve, low, cut, depth - 1) if depth else None
    above = None if below is None else _corners(curve, cut, high, depth - 1)
    return None if below is None or above is None else [*below, cut, *above]


def _kinks(curve: Curve, low: float, high: float) -> list[float]:
    """Return the corners that do not lie on the line between their neighbours."""
    kept = [low]
    for place, after in pairwise([*(_corners(curve, low, high) or []), high]):
        share, there = (place - kept[-1]) / (after - kept[-1]), curve(place)
        if norm((1 - share) * curve(kept[-1]) + share * curve(after) - there) > _MISS * norm(there):
            kept.append(place)
    return kept[1:]


def straight_knots(spectrum: Curve, grid: Array) -> tuple[Array, int] | None:
    """Return the ends and kinks of a spectrum that is straight between them, and its axis's warp.

    ``spectrum`` is a function of one parameter. If it is curved, or has no kink, return None.
    """
    middle = grid.size // 2
    warp = straight_warp(spectrum, grid[middle], grid[middle - 1 : middle + 2 : 2].tolist())
    if warp is None or (warp == LOGARITHM and grid[0] <= 0):
        return None
    back = math.exp if warp == LOGARITHM else float

    def curve(place: float) -> Array:
        return spectrum(float(np.clip(back(place), grid[0], grid[-1])))

    kinks = _kinks(curve, *warped(grid[[0, -1]], warp)[0].tolist())
    return (np.r_[grid[0], [*map(back, kinks)], grid[-1]], warp + STRAIGHT) if kinks else None
