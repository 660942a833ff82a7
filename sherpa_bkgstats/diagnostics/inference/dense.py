"""A shape's profile over its whole range, with the dips that a walk may miss."""

import math

import numpy as np

from ...likelihood.methods import Method
from ..observed.fitter import BestFit
from .curves import EXACT, QUICK, Curve, Point
from .profiling import Target

# A step is halved while it may hold this share of the likelihood's integral, but only so often.
_SHARE, _MAX_HALVINGS = 0.005, 6
# The true model must confirm the points at these places in their order.
_CONFIRMED = (0.1, 0.5, 0.9)


def _within(curve: Curve, depth: float) -> list[Point]:
    """Return a curve's points, out to the first beyond the last that is under ``depth``."""
    points = curve.profile()
    low = [k for k, own in enumerate(points) if own.rise < depth]
    return points[max(low[0] - 1, 0) : low[-1] + 2]


def _fill(curve: Curve, depth: float) -> None:
    """Add points along the whole grid, and more where the likelihood is high."""
    curve.survey(math.inf)
    for _ in range(_MAX_HALVINGS):
        values, rises = np.transpose([(own.value, own.rise) for own in _within(curve, depth)])
        weights = np.diff(values) * np.exp(-np.minimum(rises[:-1], rises[1:]) / 2)
        for middle in ((values[:-1] + values[1:]) / 2)[weights > _SHARE * weights.sum()].tolist():
            curve.at(middle)


def dense_profile(
    target: Target, method: Method, fit: BestFit, walked: list[Point], depth: float, exact: bool
) -> list[Point]:
    """Return points that span all dips under ``depth``, with as much care as they prove to need.

    The ``walked`` points have had a wider search, so they lead into the lowest valleys.
    """
    for care in range(EXACT if exact else QUICK, EXACT + 1):
        curve = Curve(target, method, fit, care)
        for point in walked:
            if curve.ends[-1] <= point.value <= curve.ends[1] and point.value != curve.best.value:
                curve.at(point.value, [point.fit.point])
        _fill(curve, depth)
        low = [own for own in _within(curve, depth) if own.rise < depth]
        if all(curve.confirms(low[int(place * len(low))]) for place in _CONFIRMED):
            break
    # A grid ends where its feature has vanished, and what holds there holds out to the limits.
    for side, limit in ((-1, target.lower), (1, target.upper)):
        if math.isfinite(limit):
            curve.points.setdefault(limit, curve.side(side)[-1]._replace(value=limit))
    return _within(curve, depth)
