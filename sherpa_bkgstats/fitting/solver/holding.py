"""Holding a quantity that is no coordinate, by moving the amplitudes before each evaluation."""

from ...compiled import Array, helper
from ...vectors import add, padded, set_to
from .workspace import Objective, Workspace


@helper
def hold_flux(objective: Objective, scaled: Array, work: Workspace) -> bool:
    """Rescale the amplitudes ``scaled`` to the flux that is held; return False if none will do.

    The components must have been summed with no bins.
    """
    point, jacobian = work.trial.point, work.bins.jacobian
    own = unit = 0.0
    for j in range(jacobian.shape[0]):
        own += point[j] * jacobian[j, 0] if scaled[j] else 0.0
        unit += jacobian[j, 0] if scaled[j] else 0.0
    rest = work.bins.mean[0] - own
    wanted = objective.flux - (rest if abs(rest) > 1e-12 * abs(own) else 0.0)  # or only rounding
    for j in range(jacobian.shape[0]):
        if scaled[j]:  # Amplitudes that are all zero start again from equal values.
            point[j] = point[j] * wanted / own if own else wanted / unit
    return wanted * own >= 0.0


@helper
def keep_flux(scaled: Array, n: int, work: Workspace) -> None:
    """Add to each derivative the rescaling that keeps the flux as it is."""
    jacobian, source, end = work.bins.jacobian, work.fold.pattern[0], padded(n + 3)
    set_to(source, 0.0, 0, end)
    for j in range(jacobian.shape[0]):
        add(source, work.trial.point[j] * scaled[j], jacobian[j], 0, end)
    for j in range(jacobian.shape[0]):
        if source[n]:
            add(jacobian[j], -jacobian[j, n] / source[n], source, 0, end)
        elif scaled[j]:
            set_to(jacobian[j], 0.0, 0, end)
