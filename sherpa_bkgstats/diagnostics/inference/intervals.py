"""One quantity's interval, as users get it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...compiled import Array
from .curves import Curve
from .inversion import End

Limit = Literal["upper", "lower", "unconstrained"]
_LIMITS: dict[tuple[bool, ...], Limit] = {
    (True, False): "upper",
    (False, True): "lower",
    (True, True): "unconstrained",
}


@dataclass(frozen=True, eq=False)
class Interval:
    """A parameter or a flux with its confidence interval, as in ``m["pl.PhoIndex"]``.

    Attributes
    ----------
    value
        The best fit.
    low, high
        The interval's ends. One that the data leave open is the parameter's own limit; for a flux
        that is 0 or infinity.
    limit
        None if both ends are closed. ``"upper"`` means that only ``high`` is, ``"lower"`` that only
        ``low`` is, and ``"unconstrained"`` that neither is.
    low_error, high_error
        The Monte Carlo errors of the ends.
    unit, description
        The unit as FITS writes it, and what the quantity is.
    extrapolated
        Whether it is a flux whose band reaches beyond the fitted bins.
    grid, delta
        The profile: values of the quantity, and the rise of the statistic at each.
    thresholds
        A row for each simulation: the value that was held, the rise that the confidence's share of
        its replicates stay under, and the Monte Carlo error of that.
    """

    value: float
    low: float
    high: float
    limit: Limit | None
    low_error: float = 0.0
    high_error: float = 0.0
    unit: str = ""
    description: str = ""
    extrapolated: bool = False
    grid: Array = field(default_factory=lambda: np.empty(0), repr=False)
    delta: Array = field(default_factory=lambda: np.empty(0), repr=False)
    thresholds: Array = field(default_factory=lambda: np.empty((0, 3)), repr=False)


def interval_between(curve: Curve, low: End, high: End) -> Interval:
    """Return the interval with these ends, in the quantity's own units."""
    target = curve.target

    def own(values: Iterable[float]) -> Array:
        return np.clip(target.link.value(np.array([*values])), *target.own_limits)

    ends = own([low.point.value, high.point.value]).tolist()
    errors = [
        end.error and end.error / target.spread(value, 1.0)
        for end, value in zip((low, high), ends, strict=True)
    ]
    points = curve.profile()
    tests = dict(sorted((low.tests | high.tests).items()))
    heights, height_errors = np.reshape([*tests.values()], (-1, 2)).T
    return Interval(
        value=curve.best.value if target.is_flux else curve.best.fit.values[target.name],
        low=target.own_limits[0] if low.open else ends[0],
        high=target.own_limits[1] if high.open else ends[1],
        limit=_LIMITS.get((low.open, high.open)),
        low_error=errors[0],
        high_error=errors[1],
        grid=own(point.value for point in points),
        delta=np.array([max(point.rise, 0.0) for point in points]),
        thresholds=np.c_[own(tests), heights**2, 2 * heights * height_errors],
    )
