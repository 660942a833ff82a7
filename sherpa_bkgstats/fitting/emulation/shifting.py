"""From the rest frame to the observed bins, for NumPy and for compiled code.

A spectrum in the rest frame is held as the photons above each of some edges. Those in a bin are
then the difference at its two ends, wherever a redshift puts them.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled import Array, formula, helper
from ...vectors import padded

# Without so many of its last bits an energy is the number of a step, 2,048 of which span an octave.
# An index gives the cell in which each step begins, so that hardly any search is left.
_FINE_BITS = 41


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
        """The ends of whole vectors of bins, the number of edges, the edges, and their index."""
        spare = np.zeros(2 * (padded(len(self.bins)) - len(self.bins)))
        first, last = self.edges[[0, -1]].view(np.int64) >> _FINE_BITS
        steps = (np.arange(first, last + 1) << _FINE_BITS).view(float)
        index = np.searchsorted(self.edges[1:-1], steps, "right")
        return np.r_[self.bins.ravel(), spare, self.edges.size, self.edges, index]


@formula
def _step(energy: float) -> Any:
    return np.float64(energy).view(np.int64) >> _FINE_BITS


@formula
def _place(lows: Array, highs: Array, index: Array, energy: float) -> tuple[Any, float]:
    """Return the cell of an energy, and the way across it."""
    energy = min(energy, highs[-1]) if energy > lows[0] else lows[0]
    # An unsigned place spares each look-up the test for a negative one.
    k = np.uint64(index[np.uint64(_step(energy) - _step(lows[0]))])
    k += np.uint64(highs[k] < energy)  # This is often so, and a branch would be guessed wrong.
    while highs[k] < energy:
        k += np.uint64(1)
    return k, (energy - lows[k]) / (highs[k] - lows[k])


@helper
def shift_rows(packed: Array, nbins: int, redshift: float, above: Array, out: Array) -> None:
    """Fill rows with the photons in each bin, as `Shift.observed` gives them."""
    rest, size = packed[2 * nbins + 1 :], int(packed[2 * nbins])
    lows, highs, index, beyond = rest[: size - 1], rest[1:size], rest[size:], above[:, 1:]
    stretch, dimming = 1.0 + redshift, 1.0 / (1.0 + redshift)
    last, last_share = np.uint64(0), 0.0
    for i in range(nbins):
        first, share = last, last_share
        if not i or packed[2 * i] != packed[2 * i - 1]:
            first, share = _place(lows, highs, index, packed[2 * i] * stretch)
        last, last_share = _place(lows, highs, index, packed[2 * i + 1] * stretch)
        for row in range(len(out)):
            low = above[row, first] + share * (beyond[row, first] - above[row, first])
            high = above[row, last] + last_share * (beyond[row, last] - above[row, last])
            out[row, i] = (low - high) * dimming
