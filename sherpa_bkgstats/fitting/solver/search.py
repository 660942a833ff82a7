"""From the nearest minimum to the lowest one.

The profile of each shape parameter is scanned along its grid, outward from the fit, until it has
risen too far to matter. So a well-measured parameter costs nothing, and the energy of a weak line,
in emission or absorption, is scanned from end to end. Each dip in a profile starts a new descent.
"""

import math

from ...compiled import Array, helper
from ...vectors import copy, interval
from ..emulation.folding import (
    AMPLITUDE,
    FIRST_SHAPE,
    NO_AMPLITUDE,
    SHUNNED,
    PackedModel,
)
from .attempts import MARGIN, try_descent
from .descent import descend, shape_scale
from .objective import has_count_below, measure_brightness
from .slopeless import finish_without_slopes
from .widths import has_collapsed, has_drifting_width, share_factor
from .workspace import LOWEST, OTHER, RISE, START, Objective, Rules, Workspace

# Of the dips that come within `MARGIN`, only the deepest few are followed down.
_MAX_DIPS = 5
# A rival is followed if it comes this near. Its first steps are longer, and so estimate less well.
_RIVAL_MARGIN = 4.0
# A scan steps over a sharp kink by this share of an error, or of a step. That point counts as a dip
# even if the profile has risen, but then as one that is this much higher.
_BEHIND, _KINK_HANDICAP = 0.4, 0.75
# The share of a promised decrease that a scan counts. Being under 1, it ranks the points of a
# plateau, where the component is not wanted at all, by how little it would cost.
_TRUST = 0.95
# All parameters are scanned again after a gain this large, but only so often.
_GAIN, _MAX_ROUNDS = 0.3, 3
# A component with no counts has no slope in its shape, so a scan gives it at least this many.
_SEED_COUNTS = 1.0
# A shape whose error is this many grid steps has no effect.
_IDLE = 1e3
# A width that has collapsed is tried at these shares of its grid's first step.
_REOPENED = (1 / 2, 1 / 8)
# A component is weak below this many sigma.
_WEAK = 4.0
# A count on so small a mean shows a fit that has missed a feature, behind a barrier of any height.
_RULED_OUT = 1e-7


@helper
def _challenge(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    part: int,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Try the point that a part of the search has found, and credit that part with any gain."""
    lowest, converged, _ = try_descent(model, objective, rules, value, converged, True, work)
    work.gains[part] += value - lowest if lowest < value else 0.0
    return lowest, converged


@helper
def _seed(model: PackedModel, rules: Rules, j: int, work: Workspace) -> None:
    """Give some counts to each component that has the shape ``j`` and could use them."""
    for c in range(model.components.shape[0] - 1):
        a = model.components[c, AMPLITUDE]
        for k in range(model.components[c, FIRST_SHAPE], model.components[c + 1, FIRST_SHAPE]):
            if model.shapes[k] == j and a != NO_AMPLITUDE and work.normalised[a]:
                counts = work.trial.point[a]
                work.trial.point[a] = max(counts, _SEED_COUNTS) if counts >= 0.0 else counts


@helper
def _scan(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    j: int,
    value: float,
    rise: float,
    afresh: bool,
    work: Workspace,
) -> None:
    """Estimate a profile on its grid, from ``work.kept[OTHER]``. Keep the dips, with points.

    A feature has its starting width at each place if it is sought everywhere, or ``afresh``.
    """
    grid, start, scanned = rules.grids[j, : rules.grid_sizes[j]], work.kept[OTHER], work.scanned
    for k in range(grid.size):
        scanned[k, 0] = math.inf
    work.movable[j] = False
    below, reset = interval(grid, start[j]), RISE if afresh else math.inf
    for direction in (-1, 1):
        copy(work.trial.point, start)
        k, previous, falling = below + (direction > 0), value, False
        while 0 <= k < grid.size and work.lower[j] <= grid[k] <= work.upper[j]:
            if grid[k] != start[j]:
                for other in range(start.size if rules.position[j] else 0):
                    if rules.rise[other] >= reset and share_factor(model, j, other):
                        work.trial.point[other] = work.kept[START, other]
                work.trial.point[j], sharp = grid[k], rules.sharp[j, k]
                if sharp:  # A dip may lie just behind it, too close for the grid to show.
                    step = min(abs(grid[k + direction] - grid[k]), work.errors[j])
                    work.trial.point[j] += direction * _BEHIND * step
                _seed(model, rules, j, work)
                height, promised = descend(model, objective, rules, True, value + rise, work)
                if math.isfinite(height - promised):
                    height -= _TRUST * promised
                else:
                    height = math.inf
                    copy(work.trial.point, start)
                if height < previous or sharp:
                    scanned[k, 0] = height + _KINK_HANDICAP * (height >= previous)
                    copy(scanned[k, 1:], work.trial.point)
                    if falling and not sharp:
                        scanned[k - direction, 0] = math.inf
                previous, falling = height, height < previous
                if height > value + rise:
                    break
            k += direction
    work.movable[j] = True


@helper
def _is_beside_sharp_kink(rules: Rules, j: int, x: float) -> bool:
    size = rules.grid_sizes[j]
    k = min(interval(rules.grids[j, :size], x), size - 2)
    return k >= 0 and (rules.sharp[j, k] or rules.sharp[j, k + 1])


@helper
def _is_idle(rules: Rules, j: int, work: Workspace) -> bool:
    """Tell whether a shape, other than a feature's position, has no effect at the lowest point."""
    unknown = work.errors[j] > _IDLE * shape_scale(rules, j, work.kept[LOWEST, j])
    return unknown and work.movable[j] and rules.grid_sizes[j] > 0 and not rules.position[j]


@helper
def _move_idle_shapes(rules: Rules, j: int, upward: bool, work: Workspace) -> bool:
    """Put a scan's start at one end of the other idle shapes; tell whether there are any."""
    found = False
    for k in range(work.lower.size):
        if k != j and _is_idle(rules, k, work):
            found, work.kept[OTHER, k] = True, rules.grids[k, (rules.grid_sizes[k] - 1) * upward]
    return found


@helper
def _deepest(heights: Array) -> int:
    deepest = 0
    for k in range(heights.size):
        deepest = k if heights[k] < heights[deepest] else deepest
    return deepest


@helper
def _is_weak_continuum(model: PackedModel, rules: Rules, c: int, work: Workspace) -> bool:
    """Tell whether a source component is weak beside another, and has shapes but no position."""
    a, others, shapes, positions = model.components[c, AMPLITUDE], 0, 0, 0
    if a == NO_AMPLITUDE or not (work.normalised[a] and rules.of_source[a]):
        return False
    for k in range(model.components[c, FIRST_SHAPE], model.components[c + 1, FIRST_SHAPE]):
        if rules.rise[model.shapes[k]]:
            shapes, positions = shapes + 1, positions + rules.position[model.shapes[k]]
    for j in range(work.lower.size):
        others += j != a and work.normalised[j] and rules.of_source[j]
    weak = abs(work.kept[LOWEST, a]) < _WEAK * work.errors[a]
    return weak and others > 0 and shapes > 0 and not positions


@helper
def _take_over(
    model: PackedModel, objective: Objective, rules: Rules, a: int, work: Workspace
) -> None:
    """Leave as the trial point a fit in which one component has all of the source's counts."""
    point = work.trial.point
    copy(point, work.kept[LOWEST])
    for j in range(point.size):
        if j != a and work.normalised[j] and rules.of_source[j]:
            point[a], point[j], work.movable[j] = point[a] + point[j], 0.0, False
    descend(model, objective, rules, True, math.inf, work)
    for j in range(point.size):
        work.movable[j] |= work.normalised[j]


@helper
def _visit_rival(
    model: PackedModel, objective: Objective, rules: Rules, k: int, value: float, work: Workspace
) -> bool:
    """Leave as the trial point a rough fit from a rival; tell whether it is worth ending."""
    point = work.trial.point
    copy(point, work.kept[LOWEST])
    copy(point[: rules.rivals.shape[1]], rules.rivals[k])
    measure_brightness(model, objective, work)
    for j in range(point.size):
        point[j] *= work.trial.brightness[j] if work.normalised[j] else 1.0
    height, promised = descend(model, objective, rules, True, value + _RIVAL_MARGIN, work)
    return height - promised < value + _RIVAL_MARGIN


@helper
def _reopen(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    k: int,
    value: float,
    converged: bool,
    work: Workspace,
) -> tuple[float, bool]:
    """Hold a collapsed width at small values, where the position has a slope, and then free it."""
    copy(work.trial.point, work.kept[LOWEST])
    work.fold.rough[SHUNNED], work.movable[k] = True, False  # Merged bins would hide that slope.
    for share in _REOPENED:
        work.trial.point[k] = share * rules.grids[k, 1]
        value, converged = _challenge(model, objective, rules, k, value, converged, work)
        copy(work.trial.point, work.best.point)
    work.movable[k] = True
    value, converged = _challenge(model, objective, rules, k, value, converged, work)
    work.fold.rough[SHUNNED] = False
    return value, converged


@helper
def find_minimum(
    model: PackedModel, objective: Objective, rules: Rules, work: Workspace
) -> tuple[float, bool]:
    """Return the lowest statistic from the trial point, and whether the fit converged there.

    Its point is left in ``work.kept[LOWEST]``.
    """
    lowest, size = work.kept[LOWEST], work.lower.size
    copy(lowest, work.trial.point)
    value, converged, _ = try_descent(model, objective, rules, math.inf, False, False, work)
    lost = has_count_below(work.bins, _RULED_OUT) or value == math.inf
    doubtful, first = lost or not converged, value
    for k in range(rules.rivals.shape[0] if rules.fruitful[-1] or doubtful else 0):
        if _visit_rival(model, objective, rules, k, value, work):
            value, converged = _challenge(model, objective, rules, -1, value, converged, work)
    for c in range(model.components.shape[0] - 1 if value < math.inf else 0):
        a = model.components[c, AMPLITUDE]
        # A weak component may do better in another's place.
        if _is_weak_continuum(model, rules, c, work) and (rules.fruitful[a] or doubtful):
            _take_over(model, objective, rules, a, work)
            value, converged = _challenge(model, objective, rules, a, value, converged, work)
    # The last two rounds are for components with no counts, whose shapes do not follow a scan.
    unscanned = size
    for turn in range((_MAX_ROUNDS + 2) * size):
        j, end = turn % size, turn // size - _MAX_ROUNDS
        rise = math.inf if lost and rules.rise[j] else rules.rise[j]
        # A feature that has found a better place must still be free to cross to a third.
        rise += first - value if rules.position[j] and rise and not lost else 0.0
        copy(work.kept[OTHER], lowest)
        if end < 0:
            # Where the statistic rises that far within one step, there is nothing to scan.
            steep = (shape_scale(rules, j, lowest[j]) / work.errors[j]) ** 2 > rise
            steep &= not (rules.staircase[j] or _is_beside_sharp_kink(rules, j, lowest[j]))
            wanted, unscanned = unscanned > 0 and not steep, unscanned - 1
        else:
            wanted = _is_idle(rules, j, work) and _move_idle_shapes(rules, j, end == 0, work)
        if not (wanted and work.movable[j] and rise and (rules.fruitful[j] or doubtful)):
            continue
        before, heights = value, work.scanned[: rules.grid_sizes[j], 0]
        # A width that has drifted to one extreme would hide the dips of all other widths.
        for way in range(1 + has_drifting_width(model, rules, j)):
            _scan(model, objective, rules, j, before, rise, way > 0, work)
            for _ in range(_MAX_DIPS * (4 if lost else 1)):  # Each ruled-out count has its own dip.
                k = _deepest(heights)
                if not heights[k] < value + MARGIN * (1.0 + lost * rules.counts):
                    break
                heights[k] = math.inf
                copy(work.trial.point, work.scanned[k, 1:])
                _seed(model, rules, j, work)
                value, converged = _challenge(model, objective, rules, j, value, converged, work)
        unscanned = size - 1 if value < before - _GAIN else unscanned
    for k in range(size if value < math.inf else 0):
        if has_collapsed(model, rules, k, work):
            value, converged = _reopen(model, objective, rules, k, value, converged, work)
    return finish_without_slopes(model, objective, rules, value, converged, work)
