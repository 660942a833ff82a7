"""The far ends of bent valleys, such as that of a plasma's temperature and column.

Noise can give a replicate a second minimum on a bend, although the expected counts have none.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import Array
from .solver import Solver

# A valley is followed until it lies this much above the truth. Of all replicates, 6% prefer such a
# point to the truth. That takes at most so many fits, which end within the last number.
_HEIGHT, _MAX_FITS, _TOLERANCE = 10.0, 12, 0.03
# Steps begin at this share of a grid step, and aim at so many sigma. One of twice that is undone.
_FIRST_STEP, _STRIDE = 0.2, 1.2
_GROWTH = 3.0  # the most by which a step is longer than the last
# A valley is bent if it is this many times as long as the straight way to its end.
_BENT = 1.1
# So many ends are kept, each over so many sigma from the truth and from the others.
_MAX_ENDS, _APART = 5, 0.5


class _End(NamedTuple):
    """A point, its place among all spectra, and the length of the way there; both in sigma."""

    point: Array
    place: Array
    way: float


def _distance(first: _End, second: _End) -> float:
    return float(np.linalg.norm(first.place - second.place))


def _fit(solver: Solver, expected: Array, start: Array) -> tuple[_End, float]:
    fit = solver.fit(expected, start, tolerance=_TOLERANCE)
    return _End(fit.values[0], 2 * np.sqrt(np.abs(fit.fitted[0])), 0.0), float(fit.statistic[0])


def _follow(solver: Solver, expected: Array, end: _End, j: int, side: int, ceiling: float) -> _End:
    """Follow the profile of a shape to one side, until the statistic reaches a ceiling."""
    grid = solver.rules.grids[j, : solver.rules.grid_sizes[j]]
    places, step = np.arange(grid.size), _FIRST_STEP
    for _ in range(_MAX_FITS):
        value = np.interp(np.interp(end.point[j], grid, places) + side * step, places, grid)
        value = float(np.clip(value, solver.rules.lower[j], solver.rules.upper[j]))
        if side * (value - end.point[j]) <= 0:
            break
        further, statistic = _fit(solver.holding([j], value), expected, end.point)
        if not statistic < math.inf:
            break
        stride = _distance(end, further)
        step *= _STRIDE / max(stride, _STRIDE / _GROWTH)
        if stride < 2 * _STRIDE:
            end = further._replace(way=end.way + stride)
            if statistic > ceiling:
                break
    return end


def valley_ends(solver: Solver, expected: Array, truth: Array) -> Array:
    """Return the points at which the most bent profiles of some expected counts end."""
    solver = solver.descending()
    bottom, lowest = _fit(solver, expected, truth)
    if not lowest < math.inf:
        return np.empty((0, truth.size))
    ends = [
        _follow(solver, expected, bottom, j, side, lowest + _HEIGHT)
        for j in solver.continuum_shapes
        for side in (-1, 1)
    ]
    kept: list[_End] = []
    for end in sorted(ends, key=lambda own: _distance(own, bottom) / (own.way or 1.0)):
        apart = all(_distance(end, other) > _APART for other in (bottom, *kept))
        if apart and end.way > _BENT * _distance(end, bottom):
            kept.append(end)
    return np.reshape([end.point for end in kept[:_MAX_ENDS]], (-1, truth.size))
