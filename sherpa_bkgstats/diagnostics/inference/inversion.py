"""The ends of an interval: where a profile meets the threshold that is simulated there.

This is the construction of Feldman & Cousins (1998) with the other parameters profiled, which is
the hybrid resampling of Chuang & Lai (2000); see Sen, Walker & Woodroofe (2009).
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from .curves import EXACT, NEAR, Curve, Point
from .stratified import two_sided_sigma
from .thresholds import Calibrator, Threshold

# A threshold serves for points whose height is within this of the simulated one's.
_SERVES = 0.2
# An end has at most so many simulations, and moves out along at most so many other valleys.
_MAX_TESTS, _MAX_VALLEYS = 6, 4
# At a limit the threshold falls to about the one-sided normal deviate. A limit that is lower than
# this share of that is accepted with no simulation.
_PLAINLY_ACCEPTED = 0.7
# With no source its shape is free to fit the noise, which may raise the threshold by this much.
LOOK_ELSEWHERE = 1.2


@dataclass(frozen=True)
class End:
    """One end of an interval, in the target's own terms.

    An ``open`` end is at a limit. ``tests`` has the thresholds that were simulated, by value.
    It is ``settled`` if one of them is near enough to serve.
    """

    point: Point
    open: bool = True
    error: float = 0.0
    settled: bool = True
    tests: dict[float, Threshold] = field(default_factory=dict)


def _interpolated(tests: dict[float, Threshold], value: float, confidence: float) -> Threshold:
    """Return the threshold between the simulated ones; with none, that of chi-squared."""
    if not tests:
        return Threshold(two_sided_sigma(confidence), 0.0)
    values = sorted(tests)
    columns = zip(*(tests[v] for v in values), strict=True)
    return Threshold(*(float(np.interp(value, values, column)) for column in columns))


def _serves(curve: Curve, tested: float, point: Point) -> bool:
    """Tell whether the profile stays level enough from a tested value to a point."""
    low, high = sorted((tested, point.value))
    between = (own for value, own in curve.points.items() if low <= value <= high)
    return all(abs(own.height - point.height) < _SERVES for own in between)


def _plainly_accepted(limit: Point, confidence: float) -> bool:
    return bool(limit.height <= _PLAINLY_ACCEPTED * ndtri(confidence) + NEAR)


def _end_if_accepted(curve: Curve, limit: Point, calibrator: Calibrator) -> End | None:
    """Return an open end at a limit, if that passes the threshold simulated there."""
    threshold = calibrator.threshold(curve, limit)
    accepted = limit.height < threshold.height + NEAR
    return End(limit, tests={limit.value: threshold}) if accepted else None


def end_at_zero(curve: Curve, calibrator: Calibrator) -> End | None:
    """Return an amplitude's or a flux's lower end if that is zero, whatever lies between."""
    target, confidence = curve.target, calibrator.confidence
    if not (target.is_amplitude and curve.ends[-1] == 0):
        return None
    if _plainly_accepted(zero := curve.at(0.0), confidence):
        return End(zero)
    has_shapes = len(target.inputs.model.names) > len(target.amplitudes)
    if zero.height > two_sided_sigma(confidence) + LOOK_ELSEWHERE * has_shapes:
        return None
    return _end_if_accepted(curve, zero, calibrator)


def hidden_end(curve: Curve, zero: Point) -> End | None:
    """Return an open upper end if the source can be hidden, and so fit as well as none does."""
    curve.walk(1, zero.height + _SERVES)
    last = curve.side(1)[-1]
    return (
        End(last) if last.height < zero.height + _SERVES and last.value == curve.ends[1] else None
    )


def _accepted_limit(curve: Curve, side: int, calibrator: Calibrator) -> End | None:
    """Return an open end if the limit passes its own test, though the profile has crossed before.

    A limit can switch a feature off, whose other shapes are then free to fit the noise.
    """
    limit, sigma = curve.side(side)[-1], two_sided_sigma(calibrator.confidence)
    if curve.target.is_amplitude or limit.value != curve.ends[side]:
        return None
    if limit.height > sigma + LOOK_ELSEWHERE:
        return None
    return _end_if_accepted(curve, limit, calibrator)


def find_end(curve: Curve, side: int, calibrator: Calibrator) -> End | None:
    """Return the outermost accepted value on one side; None if the curve needs more care."""
    confidence = calibrator.confidence
    tests: dict[float, Threshold] = {}

    def is_settled(point: Point) -> bool:
        if point.value == curve.ends[side]:
            return point.value in tests or _plainly_accepted(point, confidence)
        return any(_serves(curve, value, point) for value in tests)

    valleys = 0
    while True:
        point = curve.crossing(side, lambda value: _interpolated(tests, value, confidence).height)
        if (settled := is_settled(point)) or len(tests) == _MAX_TESTS:
            is_free = point.value not in (curve.ends[side], curve.best.value)
            if not (is_free and valleys < _MAX_VALLEYS and curve.lowers(point)):
                break
            valleys += 1
            continue
        if not tests and not curve.confirms(point):
            return None
        tests[point.value] = calibrator.threshold(curve, point)
    is_open = point.value == curve.ends[side]
    if not is_open and (beyond := _accepted_limit(curve, side, calibrator)):
        return replace(beyond, tests=tests | beyond.tests)
    if not (is_open or curve.care == EXACT or len(tests) == 1 or curve.confirms(point)):
        return None
    error = _interpolated(tests, point.value, confidence).error
    return End(point, is_open, 0.0 if is_open else curve.spread(side, point, error), settled, tests)
