"""From a start to the nearest minimum: quasi-Newton steps within limits and a trust region."""

import math

from ...compiled import Array, helper
from ...vectors import copy, interval
from ..emulation.folding import ALLOWED, BARRED, SHUNNED, TABLES_ALLOWED, TAKEN, USED, PackedModel
from .objective import evaluate, has_count_below
from .quadratic import box_minimum
from .workspace import LOWEST, NOTHING, Objective, Rules, State, Workspace

# A fit that cannot take its step counts as converged if the step promised less than this.
NEGLIGIBLE = 2e-3
# The trust region's half-width, in units of each coordinate's scale, grows from 1 up to this.
_GREATEST_RADIUS = 4.0
# A quantity that must be positive, such as a temperature, falls by at most this share in a step.
_DEEPEST = 0.6
# So do a component's counts, down to this many. At zero its shapes could no longer save it.
_LAST_COUNTS = 0.5
# A failed step makes the model stiff enough to shorten that step by up to this factor.
_STIFFEST = 5.0
# Points are near if they are within this share of each coordinate's scale.
_NEAR = 0.1
# The scale of a spline's coefficient, which is a logarithm.
_SPLINE_SCALE = 2.0
# Finite differences of the true model span this share of the scale; more on a staircase.
_DIFFERENCE, _STAIRCASE_DIFFERENCE = 1e-3, 0.2
# A descent on a staircase ends at this tolerance, since a search of the stairs follows.
_STAIR_TOLERANCE = 0.03
# Steps longer than this many sigma, squared, say little of the curvature at their end.
_LOCAL = 4.0
# Keeps the Hessian invertible: its diagonal grows by this share, and by this per scale squared.
_DAMPING = 1e-9
# In a scan, a coordinate moves by its scale only for a gain of this much, so that none drifts.
_SCAN_DAMPING = 0.3
_SCAN_EVALUATIONS = 5  # at most, for each point
# Rough forms serve until a step promises less than this, or for half of a descent's evaluations. A
# descent that is then above the lowest point by the second number, well over their error, is ended.
_ROUGH_END, _ROUGH_MARGIN = 0.03, 1.0
# So is any whose next step promises less than this share of its height above the lowest point.
_HOPELESS = 0.02
# A descent that has had failures starts afresh where it ends, if that promises more than this.
_RESTART = 0.01
# After a failed step a descent goes on for a tenth of its tolerance, but not for less than this,
# which the rounding of a single-precision model would hide.
_ROUNDING = 1e-5
# A last step goes untested only if it promises less than this many tolerances, and is this short.
_UNTESTED_GAIN, _UNTESTED_LENGTH = 200.0, 0.03
# A box's nodes may be off in the faintest bins by this many counts, times the root of all counts
# over the number of bins. A count on a smaller mean needs a fold without them.
_NODES_ERROR = 0.01


@helper
def shape_scale(rules: Rules, j: int, x: float) -> float:
    """Return the grid's step at ``x``, or about ``x`` itself where the model has levelled off."""
    grid = rules.grids[j, : rules.grid_sizes[j]]
    k = min(interval(grid, x), grid.size - 2)
    return min(grid[k + 1] - grid[k], abs(x) + rules.finest[j]) if k >= 0 else 1.0


@helper
def evaluate_trial(
    model: PackedModel, objective: Objective, rules: Rules, work: Workspace
) -> float:
    """Evaluate the trial point, with derivatives in the coordinates that may move."""
    for j in range(work.fold.steps.size):
        x, share = work.trial.point[j], _STAIRCASE_DIFFERENCE if rules.staircase[j] else _DIFFERENCE
        step = share * work.movable[j] * shape_scale(rules, j, x)
        work.fold.steps[j] = -step if x + step > rules.upper[j] else step
    boxed, least = work.fold.boxed, _NODES_ERROR * math.sqrt(rules.counts) / objective.nmeans
    while True:
        boxed[TAKEN] = False
        value = evaluate(model, objective, rules, work)
        boxed[BARRED] = boxed[TAKEN] and has_count_below(work.bins, least)
        if not boxed[BARRED]:
            return value


@helper
def _accept(rules: Rules, work: Workspace) -> None:
    """Make the trial point the best one, and take the scales there."""
    best, trial = work.best, work.trial
    copy(best.point, trial.point)
    copy(best.gradient, trial.gradient)
    copy(best.brightness, trial.brightness)
    for j in range(best.point.size):
        copy(best.hessian[j], trial.hessian[j])
        if j >= work.fold.steps.size:
            work.scale[j] = _SPLINE_SCALE
        elif rules.amplitude[j]:
            per_unit = 1.0 if work.normalised[j] else abs(best.brightness[j]) + 1e-150
            work.scale[j] = abs(best.point[j]) + math.sqrt(rules.counts) / per_unit
        else:
            work.scale[j] = shape_scale(rules, j, best.point[j])


@helper
def _shrink(matrix: Array, factor: float) -> None:
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[0]):
            matrix[j, k] = factor * matrix[j, k] if factor else 0.0


@helper
def _learn_curvature(old: State, new: State, movable: Array, secant: Array, vectors: Array) -> None:
    """Correct the Hessian to agree with the gradient's change (Dennis, Gay & Welsch 1981)."""
    size = movable.size
    step, miss, image = vectors[0], vectors[1], vectors[2]
    for j in range(size):
        step[j], image[j] = new.point[j] - old.point[j], 0.0
    # First shrink a correction that overstates the curvature along this step.
    claimed = seen = 0.0
    for j in range(size):
        seen += step[j] * (new.gradient[j] - old.gradient[j])
        for k in range(size):
            claimed += step[j] * secant[j, k] * step[k]
            seen -= step[j] * 0.5 * (old.hessian[j, k] + new.hessian[j, k]) * step[k]
    _shrink(secant, abs(seen / claimed) if abs(seen) < abs(claimed) else 1.0)
    length = along = 0.0
    for j in range(size):
        miss[j] = new.gradient[j] - old.gradient[j]
        for k in range(size):
            image[j] += new.hessian[j, k] * step[k]
            miss[j] -= (0.5 * (old.hessian[j, k] + new.hessian[j, k]) + secant[j, k]) * step[k]
        length += image[j] * step[j]
        along += miss[j] * step[j]
    if not 1e-12 < length < _LOCAL:
        _shrink(secant, 0.0)
        return
    for j in range(size):
        for k in range(size):
            symmetric = miss[j] * image[k] + image[j] * miss[k]
            secant[j, k] += (symmetric - along * image[j] * image[k] / length) / length


@helper
def damp_hessian(work: Workspace, secant_share: float, damping: float) -> None:
    """Put the best point's Hessian, made invertible, in the place of the trial's."""
    matrix, hessian = work.trial.hessian, work.best.hessian
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[0]):
            matrix[j, k] = hessian[j, k] + secant_share * work.secant[j, k]
        matrix[j, j] += _DAMPING * abs(hessian[j, j]) + (damping + _DAMPING) / work.scale[j] ** 2


@helper
def _propose(radius: float, damping: float, work: Workspace) -> float:
    """Set the next trial point, and return the decrease that it promises."""
    best, trial = work.best.point, work.trial.point
    low, high, step = work.vectors[0], work.vectors[1], work.vectors[2]
    for j in range(best.size):
        reach = radius * work.scale[j] if work.movable[j] else 0.0
        low[j] = max(work.lower[j] - best[j], -reach)
        dimming = work.normalised[j] and best[j] > _LAST_COUNTS and not damping
        if work.lower[j] > 0.0 or (dimming and work.lower[j] == 0.0):
            low[j] = max(low[j], -_DEEPEST * best[j])
        high[j] = min(work.upper[j] - best[j], reach)
    promised = -1.0
    for share in (1.0, 0.5, 0.0):  # of the secant correction, until the matrix is positive definite
        damp_hessian(work, share, damping)
        promised = box_minimum(
            work.trial.hessian, work.best.gradient, low, high, step, work.scratch
        )
        if promised >= 0.0:
            _shrink(work.secant, share)
            break
    for j in range(best.size):
        trial[j] = best[j] + step[j]
        if step[j] <= work.lower[j] - best[j]:
            trial[j] = work.lower[j]
        elif step[j] >= work.upper[j] - best[j]:
            trial[j] = work.upper[j]
    return promised


@helper
def _learn_from_failure(rise: float, work: Workspace) -> None:
    """Stiffen the quadratic model, so that it gives a failed step's rise."""
    best, trial, secant = work.best, work.trial, work.secant
    step, change = work.vectors[0], work.vectors[1]
    slope = bend = along = 0.0
    for j in range(step.size):
        step[j], change[j] = trial.point[j] - best.point[j], trial.gradient[j] - best.gradient[j]
    for j in range(step.size):
        slope, along = slope - best.gradient[j] * step[j], along + change[j] * step[j]
        for k in range(step.size):
            bend += step[j] * (best.hessian[j, k] + secant[j, k]) * step[k]
    lacking = min(rise + 2.0 * slope, _STIFFEST * slope) - bend
    if rise < math.inf and along > 0.0 and lacking > 0.0:
        for j in range(step.size):
            for k in range(step.size):
                secant[j, k] += lacking * (change[j] / along) * (change[k] / along)


@helper
def _is_near(point: Array, other: Array, scale: Array) -> bool:
    near = True
    for j in range(point.size):
        near &= abs(point[j] - other[j]) < _NEAR * scale[j]
    return near


@helper
def _length(work: Workspace) -> float:
    """Return the radius of the step from the best point to the trial."""
    radius = 0.0
    for j in range(work.scale.size):
        radius = max(radius, abs(work.trial.point[j] - work.best.point[j]) / work.scale[j])
    return radius


@helper
def _is_last_step(before: float, promised: float, tolerance: float, work: Workspace) -> bool:
    """Tell whether a step will end a descent, if its promises go on falling by the same ratio."""
    small = promised < _UNTESTED_GAIN * tolerance and _length(work) < _UNTESTED_LENGTH
    return small and promised**2 < tolerance * before


@helper
def _keep_within_limits(work: Workspace) -> None:
    for j in range(work.lower.size):
        work.trial.point[j] = min(max(work.trial.point[j], work.lower[j]), work.upper[j])


@helper
def take_first_step(
    model: PackedModel, objective: Objective, rules: Rules, work: Workspace
) -> tuple[float, float]:
    """Move the trial point by one step. Return the statistic before it, and what it promises."""
    _keep_within_limits(work)
    value = evaluate_trial(model, objective, rules, work)
    if not value < math.inf:
        return math.inf, 0.0
    _shrink(work.secant, 0.0)
    _accept(rules, work)
    return value, _propose(1.0, 0.0, work)


@helper
def descend(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    scanning: bool,
    known: float,
    work: Workspace,
) -> tuple[float, float]:
    """Go down from the trial point. Return the statistic, and the decrease still promised.

    The end is left as the best point, and the step that would come next as the trial point.
    While ``scanning``, a rough estimate will do, and none is needed above the value ``known``.
    Otherwise that is the value at ``work.kept[LOWEST]``, beside which a descent is given up.
    """
    _keep_within_limits(work)
    value, promised, radius, hoped = math.inf, math.inf, 1.0, 0.0
    damping, tolerance = (
        (_SCAN_DAMPING, rules.scan_tolerance) if scanning else (0.0, rules.tolerance)
    )
    for j in range(work.movable.size):
        tolerance = max(tolerance, _STAIR_TOLERANCE * (rules.staircase[j] and work.movable[j]))
    # Only an evaluation shows the steps of a true model, or puts a point on a value that is held.
    jagged = work.fold.callback or rules.staircase.any()
    predictable = not (scanning or jagged) and objective.held == NOTHING
    rough, stiffened, restarted = work.fold.rough, False, math.inf
    rough[ALLOWED], rough[USED] = not rough[SHUNNED], False
    # A factor's rough table may be far off. So it only ever leads to rivals of a known minimum.
    rough[TABLES_ALLOWED] = rules.rough_tables and (scanning or known < math.inf)
    for count in range(_SCAN_EVALUATIONS if scanning else rules.max_evaluations):
        tried = evaluate_trial(model, objective, rules, work)
        work.spent[0] += 1
        kept_promise = hoped if tried < value < math.inf else 0.0
        if tried < value:
            if value < math.inf:
                _learn_curvature(work.best, work.trial, work.movable, work.secant, work.vectors)
                if value - tried > 0.5 * hoped:
                    radius = min(max(radius, 2.0 * _length(work)), _GREATEST_RADIUS)
            else:
                _shrink(work.secant, 0.0)
            _accept(rules, work)
            value = tried
            if (
                value > known
                and not scanning
                and _is_near(work.best.point, work.kept[LOWEST], work.scale)
            ):
                break
            promised = hoped = _propose(radius, damping, work)
        elif value < math.inf:
            radius = _length(work) * (0.4 if tried < math.inf else 0.2)
            _learn_from_failure(tried - value, work)
            stiffened = value < known + _ROUGH_MARGIN
            hoped = _propose(radius, damping, work)
        else:
            copy(work.best.point, work.trial.point)
            promised, hoped = math.inf, 0.0
        far = hoped > _ROUGH_END + tolerance and 2 * count < rules.max_evaluations
        if rough[ALLOWED] and not scanning and not far:
            rough[ALLOWED] = False
            if rough[USED]:
                if value > known + _ROUGH_MARGIN:
                    break
                copy(work.trial.point, work.best.point)
                value, radius = math.inf, 1.0
                continue
        if not scanning and value == tried and hoped < _HOPELESS * (value - known):
            break
        if not hoped >= (tolerance if value == tried else max(0.1 * tolerance, _ROUNDING)):
            # Failed steps may have left the model too stiff to see a valley's gentle slope.
            if scanning or not (stiffened and value < restarted - NEGLIGIBLE):
                break
            _shrink(work.secant, 0.0)
            radius, stiffened, restarted = 1.0, False, value
            hoped = _propose(radius, damping, work)
            if not hoped > _RESTART:
                break
        if scanning and value - 2.0 * hoped > known:
            break
        sure = predictable and not (stiffened or (rough[ALLOWED] and rough[USED]))
        if sure and _is_last_step(kept_promise, hoped, tolerance, work):
            copy(work.best.point, work.trial.point)
            value, promised = value - hoped, hoped**2 / kept_promise
            break
    rough[ALLOWED] = False
    promised = hoped if scanning else promised
    return value, promised if promised >= 0.0 else math.inf
