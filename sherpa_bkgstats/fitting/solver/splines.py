"""The joint method's automatic background, as a part of the objective.

Merged bins add their means, which are those of all bins less those of the chosen ones.
"""

from ...compiled import Array, helper
from ...likelihood.terms import SCALE
from ...vectors import (
    LANES,
    add,
    dot,
    exp,
    interval,
    lane_sum,
    load,
    log,
    multiply,
    padded,
    set_to,
    spread,
    store,
)
from .workspace import Bins, Objective, State

# The rows of `Bins.spline`, for all bins: what a replicate sets, and then what an evaluation sets.
AREA, STATED_SCALE, OBSERVED, LOG_OBSERVED, LEVEL, LOG_LEVEL, SPARE = range(7)


@helper
def take_background(objective: Objective, counts: Array, bins: Bins) -> None:
    """Note a replicate's background counts, and the spline's basis at the bins that were chosen."""
    area, scale, spline = objective.splined, objective.layout[SCALE], bins.spline
    observed, logs, nbins = spline[OBSERVED], spline[LOG_OBSERVED], area.size
    for i in range(nbins):
        observed[i] = counts[nbins + i] * (area[i] > 0.0)
        spline[AREA, i], spline[STATED_SCALE, i] = area[i], scale[i]
    for i in range(nbins):
        logs[i] = log(observed[i] / area[i] if observed[i] > 0.0 else 1.0)
    rows, n, first = bins.rows, bins.size[0], bins.jacobian.shape[0]
    for c in range(bins.basis.shape[0]):
        start = interval(rows[:n], objective.support[c, 0]) & -LANES
        end = padded(interval(rows[:n], objective.support[c, 1]) + 1)
        bins.spans[first + c, 0], bins.spans[first + c, 1] = start, end
        whole, chosen = bins.basis[c], bins.chosen_basis[c]
        for k in range(start, end):
            chosen[k] = whole[rows[k]] if rows[k] < nbins else 0.0


@helper
def add_spline(objective: Objective, coefficients: Array, bins: Bins) -> float:
    """Add the spline to the source region's means, and return its deviance in all other bins."""
    spline, support, nbins = bins.spline, objective.support, objective.splined.size
    level, log_level = spline[LEVEL], spline[LOG_LEVEL]
    set_to(log_level, 0.0, 0, nbins)
    for c in range(coefficients.size):
        add(log_level, coefficients[c], bins.basis[c], support[c, 0], support[c, 1])
    for i in range(0, nbins, LANES):
        store(level, i, load(spline[AREA], i) * exp(load(log_level, i)))
    n, merged = bins.size[0], float(bins.size[1])
    half = _background_terms(spline, merged)
    rows, scale, share = bins.rows, bins.layout[SCALE * n :], bins.weights[0]
    for k in range(padded(n + 3)):
        share[k] = scale[k] * level[rows[k]] if rows[k] < nbins else 0.0
        half -= merged * share[k]
    add(bins.mean, 1.0, share, 0, n)
    for c in range(coefficients.size):
        j = bins.jacobian.shape[0] + c
        multiply(bins.design[j], bins.chosen_basis[c], share, bins.spans[j, 0], bins.spans[j, 1])
    return 2.0 * half


@helper
def _background_terms(spline: Array, merged: float) -> float:
    """Return half the deviance from all bins. Leave its slope in each level's log in `SPARE`."""
    total = spread(0.0)
    for i in range(0, spline.shape[1], LANES):
        observed, weight = load(spline[OBSERVED], i), 1.0 + merged * load(spline[STATED_SCALE], i)
        slope = weight * load(spline[LEVEL], i) - observed
        store(spline[SPARE], i, slope)
        total += slope - observed * (load(spline[LOG_LEVEL], i) - load(spline[LOG_OBSERVED], i))
    return lane_sum(total)


@helper
def add_spline_derivatives(support: Array, bins: Bins, state: State) -> None:
    """Add the derivatives that come from all bins, to those that come from the chosen ones."""
    basis, spare, first = bins.basis, bins.spline[SPARE], bins.jacobian.shape[0]
    for c in range(basis.shape[0]):
        state.gradient[first + c] += dot(basis[c], spare, support[c, 0], support[c, 1])
    for c in range(basis.shape[0]):
        start, end = support[c, 0], support[c, 1]
        multiply(spare, basis[c], bins.spline[LEVEL], start, end)
        for other in range(c + 1):
            low, high = max(start, support[other, 0]), min(end, support[other, 1])
            state.hessian[first + c, first + other] += dot(spare, basis[other], low, high)
