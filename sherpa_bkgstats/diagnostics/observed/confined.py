"""The lowest statistic that a shape allows on one side of a value."""

import math

import numpy as np

from ...compiled import Array
from ...fitting.model import FoldedModel
from ...fitting.solver.batch import Minima
from ...fitting.solver.solver import Solver


def lowest_beyond(
    solver: Solver, model: FoldedModel, counts: Array, start: Array, j: int, side: int, value: float
) -> Minima | None:
    """Search with the shape ``j`` below (-1) or above (+1) a value; None if that is out of range.

    A position is scanned to its end, since its minima may have barriers of any height between them.
    Far off, the other shapes may belong in another valley, so it is scanned from the user's too.
    """
    limit = float((solver.rules.upper if side > 0 else solver.rules.lower)[j])
    if math.isnan(value) or side * (limit - value) <= 0:
        return None
    model, starts = model.limited(j, *sorted((value, limit))), np.array([start, start])
    starts[0, j] = value
    if not solver.rules.position[j]:
        return solver.of(model).fit(counts, starts[0])
    shapes = np.flatnonzero(solver.free_shapes)
    starts[1, shapes] = model.values[shapes]
    return solver.of(model).searching([j]).fit(np.array([counts, counts]), starts).lowest()
