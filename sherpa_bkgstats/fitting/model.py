"""A model as the core sees it: a black box from parameter values to expected counts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..compiled import Array
from ..errors import BkgStatsError


@dataclass(frozen=True, eq=False)
class FoldedModel:
    """A model's free parameters, and the counts that they predict.

    ``fold`` takes a row of parameter values for each point, and returns a row of expected
    counts for each, with the flux as a last column. A row is NaN where the model has no value.
    It may be slow, rough and unsafe in threads, so it is only ever called from the user's thread.
    """

    names: tuple[str, ...]
    values: Array
    lower: Array
    upper: Array
    fold: Callable[[Array], Array]
    may_emulate: bool = True

    def at(self, values: Array) -> Array:
        """Return the expected counts and, last, the flux at one point."""
        return self.fold(np.array(values, dtype=float)[None])[0]

    def index(self, name: str) -> int:
        """Return a free parameter's place. Case does not matter, as in Sherpa."""
        name = getattr(name, "fullname", name)
        for names, wanted in ((self.names, name), (map(str.lower, self.names), str(name).lower())):
            if wanted in (listed := list(names)):
                return listed.index(wanted)
        raise BkgStatsError(
            f"{name!r} is not a free source parameter. Thaw it, or choose from: "
            f"{', '.join(self.names)}."
        )

    def starting_at(self, values: Mapping[str, float]) -> "FoldedModel":
        """Return the model with other starting values for those parameters that it has."""
        start = [values.get(name, own) for name, own in zip(self.names, self.values, strict=True)]
        return replace(self, values=np.clip(np.array(start, dtype=float), self.lower, self.upper))

    def scaled(self, factor: float) -> "FoldedModel":
        """Return the model with its counts and flux multiplied by a factor."""
        return replace(self, fold=lambda points: factor * self.fold(points))

    def regrouped(self, starts: Array) -> "FoldedModel":
        """Return the model summed within groups of bins, which begin at the bins ``starts``."""
        columns = np.r_[starts, self.at(self.values).size - 1]
        return replace(self, fold=lambda points: np.add.reduceat(self.fold(points), columns, 1))

    def without(self, index: int, fold: Callable[[Array], Array]) -> "FoldedModel":
        """Return a model that lacks one parameter and is evaluated by ``fold``."""
        names = self.names[:index] + self.names[index + 1 :]
        values, lower, upper = (np.delete(v, index) for v in (self.values, self.lower, self.upper))
        return FoldedModel(names, values, lower, upper, fold, self.may_emulate)

    def held(self, index: int, value: float) -> "FoldedModel":
        """Return the model with one parameter frozen at ``value``."""
        return self.without(
            index, lambda points: self.fold(np.insert(points, index, value, axis=1))
        )


def proportional_model(name: str, value: float, unit: Array) -> FoldedModel:
    """Return a model whose one parameter, not negative, multiplies the counts and flux ``unit``."""
    limits = np.zeros(1), np.full(1, np.inf)
    return FoldedModel((name,), np.array([value]), *limits, lambda points: points * unit)
