"""Starts for the minima that no scan reaches, such as those where several shapes differ at once.

Descents from starts that fill the grids never call the true model. The few that finish the
observed counts' minima may, where a factor has no accurate table.
"""

import math

import numpy as np

from ...compiled import Array
from ..decomposition.grids import sample_grids
from ..emulation.emulator import Emulator
from .batch import A_SHARE, Minima
from .solver import AGREEMENT, FRUITFUL, Solver
from .valleys import valley_ends

# The expected counts are fitted from so many starts. The lowest few minima are kept that lie less
# than this much above the truth; a replicate prefers a higher one less than once in a hundred.
# Minima whose heights differ by less than the last number are taken to be one.
_RIVAL_STARTS, _MAX_RIVALS, _RIVAL_HEIGHT, _SAME_HEIGHT = 16, 3, 22.0, 0.01
# A descent that stalls over this much above the truth is not followed further.
_STALL_HEIGHT = 3 * _RIVAL_HEIGHT
# The observed counts are fitted from so many, which miss a basin of 6% once in fifty times. The
# lowest few minima of the sketch are kept that lie less than this much, well over its error, above
# the fit.
_OBSERVED_STARTS, _MAX_HINTS, _HINT_HEIGHT = 64, 7, 10.0
# Each replicate of a trial is fitted from so many. Of the other minima that lie less than this much
# above its fit, so many are tried on all replicates. A gain counts from the sketch's error up to 1.
_TRIAL_STARTS, _TRIAL_HEIGHT, _MAX_CANDIDATES, _SKETCH_ERROR = 2, 2.0, 8, 0.1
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


def _distinct(heights: Array, ceiling: float, gap: float) -> list[int]:
    """Return the rows of the distinct minima below a ceiling, lowest first."""
    kept: list[int] = []
    for k in np.argsort(heights).tolist():
        if heights[k] < ceiling and (np.abs(heights[kept] - heights[k]) > gap).all():
            kept.append(k)
    return kept


def _expected_minima(tables: Solver, expected: Array, truth: Array) -> Array:
    starts = np.vstack([truth, _scattered(tables, truth, _RIVAL_STARTS)])
    minima = tables.descending().fit(np.tile(expected, (len(starts), 1)), starts)
    if not minima.statistic[0] < math.inf:
        return starts[:0]
    # A compass search from far up, as with a negative line, can take seconds.
    rows = ~minima.converged & (minima.statistic < minima.statistic[0] + _STALL_HEIGHT)
    if rows.any():
        minima.put(rows, tables.fit(np.tile(expected, (rows.sum(), 1)), starts[rows]))
    heights = minima.statistic - minima.statistic[0]
    heights[~minima.converged | (np.abs(heights) <= _SAME_HEIGHT)] = math.inf
    return minima.values[_distinct(heights, _RIVAL_HEIGHT, _SAME_HEIGHT)[:_MAX_RIVALS]]


def with_rivals(solver: Solver, expected: Array, truth: Array) -> Solver:
    """Return a solver that also starts from the expected counts' other minima and bent valleys."""
    rules, found = solver.rules, solver.emulator.rivals
    key = solver.method, (rules.lower < rules.upper).tobytes(), solver.objective.held
    if key not in found:
        tables = solver.using(solver.emulator.without_model()).searching(None)
        minima = _expected_minima(tables, expected, truth)
        found[key] = np.vstack([minima, valley_ends(tables, expected, truth)])
    return solver.also_from(found[key])


def may_lack_rivals(solver: Solver, trial: Minima) -> bool:
    """Tell whether a continuum has loose shapes, and some of its fits have met several minima."""
    several = trial.gains.max() > FRUITFUL
    return solver.emulator.scanned and several and len(solver.continuum_shapes) > 1


def trial_rivals(rough: Solver, counts: Array, fits: Array) -> tuple[Array, Array]:
    """Return a few points that lead some replicates below their ``fits``, and the rows of those.

    Noise makes minima that the expected counts lack, and so does a method's bias.
    """
    rough, tolerance = rough.descending(), AGREEMENT / 2
    own = rough.fit(counts, fits, tolerance=tolerance)
    starts = _scattered(rough, fits[0], _TRIAL_STARTS * len(counts))
    hints = rough.fit(np.tile(counts, (_TRIAL_STARTS, 1)), starts, tolerance=tolerance)
    with np.errstate(invalid="ignore"):
        heights = hints.statistic - np.tile(own.statistic, _TRIAL_STARTS)
        heights[np.abs(heights) < _SKETCH_ERROR] = math.inf
        points = hints.values[_distinct(heights, _TRIAL_HEIGHT, _SAME_HEIGHT)[:_MAX_CANDIDATES]]
        ends = [rough.also_from(p[None]).fit(counts, own.values, None, tolerance) for p in points]
        falls = own.statistic - np.reshape([end.statistic for end in ends], (-1, len(counts)))
    gains = further = np.nan_to_num(falls - _SKETCH_ERROR).clip(0, 1)
    kept: list[int] = []
    while further.any() and len(kept) < _MAX_RIVALS:
        kept.append(int(further.sum(axis=1).argmax()))
        further = np.maximum(further - further[kept[-1]], 0)
    return points[kept], np.flatnonzero(gains[kept].any(axis=0))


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
