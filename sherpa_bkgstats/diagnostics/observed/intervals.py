"""One-sigma errors of a fit, from where each quantity's profile has risen by 1."""

import math
from collections.abc import Callable
from typing import Literal

Limit = Literal["at a limit", "unconstrained"]
# Gives the rise of the statistic with a quantity held at a value: quickly, or by the true model.
Rise = Callable[[float, bool], float]

# An end is found to within this share of its distance, and of the root of the rise, in at most so
# many fits.
_NEAR, _MAX_FITS = 0.03, 40
# The most that the distance from the best fit shrinks or grows in a step. It doubles before each
# step outward, since an amplitude's profile may be flat over thirty orders of magnitude.
_GROWTH = 4.0


def _distance(rise: Rise, best: float, limit: float, guess: float, exact: bool = False) -> float:
    """Return how far towards a limit the profile has risen by 1; infinity if it never does.

    Secants in the root of the rise lead there. Halving takes over where they leave the bracket.
    """
    room, sign = abs(limit - best), math.copysign(1.0, limit - best)
    if not room:
        return math.inf

    def root_at(distance: float, exact: bool) -> float:
        value = limit if distance >= room else best + sign * distance
        return math.sqrt(max(rise(value, exact), 0.0))

    inside, outside, trial, growth = 0.0, math.inf, guess, _GROWTH
    distance, root, arrived = 0.0, 0.0, False
    for _ in range(_MAX_FITS):
        (before, root_before), distance = (distance, root), min(trial, room)
        root = root_at(distance, exact)
        slope = (root - root_before) / (distance - before) if distance != before else 0.0
        step = (1 - root) / slope if slope > 0 else math.inf
        arrived = abs(root - 1) < _NEAR and abs(step) < _NEAR * distance
        if root < 1:
            inside, outside = distance, outside if distance < outside else math.inf
        else:
            outside = distance
        jumps = outside < (1 + _NEAR) * inside
        if arrived or inside == room or (jumps and root >= 1):
            break
        if jumps:  # The fit beyond may have started too far off to find this valley.
            trial = outside
        elif outside == math.inf:
            growth *= 2
            trial = min(distance * (1 + _NEAR / 2) + step, growth * distance)
        elif inside * (1 + _NEAR / 4) < distance + step < outside:
            trial = max(distance + step, outside / growth)
        else:
            trial = math.sqrt(inside * outside) or outside / growth
    true_root = root if exact else root_at(distance, True)
    if abs(true_root - root) > 2 * _NEAR:
        return _distance(rise, best, limit, guess, True)
    return distance / true_root if arrived else outside


def profile_error(
    rise: Rise, best: float, lower: float, upper: float, guess: float
) -> tuple[float, Limit | None]:
    """Return half the width of the one-sigma interval, or NaN and the reason that there is none.

    Where a limit cuts the interval short, the error is the distance to its other end.
    """
    if not lower < best < upper:
        return math.nan, "at a limit"
    down = _distance(rise, best, lower, guess)
    up = _distance(rise, best, upper, down if down < math.inf else guess)
    if max(down, up) < math.inf:
        return (down + up) / 2, None
    room, found = (best - lower, up) if down == math.inf else (upper - best, down)
    return (found, None) if room <= found < math.inf else (math.nan, "unconstrained")
