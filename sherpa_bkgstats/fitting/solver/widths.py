"""The widths and depths of features, which need care in the search for their positions."""

from ...compiled import helper
from ..emulation.folding import FIRST_AXIS, PARAMETER, WARP, PackedModel
from ..emulation.interpolation import SHIFTING
from .workspace import LOWEST, RISE, Rules, Workspace

# A width has collapsed below this share of its grid's first step.
_COLLAPSED = 0.25


@helper
def share_factor(model: PackedModel, j: int, k: int) -> bool:
    """Tell whether two shapes belong to one factor, as a line's energy and width do."""
    for f in range(model.factors.shape[0] - 1):
        found = 0
        for axis in range(model.factors[f, FIRST_AXIS], model.factors[f + 1, FIRST_AXIS]):
            found += model.axes[axis, PARAMETER] == j or model.axes[axis, PARAMETER] == k
        if found == 2:
            return True
    return False


@helper
def has_drifting_width(model: PackedModel, rules: Rules, j: int) -> bool:
    """Tell whether a position has a width or depth that follows its scan."""
    found = False
    for k in range(rules.rise.size if rules.position[j] else 0):
        found |= k != j and rules.rise[k] == RISE and share_factor(model, j, k)
    for axis in range(model.axes.shape[0]):  # The other shapes of a rest frame are no widths.
        found &= model.axes[axis, PARAMETER] != j or model.axes[axis, WARP] != SHIFTING
    return found


@helper
def has_collapsed(model: PackedModel, rules: Rules, k: int, work: Workspace) -> bool:
    """Tell whether a feature's width is next to zero, so that its position has no slope."""
    found = False
    if work.movable[k] and rules.rise[k] and not rules.position[k]:
        for j in range(work.lower.size):
            found |= rules.position[j] and work.movable[j] and share_factor(model, j, k)
    return found and 0.0 <= work.kept[LOWEST, k] < _COLLAPSED * rules.grids[k, 1]
