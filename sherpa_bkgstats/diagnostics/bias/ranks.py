"""The warning for an excess that looks small only because a long tail has swollen the scatter.

Ranks do not change if a parameter is replaced by its logarithm, so they show such an excess.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from ...compiled import Array
from .summaries import MethodResult
from .verdicts import DECISIVE, MAX_BIAS, quantity

# Ranks must show so many times the excess that the scatter does.
_HIDDEN = 2.0


def _share_above(estimates: Array, value: float) -> float:
    """Return the share of some estimates above a value. Those at it count by half."""
    return float(np.sign(estimates - value).mean() + 1) / 2


def ranked_excess(own: Array, known: Array) -> float:
    """Return the normal deviate between two samples' medians, in the wider of the two."""
    medians, least = (np.median(known), np.median(own)), 0.5 / own.size
    shares = [[_share_above(sample, median) for median in medians] for sample in (own, known)]
    return float(min(-np.diff(ndtri(np.clip(shares, least, 1 - least)))[:, 0], key=abs))


def _hidden(method: str, result: MethodResult, reference: MethodResult) -> Iterator[str]:
    # That is the error of two medians' difference, which pairing only makes smaller.
    least = MAX_BIAS + DECISIVE * math.sqrt(math.pi / result.converged.size)
    for name, excess in result.excess.items():
        if abs(excess.sigma) <= MAX_BIAS:
            ranked = ranked_excess(result.samples[name], reference.samples[name])
            if abs(ranked) > max(least, _HIDDEN * abs(excess.sigma)):
                yield f"{ranked:+.1f} for {quantity(name)} by {method}"


def hidden_excess_notes(results: Mapping[str, MethodResult], reference: MethodResult) -> list[str]:
    """Name each excess that lies within the limit in scatters, and clearly beyond it in ranks."""
    found = ", ".join(text for pair in results.items() for text in _hidden(*pair, reference))
    note = (
        "Some estimates have so long a tail that their bias looks small in units of their scatter. "
        f"By their ranks, the excess is {found}."
    )
    return [note] if found else []
