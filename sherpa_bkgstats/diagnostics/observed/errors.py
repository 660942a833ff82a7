"""The profiles of a fit's parameters and of its flux, which give their errors."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...compiled import Array
from ...fitting.model import FoldedModel
from ...fitting.solver.solver import Solver
from .intervals import Limit, Rise, profile_error

# An error, or NaN and the reason that there is none.
Error = tuple[float, Limit | None]


class Profiles:
    """The fits of some counts with one quantity held, around their best fit at ``point``.

    ``quick`` is a solver with tables, and ``exact`` one that calls the true model.
    """

    def __init__(
        self, quick: Solver, exact: Solver, model: FoldedModel, counts: Array, point: Array
    ) -> None:
        self._quick, self._exact, self._model = quick, exact, model
        self._counts, self._point, self._share = counts, point, quick.rules.counts**-0.5
        self._lowest = {solver: solver.evaluate(counts, point)[0] for solver in (quick, exact)}

    def _rise(self, held: Callable[[float], FoldedModel], best: float) -> Rise:
        """Return the profile of the quantity that ``held`` holds, and whose best value is given.

        Each fit starts from the nearest one within the interval, and so follows a curved valley.
        """
        last: dict[float, Array] = {}
        inside = {best: self._point}

        def rise(value: float, truly: bool) -> float:
            solver = self._exact if truly else self._quick
            holding, lowest = solver.of(held(value)), self._lowest[solver]
            if truly and value in last:  # The other parameters are at their minimum already.
                return holding.evaluate(self._counts, last.pop(value))[0] - lowest
            minima = holding.fit(self._counts, inside[min(inside, key=lambda x: abs(x - value))])
            last.clear()
            last.update({} if truly else {value: minima.values[0]})
            if (found := float(minima.statistic[0]) - lowest) < 1:
                inside[value] = minima.values[0]
            return found

        return rise

    def parameter_errors(self) -> dict[str, Error]:
        """Return the error of each parameter."""
        model, found = self._model, {}
        for j, name in enumerate(model.names):
            value, limits = float(self._point[j]), (model.lower[j], model.upper[j])
            guess = self._share * self._quick.natural_scale(j, value)
            found[name] = profile_error(
                self._rise(partial(model.held, j), value), value, *limits, guess
            )
        return found

    def flux_error(self, flux: float) -> Error:
        """Return the error of the fit's ``flux``, which is 0 if no free parameter changes it."""
        if not (model := self._model).flux_varies:
            return 0.0, None
        rise = self._rise(lambda value: replace(model, flux=value), flux)
        limits = (0.0, math.inf) if flux >= 0 else (-math.inf, 0.0)
        return profile_error(rise, flux, *limits, self._share * abs(flux))
