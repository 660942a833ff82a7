"""How a model changes within a step of its grid: in jumps."""

import math
from collections.abc import Callable

import numpy as np

from ...compiled import Array

# Spectra closer than this are the same.
SAME = 1e-3
# Over this span of a grid step, the slopes at both ends account for a smooth model's change. On a
# staircase they miss more than this share of it. A slope is taken over the tiny share of a step.
_SPAN, _JUMPS, _TINY_STEP = (0.03, 0.43), 0.25, 1e-4
# So they may at a kink. But only with a jump is the span's steepest part, after so many halvings,
# this much steeper than the whole.
_CLOSINGS, _STEEPER = 9, 4.0


def length(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector))


def jumps(place: Callable[[float], Array], start: float, step: float) -> bool:
    """Tell whether the model changes in jumps within a grid step, and not just with a kink."""
    near, far = start + _SPAN[0] * step, start + _SPAN[1] * step
    # A root's slope is infinite in a bin that starts empty, so those are left out.
    filled = np.abs(place(near)) > SAME

    def change(low: float, high: float) -> Array:
        return (place(high) - place(low))[filled]

    slopes = [change(x, x + _TINY_STEP * step) / _TINY_STEP for x in (near, far)]
    chord = change(near, far)
    missed = chord - (_SPAN[1] - _SPAN[0]) * np.mean(slopes, axis=0)
    if length(missed) <= _JUMPS * length(chord) + SAME:
        return False
    for _ in range(_CLOSINGS):
        middle = (near + far) / 2
        near, far = max((near, middle), (middle, far), key=lambda ends: length(change(*ends)))
    return length(change(near, far)) * 2**_CLOSINGS > _STEEPER * length(chord)
