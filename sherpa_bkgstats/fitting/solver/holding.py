"""Holding a quantity that is no coordinate, by moving the amplitudes before each evaluation.

The quantity is linear in the amplitudes. It has the row after the bins, which is otherwise the
flux's. For a flux or a level the amplitudes ``scaled`` move in proportion. For a ratio they are
two, which trade their counts. Where amplitudes must keep within their limits, their moves may not
reach a flux, and a penalty makes the shapes do the rest.
"""

from ...compiled import Array, helper
from ...vectors import add, padded, set_to
from ..emulation.folding import NO_AMPLITUDE, FoldSpace
from .workspace import FLUX, LEVEL, RATIO, Objective, Rules, Workspace

# The penalty is 1 where the flux is off by this share of the error that all counts would leave it.
_SLACK = 3e-3


@helper
def replace_flux(objective: Objective, j: int, n: int, fold: FoldSpace) -> None:
    """Put a component's part in a held level or ratio, with its slopes, in place of its flux."""
    for row in range(len(fold.pattern) if objective.held >= LEVEL else 0):
        weight = 0.0 if j == NO_AMPLITUDE else objective.weights[j]
        part = fold.divisor[row, 0] if objective.held == LEVEL else 1.0 * (row == 0)
        fold.pattern[row, n] = weight * part if weight else 0.0


@helper
def _wanted(objective: Objective, own: float, work: Workspace) -> float:
    """Return how much of the held quantity some amplitudes must give, which now give ``own``."""
    rest = work.bins.mean[0] - own
    return objective.target - (rest if abs(rest) > 1e-12 * abs(own) else 0.0)  # or only rounding


@helper
def _rescale(objective: Objective, scaled: Array, work: Workspace) -> bool:
    point, jacobian = work.trial.point, work.bins.jacobian
    own = unit = 0.0
    for j in range(jacobian.shape[0]):
        own += point[j] * jacobian[j, 0] if scaled[j] else 0.0
        unit += jacobian[j, 0] if scaled[j] else 0.0
    wanted = _wanted(objective, own, work)
    for j in range(jacobian.shape[0]):
        if scaled[j]:  # Amplitudes that are all zero start again from equal values.
            point[j] = point[j] * wanted / own if own else wanted / unit
    return wanted * own >= 0.0


@helper
def _trade(objective: Objective, scaled: Array, work: Workspace) -> bool:
    point, jacobian = work.trial.point, work.bins.jacobian
    j = k = -1
    for other in range(jacobian.shape[0]):
        if scaled[other]:
            j, k = k, other
    counts = point[j] * jacobian[j, 1] + point[k] * jacobian[k, 1]
    per_unit = jacobian[k, 0] * jacobian[j, 1] - jacobian[j, 0] * jacobian[k, 1]
    point[j] = point[k] = rest = 0.0
    for other in range(jacobian.shape[0]):
        rest += point[other] * jacobian[other, 0] if objective.weights[other] else 0.0
    point[j] = (counts * jacobian[k, 0] + rest * jacobian[k, 1]) / per_unit
    point[k] = -(counts * jacobian[j, 0] + rest * jacobian[j, 1]) / per_unit
    for short, other in ((j, k), (k, j)):  # Other ratios may ask for more counts than these have.
        if point[short] < 0.0:
            point[short], point[other] = 0.0, -rest / jacobian[other, 0]
    return per_unit != 0.0


@helper
def is_penalised(objective: Objective, rules: Rules, work: Workspace) -> bool:
    """Tell whether a flux is held while the amplitudes are multipliers, and so have limits.

    A flux of zero stands for the absence of the source, whatever those limits are.
    """
    penalised = objective.held == FLUX and objective.target != 0.0
    for j in range(rules.of_source.size if penalised else 0):
        penalised &= not work.normalised[j]
    return penalised


@helper
def _rescale_within_limits(objective: Objective, rules: Rules, work: Workspace) -> None:
    """Move the amplitudes that are at no limit, as far as they may go."""
    point, jacobian, lower, upper = work.trial.point, work.bins.jacobian, rules.lower, rules.upper
    own = 0.0
    for j in range(jacobian.shape[0]):
        if rules.of_source[j] and lower[j] < point[j] < upper[j]:
            own += point[j] * jacobian[j, 0]
    factor = _wanted(objective, own, work) / own
    for j in range(jacobian.shape[0] if own else 0):
        if rules.of_source[j] and lower[j] < point[j] < upper[j]:
            point[j] = min(max(point[j] * max(factor, 0.0), lower[j]), upper[j])


@helper
def hold(objective: Objective, rules: Rules, work: Workspace) -> bool:
    """Move the amplitudes to the value that is held; return False if none will do.

    The components must have been summed with no bins.
    """
    if objective.held == RATIO:
        return _trade(objective, rules.of_source, work)
    if is_penalised(objective, rules, work):
        _rescale_within_limits(objective, rules, work)
        return True
    return _rescale(objective, rules.of_source, work)


@helper
def penalise(objective: Objective, rules: Rules, n: int, work: Workspace) -> float:
    """Return the penalty on a flux that is not as held, and add its derivatives to the trial's."""
    jacobian, state, unit = work.bins.jacobian, work.trial, _SLACK * objective.target
    miss = (work.bins.mean[n] - objective.target) / unit
    for j in range(jacobian.shape[0]):
        slope = rules.counts * work.movable[j] * jacobian[j, n] / unit
        state.gradient[j] += slope * miss
        for k in range(j + 1):
            state.hessian[j, k] += slope * work.movable[k] * jacobian[k, n] / unit
    return rules.counts * miss**2


@helper
def keep_held(objective: Objective, scaled: Array, n: int, work: Workspace) -> None:
    """Add to each derivative the move of the amplitudes that keeps the quantity as it is."""
    jacobian, source, end = work.bins.jacobian, work.fold.pattern[0], padded(n + 3)
    set_to(source, 0.0, 0, end)
    sign = 1.0
    for j in range(jacobian.shape[0]):
        if scaled[j]:
            move = sign / jacobian[j, n + 1] if objective.held == RATIO else work.trial.point[j]
            add(source, move, jacobian[j], 0, end)
            sign = -sign
    for j in range(jacobian.shape[0]):
        if source[n]:
            add(jacobian[j], -jacobian[j, n] / source[n], source, 0, end)
        elif scaled[j]:
            set_to(jacobian[j], 0.0, 0, end)
