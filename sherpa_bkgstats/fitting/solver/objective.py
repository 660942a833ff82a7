"""The statistic of one replicate, with its gradient and Gauss-Newton curvature."""

import math

from ...compiled import Array, helper, summing
from ...likelihood.methods import terms
from ...likelihood.terms import BLOCK, COUPLING, CURVATURE, FITTED, SLOPE
from ...vectors import LANES, add, copy, dot, load, multiply, padded, set_to, store
from ..emulation.folding import AMPLITUDE, FIRST_SHAPE, NO_AMPLITUDE, PackedModel, fold_component
from .holding import hold, is_penalised, keep_held, penalise, replace_flux
from .scales import add_scale_rows, constrain_scales, move_scales
from .splines import LEVEL, add_spline, add_spline_derivatives
from .workspace import NOTHING, Bins, Objective, Rules, State, Workspace


@helper
def assemble(model: PackedModel, objective: Objective, with_bins: bool, work: Workspace) -> None:
    """Sum the components at the trial point: the bins if they are wanted, the flux and the total.

    Last comes a penalty on counts from a component that has faded away, as a line has behind a huge
    column. Its pattern is then only the rounding error of its wings, or its amplitude overflows.
    """
    point, pattern, mean = work.trial.point, work.fold.pattern, work.bins.mean
    n, jacobian, values = work.bins.size[0] * with_bins, work.bins.jacobian, pattern[0]
    rows = work.bins.rows[: padded(n + 3)] if with_bins else work.bins.no_rows
    set_to(mean, 0.0, 0, rows.size)
    work.flux[0] = 0.0
    for j in range(jacobian.shape[0]):
        set_to(jacobian[j], 0.0, 0, rows.size)
        work.fold.point[j] = point[j]
    for c in range(model.components.shape[0] - 1):
        fold_component(model, c, rows, with_bins, work.fold)
        j, total = model.components[c, AMPLITUDE], values[n + 1]
        factor, per_count, fading, flux = objective.gain, 0.0, 0.0, values[n]
        replace_flux(objective, j, n, work.fold)
        if j != NO_AMPLITUDE:
            work.trial.brightness[j], work.bands[j] = factor * total, work.fold.divisor[0, 0]
            if work.normalised[j]:
                factor = per_count = 1.0 / total if total > 0.0 else 0.0
            if per_count and objective.faded[j] > total:
                fading = math.log(objective.faded[j] * per_count)
                mean[n + 2] += abs(point[j]) * fading**2
                jacobian[j, n + 2] = math.copysign(fading**2, point[j])
            add(jacobian[j], factor, values, 0, rows.size)
            factor *= point[j]
        add(mean, factor, values, 0, rows.size)
        work.flux[0] += factor * flux
        for k in range(model.components[c, FIRST_SHAPE], model.components[c + 1, FIRST_SHAPE]):
            derivative, row = jacobian[model.shapes[k]], work.fold.places[model.shapes[k]]
            slopes, brightening = pattern[row], per_count * pattern[row, n + 1]
            for i in range(0, rows.size if row else 0, LANES):
                own = load(slopes, i) - brightening * load(values, i)
                store(derivative, i, load(derivative, i) + factor * own)
            if fading and row:
                derivative[n + 2] -= 2.0 * abs(point[j]) * fading * brightening


@helper
def measure_brightness(model: PackedModel, objective: Objective, work: Workspace) -> None:
    """Fill in each component's counts for a multiplier of 1, at the trial point."""
    for j in range(work.fold.steps.size):
        work.fold.steps[j] = 0.0
    assemble(model, objective, False, work)


@summing
def _make_positive(mean: Array) -> float:
    """Mend means that a table has left a little below zero, and return their sum."""
    total = 0.0
    for i in range(mean.size):
        mean[i] = mean[i] if mean[i] > 0.0 else 0.0
        total += mean[i]
    return total


@helper
def _differentiate(bins: Bins, out: Array, movable: Array, state: State) -> None:
    """Fill in the gradient and the Hessian's lower half, with zeros for what may not move."""
    n, merged, design, spans = bins.size[0], float(bins.size[1]), bins.design, bins.spans
    slope, curvature, weighted = bins.weights[0], bins.weights[1], bins.weights[2]
    for i in range(0, n, LANES):
        store(slope, i, load(out[SLOPE], i) - merged)
        store(curvature, i, load(out[CURVATURE], i))
    for i in range(n, padded(n + 3)):
        slope[i] = curvature[i] = 0.0
    slope[n + 1], slope[n + 2] = merged, 1.0
    curvature[n + 2] = 1.0 / (2.0 * bins.mean[n + 2] + 1e-300)
    for j in range(movable.size):
        start, end = spans[j, 0], spans[j, 1] * movable[j]
        state.gradient[j] = dot(design[j], slope, start, end)
        multiply(weighted, design[j], curvature, start, end)
        for k in range(j + 1):
            low, high = max(start, spans[k, 0]), min(end, spans[k, 1] * movable[k])
            state.hessian[j, k] = dot(weighted, design[k], low, high)


@helper
def _release_blocks(
    blocks: Array, coupling: Array, movable: Array, jacobian: Array, hessian: Array, sums: Array
) -> None:
    """Take off the curvature that each block's free level absorbs."""
    stop = 0
    while stop < blocks.size:
        start = stop
        while stop < blocks.size and blocks[stop] == blocks[start]:
            stop += 1
        for j in range(jacobian.shape[0]):
            sums[j] = _sum_of_products(coupling[start : stop * movable[j]], jacobian[j, start:])
            for k in range(j + 1):
                hessian[j, k] -= sums[j] * sums[k]


@summing
def _sum_of_products(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@helper
def evaluate(model: PackedModel, objective: Objective, rules: Rules, work: Workspace) -> float:
    """Return the statistic at the trial point, and fill in its derivatives.

    With empty bins merged, the statistic lacks a constant.
    """
    bins, state, holding = work.bins, work.trial, objective.held != NOTHING
    n, merged, jacobian, hessian = bins.size[0], bins.size[1], bins.jacobian, state.hessian
    nparameters, mean = jacobian.shape[0], bins.mean[:n]
    for stage in range(0 if holding else 1, 2):
        assemble(model, objective, stage == 1, work)
        if stage == 0 and not hold(objective, rules, work):
            return math.inf
    penalised = is_penalised(objective, rules, work)
    if holding and not penalised:
        keep_held(objective, rules.of_source, n, work)
    if not math.isfinite(bins.mean[n + 1]):
        return math.inf
    move_scales(objective, state.point, bins)
    in_empty_bins = bins.mean[n + 1] - _make_positive(mean) if objective.positive else 0.0
    work.negative[0] = -in_empty_bins
    value, splined = (
        2.0 * (in_empty_bins * merged + bins.mean[n + 2]),
        state.point.size > nparameters,
    )
    if splined:
        value += add_spline(objective, state.point[nparameters:], bins)
    layout, out = bins.layout[: 4 * n].reshape(4, n), bins.out[: 10 * n].reshape(5, 2 * n)
    value += terms(
        objective.code, bins.counts[: n if objective.joint else 2 * n], mean, layout, out
    )
    add_scale_rows(objective, bins, out)
    _differentiate(bins, out, work.movable, state)
    if splined and work.movable[-1]:
        add_spline_derivatives(objective.support, bins, state)
    if penalised:
        value += penalise(objective, rules, n, work)
    value += constrain_scales(objective, out, nparameters, state)
    if objective.coupled:
        sums = work.vectors[0]
        _release_blocks(layout[BLOCK], out[COUPLING], work.movable, jacobian, hessian, sums)
    for j in range(state.point.size):
        for k in range(j):
            hessian[k, j] = hessian[j, k]
    return value


@helper
def has_count_below(bins: Bins, least: float) -> bool:
    """Tell whether the last evaluation left a count on a mean of less than ``least``."""
    n = bins.size[0]
    fitted, found = bins.out[2 * n * FITTED :], 0
    for i in range(n):
        found += (bins.counts[i] > 0.0) & (abs(fitted[i]) < least)
    return found > 0


@helper
def copy_fitted(objective: Objective, bins: Bins, fitted: Array) -> None:
    """Fill in the means of both regions, after an evaluation with no bin merged."""
    n, nbins, rows = bins.size[0], fitted.size // 2, bins.rows
    own = bins.out[2 * n * FITTED :]
    copy(fitted[:nbins], own)
    copy(fitted[nbins:], bins.spline[LEVEL] if objective.joint else own[nbins:])
    for k in range(nbins, n):
        fitted[rows[k]] = own[k]
