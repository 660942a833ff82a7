"""The Monte Carlo errors for files of format versions 1 to 3, on which their advice rests.

A bias's error leaves out that of the scatter, and the others follow tangents, which are far too
steep where estimates have a long tail. A saved result must keep saying what it said, so these
formulas do not change.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...compiled import Array
from .pairing import SHARES, Excess, error_of_mean
from .summaries import Bias, MethodResult


def _tangents(estimates: Array) -> tuple[Array, Array, float]:
    """Return each replicate's influence on the median and the scatter, and the median's slope."""
    # The window for the density narrows at Hall and Sheather's rate.
    reach = 4 * SHARES * (1 - SHARES) * estimates.size ** (-1 / 3)
    window = np.clip([SHARES - reach, SHARES, SHARES + reach], 0, 1)
    with np.errstate(invalid="ignore"):
        below, at, above = np.quantile(estimates, window)
        slopes = (above - below) / (window[2] - window[0])
    low, median, high = slopes[:, None] * (estimates > at[:, None])
    return median, (high - low) / 2, float(slopes[1])


class Version3Result(MethodResult):
    """A `MethodResult` that has been read from such a file."""

    @cached_property
    def bias(self) -> dict[str, Bias]:
        """The bias of each free source parameter, and of each flux."""
        return {
            name: replace(own, sigma_error=own.offset.error / (own.scatter or np.inf))
            for name, own in super().bias.items()
        }

    @cached_property
    def excess(self) -> dict[str, Excess]:
        """The bias of each quantity beyond that of the reference; empty if there is none."""
        return {
            name: replace(own, error=self._excess_error(name, own.sigma))
            for name, own in super().excess.items()
        }

    def _excess_error(self, name: str, sigma: float) -> float:
        assert self.reference is not None
        scatters = self.bias[name].scatter, self.reference.bias[name].scatter
        own, known = _tangents(self.samples[name]), _tangents(self.reference.samples[name])
        if not (scatter := max(scatters)) > 0:
            return 0.0
        wider = own if scatter == scatters[0] else known
        paired = (own[0] - known[0] - sigma * wider[1]) / scatter
        unseen = max(own[2], known[2]) / (scatter * paired.size)
        return float(np.hypot(error_of_mean(paired), unseen))

    def _log_scatter_influence(self, name: str) -> Array:
        return _tangents(self.samples[name])[1] / self.bias[name].scatter
