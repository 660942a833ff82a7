"""The map from a PHA data set's channels to the bins that are fitted."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sherpa.astro.data import DataPHA
from sherpa.utils.err import DataErr

from ...compiled import Array
from ..patches.data import group_extremes


@dataclass(frozen=True, eq=False)
class Binning:
    """``channels`` indexes the used ones of ``size`` channels; ``bins`` gives the bin of each."""

    size: int
    channels: Array
    bins: Array

    @property
    def nbins(self) -> int:
        """The number of bins."""
        return int(self.bins[-1]) + 1 if self.bins.size else 0

    @property
    def starts(self) -> Array:
        """Each bin's first place in ``channels``."""
        return np.searchsorted(self.bins, np.arange(self.nbins))

    def sum(self, values: Array) -> Array:
        """Add up a value for each channel within the bins."""
        return np.bincount(self.bins, values[self.channels])

    def extremes(self, values: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value in each bin."""
        used, starts = values[self.channels], self.starts
        return np.minimum.reduceat(used, starts), np.maximum.reduceat(used, starts)

    def middle(self, values: Array) -> Array:
        """Return each bin's mid-range, which is how Sherpa groups a scale."""
        low, high = self.extremes(values)
        return (low + high) / 2

    def spread(self, values: Array) -> Array:
        """Share out each bin's counts among its channels; the other channels get zero."""
        shared = np.zeros(self.size)
        shared[self.channels] = (values / np.bincount(self.bins))[self.bins]
        return shared

    def matrix(self) -> sparse.csr_array:
        """Return `sum` as a matrix."""
        entries = np.ones(self.bins.size), (self.bins, self.channels)
        return sparse.csr_array(entries, shape=(self.nbins, self.size))

    def without(self, dropped: Array) -> "Binning":
        """Leave out the marked channels, and any bin that this empties."""
        kept = ~dropped[self.channels]
        bins = np.unique(self.bins[kept], return_inverse=True)[1]
        return Binning(self.size, self.channels[kept], bins)


def noticed_bins(data: DataPHA) -> Binning:
    """Return the bins that Sherpa itself would fit."""
    index = np.arange(data.channel.size)
    try:
        first, last = group_extremes(data, 1.0 * index)
    except DataErr:
        first = last = np.empty(0)
    bins = np.searchsorted(first, index, side="right") - 1
    used = index <= np.r_[last, -1][bins]
    if data.grouped and data.quality_filter is not None:
        used &= data.quality_filter
    return Binning(index.size, index[used], bins[used])


def grouped_by_counts(binning: Binning, counts: Array) -> bool:
    """Tell whether groups end on the very channel that fills them, as with ``group_counts``."""
    totals, widths = binning.sum(counts), np.bincount(binning.bins)
    wide = widths > 1
    if wide.sum() < 4 or np.unique(widths[wide]).size < 3:
        return False
    quota = np.sort(totals)[1 + totals.size // 20]
    for end in (binning.starts + widths - 1, binning.starts):
        closes = (totals >= quota) & (totals - counts[binning.channels[end]] < quota)
        if closes[wide].sum() >= min(0.9 * wide.sum(), wide.sum() - 1):
            return True
    return False
