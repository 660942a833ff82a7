"""Replicates of both regions.

They come in batches, each with a random stream of its own, so that a replicate depends on the
seed and its number alone: not on how many are drawn, nor by which worker.
"""

import math
import secrets
import zlib
from functools import cached_property
from typing import Any

import numpy as np

from ...compiled import Array, kernel
from ...errors import BkgStatsError, whole_number
from ...likelihood.scales import LEAST_FACTOR
from ...likelihood.spectrum import Spectrum

# Below this mean, inverting the distribution is faster than NumPy's own Poisson draws.
_INVERTED_BELOW = 10.0
# So many probabilities come from their formula, and the rest by recurrence, down to this size.
_DIRECT_TERMS, _LEAST_TERM = 4, 1e-18
# The counts that only this share of draws reach are found one by one.
_RARE = 0.01
# A batch has about so many bins in all, and a number of replicates within these limits. Saved
# results redraw their replicates, so both are part of the file format.
_BATCH_BINS, _BATCH_SIZES = 2**18, (8, 256)
# Small batches are fitted together, in lots of this many replicates, but of no more batches.
_LOT_SIZE, _LOT_BATCHES = 64, 4
MAX_MEAN = 1e15


def choose_seed(seed: Any) -> int:
    """Return the seed to use and to report: the one given, or a new one."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return whole_number("seed", seed, 0, 2**63 - 1)


def _thresholds(mean: Array) -> Array:
    """Return the Poisson distribution function, a row for each count; infinite beyond its tail.

    Saved results redraw their replicates, so its rounding is part of the file format.
    """
    terms = [np.exp(-mean) * mean**n / math.factorial(n) for n in range(_DIRECT_TERMS)]
    terms.append(terms[-1] * mean / _DIRECT_TERMS)
    while terms[-1].max() > _LEAST_TERM:
        terms.append(terms[-1] * (mean / len(terms)))
    thresholds = np.cumsum(terms, axis=0)
    thresholds[_DIRECT_TERMS:][np.array(terms[_DIRECT_TERMS:]) <= _LEAST_TERM] = np.inf
    return thresholds


@kernel
def _invert(draws: Array, thresholds: Array, usual: int) -> None:
    """Turn uniform numbers into Poisson counts, in place; up to ``usual`` in all bins at once."""
    counts = np.empty(draws.shape[1], dtype=np.int64)
    for r in range(draws.shape[0]):
        row, counts[:] = draws[r], 0
        for k in range(usual):
            level = thresholds[k]
            for i in range(row.size):
                counts[i] += row[i] >= level[i]
        for i in range(row.size):
            n = counts[i]
            while n >= usual and row[i] >= thresholds[n, i]:
                n += 1
            row[i] = n


class Sampler:
    """Draws counts like a spectrum's, with the 2N expected values ``mean``.

    An uncertain scale is drawn anew for each replicate, around the stated one.
    """

    def __init__(self, spectrum: Spectrum, mean: Array, seed: int, stream: int = 0) -> None:
        if not np.abs(mean).max() < MAX_MEAN:
            raise BkgStatsError(
                f"The model to simulate has {mean.max():.3g} counts in a bin; the limit is "
                f"{MAX_MEAN:g}. Check its amplitude."
            )
        self.mean, self.seed, self.stream = mean, seed, stream
        self._spectrum, variance = spectrum, spectrum.region_variance
        gaussian = ~np.isnan(variance)
        self.variance = np.where(gaussian, variance, mean)
        self._gaussian = np.flatnonzero(gaussian)
        self._bright = np.flatnonzero(~gaussian & (mean >= _INVERTED_BELOW))
        faint = np.where(~gaussian & (mean < _INVERTED_BELOW), np.maximum(mean, 0.0), 0.0)
        self._thresholds = _thresholds(faint)
        self._usual = int((np.minimum(self._thresholds, 1).mean(axis=1) < 1 - _RARE).sum()) + 1
        self.batch_size = int(np.clip(_BATCH_BINS // mean.size, *_BATCH_SIZES))

    def _generator(self, *key: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(self.stream, *key))
        return np.random.Generator(np.random.SFC64(seeds))

    def shifts(self, index: int) -> Array | None:
        """Return what uncertain scales add to the source region's means in one batch."""
        spectrum = self._spectrum
        if not spectrum.scale_error:
            return None
        offsets = self._generator(index, 1).standard_normal((self.batch_size, len(spectrum.labels)))
        errors = np.maximum(spectrum.scale_error * offsets, LEAST_FACTOR - 1)
        return errors[:, spectrum.dataset] * spectrum.scale * self.mean[spectrum.nbins :]

    def batch(self, index: int) -> Array:
        """Return one whole batch, a row for each replicate."""
        return self._draw(index) if index else self._first_batch.copy()

    @property
    def lot_size(self) -> int:
        """The number of replicates that are fitted at once, which is some whole batches."""
        return self.batch_size * min(-(-_LOT_SIZE // self.batch_size), _LOT_BATCHES)

    def replicates(self, first: int, end: int) -> tuple[Array, Array | None]:
        """Return some replicates, from the start of a batch on, and their `shifts`."""
        indices = range(first // self.batch_size, -(-end // self.batch_size))
        shifts = [own for own in map(self.shifts, indices) if own is not None]
        counts = np.vstack([*map(self.batch, indices)]) if indices[1:] else self.batch(indices[0])
        return counts[: end - first], np.vstack(shifts)[: end - first] if shifts else None

    def mixed(self, count: int) -> Array:
        """Return an order of a lot's rows in which the first few are like all others."""
        return np.arange(count)

    @cached_property
    def _first_batch(self) -> Array:
        """The checks and the checksum come back to it."""
        return self._draw(0)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_first_batch"}

    def _draw(self, index: int) -> Array:
        generator = self._generator(index)
        counts = generator.random((self.batch_size, self.mean.size))
        _invert(counts, self._thresholds, self._usual)
        if (bins := self._bright).size:
            counts[:, bins] = generator.poisson(self.mean[bins], (self.batch_size, bins.size))
        if (bins := self._gaussian).size:
            noise = generator.standard_normal((self.batch_size, bins.size))
            counts[:, bins] = self.mean[bins] + np.sqrt(self.variance[bins]) * noise
        if (shifts := self.shifts(index)) is not None:
            bins = np.flatnonzero(self._spectrum.scale)
            counts[:, bins] = generator.poisson(np.maximum(self.mean[bins] + shifts[:, bins], 0.0))
        return counts

    def replicate(self, i: int) -> Array:
        """Return one replicate."""
        return self.batch(i // self.batch_size)[i % self.batch_size]

    def checksum(self) -> int:
        """Return a number that changes if NumPy's random streams do."""
        return zlib.crc32(np.round(self.batch(0)).astype("<i8").tobytes())
