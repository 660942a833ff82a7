"""Finding the kinks of a factor that is itself interpolated linearly, as a table model is.

A cubic would need ever more knots around each kink. Straight lines between the kinks are exact.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...compiled import Array
from .steps import Curve, length

# Straightness is tested over these shares of a grid step. The long one allows for single precision,
# and the short one fits between the 201 temperatures of apec.
_SPANS = (0.06, 0.006)
# Over a whole step, a smooth factor bends by far more than this share of its change.
_BEND = 1.7e-3
# Straight lines between the kinks give the spectra to this share.
_MISS = 5e-5
# Lines can follow any smooth curve too, but their corners then stand out by less than this share.
# The search is given up after so many of those.
_BLUNT, _MOST_BLUNT = 8 * _MISS, 12
# Slopes are taken over this share of an interval, and its tangents must meet as closely.
_SLOPE_SPAN = 0.02
# A spectrum this much fainter than its neighbour is lost in that one's rounding.
_FAINTER = 1e-5
# An interval is cut here, where no table has a knot, and at most this often.
_CUT, _DEPTH = 0.47, 18
# Two steps from kink to kink are taken to be even if they differ by less than this share.
_EVEN = 1e-3


class Kinks(NamedTuple):
    """The ``places`` between which a factor is straight in a parameter, or in its logarithm."""

    places: Array
    logarithmic: bool

    def between(self, low: float, high: float) -> Array:
        """Return the ends of a range, and the kinks that are clearly within it."""
        margin = _EVEN * np.diff(self.places).min()
        return np.r_[
            low, self.places[(self.places > low + margin) & (self.places < high - margin)], high
        ]


class _NeverStraight(Exception):
    """The curve is smooth in some interval, or noise, or jumps there."""


def straight_in_logarithm(
    spectrum: Curve, start: float, ends: Sequence[float], spans: Sequence[float] = _SPANS
) -> bool | None:
    """Tell in which way a spectrum is straight at a value, or return None if it is curved there.

    It is tested a short way towards both ``ends``, since one test may fall on a kink.
    """
    ways = (False, True) if min(start, *ends) > 0 else (False,)
    for logarithmic, span, end in product(ways, spans, ends):
        values = start + span * (end - start) * np.array([0.0, 0.5, 1.0])
        first, middle, last = map(spectrum, values.tolist())
        (a, b, c), change = np.log(values) if logarithmic else values, last - first
        if length(middle - first - change * (b - a) / (c - a)) < _BEND * span * length(change):
            return logarithmic
    return None


def _is_on_chord(
    curve: Curve, low: float, place: float, high: float, allowed: float = _MISS
) -> bool:
    first, last, share = curve(low), curve(high), (place - low) / (high - low)
    fainter, brighter = sorted([length(first), length(last)])
    miss = length((1 - share) * first + share * last - curve(place))
    return miss <= allowed * max(fainter, _FAINTER * brighter)


def _crossing(curve: Curve, low: float, a: float, b: float, high: float) -> float | None:
    """Return where the line from ``low`` through ``a`` meets that from ``high`` through ``b``."""
    leaving, arriving = (curve(a) - curve(low)) / (a - low), (curve(high) - curve(b)) / (high - b)
    turn, gap = leaving - arriving, curve(high) - curve(low) - (high - low) * arriving
    way = float(gap @ turn / (turn @ turn + 1e-300))
    meet = length(gap - way * turn) < _SLOPE_SPAN * (high - low) * length(turn)
    return low + way if meet and a < low + way < b else None


def _lone_kink(curve: Curve, low: float, high: float) -> float | None:
    """Return an interval's kink, if it has just one and that is not very near an end.

    The tangents only place it roughly, since XSPEC rounds a table's parameters to single precision.
    """
    span = _SLOPE_SPAN * (high - low)
    rough = _crossing(curve, low, low + span, high - span, high)
    # A kink within a slope's span makes the lines cross at that span's end.
    if rough is None or min(rough - low, high - rough) < 2 * span:
        return None
    a, b = (low + rough) / 2, (rough + high) / 2
    if (kink := _crossing(curve, low, a, b, high)) is None:
        return None
    alone = _is_on_chord(curve, low, a, kink) and _is_on_chord(curve, kink, b, high)
    return kink if alone else None


def _corners(curve: Curve, low: float, high: float, depth: int = _DEPTH) -> Iterator[float]:
    """Yield places between which the curve is straight, from above ``low`` up to ``high``."""
    if (kink := _lone_kink(curve, low, high)) is not None:
        yield from (kink, high)
    elif _is_on_chord(curve, low, cut := low + _CUT * (high - low), high):
        yield high
    elif depth:
        yield from _corners(curve, low, cut, depth - 1)
        yield from _corners(curve, cut, high, depth - 1)
    else:
        raise _NeverStraight


def _next_in_row(a: float, b: float, c: float) -> float:
    """Return what follows three evenly spaced places, or their logarithms; otherwise infinity."""
    if math.isclose(b - a, c - b, rel_tol=_EVEN):
        return c + (c - a) / 2
    even = a > 0 and math.isclose(math.log(b / a), math.log(c / b), rel_tol=_EVEN)
    return c * math.sqrt(c / a) if even else math.inf


def _foreseen_kink(curve: Curve, kinks: list[float], end: float) -> float | None:
    """Return the kink that goes on from a row of them, if the middles of both its cells agree."""
    if len(kinks) < 3 or (place := _next_in_row(*kinks[-3:])) >= end:
        return None
    last, after = kinks[-1], (place + _next_in_row(kinks[-2], kinks[-1], place)) / 2
    straight = after < end and _is_on_chord(curve, last, (last + place) / 2, place)
    return place if straight and not _is_on_chord(curve, last, place, after) else None


def _kinks(curve: Curve, grid: Array) -> list[float]:
    """Return the corners that do not lie on the line between their neighbours.

    Most tables are evenly spaced. A foreseen kink takes two calls, and any other about nine.
    """

    def corners_above(start: float) -> Iterator[tuple[float, float]]:
        steps = pairwise([start, *grid[grid > start].tolist()])
        return pairwise(place for ends in steps for place in _corners(curve, *ends))

    kinks, blunt = [float(grid[0])], 0
    corners = corners_above(kinks[0])
    while pair := next(corners, None):
        if _is_on_chord(curve, kinks[-1], *pair):
            continue
        kinks.append(pair[0])
        blunt += len(kinks) > 2 and _is_on_chord(curve, kinks[-3], kinks[-2], kinks[-1], _BLUNT)
        if blunt > _MOST_BLUNT:
            raise _NeverStraight
        while (foreseen := _foreseen_kink(curve, kinks, grid[-1])) is not None:
            kinks.append(foreseen)
            corners = corners_above(foreseen)
    return kinks[1:]


def find_kinks(spectrum: Curve, grid: Sequence[float], position: bool = False) -> Kinks | None:
    """Return the ends and kinks of a spectrum, or None if it is curved or has no kink.

    A feature's ``position`` gets no short test. Within one energy bin it would nearly pass that.
    """
    middle, spans = len(grid) // 2, _SPANS[:1] if position else _SPANS
    ends = grid[middle - 1 : middle + 2 : 2]
    logarithmic = straight_in_logarithm(spectrum, grid[middle], ends, spans)
    if logarithmic is None or (logarithmic and grid[0] <= 0):
        return None
    back, places = (math.exp, np.log(grid)) if logarithmic else (float, np.array(grid))

    def curve(place: float) -> Array:
        return spectrum(min(max(back(place), grid[0]), grid[-1]))

    if all(_is_on_chord(curve, places[0], place, places[-1]) for place in places[1:-1]):
        return None
    try:
        kinks = _kinks(curve, places)
    except _NeverStraight:
        return None
    return Kinks(np.array([grid[0], *map(back, kinks), grid[-1]]), logarithmic) if kinks else None
