"""How a model changes within a step of its grid: in jumps, or with a feature that moves."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from ...compiled import Array
from ..model import Factor

# Spectra closer than this are the same.
SAME = 1e-3
# Over this span of a grid step, the slopes at both ends account for a smooth model's change. On a
# staircase they miss more than this share of it. A slope is taken over the tiny share of a step.
_SPAN, _JUMPS, _TINY_STEP = (0.03, 0.43), 0.25, 1e-4
# So they may at a kink. But only with a jump is the span's steepest part, after so many halvings,
# this much steeper than the whole.
_CLOSINGS, _STEEPER = 9, 4.0
# A position is nudged by this share of its value, which single precision resolves.
_NUDGE = 1e-5
# An interval is cut into so many parts if, on their scale, the spectrum's fourth difference is
# within these shares of its change. A smooth model's is near 0.002, and an edge's 0.4.
_PARTS, _HIDDEN = 8, (0.05, 2.0)
# Faint noise has such a share too. But it is there in a tiny step, whose change is then a sixth of
# the fourth difference. A feature's fourth difference is over this many times that change.
_ABOVE_NOISE = 12.0
# A kink or a levelling off may look so too, but not in so many intervals in a row.
_LEAST_RUN = 3
# A step of a redshift moves lines by at least so many usual bins, and at most this share.
_SHORTEST_SHIFT, _LONGEST_SHIFT = 2, 0.02

# A spectrum as a function of one parameter.
Curve = Callable[[float], Array]


def length(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector))


def bend(low: Array, middle: Array, high: Array) -> float:
    """Return how far a place lies off the line between two others."""
    chord, side = (high - low).ravel(), (middle - low).ravel()
    return length(side - chord * np.clip(side @ chord / (chord @ chord + 1e-300), 0.0, 1.0))


def jumps(place: Curve, start: float, step: float) -> bool:
    """Tell whether the model changes in jumps within a grid step, and not just with a kink."""
    near, far = start + _SPAN[0] * step, start + _SPAN[1] * step
    # A root's slope is infinite in a bin that starts empty, so those are left out.
    filled = np.abs(place(near)) > SAME

    def change(low: float, high: float) -> Array:
        return (place(high) - place(low))[filled]

    slopes = [change(x, x + _TINY_STEP * step) / _TINY_STEP for x in (near, far)]
    chord = change(near, far)
    missed = chord - (_SPAN[1] - _SPAN[0]) * np.mean(slopes, axis=0)
    if length(missed) <= _JUMPS * length(chord) + SAME:
        return False
    for _ in range(_CLOSINGS):
        middle = (near + far) / 2
        near, far = max((near, middle), (middle, far), key=lambda ends: length(change(*ends)))
    return length(change(near, far)) * 2**_CLOSINGS > _STEEPER * length(chord)


def stands_still(place: Curve, start: float) -> bool:
    """Tell whether a feature ignores a nudge to one side, as a line within one bin does."""
    nudges = (place(start * (1 + side * _NUDGE)) - place(start) for side in (-1, 1))
    return min(map(length, nudges)) < _NUDGE * SAME


def smooth_factors(
    name: str, factors: Sequence[Factor], at: Mapping[str, float], step: float
) -> frozenset[Factor]:
    """Return the factors that share a staircase's parameter, but are not the cause of its jumps."""

    def is_smooth(factor: Factor) -> bool:
        size = length(factor.at(at)) + 1e-300
        return not jumps(lambda x: factor.at({**at, name: x}) / size, at[name], step)

    smooth = frozenset(filter(is_smooth, factors))
    return smooth if smooth != {*factors} else frozenset()


def _hides_feature(place: Curve, ends: tuple[float, float]) -> bool:
    """Tell whether a sharp feature moves within an interval, beneath a smooth change."""
    values = np.linspace(*ends, _PARTS + 1)[2:7].tolist()
    places = np.array([place(x) for x in values])
    roughness, change = length(np.diff(places, 4, axis=0)), length(places[-1] - places[0])
    if not _HIDDEN[0] < roughness / (change + 10 * SAME) < _HIDDEN[1]:
        return False
    beside = place(values[0] + _TINY_STEP * (ends[1] - ends[0]))
    return roughness > _ABOVE_NOISE * length(beside - places[0])


def with_hidden_feature(
    place: Curve, points: list[float], start: float, resolved: bool = False
) -> list[float]:
    """Add points where a feature moves, if the continuum's change has hidden it from the bisection.

    Other parameters may undo that change, as a column does for a redshift, and leave the feature.
    A grid that has ``resolved`` it in the main gets them only where its steps are far wider.
    """
    intervals, added = list(pairwise(points)), set()
    narrow = _PARTS * np.median(np.diff(points)) * resolved
    hides = cache(lambda ends: ends[1] - ends[0] > narrow and _hides_feature(place, ends))
    changes = [length(place(b) - place(a)) if b - a > narrow else 0.0 for a, b in intervals]
    for seed in {bisect_left(points[1:-1], start), int(np.argmax(changes))}:
        run = [*takewhile(hides, intervals[seed:])]
        run += takewhile(hides, reversed(intervals[:seed]) if run else ())
        for low, high in run if len(run) >= _LEAST_RUN else ():
            added.update(np.linspace(low, high, _PARTS + 1).tolist())
    return sorted({*points, *added})


def even_shifts(redshifts: Array, bins: Array) -> Array:
    """Return the grid of a redshift that moves lines across some bins, with no extreme steps.

    Bisection closes in on each jump from bin to bin. Elsewhere it sees mostly the continuum's
    change, which a temperature can undo.
    """
    shortest, stretches = _SHORTEST_SHIFT * np.median(1 - bins[:, 0] / bins[:, 1]), 1 + redshifts
    kept = [0]
    for k, own in enumerate(stretches[1:-1], start=1):
        if (
            min(own / (1 + shortest) - stretches[kept[-1]], stretches[-1] - own * (1 + shortest))
            > 0
        ):
            kept.append(k)
    ends = redshifts[[*kept, -1]]
    parts = [
        np.geomspace(low, high, 2 + int(math.log(high / low) / _LONGEST_SHIFT))[1:-1] - 1
        for low, high in pairwise(1 + ends[ends > -1])
    ]
    return np.unique(np.concatenate([ends, *parts]))
