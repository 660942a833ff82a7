"""Moments of the Poisson deviance, from the sums over the Poisson distribution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc

from ..compiled import Array, helper, kernel
from ..errors import BkgStatsError
from .poisson import deviance

# A statistic with less variance than this cannot vary.
_STEADY = 1e-9


class Moments(NamedTuple):
    """Per-bin moments of the deviance C of counts N with mean s, named as in Li et al.

    Attributes
    ----------
    mean, variance
        k1 = E[C] and k2 = Var[C].
    k11, k12
        E[(C - k1) (N - s)] and E[(C - k1) (N - s)^2].
    """

    mean: Array
    variance: Array
    k11: Array
    k12: Array


@helper
def _log_stirling(n: float) -> float:
    """Return ln n! - n ln n + n."""
    if n < 100.0:
        return math.lgamma(n + 1.0) + n - (n * math.log(n) if n > 0.0 else 0.0)
    return 0.5 * math.log(2.0 * math.pi * n) + (1.0 - 1.0 / (30.0 * n * n)) / (12.0 * n)


@kernel
def _moments(means: Array) -> Array:
    """Return the rows of `Moments`, then E[(C - k1)^2 (N - s)] and E[(C - k1)^3]."""
    result = np.zeros((6, means.size))
    for i in range(means.size):
        mean = means[i]
        if not mean > 0.0:
            continue
        width = math.sqrt(mean)
        # The summand is smooth on the scale of the width, so three samples a width give the
        # whole sum to rounding error.
        stride = max(1.0, np.floor(width / 3.0))
        n = max(0.0, np.floor(mean - 10.0 * width))
        total = first = second = third = cross = cross2 = square_cross = 0.0
        while n <= mean + 10.0 * width + (12.0 if mean > 0.01 else 6.0):
            value = deviance(n, mean)
            weight = math.exp(-0.5 * value - _log_stirling(n))
            total += weight
            first += weight * value
            second += weight * value * value
            third += weight * value**3
            square_cross += weight * value * value * (n - mean)
            cross += weight * value * (n - mean)
            cross2 += weight * value * (n - mean) ** 2
            n += stride
        first /= total
        result[0, i] = first
        result[1, i] = second / total - first * first
        result[2, i] = cross / total
        result[3, i] = cross2 / total - first * mean
        result[4, i] = square_cross / total - 2.0 * first * result[2, i]
        result[5, i] = third / total - 3.0 * first * result[1, i] - first**3
    return result


def _checked_means(mean: ArrayLike) -> Array:
    means = np.array(mean, dtype=float)
    if not ((means >= 0) & (means < np.inf)).all():
        raise BkgStatsError("mean must hold expected counts: finite, and none of them negative.")
    return means


def deviance_moments(mean: ArrayLike) -> Moments:
    """Return the moments of the Poisson deviance, for each expected number of counts.

    Use it to find what ``cstat`` should be where bins hold few counts, so that its mean is not 1 a
    bin nor its variance 2. The moments are summed over the Poisson distribution.

    Parameters
    ----------
    mean
        The expected counts, in an array of any shape. A mean of zero has moments of zero.

    Returns
    -------
    Moments
        The arrays ``mean``, ``variance``, ``k11`` and ``k12``, in the shape of ``mean``.

    Raises
    ------
    BkgStatsError
        If a mean is negative or not finite.

    References
    ----------
    Kaastra (2017) proposed the test that sums the first two. The others are named as in Li et al.,
    arXiv:2510.03466.

    Examples
    --------
    >>> import sherpa_bkgstats as bs
    >>> moments = bs.deviance_moments([0.1, 1, 100])
    >>> moments.mean.round(2).tolist(), moments.variance.round(2).tolist()
    ([0.47, 1.15, 1.0], [0.86, 1.36, 2.01])
    """
    means = _checked_means(mean)
    return Moments(*_moments(means.ravel())[:4].reshape(4, *means.shape))


class _Conditioned:
    """The deviance of some bins, less its part that is linear in the counts and fixed by a fit."""

    def __init__(self, mean: Array, jacobian: Array, within: slice) -> None:
        live, counted = mean > 1e-30, np.zeros(mean.size)
        counted[within] = 1.0
        self.s, root = mean[live], np.sqrt(mean[live])
        self.k1, self.k2, self.k11, self.k12, self.k21, self.k3 = _moments((mean * counted)[live])
        design = jacobian[:, live] / root
        lengths = np.linalg.norm(design, axis=1)
        basis = design[lengths > 0] / lengths[lengths > 0, None]
        if len(basis):
            eigenvalues, vectors = np.linalg.eigh(basis @ basis.T)
            kept = eigenvalues > 1e-10 * eigenvalues[-1]
            basis = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ basis
        # With this orthonormal basis U, the paper's Q is U'U / sqrt(s s'), and `slope` is Q k11.
        self.basis, self.leverage = basis, (basis**2).sum(axis=0)
        self.slope = basis.T @ (basis @ (self.k11 / root)) / root

    def mean(self) -> float:
        return float(self.k1.sum() - 0.5 * self.leverage @ (self.k12 / self.s - self.slope))

    def variance(self) -> float:
        return float(self.k2.sum() - self.k11 @ self.slope)

    def third_cumulant(self) -> float:
        b = self.slope
        return float((self.k3 - 3 * b * self.k21 + 3 * b**2 * self.k12 - b**3 * self.s).sum())

    def parameter_terms(self) -> tuple[float, float]:
        """Return what the fitted parameters take off the variance and the third cumulant.

        A bin's deviance holds ``weight`` times its squared residual, so the sum is a quadratic
        form in residuals from which the fit has projected its own directions.
        """
        weight = (self.k12 - self.k11) / (2 * self.s)
        once, twice = ((self.basis * weight**power) @ self.basis.T for power in (1, 2))
        second = 2 * np.trace(twice) - np.trace(once @ once)
        third = 3 * self.leverage @ weight**3 - np.trace((3 * twice - once @ once) @ once)
        return float(2 * second), float(8 * third)


def conditional_moments(
    mean: ArrayLike, jacobian: ArrayLike, within: slice = slice(None)
) -> tuple[float, float]:
    """Return the mean and variance of the minimum Poisson deviance, given the fitted parameters.

    Use it to test a ``cstat`` fit of many bins with few counts each. There the deviance depends
    mostly on the total counts, which the fit has fixed, so it varies far less than
    `deviance_moments` says.

    Parameters
    ----------
    mean
        The fitted counts in each bin.
    jacobian
        A row of d mean / d parameter for each parameter that is not at a limit. Rows that add no
        direction of their own are dropped, so a singular information matrix does no harm.
    within
        The bins whose deviance is summed; by default all.

    Returns
    -------
    mean, variance
        The moments of the sum. They hold where the bins far outnumber the parameters.

    Raises
    ------
    BkgStatsError
        If a mean is negative or not finite, or ``jacobian`` lacks a column for each bin.

    References
    ----------
    Li et al., arXiv:2510.03466. The manual's page on statistics gives the formulas.

    Examples
    --------
    A constant that is fitted to 69 counts in 161 bins:

    >>> import numpy as np
    >>> import sherpa_bkgstats as bs
    >>> mean, variance = bs.conditional_moments(np.full(161, 69 / 161), np.ones((1, 161)))
    >>> round(mean, 1), round(variance, 1)
    (154.1, 71.4)
    """
    means, rows = _checked_means(mean), np.atleast_2d(np.asarray(jacobian, dtype=float))
    if means.ndim != 1 or rows.shape[1:] != means.shape:
        raise BkgStatsError(
            "jacobian must have a row for each parameter and a column for each value of mean, but "
            f"their shapes are {rows.shape} and {means.shape}."
        )
    deviance = _Conditioned(means, rows, within)
    return deviance.mean(), max(deviance.variance(), 0.0)


def conditional_cumulants(
    mean: Array, jacobian: Array, within: slice = slice(None)
) -> tuple[float, float, float]:
    """Return the mean, variance and third cumulant of the minimum deviance, given the fit.

    These extend `conditional_moments` to few bins: at high counts they are exactly those of
    chi-squared with bins less parameters as its degrees of freedom.
    """
    deviance = _Conditioned(mean, jacobian, within)
    second, third = deviance.parameter_terms()
    variance = max(deviance.variance() - second, 0.0)
    return deviance.mean(), variance, deviance.third_cumulant() - third


def normal_pvalue(statistic: float, mean: float, variance: float) -> float:
    """Return the upper normal tail. A statistic that cannot vary is no evidence: that gives 1."""
    if not variance > _STEADY:
        return 1.0
    return 0.5 * math.erfc((statistic - mean) / math.sqrt(2.0 * variance))


def skewed_pvalue(statistic: float, mean: float, variance: float, third_cumulant: float) -> float:
    """Return the upper tail of the shifted, scaled chi-squared with these cumulants (Pearson III).

    The third cumulant is the least certain. So the tail is no less skewed than that of a deviance
    which starts at zero, and no more than that of one degree of freedom.
    """
    if not (variance > _STEADY and mean > 0):
        return 1.0
    unit = min(max(third_cumulant / (2 * variance), variance / mean), math.sqrt(2 * variance))
    shape = variance / unit**2
    return float(gammaincc(shape, max(shape + (statistic - mean) / unit, 0.0)))
