"""A sum whose free norms are ratios to a frozen part, fitted as the plain sum that it equals.

Such a model is A (M0 + n1 M1 + ...). Under XSPEC's cflux it is also divided by F0 + n1 F1 + ...,
where each F is the flux of an M in the band. A ratio n may have to change by twenty orders of
magnitude as a temperature falls. So the solver has the multipliers of M0, of M1 + M0 / H1 and so
on, in the places of the level A and of the ratios. H is a ratio's upper limit, which it meets where
the first multiplier is zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiled import Array

# XSPEC's limit. A norm that is linked to the product of a level and a ratio must keep to it.
_HIGHEST_NORM = 1e24


class RescaledSum(NamedTuple):
    """The places of a level and of its ratios among the parameters, and the ratios' limits.

    Its methods change rows of multipliers in place. ``bands`` has each part's share of the divisor.
    """

    level: int
    ratios: list[int]
    highest: Array
    ceiling: float  # of the first multiplier, where that is the level itself

    @property
    def places(self) -> list[int]:
        """Those of all of its parts."""
        return [self.level, *self.ratios]

    @property
    def limits(self) -> Array:
        """The lowest and the highest multiplier of each part."""
        upper = self.ceiling * np.r_[1.0, self.highest]
        return np.array(
            [np.zeros(upper.size), np.where(upper < np.inf, upper.clip(0, _HIGHEST_NORM), upper)]
        )

    def to_parts(self, rows: Array, bands: Array) -> None:
        """Turn the level and the ratios into the multipliers of the parts."""
        level = rows[:, [self.level]]
        rows[:, self.level] = np.maximum(1 - (rows[:, self.ratios] / self.highest).sum(axis=1), 0)
        rows[:, self.places] *= level / (rows * bands)[:, self.places].sum(axis=1, keepdims=True)

    def from_parts(self, rows: Array, bands: Array) -> None:
        """Turn them back."""
        frozen = rows[:, self.level] + (rows[:, self.ratios] / self.highest).sum(axis=1)
        rows[:, self.level] = (rows * bands)[:, self.places].sum(axis=1)
        ratios = rows[:, self.ratios] / np.where(frozen > 0, frozen, np.inf)[:, None]
        rows[:, self.ratios] = np.where(
            np.isclose(ratios, self.highest, 1e-12), self.highest, ratios
        )


# One of those two methods.
Exchange = Callable[[RescaledSum, Array, Array], None]
