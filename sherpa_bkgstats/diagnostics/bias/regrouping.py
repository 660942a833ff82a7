"""The least grouping by background counts that makes wstat sound."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...background.blocks import blocks_by_counts
from ...compiled import Array
from ...errors import BkgStatsError
from ...likelihood.methods import METHODS
from ...presentation import Result
from ..inputs import FitInputs
from ..observed.comparison import ObservedFitter
from ..observed.truth import Truth, choose_truth
from ..replicates.running import Run
from .recommendation import MAX_BIAS, worst_bias
from .simulation import measure_methods

MIN_COUNTS = (0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100)


@dataclass(frozen=True, eq=False)
class Trial:
    """wstat on groups of at least ``min_counts`` background counts; 0 groups nothing."""

    min_counts: int
    groups: Array  # the group of each fitted bin
    bias: float  # the worst, in units of the scatter
    flux_scatter: float  # relative to the flux


@dataclass(frozen=True, eq=False, repr=False)
class GroupingTrials(Result):
    """Ever coarser groupings, of which the last is sound."""

    trials: tuple[Trial, ...]
    seed: int
    notes: tuple[str, ...]

    @property
    def min_counts(self) -> int:
        """The least background counts in a group; 0 if wstat is sound as it is."""
        return self.trials[-1].min_counts


def regrouped(inputs: FitInputs, groups: Array) -> FitInputs:
    """Return the source model and the counts summed within groups of bins."""
    spectrum, model = inputs.spectrum, inputs.model
    starts = np.flatnonzero(np.diff(groups, prepend=-1))

    def summed(values: Array) -> Array:
        return np.add.reduceat(values, starts)

    def ends(low: Array, high: Array) -> tuple[Array, Array]:
        return np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)

    low, high = ends(spectrum.low, spectrum.high)
    coarse = replace(
        spectrum,
        source=summed(spectrum.source),
        background=summed(spectrum.background),
        scale=np.mean(ends(spectrum.scale, spectrum.scale), axis=0),
        variance=summed(spectrum.variance),
        area=summed(spectrum.area),
        position=np.mean(ends(spectrum.position, spectrum.position), axis=0),
        low=low,
        high=high,
        dataset=spectrum.dataset[starts],
    )
    return FitInputs(coarse, model.regrouped(starts), inputs.provenance)


def try_groupings(
    inputs: FitInputs, run: Run, values: Mapping[str, float] | None, breaks: Array
) -> GroupingTrials:
    """Measure wstat on ever coarser groups until it is sound. ``breaks`` must each start one."""
    method = METHODS["wstat"]
    inputs.spectrum.require(method)
    truth, _, notes = choose_truth(ObservedFitter(inputs), values)
    trials: list[Trial] = []
    for min_counts in MIN_COUNTS:
        stretches = np.split(inputs.spectrum.background, np.flatnonzero(breaks)[1:])
        first = np.concatenate([blocks_by_counts(counts, min_counts) for counts in stretches])
        groups = np.cumsum(first | (inputs.spectrum.scale == 0)) - 1
        if groups[-1] < len(inputs.model.names):
            break
        mean = np.concatenate([np.bincount(groups, half) for half in truth.mean.reshape(2, -1)])
        coarse = Truth(truth.values, np.empty(0), mean, truth.flux)
        result = measure_methods(regrouped(inputs, groups), coarse, [method], run)[0][method.name]
        scatter = result.bias["flux"].scatter / truth.flux
        trials.append(Trial(min_counts, groups, worst_bias(result)[1], scatter))
        if trials[-1].bias <= MAX_BIAS:
            return GroupingTrials(tuple(trials), run.seed, tuple(notes))
    raise BkgStatsError(
        f"No grouping by background counts brings the bias of wstat under {MAX_BIAS} of its "
        'scatter and leaves enough bins to fit. Use "joint" or "rebinned".'
    )
