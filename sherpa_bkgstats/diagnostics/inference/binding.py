"""The parameters' limits on which an interval rests.

Most limits are conventions, such as XSPEC's -3 for a photon index. An end that one of them closes
looks like any other, but says more of that convention than of the data.
"""

from collections.abc import Iterator

from ...fitting.decomposition.amplitudes import is_share
from ...fitting.model import FoldedModel
from ...fitting.solver.solver import Solver
from ...likelihood.methods import Method
from ..observed.fitter import BestFit
from .profiling import Target

# A limit binds if moving it by its parameter's scale would change the statistic by this much. That
# moves a 90% end by a twentieth of its error bar, which is about its Monte Carlo error.
_BINDING = 0.3
# That slope is taken over this share of the scale.
_SPAN = 0.1
# The scale of a norm at so remote a limit as XSPEC's is this factor, and fits turn back before it.
_REMOTE, _DECADES = 1e20, 1e4


def _trials(
    solver: Solver, model: FoldedModel, fit: BestFit
) -> Iterator[tuple[int, float, float, float]]:
    """Yield each parameter that is on a limit, with that, a value inside, and the share of a scale.

    No source, no absorption and full covering are nature's limits, and do not count.
    """
    amplitudes = solver.emulator.amplitudes
    in_sums = {j for own in solver.emulator.sums for j in own.ratios}
    for j, value in enumerate(fit.values.values()):
        lower, upper = float(model.lower[j]), float(model.upper[j])
        step = _SPAN * min(solver.natural_scale(j, value), upper - lower)
        for limit, inward in ((lower, step), (upper, -step)) if step and j not in in_sums else ():
            size = amplitudes[j].multiplier(limit) if j in amplitudes else limit
            if size == 0 or (limit == 1 and is_share(lower, upper)):
                continue
            if j in amplitudes and limit > _REMOTE and value > limit / _DECADES**0.5:
                yield j, limit, limit / _DECADES, 1.0
            elif abs(value - limit) < _SPAN * step:
                yield j, limit, value + inward, _SPAN


def binding_limits(
    target: Target, method: Method, fit: BestFit, held_at: float | None = None
) -> Iterator[str]:
    """Yield the end of a warning for each limit that holds up a fit, of a free or a held target."""
    model = target.free(method) if held_at is None else target.held(method, held_at, fit)
    solver = target.fitter.solver(method, model, exact=False).descending()
    counts = target.inputs.spectrum.counts

    def lowest(own: FoldedModel) -> float:
        return float(solver.of(own).fit(counts, fit.point).statistic[0])

    for j, limit, inside, share in _trials(solver, model, fit):
        if lowest(model.held(j, inside)) - lowest(model) > share * _BINDING:
            yield (
                f"rests on the limit of {model.names[j]} at {limit:g}, and would move with it. "
                "Quote that limit with the result, or set one that you can defend."
            )
