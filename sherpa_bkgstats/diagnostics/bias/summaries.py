"""What is measured on one method's replicates."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...compiled import Array
from ...errors import BkgStatsError
from ...presentation import Result
from ..replicates.efron import DegreesOfFreedom, summarise_df
from ..replicates.tails import share_error
from .pairing import Excess, Percentiles, error_of_mean, excess_of, in_scatters

if TYPE_CHECKING:
    from astropy.table import Table

ONE_SIGMA = 0.683
# The name by which reports and files list the reference beside the methods.
REFERENCE = "reference"


@dataclass(frozen=True)
class Spread:
    """A distribution, with its Monte Carlo errors.

    Attributes
    ----------
    median, error
        The median and its error.
    low, high
        The 16th and 84th percentiles.
    mean, mean_error
        The mean and its error.
    """

    median: float
    low: float
    high: float
    mean: float
    error: float
    mean_error: float


@dataclass(frozen=True)
class Bias(Spread):
    """The `Spread` of (estimate - truth) / abs(truth), which is NaN where the truth is zero.

    It is positive for an estimate that is too high, whatever the sign of the truth.

    Attributes
    ----------
    sigma, sigma_error
        The median's offset from the truth in units of the scatter, and its Monte Carlo error.
    scatter
        Half the distance between the percentiles, in the parameter's own unit. Where they coincide
        because estimates pile up at a limit, it is the standard deviation.
    offset
        The `Spread` of estimate - truth, in the parameter's own unit.
    """

    sigma: float
    sigma_error: float
    scatter: float
    offset: Spread


def spread_of(values: Array) -> Spread:
    """Summarise a sample."""
    # The median's error is a quarter of its two-sigma range, read from the order statistics.
    reach = min(0.5, values.size**-0.5)
    shares = [0.5, 0.16, 0.84, 0.5 - reach, 0.5 + reach]
    with np.errstate(invalid="ignore"):
        median, low, high, below, above = np.quantile(values, shares).tolist()
        mean_error = float(values.std(ddof=1) / np.sqrt(values.size))
    return Spread(median, low, high, float(values.mean()), (above - below) / 4, mean_error)


def bias_of(own: Percentiles) -> Bias:
    """Measure how a sample of estimates misses the truth."""
    offset = spread_of(own.offsets)
    return Bias(
        **{key: value / (abs(own.truth) or np.nan) for key, value in vars(offset).items()},
        sigma=in_scatters(own.median, own.scatter),
        sigma_error=own.error_of(in_scatters),
        scatter=own.scatter,
        offset=offset,
    )


@dataclass(frozen=True)
class Optimism:
    """E(C*) - E(Cmin): how much worse a fit does on fresh data than on its own.

    Attributes
    ----------
    value, error
        The mean over the replicates, and its Monte Carlo error. It is infinite if any replicate
        fits a mean of zero in a bin that can have counts.
    infinite
        The share of the replicates that do so.
    """

    value: float
    error: float
    infinite: float


@dataclass(frozen=True, eq=False, repr=False)
class MethodResult(Result):
    """One method's fits of the replicates, as in ``d["wstat"]`` or ``d.reference``.

    Fits that did not converge are counted, and stay in all figures.

    Attributes
    ----------
    truth, samples
        The true value of each free source parameter, of ``"flux"`` and of each further flux, and
        its estimate in each replicate.
    statistics, converged
        Each replicate's minimum statistic, and whether its fit reached it.
    at_limit
        The share of the replicates in which each parameter ends at one of its limits.
    df_terms, df_by_bin
        The parts of Efron's df that come from each replicate, and from each bin. The source region
        comes before the background region.
    deltas
        How far each replicate's statistic rises when a parameter is held at its truth. It is empty
        unless ``coverage=True`` was given.
    fresh
        Each fit's statistic on fresh data. Only `simulate_constant` measures it.
    logarithmic
        The parameters that are logarithms, whose bias is reported as an offset.
    reference
        The same replicates fitted with their true background known. It is None for the reference
        itself, and in a file of format version 1.
    scale_shifts
        How far each estimate moves, in its own unit, if the background's scale is 1% too high. It
        is empty for the reference, and in a file of format version 1 or 2.
    """

    truth: dict[str, float]
    samples: dict[str, Array]
    statistics: Array
    converged: Array
    at_limit: dict[str, float]
    df_terms: Array
    df_by_bin: Array
    deltas: dict[str, Array]
    fresh: Array
    logarithmic: frozenset[str] = frozenset()
    reference: "MethodResult | None" = None
    scale_shifts: dict[str, float] = field(default_factory=dict)

    @cached_property
    def estimates(self) -> "Table":
        """A row for each replicate, with its parameters, flux, statistic and convergence."""
        from astropy.table import Table

        return Table({**self.samples, "statistic": self.statistics, "converged": self.converged})

    @cached_property
    def _percentiles(self) -> dict[str, Percentiles]:
        return {name: Percentiles(own, self.truth[name]) for name, own in self.samples.items()}

    @cached_property
    def bias(self) -> dict[str, Bias]:
        """The bias of each free source parameter, and of each flux."""
        return {name: bias_of(own) for name, own in self._percentiles.items()}

    @cached_property
    def excess(self) -> dict[str, Excess]:
        """The bias of each quantity beyond that of the reference; empty if there is none."""
        known = {} if self.reference is None else self.reference._percentiles
        return {name: excess_of(self._percentiles[name], own) for name, own in known.items()}

    @property
    def scale_sensitivity(self) -> dict[str, float]:
        """How far a 1% error in the background's scale moves each estimate, over its scatter."""
        return {
            name: abs(shift) / (self.bias[name].scatter or np.inf)
            for name, shift in self.scale_shifts.items()
        }

    def _log_scatter_influence(self, name: str) -> Array:
        return self._percentiles[name].influence(lambda _, scatter: np.log(scatter))

    def log_scatter_over(self, other: "MethodResult") -> tuple[float, float]:
        """Return the mean logarithm of the scatters over another method's, and its error."""
        ratios, influence = [], np.zeros(self.converged.size)
        for name, bias in self.bias.items():
            if bias.scatter > 0 and (scatter := other.bias[name].scatter) > 0:
                ratios.append(np.log(bias.scatter / scatter))
                influence += self._log_scatter_influence(name) - other._log_scatter_influence(name)
        return float(sum(ratios)) / len(self.bias), error_of_mean(influence) / len(self.bias)

    def suits_percentage(self, name: str) -> bool:
        """Tell whether a bias means something as a percentage of the truth.

        It does not for a logarithm, nor for a truth that lies within its scatter of zero.
        """
        scatter = (self.reference or self).bias[name].scatter
        return name not in self.logarithmic and abs(self.truth[name]) > scatter

    @cached_property
    def statistic(self) -> Spread:
        """The distribution of the minimum statistic."""
        return spread_of(self.statistics)

    @cached_property
    def df(self) -> DegreesOfFreedom:
        """Efron's degrees of freedom."""
        return summarise_df(self.df_terms)

    @property
    def failed(self) -> int:
        """The number of replicates that did not converge."""
        return int((~self.converged).sum())

    @property
    def coverage(self) -> dict[str, float]:
        """How often each interval of delta statistic = 1 holds the truth, if that was asked for."""
        return {name: float((delta <= 1).mean()) for name, delta in self.deltas.items()}

    @property
    def coverage_error(self) -> dict[str, float]:
        """The Monte Carlo error of `coverage`."""
        return {name: share_error(p, self.converged.size) for name, p in self.coverage.items()}

    def delta(self, name: str, confidence: float = ONE_SIGMA) -> float:
        """Return the delta statistic whose interval holds the truth this often.

        Its square root is the ``sigma`` to give Sherpa's ``conf``.
        """
        if name not in self.deltas:
            raise BkgStatsError(f"No coverage was measured for {name}. Pass coverage=True.")
        return float(np.quantile(self.deltas[name], confidence))

    @property
    def optimism(self) -> Optimism | None:
        """The optimism, which `simulate_constant` measures; else None."""
        if not self.fresh.size:
            return None
        if infinite := float(np.isinf(self.fresh).mean()):
            return Optimism(np.inf, np.nan, infinite)
        gap = spread_of(self.fresh - self.statistics)
        return Optimism(gap.mean, gap.mean_error, 0.0)


def worst_bias(result: MethodResult) -> tuple[str, float]:
    """Return the most biased quantity, and its offset in units of its scatter."""
    sizes = {
        name: float(np.nan_to_num(abs(b.sigma), nan=np.inf)) for name, b in result.bias.items()
    }
    return max(sizes.items(), key=lambda item: item[1])
