"""Which method to use, given the verdicts.

It is the first sound method in `PREFERENCE`, unless a later one is clearly more precise. With none
shown sound the undecided ones are taken likewise, and with none of those, the least biased.
Differences within the Monte Carlo noise never overrule the order of preference.
"""

import math
from collections.abc import Mapping

from ...likelihood.methods import METHODS
from .summaries import MethodResult
from .verdicts import MAX_BIAS, Verdict, decisive_errors, worst_excess

SIMILAR_SCATTER = 1.1
PREFERENCE = tuple(sorted(METHODS, key=lambda name: METHODS[name].rank))
NONE_IS_GOOD = (
    "No method is good for this spectrum. The least biased is {}, but {} Freeze a parameter, or "
    "quote the bias with the result."
)


def _most_precise(results: Mapping[str, MethodResult], margin: float) -> str:
    def outdone(method: str) -> bool:
        others = (other for name, other in results.items() if name != method)
        ratios = map(results[method].log_scatter_over, others)
        return any(ratio - margin * error > math.log(SIMILAR_SCATTER) for ratio, error in ratios)

    return min(results, key=outdone)


def _least_biased(results: Mapping[str, MethodResult], margin: float) -> str:
    worst = {}
    for method, result in results.items():
        name, size = worst_excess(result)
        worst[method] = size, result.excess[name].error
    least, least_error = min(worst.values())
    return min(
        worst, key=lambda m: worst[m][0] > least + margin * math.hypot(worst[m][1], least_error)
    )


def recommend(
    results: Mapping[str, MethodResult], verdicts: Mapping[str, Verdict]
) -> tuple[str, str]:
    """Return the method to use, and the reason."""
    ordered = {method: results[method] for method in PREFERENCE if method in results}
    nsim = next(iter(results.values())).converged.size
    margin = decisive_errors(nsim)
    if sound := {m: result for m, result in ordered.items() if verdicts[m].sound}:
        best = _most_precise(sound, margin)
        return best, (
            f"The worst bias that {best} adds is {worst_excess(results[best])[1]:.2f} of its "
            f"scatter, within the limit of {MAX_BIAS}, and no sound method is clearly more precise."
        )
    if undecided := {m: result for m, result in ordered.items() if verdicts[m].undecided}:
        best = _most_precise(undecided, margin)
        return best, (
            f"The choice is undecided: {nsim:,} replicates show no method to be sound, and {best} "
            f"is only the first choice among those that they do not rule out. Run again with "
            f"nsim={verdicts[best].nsim_needed}."
        )
    best = _least_biased(ordered, margin)
    return best, NONE_IS_GOOD.format(best, verdicts[best].sentence)
