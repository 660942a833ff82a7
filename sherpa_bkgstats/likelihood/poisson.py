"""The Poisson deviance (Cash 1979; Baker & Cousins 1984)."""

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import Array, formula, kernel, summing
from ..vectors import log
from .terms import CURVATURE, DEVIANCE, EXPECTED_SHARE, FITTED, SLOPE

# Sherpa's truncation value: a count where the model has none costs the same in both.
SMALLEST_MEAN = 1e-25
_PENALTY_CURVATURE = 100.0
# Counts on a mean of zero pull on it without limit. A fit leaves from there as if from this mean.
_TAKEOFF_MEAN = 1e-12


@formula
def deviance(counts: float, mean: float) -> float:
    """Return 2 (mean - counts + counts ln(counts / mean)), for a positive mean."""
    excess, inverse = counts - mean, 1.0 / mean
    plain = counts * log(counts * inverse) - excess
    # The terms of the plain formula cancel near the minimum; those of its series do not.
    u = excess * inverse
    series = 1 / 2 - u * (1 / 6 - u * (1 / 12 - u * (1 / 20 - u * (1 / 30 - u * (1 / 42)))))
    return 2.0 * (mean if counts == 0.0 else excess * u * series if abs(u) < 0.01 else plain)


@formula
def poisson_bin(counts: float, mean: float) -> tuple[float, float, float]:
    """Return deviance, slope and curvature. A negative mean meets a rising penalty."""
    value = deviance(counts, max(mean, SMALLEST_MEAN if counts else 0.0))
    inverse = 1.0 / (mean if mean > SMALLEST_MEAN else _TAKEOFF_MEAN)
    ratio = counts * inverse
    if mean >= 0.0:
        floor = EXPECTED_SHARE if mean > SMALLEST_MEAN else 0.0
        return value, 1.0 - ratio, inverse * max(ratio, floor)
    depth = -mean
    penalty = depth * (2.0 * (1.0 + counts) + _PENALTY_CURVATURE * depth)
    return value + penalty, -(1.0 + counts) - _PENALTY_CURVATURE * depth, _PENALTY_CURVATURE


@summing
def store_poisson_bins(counts: Array, start: int, out: Array) -> float:
    """Fill in the results for the fitted means from bin ``start`` on; return the deviance."""
    values, slopes, curvatures = out[DEVIANCE, start:], out[SLOPE, start:], out[CURVATURE, start:]
    fitted, total = out[FITTED, start:], 0.0
    for i in range(counts.size):
        value, slopes[i], curvatures[i] = poisson_bin(counts[i], fitted[i])
        values[i] = value
        total += value
    return total


@kernel
def _deviances(counts: Array, mean: Array) -> Array:
    values = np.empty(counts.size)
    for i in range(counts.size):
        values[i] = poisson_bin(counts[i], mean[i])[0]
    return values


def poisson_deviance(counts: ArrayLike, mean: ArrayLike) -> Array:
    """Return the Poisson deviance of each bin, whose sum is Sherpa's and XSPEC's cstat.

    It is 2 (mean - counts + counts ln(counts / mean)), computed so that it stays accurate where the
    two are nearly equal. A mean of zero counts as 1e-25, as in Sherpa, and a negative one meets a
    rising penalty.

    Parameters
    ----------
    counts, mean
        The observed and the expected counts. The two broadcast.

    Returns
    -------
    numpy.ndarray
        The deviance of each bin.

    References
    ----------
    Cash (1979), ApJ 228, 939. Baker & Cousins (1984), Nucl. Instrum. Methods 221, 437.

    Examples
    --------
    >>> import sherpa_bkgstats as bs
    >>> bs.poisson_deviance([0, 1, 4], 1.0).round(3).tolist()
    [2.0, 0.0, 5.09]
    """
    both = np.empty((2, *np.broadcast(counts, mean).shape))
    both[0], both[1] = counts, mean
    return _deviances(both[0].ravel(), both[1].ravel()).reshape(both.shape[1:])
