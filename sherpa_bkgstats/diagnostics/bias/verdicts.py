"""Whether a method is sound for a spectrum, and what it would do, in words.

A method is judged against the reference, which fits the same replicates with their true
background known. It is sound if it adds a bias of at most `MAX_BIAS` of its scatter to the flux
and to every source parameter; at most `MAX_FAILED` of its fits fail; its intervals, where
measured, cover at most `MAX_UNDERCOVERAGE` less than they should and than the reference's do; and,
for joint, its background model fits. A figure within its noise of a limit decides nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from ...background.automatic import PASSING_PVALUE
from ...likelihood.methods import METHODS
from ..inputs import FLUX
from ..replicates.tails import share_error
from .summaries import ONE_SIGMA, MethodResult

MAX_BIAS = 0.25
MAX_FAILED = 0.01
MIN_COVERAGE = 0.62
MAX_UNDERCOVERAGE = ONE_SIGMA - MIN_COVERAGE
# A figure must lie this many Monte Carlo errors from its limit.
DECISIVE = 2.5
# No estimate of the replicates needed tries to tell a figure from its limit finer than this share.
_RESOLUTION = 0.1


@dataclass(frozen=True)
class Verdict:
    """What a simulation found of one method.

    Attributes
    ----------
    sound
        Whether the method was shown to pass the rule.
    sentence
        What it would do to the results, in words.
    undecided
        Whether the replicates were too few to tell. ``sound`` is then false.
    nsim_needed
        About how many replicates would settle it; 0 if it is settled.
    """

    sound: bool
    sentence: str
    undecided: bool = False
    nsim_needed: int = 0


@dataclass(frozen=True)
class _Criterion:
    """A figure that should stay under a limit, and a clause that states it."""

    value: float
    limit: float
    error: float
    clause: str

    @property
    def errors_over(self) -> float:
        """How many of its errors the figure lies above the limit."""
        if self.error > 0 and math.isfinite(self.value):
            return (self.value - self.limit) / self.error
        return -math.inf if self.value <= self.limit else math.inf

    def nsim_needed(self, nsim: int) -> int:
        """Return a round number of replicates that would most likely settle it."""
        distance = max(abs(self.value - self.limit), _RESOLUTION * self.limit)
        needed = nsim * max(2.0, ((DECISIVE + 1) * self.error / distance) ** 2)
        power = 10 ** math.floor(math.log10(needed))
        return next(step * power for step in (1, 2, 5, 10) if step * power >= needed)


def decisive_errors(nsim: int) -> float:
    """Return `DECISIVE`, widened for errors that rest on the few replicates near a median."""
    return float(stdtrit(2 * nsim ** (2 / 3) - 2, ndtr(DECISIVE)))


def worst_excess(result: MethodResult) -> tuple[str, float]:
    """Return the quantity to which a method adds most bias, and that in units of its scatter."""
    sizes = {name: abs(excess.sigma) for name, excess in result.excess.items()}
    name = max(sizes, key=lambda name: (math.isnan(sizes[name]), sizes[name]))
    return name, math.inf if math.isnan(sizes[name]) else sizes[name]


def quantity(name: str) -> str:
    """Return a quantity's name as a sentence has it."""
    return "the flux" if name == FLUX else name


def percentage(share: float) -> str:
    """Return the size of a share, with a decimal if it is under a tenth."""
    return f"{abs(share):.{int(abs(share) < 0.1)}%}"


def bias_clause(name: str, amount: str, sigma: float) -> str:
    """Say how a quantity is missed: by an ``amount``, which is ``sigma`` times its scatter."""
    verb = "overestimates" if sigma > 0 else "underestimates"
    size = f"{abs(sigma):.2g} times its scatter" if math.isfinite(sigma) else "every time"
    return f"{verb} {quantity(name)}{amount and f' by {amount}'}, {size}"


def amount_of(result: MethodResult, name: str, offset: float) -> str:
    """Return the size of an offset: as a percentage of the truth, where that suits."""
    if result.suits_percentage(name):
        return percentage(offset / result.truth[name])
    return f"{abs(offset):.2g}"


def _bias_criteria(result: MethodResult) -> Iterator[_Criterion]:
    # The flux comes first, then the largest: the first that fails is the one to be named.
    for name in sorted(result.excess, key=lambda n: (n != FLUX, -abs(result.excess[n].sigma))):
        excess = result.excess[name]
        clause = bias_clause(name, amount_of(result, name, excess.offset), excess.sigma)
        yield _Criterion(abs(excess.sigma), MAX_BIAS, excess.error, clause)


def _coverage_criteria(result: MethodResult, reference: MethodResult) -> Iterator[_Criterion]:
    nsim = result.converged.size
    for name, share in sorted(result.coverage.items(), key=lambda item: item[1]):
        known = reference.coverage[name]
        clause = (
            f"gives 68% intervals that hold {name} only {share:.0%} of the time, against "
            f"{known:.0%} with the background known"
        )
        # As for the bias, one more replicate is taken to disagree.
        disagree = 1 + ((result.deltas[name] <= 1) != (reference.deltas[name] <= 1)).sum()
        yield min(
            _Criterion(known - share, MAX_UNDERCOVERAGE, math.sqrt(disagree) / nsim, clause),
            _Criterion(ONE_SIGMA - share, MAX_UNDERCOVERAGE, share_error(ONE_SIGMA, nsim), clause),
            key=lambda criterion: criterion.errors_over,
        )


def _convergence_criterion(result: MethodResult) -> _Criterion:
    failed, nsim = result.failed, result.converged.size
    error = share_error(MAX_FAILED, nsim) if failed else 0.0
    clause = f"fails to converge in {failed} of {nsim} replicates"
    return _Criterion(failed / nsim, MAX_FAILED, error, clause)


def background_faults(method: str, pvalue: float) -> list[str]:
    """Return a clause on the method's background model, if it has one that does not fit."""
    if not (METHODS[method].has_model and pvalue <= PASSING_PVALUE):
        return []
    return [f"has a background model that does not fit (p = {pvalue:.1g})"]


def judge(method: str, result: MethodResult, background_pvalue: float = np.nan) -> Verdict:
    """Apply the rule to one method."""
    assert result.reference is not None
    nsim = result.converged.size
    margin = decisive_errors(nsim)
    kinds = (
        [*_bias_criteria(result)],
        [_convergence_criterion(result)],
        [*_coverage_criteria(result, result.reference)],
    )
    failing = ([c.clause for c in kind if c.errors_over > margin] for kind in kinds)
    faults = [clauses[0] for clauses in failing if clauses]
    if faults := faults + background_faults(method, background_pvalue):
        return Verdict(False, f"{method} {', and '.join(faults)}.")
    doubts = [c for kind in kinds for c in kind if c.errors_over > -margin]
    if not doubts:
        size = worst_excess(result)[1]
        return Verdict(True, f"{method} is fine: it adds no bias over {size:.2f} of its scatter.")
    # One fault would settle it, while a pass needs every figure.
    needed = min(
        [max(c.nsim_needed(nsim) for c in doubts)]
        + [c.nsim_needed(nsim) for c in doubts if c.value > c.limit]
    )
    worst = max(doubts, key=lambda criterion: criterion.errors_over)
    sentence = (
        f"{method} is undecided: here it {worst.clause}, which is within the noise of the limit. "
        f"About {needed:,} replicates would settle it."
    )
    return Verdict(False, sentence, True, needed)
