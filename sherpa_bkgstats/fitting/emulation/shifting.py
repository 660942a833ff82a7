"""From the rest frame to the observed bins, for NumPy and for compiled code.

A spectrum in the rest frame is held as the photons above each of some edges. Those in a bin are
then the difference at its two ends, wherever a redshift puts them.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import Array, formula, helper
from ...vectors import interval, padded

# A bin's end is first sought among so many edges from the last one's.
_NEAR = 16


class Shift(NamedTuple):
    """A redshift's ``axis``, the ``edges`` at rest, and a row of two ends for each observed bin."""

    axis: int
    edges: Array
    bins: Array

    def observed(self, above: Array, redshifts: Array) -> Array:
        """Return the photons in each bin, for rows of the photons above each edge."""
        ends = [
            np.interp(self.bins * (1 + z), self.edges, row) / (1 + z)
            for row, z in zip(above, redshifts, strict=True)
        ]
        return -np.diff(ends)[..., 0]

    @property
    def packed(self) -> Array:
        """The ends of whole vectors of bins and then the edges, as `shift_rows` takes them."""
        spare = np.zeros(2 * (padded(len(self.bins)) - len(self.bins)))
        return np.r_[self.bins.ravel(), spare, self.edges]


@formula
def _place(edges: Array, energy: float, k: int) -> tuple[int, float]:
    """Return the cell of an energy, which is often just above cell ``k``, and the way across it."""
    energy = min(max(energy, edges[0]), edges[-1])
    if edges[k] <= energy < edges[min(k + _NEAR, edges.size - 1)]:
        while edges[k + 1] <= energy:
            k += 1
    else:
        k = interval(edges[:-1], energy)
    return k, (energy - edges[k]) / (edges[k + 1] - edges[k])


@helper
def shift_rows(packed: Array, nbins: int, redshift: float, above: Array, out: Array) -> None:
    """Fill rows with the photons in each bin, as `Shift.observed` gives them."""
    edges, stretch, dimming = packed[2 * nbins :], 1.0 + redshift, 1.0 / (1.0 + redshift)
    last, last_share = 0, 0.0
    for i in range(nbins):
        first, share = last, last_share
        if not i or packed[2 * i] != packed[2 * i - 1]:
            first, share = _place(edges, packed[2 * i] * stretch, last)
        last, last_share = _place(edges, packed[2 * i + 1] * stretch, first)
        for row in range(len(out)):
            low = above[row, first] + share * (above[row, first + 1] - above[row, first])
            high = above[row, last] + last_share * (above[row, last + 1] - above[row, last])
            out[row, i] = (low - high) * dimming
