"""Evaluating a model that one extreme call can leave broken for the calls that follow.

Compiled models keep arrays between calls. XSPEC's nthcomp overflows one of them at the lower limit
of kT_bb, and is from then on infinite at ordinary values, in the user's own fits too.
"""

import math
from collections.abc import Sequence

import numpy as np
from sherpa.models import Model, Parameter
from sherpa.utils.err import ParameterErr

from ...compiled import Array
from ...errors import BkgStatsError
from ..patches.parameters import model_function

FAILURES = (ParameterErr, ValueError, ArithmeticError)
# A model is broken if its values at the user's parameters have changed by this share.
_CHANGE = 0.01
# The way back from a harmful call takes so many calls, which overwrite what it has left.
_STEPS_BACK = 8

Point = tuple[float, ...]


class GuardedModel:
    """A model's values on a grid. They are NaN where it fails, or would harm later calls.

    The model is tested at the user's values when a parameter first meets each limit, and after a
    result that is not finite. One that has failed a test is tested after every call.
    """

    def __init__(
        self, model: Model, parameters: Sequence[Parameter], grid: tuple[Array, ...]
    ) -> None:
        self._name, self._names = model.name, [par.fullname for par in parameters]
        self._function, self._size = model_function(model, parameters, grid), len(grid[0])
        self._start = self._last = tuple(float(par.val) for par in parameters)
        self._unmet = {(k, x) for k, par in enumerate(parameters) for x in (par.min, par.max)}
        self._reference: Array | None = None
        self._fragile = False

    def _call(self, point: Point, fresh: bool) -> Array:
        try:
            found = np.asarray(self._function(point, fresh), dtype=float)
        except FAILURES:
            found = np.array(np.nan)
        return found if found.shape == (self._size,) else np.broadcast_to(found, self._size)

    def _is_intact(self, reference: Array) -> bool:
        kept = np.isfinite(reference)
        change = np.abs(self._call(self._start, True) - reference)[kept].sum()
        return bool(change <= _CHANGE * np.abs(reference[kept]).sum())

    def _mend(self, harmful: Point, reference: Array) -> None:
        ways = [
            (np.geomspace if far * near > 0 else np.linspace)(far, near, _STEPS_BACK + 2)[1:-1]
            for far, near in zip(harmful, self._start, strict=True)
        ]
        for point in np.transpose(ways).tolist():
            self._call(tuple(point), True)
        if not self._is_intact(reference):
            where = ", ".join(f"{n} = {x:g}" for n, x in zip(self._names, harmful, strict=True))
            raise BkgStatsError(
                f"The model {self._name} no longer gives its values at your parameters, since it "
                f"was evaluated at {where}. It keeps something from call to call. Restart Python, "
                "and narrow its limits to exclude that point."
            )

    def __call__(self, point: Point) -> Array:
        if (reference := self._reference) is None:
            reference = self._reference = self._call(self._start, True).copy()
        if point == self._start:
            return reference
        found, before, self._last = self._call(point, self._fragile), self._last, point
        if met := self._unmet.intersection(enumerate(point)):
            self._unmet -= met
        finite = math.isfinite(np.add.reduce(found))
        if (finite and not met and not self._fragile) or self._is_intact(reference):
            return found
        # Until now calls have gone untested, so the one before may be what spoilt this one.
        spoilt, self._fragile = not finite and not self._fragile, True
        self._mend(before if spoilt and not met else point, reference)
        return self(point) if spoilt else np.full(self._size, np.nan)
