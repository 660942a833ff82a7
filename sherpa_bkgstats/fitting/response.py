"""The matrix from a spectrum on an energy grid to the counts in each bin and, last, the flux."""

import numpy as np
from scipy import sparse

from ..compiled import Array, kernel
from ..vectors import LANES, aligned_zeros, dot, lane_sum, load, padded, spread

# What follows the bins among the rows of `Response.bands`, as offsets from the number of bins.
FLUX_ROW, TOTAL_ROW, EMPTY_ROW = range(3)
# Its columns: where a row's energy 0 would be stored, and the range in which the row is not zero.
OFFSET, FIRST_NODE, END_NODE = range(3)
# The share of the response's peak above which an energy is well detected.
_WELL_DETECTED = 0.01


@kernel
def _find_bands(pointers: Array, indices: Array, nenergies: int) -> Array:
    nrows, size = pointers.size - 1, LANES  # The empty row has the first vector, of zeros.
    bands = np.zeros((nrows + 2, 3), dtype=np.int64)
    for i in range(nrows + 1):
        own = indices[pointers[i] : pointers[i + 1]] if i < nrows else indices[:0]
        first, end = (own.min() & -LANES, padded(own.max() + 1)) if own.size else (0, 0)
        end = end if i < nrows else padded(nenergies)
        bands[i], size = (size - first, first, end), size + end - first
    return bands


@kernel
def _fill_bands(pointers: Array, indices: Array, data: Array, bands: Array, weights: Array) -> None:
    nbins = pointers.size - 2
    total = weights[bands[nbins + TOTAL_ROW, OFFSET] :]
    for i in range(nbins + 1):
        for k in range(pointers[i], pointers[i + 1]):
            weights[bands[i, OFFSET] + indices[k]] += data[k]
            if i < nbins:
                total[indices[k]] += data[k]


@kernel
def _survey(bands: Array, weights: Array, sizes: Array) -> tuple[int, int]:
    """Add up the sizes of the bins' weights. Return the range of energies in which they peak."""
    low, high = sizes.size, 0
    for offset, first, end in bands:
        row, own, peak = weights[offset + first : offset + end], sizes[first:end], 0
        for k in range(row.size):
            own[k] += abs(row[k])
            peak = k if abs(row[k]) > abs(row[peak]) else peak
        if row.size:
            low, high = min(low, first + peak), max(high, first + peak + 1)
    return low, high


@kernel
def _fold(bands: Array, weights: Array, spectra: Array, folded: Array) -> None:
    fours = len(spectra) // 4 * 4
    for i in range(folded.shape[1]):
        offset, first, end = bands[i]
        row = weights[offset + first :]
        for s in range(0, fours, 4):  # Four sums at once keep the processor busy.
            a = b = c = d = spread(0.0)
            for k in range(first, end, LANES):
                own, place = load(row, k - first), s * spectra.shape[1] + k
                a += own * load(spectra, place)
                b += own * load(spectra, place + spectra.shape[1])
                c += own * load(spectra, place + 2 * spectra.shape[1])
                d += own * load(spectra, place + 3 * spectra.shape[1])
            folded[s, i], folded[s + 1, i] = lane_sum(a), lane_sum(b)
            folded[s + 2, i], folded[s + 3, i] = lane_sum(c), lane_sum(d)
        for s in range(fours, len(spectra)):
            folded[s, i] = dot(row, spectra[s, first:], 0, end - first)


class Response:
    """A sparse ``matrix``, with each row also stored densely within its band, which folds faster.

    Attributes
    ----------
    bands, weights
        Those rows, followed by the sum of the bins' rows and by an empty one. Its offset leads
        to a vector of zeros.
    flux_weights
        The matrix's last row.
    sensitivity
        The counts in all bins for a value of 1 at each energy; or, with none, the flux.
    direct
        The same at the energies that the bins are meant for, and zero in the response's wings.
    """

    def __init__(self, matrix: sparse.sparray | Array) -> None:
        self.matrix = rows = sparse.csr_array(matrix, dtype=float)
        self.nbins, self.nenergies = rows.shape[0] - 1, rows.shape[1]
        layout = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        self.bands = _find_bands(*layout, self.nenergies)
        total_row = self.bands[self.nbins + TOTAL_ROW]
        self.weights = aligned_zeros(int(total_row[OFFSET] + total_row[END_NODE]))
        _fill_bands(*layout, rows.data, self.bands, self.weights)
        self.flux_weights = rows[[self.nbins]].toarray()[0]
        sizes = np.zeros(padded(self.nenergies))
        low, high = _survey(self.bands[: self.nbins], self.weights, sizes)
        sizes = sizes[: self.nenergies]
        self.sensitivity = sizes if sizes.any() else np.abs(self.flux_weights)
        self._sizes = np.c_[sizes, np.abs(self.flux_weights)]
        meant = sizes > _WELL_DETECTED * sizes.max()
        meant[low:high] = True
        self.direct = sizes * meant

    def bounds(self, spectrum: Array) -> Array:
        """Return the most that a spectrum's counts, and its flux, can add up to in size."""
        return np.abs(spectrum) @ self._sizes

    def fold(self, spectra: Array) -> Array:
        """Return the counts in each bin and then the flux, for a spectrum or each row of them."""
        rows = aligned_zeros(spectra.size // self.nenergies, self.nenergies)
        rows[:, : self.nenergies] = spectra
        folded = np.empty((len(rows), self.nbins + 1))
        _fold(self.bands, self.weights, rows, folded)
        return folded.reshape(*spectra.shape[:-1], -1)
