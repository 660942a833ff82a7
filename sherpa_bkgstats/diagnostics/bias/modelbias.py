"""The bias that remains when the background is known, with its likely causes."""

from dataclasses import dataclass

import numpy as np

from ..inputs import FLUX
from .summaries import MethodResult
from .verdicts import MAX_BIAS, amount_of, bias_clause, decisive_errors

# A cause is named if it applies to this share of the replicates.
_COMMON = 0.05
# An estimate has run off if it is this many times as far from the median as the nearer of the 16th
# and 84th percentiles is.
_FAR_OFF = 10.0


@dataclass(frozen=True)
class ModelBias:
    """A bias that the source model has at these counts, whatever is done about the background.

    Attributes
    ----------
    name, sigma
        The quantity with the largest bias, and that bias in units of its scatter.
    at_limit, unconstrained
        The parameters that often end at a limit, and those that often run far off or belong to a
        source that the fit does not find, each with its share of the replicates.
    sentence
        All of that in words, with what to do about it.
    """

    name: str
    sigma: float
    at_limit: dict[str, float]
    unconstrained: dict[str, float]
    sentence: str


def _unconstrained_share(reference: MethodResult, name: str) -> float:
    offset = reference.bias[name].offset
    width = min(offset.high - offset.median, offset.median - offset.low) or np.inf
    distance = np.abs(reference.samples[name] - reference.truth[name] - offset.median)
    return float(((distance > _FAR_OFF * width) | (reference.samples[FLUX] == 0)).mean())


def _explanation(at_limit: dict[str, float], unconstrained: dict[str, float]) -> str:
    causes = [
        f"{name} {state} in {share:.0%} of the replicates"
        for state, shares in (("ends at a limit", at_limit), ("is unconstrained", unconstrained))
        for name, share in shares.items()
    ]
    if not causes:
        return (
            "No parameter is often at a limit or unconstrained, so the counts are simply few for "
            "this model. Freeze a parameter that you know, or quote intervals and not best fits."
        )
    shares = at_limit or unconstrained
    listed = ", ".join([*causes[:-1], "and " * (len(causes) > 1) + causes[-1]])
    return (
        f"The likely cause is that {listed}. Freeze "
        f"{max(shares, key=shares.__getitem__)} at a value that you can defend, or quote intervals "
        "and not best fits."
    )


def find_model_bias(reference: MethodResult) -> ModelBias | None:
    """Return the reference's bias, if it is over the limit and is not just noise."""
    margin = decisive_errors(reference.converged.size)
    biased = {
        name: bias
        for name, bias in reference.bias.items()
        if abs(bias.sigma) > max(MAX_BIAS, margin * bias.sigma_error)
    }
    if not biased:
        return None
    name, bias = max(biased.items(), key=lambda item: abs(item[1].sigma))
    at_limit = {n: share for n, share in reference.at_limit.items() if share >= _COMMON}
    others = (n for n in reference.at_limit if n not in at_limit)
    loose = {n: share for n in others if (share := _unconstrained_share(reference, n)) >= _COMMON}
    clause = bias_clause(name, amount_of(reference, name, bias.offset.median), bias.sigma)
    sentence = (
        f"The model has a bias of its own, which no background method removes: even with the true "
        f"background known, the fit {clause}. {_explanation(at_limit, loose)}"
    )
    return ModelBias(name, bias.sigma, at_limit, loose, sentence)
