"""A grouping for those who must stay with wstat, ready to apply."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiled import Array
from ...diagnostics.bias.regrouping import GroupingTrials, try_groupings
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...errors import BkgStatsError
from ..convert.reading import read_inputs
from ..patches.data import mark_regrouped
from ..patches.session import DataId, Session, chosen_ids, dataset_models, find_session, loaded_data
from ..pha.binning import Binning, noticed_bins
from .common import with_warnings


@dataclass(frozen=True, eq=False, repr=False)
class WstatGrouping(GroupingTrials):
    """The least grouping that makes wstat sound.

    Attributes
    ----------
    grouping
        For each data set's id, its OGIP GROUPING column.
    """

    grouping: dict[Any, Array]

    def apply(self, *, session: Session | None = None) -> None:
        """Group the data sets. The same channels stay noticed."""
        session = find_session(session)
        datasets = {idval: loaded_data(session, idval) for idval in self.grouping}
        for idval, data in datasets.items():
            if getattr(data, "size", None) != self.grouping[idval].size:
                raise BkgStatsError(f"Data set {idval} has changed. Call wstat_grouping again.")
        for idval, data in datasets.items():
            noticed = np.isin(np.arange(data.size), noticed_bins(data).channels)
            usable = (
                np.ones(data.size, bool) if data.quality_filter is None else data.quality_filter
            )
            data.mask = True
            data.grouping = self.grouping[idval]
            data.grouped = True
            data.mask = noticed[usable & (self.grouping[idval] == 1)]
            mark_regrouped(data)


def _grouping_column(noticed: Binning, fitted: Binning, groups: Array) -> Array:
    """Start a group at each new group of fitted bins, and wherever the filter has a gap."""
    label = np.full(noticed.size, -1)
    nearest = np.searchsorted(fitted.channels, noticed.channels, side="right") - 1
    label[noticed.channels] = groups[fitted.bins][np.maximum(nearest, 0)]
    return np.where((np.diff(label, prepend=-2) != 0) | (label < 0), 1, -1).astype(np.int16)


def wstat_grouping(
    id: DataId = None,
    *otherids: DataId,
    nsim: int = 1000,
    truth: Mapping[str, float] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
) -> WstatGrouping:
    """Find the least grouping by background counts under which wstat's bias is small.

    Nothing changes until you call the result's ``apply``. The arguments are as in `diagnose`.
    """
    run, session = make_run(nsim, seed, progress, workers, executor, route), find_session(session)
    ids = chosen_ids(session, id, otherids)
    inputs = read_inputs(id, otherids, session, {})
    items = [dataset_models(session, idval) for idval in ids]
    # A group cannot span a gap in the filter.
    gaps = []
    for item in items:
        noticed, binning = noticed_bins(item.data).channels, item.read.binning
        stretch = (noticed - np.arange(noticed.size))[np.searchsorted(noticed, binning.channels)]
        gaps.append(np.r_[True, stretch[binning.starts][1:] != stretch[binning.starts[1:] - 1]])
    found = try_groupings(inputs, run, truth, np.concatenate(gaps))
    columns = {
        item.label: _grouping_column(
            noticed_bins(item.data),
            item.read.binning,
            found.trials[-1].groups[inputs.spectrum.dataset == k],
        )
        for k, item in enumerate(items)
    }
    return with_warnings(WstatGrouping(found.trials, found.seed, found.notes, columns))
