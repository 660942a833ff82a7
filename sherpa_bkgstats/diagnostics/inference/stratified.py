"""Replicates chosen to tell the most about one quantile of a likelihood ratio.

Drawing counts costs far less than fitting them. So many candidates are drawn and ranked by a
score, a weighted sum of their counts that foretells the signed root of the ratio. The ranks are cut
into strata, narrow where the quantile is expected. One replicate of each stratum is fitted, and
stands for all of it. A poor score makes the estimate noisier, but leaves it right on average.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from ...compiled import Array
from ...likelihood.spectrum import Spectrum
from ..replicates.draws import Sampler

# So many candidates are drawn for each fit: at a confidence of 90%, and at least.
_CANDIDATES = 8
# Half of the fits go to scores within about this many sigma of the expected quantile.
_FOCUS = 0.5
# A batch has at most this many strata, and keeps this many of its candidates' counts in memory.
_MOST_STRATA, _KEPT_COUNTS = 256, 2**22
# With less excess kurtosis, as from 30 counts on, the size of a score is that of a normal deviate.
_NORMAL_KURTOSIS = 0.03


def two_sided_sigma(confidence: float) -> float:
    """Return the root of chi-squared's threshold, for one degree of freedom."""
    return float(ndtri((1 + confidence) / 2))


@dataclass(frozen=True, eq=False)
class Score:
    """A weighted sum of counts, with a mean of 0 and a variance of 1."""

    weights: Array
    offset: float

    def __call__(self, counts: Array, fitted: Array | None = None) -> Array:
        return counts @ self.weights - self.offset


def _strata(size: int, ncandidates: int, sigma: float) -> Array:
    """Return the ranks at which strata begin, and last the number of candidates."""
    scores = np.linspace(-6, 6, 601)
    focused = (ndtr((scores - sigma) / _FOCUS) + ndtr((scores + sigma) / _FOCUS)) / 2
    edges = np.interp(np.linspace(0, 1, size + 1), (ndtr(scores) + focused) / 2, ndtr(scores))
    # Each stratum gets one candidate, and its share of the others.
    return np.arange(size + 1) + np.round(edges * (ncandidates - size)).astype(int)


class StratifiedSampler(Sampler):
    """Draws ``nsim`` replicates or a few more, with ``weights`` that sum to 1.

    ``direction`` is how the means change with the quantity that is tested.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        mean: Array,
        seed: int,
        direction: Array,
        confidence: float,
        nsim: int,
    ) -> None:
        super().__init__(spectrum, mean, seed)
        self._plain, self._confidence = Sampler(spectrum, mean, seed), confidence
        poisson = np.isnan(spectrum.region_variance)
        midway = self.variance + poisson * direction / 2
        weights = np.divide(direction, midway, out=np.zeros(mean.size), where=midway > 0)
        weights /= math.sqrt(weights**2 @ np.abs(self.variance)) or math.inf
        self.score = Score(weights, float(weights @ mean))
        kurtosis = weights**4 @ (mean * poisson)
        self._normal = weights.any() and kurtosis < _NORMAL_KURTOSIS and not spectrum.scale_error
        nbatches = -(-nsim // _MOST_STRATA)
        self.batch_size = -(-nsim // nbatches)
        self.nsim = nbatches * self.batch_size
        wanted = self.batch_size * _CANDIDATES * max(1.0, 0.1 / (1 - confidence))
        self._nplain = math.ceil(round(wanted) / self._plain.batch_size)
        ncandidates = self._nplain * self._plain.batch_size
        self._edges = _strata(self.batch_size, ncandidates, two_sided_sigma(confidence))
        self._ncandidates = nbatches * ncandidates
        self.weights = np.tile(np.diff(self._edges), nbatches) / self._ncandidates

    def shifts(self, index: int) -> None:
        """Return nothing: the replicates have their shifts in them, and no df is taken of them."""

    def batch(self, index: int) -> Array:
        """Return one replicate of each stratum, in rising order of their scores."""
        size, first = self._plain.batch_size, index * self._nplain
        candidates = lru_cache(_KEPT_COUNTS // (size * self.mean.size))(self._plain.batch)
        scores = np.concatenate([self.score(candidates(first + k)) for k in range(self._nplain)])
        ranks = np.random.default_rng([self.seed, index]).integers(
            self._edges[:-1], self._edges[1:]
        )
        batches, rows = np.divmod(np.argsort(scores, kind="stable")[ranks], size)
        chosen = np.empty((self.batch_size, self.mean.size))
        for k in np.unique(batches)[::-1].tolist():
            chosen[batches == k] = candidates(first + k)[rows[batches == k]]
        return chosen

    def mixed(self, count: int) -> Array:
        """Return a shuffle, since the first rows are all from one tail."""
        return np.random.default_rng(0).permutation(count)

    def quantile(self, values: Array, scores: Array) -> tuple[float, float]:
        """Return the value that the confidence's share of all replicates stay under, and its error.

        A score that is normal serves as a control variate, so bright data leave next to no error.
        """
        order, weights, share = np.argsort(values), self.weights, self._confidence
        ranks = np.cumsum(weights[order]) - weights[order] / 2

        def at(level: float) -> float:
            return float(np.interp(level, ranks, values[order]))

        def centred(marks: Array) -> Array:
            return marks - weights @ marks

        noise = centred(values <= at(share))
        if self._normal:
            inside = np.abs(scores) <= two_sided_sigma(share)
            control = centred(inside)
            gain = float(np.clip(weights @ (noise * control) / (share * (1 - share)), 0, 1))
            share, noise = share + gain * (weights @ inside - share), noise - gain * control
        # The choice within strata shows in how neighbours differ. One more pair is taken to differ.
        step = np.interp(share, ranks, weights[order])
        within = (np.diff(noise) ** 2 @ (weights[1:] * weights[:-1]) + step**2) / 2
        error = math.sqrt(within + weights @ noise**2 / self._ncandidates)
        return at(share), (at(share + error) - at(share - error)) / 2
