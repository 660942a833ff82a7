"""Finishing a fit where there is no slope to follow: on a staircase, or at a kink."""

import math

from ...compiled import helper
from ...vectors import copy
from ..emulation.folding import PackedModel
from .attempts import MARGIN, try_descent
from .descent import NEGLIGIBLE, take_first_step
from .workspace import LOWEST, Objective, Rules, Workspace

# A staircase is tried out to this many errors, at first in so many intervals.
_REACH, _FIRST_STAIRS = 4.0, 16
# Its pattern repeats from bin to bin, so this share of a grid step is tried whatever the error is.
_LEAST_REACH = 0.5
# A fit that has moved by this share of that range is searched around again, but only so often.
_NEAR_END, _MAX_MOVES = 0.75, 4
# An interval may hide a dip of this many times the mean by which the last middles missed their
# chords. It is halved if that would gain this much.
_ROUGHNESS, _LEAST_GAIN = 2.5, 0.01
# A stair is followed down if it would be the lowest with this many times its promised decrease.
_HOPED = 1.5
# A compass search ends when its steps change the statistic by less than this, or after so many.
_LEVEL, _MAX_PROBES = 2e-3, 60


@helper
def _compass(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    j: int,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Follow one parameter's profile without its derivative, by steps that halve when they fail."""
    lowest, step = work.kept[LOWEST], min(work.errors[j], work.scale[j])
    work.movable[j], direction, failures, steepest = False, 0.0, 0, 0.0
    for _ in range(_MAX_PROBES):
        if work.fold.callback and work.spent[0] >= rules.max_calls:
            break
        copy(work.trial.point, lowest)
        work.trial.point[j] += direction * step
        before = value
        value, converged, found = try_descent(
            model, objective, rules, value, converged, False, work
        )
        if direction == 0.0 or found < before - 0.1 * _LEVEL:
            direction, failures, steepest = direction or 1.0, 0, 0.0
            continue
        direction, failures, steepest = -direction, failures + 1, max(steepest, found - value)
        if failures == 2:
            if steepest < _LEVEL:
                break
            step, failures, steepest = step / 2, 0, 0.0
    work.movable[j] = True
    return value, converged


@helper
def _try_stair(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    j: int,
    place: float,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool, float]:
    """Return what `try_descent` does from a place, or an estimate if that is clearly too high."""
    copy(work.trial.point, work.kept[LOWEST])
    work.trial.point[j] = place
    height, promised = take_first_step(model, objective, rules, work)
    if promised >= 0.0 and height - _HOPED * promised > value - NEGLIGIBLE:
        return value, converged, height - promised
    return try_descent(model, objective, rules, value, converged, False, work)


@helper
def _sample_stairs(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    j: int,
    reach: float,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Sample a jagged profile ever more finely, wherever it may hide a lower stair."""
    heights, centre = work.stairs, work.kept[LOWEST, j]
    low, high = max(centre - reach, work.lower[j]), min(centre + reach, work.upper[j])
    spacing, stride = (high - low) / (heights.size - 1), (heights.size - 1) // _FIRST_STAIRS
    heights[:], roughness = math.inf, MARGIN
    for k in range(0, heights.size, stride):
        value, converged, heights[k] = _try_stair(
            model, objective, rules, j, low + k * spacing, value, converged, work
        )
    while stride > 1:
        stride, misses, count = stride // 2, 0.0, 0
        for k in range(stride, heights.size, 2 * stride):
            left, right = heights[k - stride], heights[k + stride]
            uneven = _LEVEL < abs(left - right) < math.inf  # Level ends lie on one stair.
            if uneven and min(left, right) - roughness < value - _LEAST_GAIN:
                value, converged, heights[k] = _try_stair(
                    model, objective, rules, j, low + k * spacing, value, converged, work
                )
                misses += min(abs(heights[k] - (left + right) / 2), MARGIN)
                count += 1
        roughness = _ROUGHNESS * misses / max(count, 1)
    return value, converged


@helper
def _lowest_stair(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    j: int,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Search a staircase around the lowest point, which stays held there afterwards."""
    lowest, scale = work.kept[LOWEST], work.scale[j]
    reach = max(_REACH * min(work.errors[j], scale), _LEAST_REACH * scale)
    centre, work.movable[j], value, converged = lowest[j], False, math.inf, False
    # A descent can close in on a jump, until rounding decides on which side it lies.
    nudge = reach / work.stairs.size * (work.lower[j] < centre < work.upper[j])
    for place in (centre - nudge, centre + nudge):
        copy(work.trial.point, lowest)
        work.trial.point[j] = place
        value, converged, _ = try_descent(model, objective, rules, value, converged, False, work)
    for _ in range(_MAX_MOVES):
        centre = lowest[j]
        value, converged = _sample_stairs(model, objective, rules, j, reach, value, converged, work)
        if abs(lowest[j] - centre) < _NEAR_END * reach:
            break
    return value, converged


@helper
def finish_without_slopes(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Search each staircase, and then each kink if the fit has stalled. Return as a search does."""
    size = work.lower.size
    # Staircases go first, since a fit that has stalled on one converges once that is held.
    for j in range(size if value < math.inf else 0):
        if work.movable[j] and rules.staircase[j]:
            value, converged = _lowest_stair(model, objective, rules, j, value, converged, work)
    work.spent[0] = 0
    for turn in range(2 * size if value < math.inf else 0):
        j = turn % size
        # A signed amplitude has a kink where a mean reaches zero.
        kinked = rules.kinked[j] and (work.lower[j] < 0.0 or not rules.amplitude[j])
        if work.movable[j] and kinked and not converged:
            value, converged = _compass(model, objective, rules, j, value, converged, work)
    return value, converged
