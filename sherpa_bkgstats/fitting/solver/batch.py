"""The compiled loop over replicates, and the amplitudes' limits."""

import math
from typing import NamedTuple

from ...compiled import Array, by_reference, helper, kernel
from ...vectors import copy
from ..emulation.folding import AMPLITUDE, NO_AMPLITUDE, PackedModel
from .bins import choose_bins, is_sparse
from .descent import NEGLIGIBLE, descend, evaluate_trial
from .objective import copy_fitted, measure_brightness
from .search import find_minimum
from .splines import take_background
from .workspace import FLUX, LOWEST, OTHER, START, Objective, Rules, Workspace

# An amplitude is beyond its limit if holding it there would change the counts by more than this.
_BEYOND = 1e-6
# Merged bins stand for the true ones as long as their negative means add up to less than this.
_NEGATIVE = 0.01
# The start of an amplitude whose scale is not known.
A_SHARE = math.inf


class Minima(NamedTuple):
    """A row for each fit. `Solver` turns the multipliers in it into parameter values."""

    values: Array  # the model's parameters, then the spline's coefficients
    statistic: Array
    converged: Array
    flux: Array
    fitted: Array  # the means of both regions
    gains: Array  # what each part of the search has lowered the statistic by
    called: Array  # whether the fit has needed the true model
    inert: Array  # a mark on each parameter that has no effect there
    faintest: Array  # the least mean under a count of the source region
    bands: Array  # as `Workspace.bands`

    def put(self, rows: Array, other: "Minima", chosen: Array | slice = slice(None)) -> None:
        """Overwrite some rows with the ``chosen`` fits of another set."""
        for kept, column in zip(self, other, strict=True):
            kept[rows] = column[chosen]

    def lowest(self) -> "Minima":
        """Return the row with the lowest statistic."""
        return Minima(*(column[[self.statistic.argmin()]] for column in self))


@helper
def _share_counts(rules: Rules, work: Workspace) -> None:
    """Give each component whose amplitude starts at `A_SHARE` an equal share of the counts."""
    point, brightness, sharing = work.trial.point, work.trial.brightness, 0
    for j in range(point.size):
        sharing += point[j] == A_SHARE
    for j in range(point.size):
        if point[j] == A_SHARE:
            point[j] = rules.counts / (sharing * brightness[j]) if brightness[j] > 0.0 else 0.0


@helper
def _enter(rules: Rules, normalise: bool, work: Workspace) -> None:
    """Take up coordinates, and turn the trial point's multipliers into them.

    With total counts as coordinates, the curved valley between an amplitude and its shape is gone,
    but of the amplitude's limits only those at zero can be kept.
    """
    for j in range(work.lower.size):
        lower, upper = rules.lower[j], rules.upper[j]
        work.movable[j] = lower < upper
        work.normalised[j] = normalise and rules.normalisable[j]
        if work.normalised[j]:
            lower, upper = 0.0 if lower >= 0.0 else -math.inf, 0.0 if upper <= 0.0 else math.inf
            work.trial.point[j] *= work.trial.brightness[j]
        work.lower[j], work.upper[j], work.errors[j] = lower, upper, math.inf


@helper
def _settle_scales(model: PackedModel, objective: Objective, rules: Rules, work: Workspace) -> None:
    """Fit the uncertain scales alone. A start has none, and a wrong one may hide the source."""
    end = work.fold.steps.size
    first = end - objective.uncertain.shape[0]
    if first < end and work.movable[first]:
        for j in range(work.movable.size):
            work.movable[j] = first <= j < end
        descend(model, objective, rules, False, math.inf, work)
        copy(work.trial.point, work.best.point)
        for j in range(work.movable.size):
            work.movable[j] = rules.lower[j] < rules.upper[j]


@helper
def _leave(rules: Rules, work: Workspace) -> bool:
    """Turn the trial point back into multipliers; tell whether they were within their limits."""
    point, within = work.trial.point, True
    for j in range(point.size):
        if work.normalised[j]:
            counts, brightness = point[j], work.trial.brightness[j]
            multiplier = counts / brightness if brightness > 0.0 else 0.0
            point[j] = min(max(multiplier, rules.lower[j]), rules.upper[j])
            within &= not abs(point[j] - multiplier) * brightness > _BEYOND
            work.normalised[j] = False
    return within


@helper
def _faintest_mean(counts: Array, fitted: Array) -> float:
    least = math.inf
    for i in range(counts.size // 2):
        own = abs(fitted[i]) if counts[i] > 0.0 else math.inf
        least = own if own < least else least
    return least


@helper
def _fit_within_limits(
    model: PackedModel, objective: Objective, rules: Rules, r: int, minima: Minima, work: Workspace
) -> None:
    """Fit the chosen bins from ``work.kept[START]``, and fill in a row's values.

    A fit that ends beyond an amplitude's limit is done again in multipliers, from both ends. So is
    one that may have stalled where the amplitudes have no more of a held flux to give up.
    """
    point, best, has_rest = work.trial.point, math.inf, False
    for c in range(model.components.shape[0] - 1 if objective.held == FLUX else 0):
        has_rest |= model.components[c, AMPLITUDE] == NO_AMPLITUDE
    copy(minima.values[r], work.kept[START])
    work.gains[:], work.inert[:] = 0.0, False
    for attempt in range(3 if rules.max_evaluations else 0):
        copy(point, work.kept[OTHER if attempt == 1 else START])
        measure_brightness(model, objective, work)
        _share_counts(rules, work)
        _enter(rules, attempt == 0, work)
        _settle_scales(model, objective, rules, work)
        value, converged = find_minimum(model, objective, rules, work)
        copy(point, work.kept[LOWEST])
        measure_brightness(model, objective, work)
        within = _leave(rules, work)
        copy(work.kept[OTHER], point)
        if within and value < best + NEGLIGIBLE * (converged and not minima.converged[r]):
            best, minima.converged[r] = value, converged
            copy(minima.values[r], point)
            copy(minima.inert[r], work.inert)
        if within and attempt == 0 and (converged or not has_rest):
            break
    copy(minima.gains[r], work.gains)


@kernel
def fit_batch(
    model: PackedModel,
    objective: Objective,
    rules: Rules,
    counts: Array,
    starts: Array,
    blocks: Array,
    minima: Minima,
    work: Workspace,
) -> None:
    """Fit each row of ``counts``. ``starts`` and ``blocks`` have a row for each, or one for all."""
    model, objective = by_reference(model), by_reference(objective)
    rules, work = by_reference(rules), by_reference(work)
    for r in range(counts.shape[0]):
        own_blocks, work.fold.calls[0] = blocks[r % blocks.shape[0]], 0
        copy(work.kept[START], starts[r % starts.shape[0]])
        for merging in (is_sparse(objective, counts[r]), False):
            choose_bins(objective, counts[r], own_blocks, merging, work)
            if objective.basis.shape[0]:
                take_background(objective, counts[r], work.bins)
            _fit_within_limits(model, objective, rules, r, minima, work)
            if merging:
                choose_bins(objective, counts[r], own_blocks, False, work)
            copy(work.trial.point, minima.values[r])
            for j in range(work.movable.size):
                work.movable[j] = rules.jacobian and j < work.fold.steps.size
            minima.statistic[r] = evaluate_trial(model, objective, rules, work)
            # Negative means lower the sum of the merged bins, so a fit may have sought them out.
            if not (merging and work.negative[0] > _NEGATIVE):
                break
        minima.flux[r] = work.flux[0]
        copy(minima.bands[r], work.bands)
        minima.called[r] = work.fold.calls[0] > 0
        if minima.statistic[r] < math.inf:
            copy_fitted(objective, work.bins, minima.fitted[r])
            minima.faintest[r] = _faintest_mean(counts[r], minima.fitted[r])
