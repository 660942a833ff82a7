"""One descent of a search, whose end is kept if it is the lowest so far."""

import math

from ...compiled import helper
from ...vectors import copy
from ..emulation.folding import PackedModel
from .descent import NEGLIGIBLE, damp_hessian, descend
from .quadratic import marginal_errors
from .workspace import LOWEST, NOTHING, Objective, Rules, Workspace

# A place is worth a descent if it comes this near the best statistic.
MARGIN = 1.5
# No descent follows so small a change of the statistic.
_NO_CHANGE = 1e-4


@helper
def _measure_errors(objective: Objective, rules: Rules, work: Workspace) -> None:
    """Fill in each coordinate's error at the best point."""
    damp_hessian(work, 0.0, 0.0)
    # A held flux undoes any common factor of the amplitudes, which would leave each without a
    # bound. So their sum is given the error that it has as a number of counts.
    size, counted = 0 if objective.held == NOTHING else work.lower.size, work.vectors[0]
    for j in range(size):
        counted[j] = rules.of_source[j] and work.normalised[j]
        for k in range(j + 1):
            work.trial.hessian[j, k] += counted[j] * counted[k] / rules.counts
    marginal_errors(work.trial.hessian, work.movable, work.errors, work.scratch)


@helper
def _mark_inert(rules: Rules, work: Workspace) -> None:
    """Mark the shapes that could move by their scale, and leave the statistic as it is."""
    best = work.best
    for j in range(work.scale.size):
        if work.movable[j] and rules.grid_sizes[j]:
            change = work.scale[j] * (
                2.0 * abs(best.gradient[j]) + work.scale[j] * best.hessian[j, j]
            )
            work.inert[j] = change < _NO_CHANGE


@helper
def try_descent(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    value: float,
    converged: bool,
    abandon: bool,
    work: Workspace,
) -> tuple[float, bool, float]:
    """Descend from the trial point, and keep the end if it is lower than ``value``.

    With ``abandon``, a descent that is heading for the lowest point so far is cut short. If the fit
    there has stalled, one that comes close to it goes on, since it may converge.
    Return the lower statistic, whether a converged fit has reached it, and the new fit's statistic.
    """
    known = value + MARGIN * (not converged) if abandon else math.inf
    # Of two minima that are as low as each other the first stands, so that rounding picks none.
    to_beat = value - NEGLIGIBLE if abandon and converged else value
    found, promised = descend(model, objective, rules, False, known, work)
    # A fit that ends as low as a stalled one shows that the stalled one had arrived.
    converged &= found > value - NEGLIGIBLE
    converged |= promised < NEGLIGIBLE and found < value + NEGLIGIBLE
    if found < to_beat:
        value = found
        copy(work.kept[LOWEST], work.best.point)
        _measure_errors(objective, rules, work)
        _mark_inert(rules, work)
    return value, converged, found
