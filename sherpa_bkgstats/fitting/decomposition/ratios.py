"""A sum under XSPEC's cflux, fitted as the plain sum that it equals.

Such a model is A (M0 + n1 M1 + ...) / (F0 + n1 F1 + ...), where each F is the flux of an M in the
band. A norm n is then a ratio to the frozen part, and may have to change by twenty orders of
magnitude as a temperature falls. The solver has the multipliers of M0, M1 + M0 / H1 and so on,
in the places of the level A and of the ratios. H is a ratio's upper limit, which it meets where the
first multiplier is zero.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...compiled import Array
from .amplitudes import Amplitude, Limits

# No fit meets a level's limit that is this high.
_HIGH_LEVEL = 1e10


class RescaledSum(NamedTuple):
    """The places of a level and of its ratios among the parameters, and the ratios' limits.

    Its methods change rows of multipliers in place. ``bands`` has each part's flux, in its place.
    """

    level: int
    ratios: list[int]
    highest: Array

    @property
    def places(self) -> list[int]:
        """Those of all of its parts."""
        return [self.level, *self.ratios]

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


def _spans(amplitude: Amplitude, limits: Limits, high: float) -> bool:
    lower, upper = amplitude.multiplier(np.array(limits[amplitude.name]))
    return bool(lower == 0 and upper > 0 and upper >= high)


def level_and_ratios(
    divided: Sequence[list[Amplitude]],
    dividing: Sequence[list[Amplitude]],
    elsewhere: set[str],
    limits: Limits,
) -> list[Amplitude]:
    """Return a level and its ratios; nothing if the terms of one divisor are no such sum.

    Each product, above the line and below it, is given by its amplitudes. Parameters that also act
    ``elsewhere``, or have other limits that a fit may meet, cannot be exchanged for multipliers.
    """
    uses = Counter(a.name for a in {a for own in divided for a in own})  # A share has two.
    found = dict.fromkeys(
        a for own in divided for a in own if a.name not in elsewhere and uses[a.name] == 1
    )
    inner = {a for own in dividing for a in own}
    ratios = [a for a in found if a in inner and not a.base and _spans(a, limits, 0)]
    outer = (a for a in found if a not in inner and _spans(a, limits, _HIGH_LEVEL))
    levels = [a for a in outer if all(own.count(a) == 1 for own in divided)]
    counted = [sum(a in ratios for a in own) for own in (*dividing, *divided)]
    has_frozen_part = 0 in counted[: len(dividing)]
    return [*levels, *ratios] if len(levels) == max(counted) == 1 and has_frozen_part else []
