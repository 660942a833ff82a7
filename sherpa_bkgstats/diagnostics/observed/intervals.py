"""One-sigma errors of a fit, from where each quantity's profile has risen by 1."""

import math
from collections.abc import Callable
from typing import Literal

Limit = Literal["at a limit", "unconstrained"]
# Gives the rise of the statistic with a quantity held at a value: quickly, or by the true model.
Rise = Callable[[float, bool], float]

# The search for an end stops when the root of the rise is this near 1, or after so many fits.
_NEAR, _MAX_FITS = 0.03, 30
# The most that the distance from the best fit grows, or shrinks, from one fit to the next.
_GROWTH = 8.0


def _distance(rise: Rise, best: float, limit: float, guess: float, exact: bool = False) -> float:
    """Return how far towards a limit the profile has risen by 1; infinity if it never does."""
    room, sign = abs(limit - best), math.copysign(1.0, limit - best)
    below, above, distance, root = (0.0, 0.0), (math.inf, math.inf), guess, 0.0

    def root_at(distance: float, exact: bool) -> float:
        value = limit if distance >= room else best + sign * distance
        return math.sqrt(max(rise(value, exact), 0.0))

    for left in range(_MAX_FITS if room else 0, 0, -1):
        distance = min(distance, room)
        root = root_at(distance, exact)
        if abs(root - 1) < _NEAR or (distance == room and root < 1) or left == 1:
            break
        below, above = ((distance, root), above) if root < 1 else (below, (distance, root))
        if above[0] == math.inf:
            distance *= min(1 / (root + 1e-9), _GROWTH) * (1 + _NEAR / 2)
        else:
            share = (1 - below[1]) / (above[1] - below[1])
            distance = below[0] + (above[0] - below[0]) * min(max(share, 1 / _GROWTH), 0.97)
    true_root = root if exact or not room else root_at(distance, True)
    if abs(true_root - root) > 2 * _NEAR:
        return _distance(rise, best, limit, guess, True)
    if abs(root - 1) < _NEAR:
        return distance / true_root
    return math.inf if above[0] == math.inf else distance  # It is flat, or it jumps here.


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
