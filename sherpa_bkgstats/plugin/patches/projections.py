"""The optimiser of ``int_proj`` and ``reg_proj`` in a joint fit.

Sherpa would switch to the simplex, which crawls among the background's parameters. Its levmar is
quick, but stops short where a parameter such as nH rests on a limit.
"""

from functools import wraps
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from sherpa.fit import Fit
from sherpa.optmethods import LevMar

from ...compiled import Array
from ..stats.statistics import BackgroundStat
from .session import Function

# A difference step must move the residuals by this many sigma: models may be in single precision.
_RESOLVED = 1e-3


def _jacobian(residuals: Function, x: Array, lower: Array, upper: Array) -> Array:
    """Return differences, with steps that grow until they tell, as from a value near 0."""
    here, columns = residuals(x), []
    for k, value in enumerate(x):
        room = max(upper[k] - value, lower[k] - value, key=abs)
        for size in 1e-4 * (abs(value) or 1e-6) * 10.0 ** np.arange(30):
            moved = x.copy()
            moved[k] += np.copysign(min(size, abs(room)), room)
            change = residuals(moved) - here
            if np.linalg.norm(change) > _RESOLVED or size > abs(room):
                break
        columns.append(change / (moved[k] - value))
    return np.transpose(columns)


class BoundedLeastSquares(LevMar):
    """SciPy's least squares within limits, as a Sherpa optimiser."""

    def fit(
        self, statfunc: Function, pars: Any, parmins: Any, parmaxes: Any, *args: Any, **_: Any
    ) -> tuple[bool, Array, float, str, dict[str, int]]:
        """Minimise the statistic, whose second part is the square root of each bin's share."""
        lower, upper = np.array(parmins, dtype=float), np.array(parmaxes, dtype=float)
        values, free = np.array(pars, dtype=float), lower < upper

        def residuals(x: Array) -> Array:
            values[free] = np.clip(x, lower[free], upper[free])
            return statfunc(values)[1]

        found = least_squares(
            residuals,
            values[free],
            lambda x: _jacobian(residuals, x, lower[free], upper[free]),
            (lower[free], upper[free]),
            method="dogbox",
            x_scale="jac",
            xtol=None,
        )
        statistic = float(np.sum(residuals(found.x) ** 2))
        return found.success, values, statistic, found.message, {"nfev": found.nfev}


def projection(original: Function) -> Function:
    """Give a projection that optimiser, unless the user has chosen another than levmar."""

    @wraps(original)
    def calc(plot: Any, fit: Fit, *args: Any, **kwargs: Any) -> Any:
        fast, method = plot.fast, fit.method
        joint = isinstance(fit.stat, BackgroundStat) and fit.stat.method.has_model
        if joint and isinstance(method, LevMar):
            plot.fast, fit.method = False, BoundedLeastSquares()
        try:
            return original(plot, fit, *args, **kwargs)
        finally:
            plot.fast, fit.method = fast, method

    return calc
