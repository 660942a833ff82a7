"""Starts for the minima that no scan reaches, such as those where several shapes differ at once.

Descents from starts that fill the grids never call the true model. The few that finish the
observed counts' minima may, where a factor has no accurate table.
"""

import math

import numpy as np

from ...compiled import Array
from ..emulation.emulator import Emulator
from ..emulation.grids import sample_grids
from .batch import A_SHARE, Minima
from .solver import AGREEMENT, Solver

# The expected counts are fitted from so many starts. The lowest few minima are kept that lie less
# than this much above the truth; a replicate prefers a higher one less than once in a hundred.
# Minima whose heights differ by less than the last number are taken to be one.
_RIVAL_STARTS, _MAX_RIVALS, _RIVAL_HEIGHT, _SAME_HEIGHT = 16, 3, 22.0, 0.01
# The observed counts are fitted from so many, which miss a basin of 6% once in fifty times. The
# lowest few minima of the sketch are kept that lie less than this much, well over its error, above
# the fit.
_OBSERVED_STARTS, _MAX_HINTS, _HINT_HEIGHT = 64, 7, 10.0
# A line of no width is tried at these shares of its width's first grid step.
_SMALL_WIDTHS = np.array([1 / 2, 1 / 4, 1 / 8, 1 / 16])


def _scattered(solver: Solver, point: Array, count: int) -> Array:
    """Return copies of a point whose shapes fill the grids, and whose components share the counts.

    With no counts most would stay where they are, since a wrong shape only makes a fit worse.
    """
    grids = {j: grid.values for j, grid in enumerate(solver.emulator.grids) if grid}
    starts = np.tile(point, (count, 1))
    starts[:, list(grids)] = sample_grids(list(grids.values()), count)
    starts[:, list(solver.emulator.amplitudes)] = A_SHARE
    return starts


def _distinct(heights: Array, ceiling: float, gap: float, known: int = 0) -> list[int]:
    """Return the rows of the distinct minima below a ceiling, lowest first.

    The first ``known`` rows are left out, and so are the minima as high as they are.
    """
    kept = list(range(known))
    for k in np.argsort(heights).tolist():
        if heights[k] < ceiling and (np.abs(heights[kept] - heights[k]) > gap).all():
            kept.append(k)
    return kept[known:]


def _expected_minima(solver: Solver, expected: Array, truth: Array) -> Array:
    starts = np.vstack([truth, _scattered(solver, truth, _RIVAL_STARTS)])
    tables = solver.using(solver.emulator.without_model()).searching(None)
    minima = tables.fit(np.tile(expected, (len(starts), 1)), starts)
    if not minima.statistic[0] < math.inf:
        return np.empty((0, 0))
    heights = np.where(minima.converged, minima.statistic - minima.statistic[0], math.inf)
    heights[0] = 0.0
    kept = _distinct(heights, _RIVAL_HEIGHT, _SAME_HEIGHT, known=1)[:_MAX_RIVALS]
    return minima.values[kept, : len(solver.emulator.grids)]


def with_rivals(solver: Solver, expected: Array, truth: Array) -> Solver:
    """Return a solver that also starts from the other minima which the expected counts have."""
    rules, found = solver.rules, solver.emulator.rivals
    key = solver.method, (rules.lower < rules.upper).tobytes(), math.isnan(solver.objective.flux)
    if key not in found:
        found[key] = _expected_minima(solver, expected, truth)
    return solver.also_from(found[key])


def continuum_shapes(solver: Solver) -> int:
    """Return the number of free shapes, less the positions of features and their siblings."""
    free = solver.free_shapes
    return int((free & ~solver.rules.position).sum()) - len(solver.siblings(free))


def widened_starts(solver: Solver, point: Array) -> Array:
    """Return a point with small widths in place of those that are zero; no rows if none is.

    A line has no slope in its width there, and the first step of the grid may be too wide for it.
    """
    starts, found = np.tile(point, (_SMALL_WIDTHS.size, 1)), False
    for j in solver.siblings(solver.free_shapes):
        widths = _SMALL_WIDTHS * solver.rules.grids[j, 1]
        if 0 <= point[j] < widths.min():
            starts[:, j], found = widths, True
    return starts if found else starts[:0]


def observed_minima(solver: Solver, sketch: Emulator, counts: Array, best: Array) -> Minima:
    """Return the distinct minima near a fit and near the hints of a sketch, the lowest first."""
    starts = np.vstack([best, _scattered(solver, best, _OBSERVED_STARTS)])
    rough = solver.using(sketch).descending()
    hints = rough.fit(np.tile(counts, (len(starts), 1)), starts, tolerance=AGREEMENT / 2)
    # The fit's own descent is a hint too, since on the sketch it may slide into another basin.
    kept = _distinct(hints.statistic, hints.statistic[0] + _HINT_HEIGHT, AGREEMENT)
    starts = np.vstack([best, hints.values[kept[:_MAX_HINTS]]])
    minima = solver.descending().fit(np.tile(counts, (len(starts), 1)), starts)
    kept = _distinct(minima.statistic, math.inf, AGREEMENT) or [0]
    return Minima(*(column[kept] for column in minima))
