"""The advice for files of format version 1, which hold no reference.

It judges each method's whole bias, with no allowance for noise. A saved result must keep saying
what it said, so this rule does not change.
"""

from collections.abc import Mapping

import numpy as np

from ..inputs import FLUX
from .recommendation import NONE_IS_GOOD, PREFERENCE, SIMILAR_SCATTER
from .summaries import MethodResult, worst_bias
from .verdicts import (
    MAX_BIAS,
    MAX_FAILED,
    MIN_COVERAGE,
    Verdict,
    background_faults,
    bias_clause,
    percentage,
)


def judge(method: str, result: MethodResult, background_pvalue: float) -> Verdict:
    """Apply the rule to one method."""
    faults = []
    name, size = worst_bias(result)
    if size > MAX_BIAS:
        name = FLUX if abs(result.bias[FLUX].sigma) > MAX_BIAS else name
        bias = result.bias[name]
        amount = "" if np.isnan(bias.median) else percentage(bias.median)
        faults.append(bias_clause(name, amount, bias.sigma))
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
    if faults := faults + background_faults(method, background_pvalue):
        return Verdict(False, f"{method} {', and '.join(faults)}.")
    return Verdict(True, f"{method} is fine: no bias is over {size:.2f} of its scatter.")


def recommend(
    results: Mapping[str, MethodResult], verdicts: Mapping[str, Verdict]
) -> tuple[str, str]:
    """Return the method to use, and the reason."""
    sound = [method for method in PREFERENCE if method in verdicts and verdicts[method].sound]
    if not sound:
        best = min(results, key=lambda method: worst_bias(results[method])[1])
        return best, NONE_IS_GOOD.format(best, verdicts[best].sentence)
    with np.errstate(divide="ignore"):
        logs = np.log([[b.scatter for b in results[method].bias.values()] for method in sound])
    scatter = np.exp(logs[:, np.isfinite(logs).all(axis=0)].sum(axis=1) / logs.shape[1])
    best = sound[int(np.argmax(scatter <= SIMILAR_SCATTER * scatter.min()))]
    return best, (
        f"The worst bias of {best} is {worst_bias(results[best])[1]:.2f} of its scatter, within "
        f"the limit of {MAX_BIAS}, and no sound method is clearly more precise."
    )
