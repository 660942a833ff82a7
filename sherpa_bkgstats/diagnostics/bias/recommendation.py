"""The rule that picks a method, and what each method would do, in words.

A method is sound if, for the flux and every source parameter, its median is within
`MAX_BIAS` of its scatter from the truth; at most `MAX_FAILED` of its fits fail; its intervals,
where measured, cover at least `MIN_COVERAGE`; and, for joint, its background model fits.
Of the sound methods the one with the least scatter is recommended, or an earlier one in
`PREFERENCE` that is within `SIMILAR_SCATTER` of it. With none sound, it is the least biased.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...background.automatic import PASSING_PVALUE
from ...likelihood.methods import METHODS
from ..inputs import FLUX
from .summaries import MethodResult

MAX_BIAS = 0.25
MAX_FAILED = 0.01
MIN_COVERAGE = 0.62
SIMILAR_SCATTER = 1.1
PREFERENCE = tuple(sorted(METHODS, key=lambda name: METHODS[name].rank))


@dataclass(frozen=True)
class Verdict:
    """Whether a method is ``sound`` for a spectrum, and a ``sentence`` on what it would do."""

    sound: bool
    sentence: str


def worst_bias(result: MethodResult) -> tuple[str, float]:
    """Return the most biased quantity, and its offset in units of its scatter."""
    sizes = {
        name: float(np.nan_to_num(abs(b.sigma), nan=np.inf)) for name, b in result.bias.items()
    }
    return max(sizes.items(), key=lambda item: item[1])


def _bias_clause(result: MethodResult, name: str) -> str:
    bias = result.bias[name]
    verb = "overestimates" if bias.sigma > 0 else "underestimates"
    amount = (
        "" if np.isnan(bias.median) else f" by {abs(bias.median):.{int(abs(bias.median) < 0.1)}%}"
    )
    size = f"{abs(bias.sigma):.2g} times its scatter" if np.isfinite(bias.sigma) else "every time"
    return f"{verb} {'the flux' if name == FLUX else name}{amount}, {size}"


def judge(method: str, result: MethodResult, background_pvalue: float) -> Verdict:
    """Apply the rule to one method."""
    faults = []
    name, size = worst_bias(result)
    if size > MAX_BIAS:
        faults.append(
            _bias_clause(result, FLUX if abs(result.bias[FLUX].sigma) > MAX_BIAS else name)
        )
    if result.failed > MAX_FAILED * result.converged.size:
        faults.append(f"fails to converge in {result.failed} of {result.converged.size} replicates")
    short = {
        name: share
        for name, share in result.coverage.items()
        if share + 2 * result.coverage_error[name] < MIN_COVERAGE
    }
    if short:
        name = min(short, key=short.__getitem__)
        faults.append(f"gives 68% intervals that hold {name} only {short[name]:.0%} of the time")
    if METHODS[method].has_model and background_pvalue <= PASSING_PVALUE:
        faults.append(f"has a background model that does not fit (p = {background_pvalue:.1g})")
    if faults:
        return Verdict(False, f"{method} {', and '.join(faults)}.")
    return Verdict(True, f"{method} is fine: no bias is over {size:.2f} of its scatter.")


def recommend(
    results: Mapping[str, MethodResult], verdicts: Mapping[str, Verdict]
) -> tuple[str, str]:
    """Return the method to use, and the reason."""
    sound = [method for method in PREFERENCE if method in verdicts and verdicts[method].sound]
    if not sound:
        best = min(results, key=lambda method: worst_bias(results[method])[1])
        return best, (
            f"No method is good for this spectrum. The least biased is {best}, but "
            f"{verdicts[best].sentence} Freeze a parameter, or quote the bias with the result."
        )
    with np.errstate(divide="ignore"):
        logs = np.log([[b.scatter for b in results[method].bias.values()] for method in sound])
    scatter = np.exp(logs[:, np.isfinite(logs).all(axis=0)].sum(axis=1) / logs.shape[1])
    best = sound[int(np.argmax(scatter <= SIMILAR_SCATTER * scatter.min()))]
    return best, (
        f"The worst bias of {best} is {worst_bias(results[best])[1]:.2f} of its scatter, within "
        f"the limit of {MAX_BIAS}, and no sound method is clearly more precise."
    )
