"""Tail probabilities from simulations."""

import numpy as np
from scipy.special import ndtri

from ...compiled import Array

# Statistics closer than this are equal, as far as the fits can tell.
TIE = 2e-3


def share_error(share: float, nsim: int) -> float:
    """Return the Monte Carlo error of a share of the replicates."""
    return float(np.sqrt(share * (1 - share) / nsim))


def simulated_pvalue(simulated: Array, observed: float) -> tuple[float, float]:
    """Return the chance of a value this large, and its error.

    The observation counts as one more replicate, so the chance is never zero.
    """
    pvalue = (1 + int((~(simulated < observed - TIE)).sum())) / (1 + simulated.size)
    return pvalue, share_error(pvalue, simulated.size)


def one_sided_sigma(pvalue: float) -> float:
    """Return the normal deviate with this upper tail; 0 for a tail over one half."""
    return float(np.maximum(-ndtri(pvalue), 0.0))
