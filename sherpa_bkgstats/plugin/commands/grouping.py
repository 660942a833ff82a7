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
from ...helptext import with_shared_help
from ...progress import with_progress
from ..convert.reading import read_inputs
from ..patches.data import mark_regrouped
from ..patches.session import DataId, Session, chosen_ids, dataset_models, find_session, loaded_data
from ..pha.binning import Binning, noticed_bins
from .common import with_warnings


@dataclass(frozen=True, eq=False, repr=False)
class WstatGrouping(GroupingTrials):
    """The least grouping that makes wstat sound, as `wstat_grouping` returns it.

    Print it to see the groupings that were tried, and call `apply` to use the last one.

    Attributes
    ----------
    trials
        Each grouping that was tried, with its ``min_counts``, wstat's ``bias`` and ``excess``, and
        the ``verdict``.
    seed, notes
        The seed of the replicates, and the warnings that were given.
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


@with_progress
@with_shared_help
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
    """Find the least grouping by background counts under which wstat is sound.

    Use it if you must fit with wstat, and `diagnose` finds that biased. It simulates groups of at
    least 1, 2, 3... background counts, and judges each by the rule of `diagnose`. Nothing changes
    until you call the result's ``apply``.

    Parameters
    ----------
    id
        The data set, as in ``ui.fit``. By default all data sets that have a source model are
        taken together.
    nsim
        The number of replicates for each grouping.

    Returns
    -------
    WstatGrouping
        Its ``min_counts`` is 0 if wstat is sound as it is.

    Raises
    ------
    NotDetectedError
        If the data hold no source to simulate, and ``truth`` gives none.
    BkgStatsError
        If the background is not Poisson counts, or no grouping leaves wstat sound.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> offer = bs.wstat_grouping(seed=1)
    >>> offer.trials[-1].verdict.sound
    True
    >>> offer.apply()
    >>> ui.set_stat("wstat")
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
