"""The cells between an interpolated model's kinks, in each of which a profile may have a dip."""

from itertools import pairwise, product

from .steps import Curve, bend, length

# A kink can part two minima if it lies this many sigma off the line between its neighbours.
_SHARP = 0.2
# It takes the place of a grid's point that is within this share of a cell, and this distance.
_NEAR = 0.2


def sharp_kinks(place: Curve, ends: list[float], counts: float) -> set[float]:
    """Return those of the cells' ends at which so many counts can tell that the model turns."""
    trios = zip(ends, ends[1:], ends[2:], strict=False)
    return {b for a, b, c in trios if bend(place(a), place(b), place(c)) > _SHARP / counts**0.5}


def with_cells(
    place: Curve, points: list[float], ends: list[float], sharp: set[float]
) -> list[float]:
    """Return a grid's points with each sharp kink, and with at least one in the cells beside it."""
    kept = {*points, *sharp}
    for low, high in (cell for cell in pairwise(ends) if sharp.intersection(cell)):
        within = {x for x in points if low < x < high}
        # A tiny step would slow the descents, unless the spectrum changes quickly there.
        idle = {
            x
            for x, end in product(within, sharp & {low, high})
            if abs(x - end) < _NEAR * (high - low) and length(place(x) - place(end)) < _NEAR
        }
        kept = (kept - idle) | (within - idle or {(low + high) / 2})
    return sorted(kept)
