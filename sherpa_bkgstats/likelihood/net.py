"""Chi-squared, for the bins of a net spectrum with Gaussian errors."""

from ..compiled import Array, formula, helper
from .terms import CURVATURE, DEVIANCE, FITTED, SCALE, SLOPE, VARIANCE


@formula
def _is_net(layout: Array, i: int) -> bool:
    return (layout[SCALE, i] == 0.0) & (layout[VARIANCE, i] > 0.0)


@helper
def has_net_bins(layout: Array) -> bool:
    """Tell whether any bin holds net counts."""
    found = False
    for i in range(layout.shape[1]):
        found |= _is_net(layout, i)
    return found


@helper
def net_terms(counts: Array, mean: Array, layout: Array, out: Array) -> float:
    """Replace a kernel's results in the bins of net counts, and return the new total."""
    total = 0.0
    for i in range(mean.size):
        if i < layout.shape[1] and _is_net(layout, i):
            out[CURVATURE, i], out[FITTED, i] = 1.0 / layout[VARIANCE, i], mean[i]
            out[SLOPE, i] = (mean[i] - counts[i]) * out[CURVATURE, i]
            out[DEVIANCE, i] = (mean[i] - counts[i]) * out[SLOPE, i]
        total += out[DEVIANCE, i]
    return total
