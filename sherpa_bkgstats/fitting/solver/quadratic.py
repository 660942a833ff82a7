"""Small dense linear algebra for one step: a quadratic minimised within a box.

LAPACK would cost more to call than these matrices cost to solve, and knows no limits.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import Array, helper


class Scratch(NamedTuple):
    """Working space for a problem of some size."""

    loose: Array
    free: Array
    lower: Array
    move: Array
    slope: Array


def make_scratch(size: int) -> Scratch:
    """Allocate working space."""
    flags, indices = np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int64)
    return Scratch(flags, indices, np.zeros((size, size)), np.zeros(size), np.zeros(size))


@helper
def _factor(matrix: Array, free: Array, lower: Array) -> bool:
    """Cholesky-factor the rows and columns listed in ``free``; tell whether that worked."""
    for a in range(free.size):
        for b in range(a + 1):
            total = matrix[free[a], free[b]]
            for k in range(b):
                total -= lower[a, k] * lower[b, k]
            if b < a:
                lower[a, b] = total / lower[b, b]
            elif total > 0.0:
                lower[a, a] = math.sqrt(total)
            else:
                return False
    return True


@helper
def _forward(lower: Array, vector: Array) -> None:
    for a in range(vector.size):
        for k in range(a):
            vector[a] -= lower[a, k] * vector[k]
        vector[a] /= lower[a, a]


@helper
def _list_loose(scratch: Scratch) -> int:
    count = 0
    for j in range(scratch.loose.size):
        if scratch.loose[j]:
            scratch.free[count] = j
            count += 1
    return count


@helper
def marginal_errors(matrix: Array, movable: Array, errors: Array, scratch: Scratch) -> None:
    """Fill ``errors`` with the roots of the first diagonal entries of the matrix's inverse."""
    for j in range(movable.size):
        scratch.loose[j] = movable[j]
    free = scratch.free[: _list_loose(scratch)]
    unit = scratch.move[: free.size]
    for a in range(free.size if _factor(matrix, free, scratch.lower) else 0):
        if free[a] < errors.size:
            for b in range(free.size):
                unit[b] = a == b
            _forward(scratch.lower, unit)
            total = 0.0
            for b in range(free.size):
                total += unit[b] * unit[b]
            errors[free[a]] = math.sqrt(total)


@helper
def box_minimum(
    matrix: Array, gradient: Array, low: Array, high: Array, step: Array, scratch: Scratch
) -> float:
    """Minimise 2 g.s + s.H.s for low <= s <= high by the active-set method.

    Return the decrease, or -1 if the matrix is not positive definite.
    """
    size = gradient.size
    loose, lower, slope = scratch.loose, scratch.lower, scratch.slope
    for j in range(size):
        step[j], slope[j] = 0.0, gradient[j]
        blocked = (low[j] == 0.0 and slope[j] >= 0.0) or (high[j] == 0.0 and slope[j] <= 0.0)
        loose[j] = not blocked
    for _ in range(3 * size + 1):
        free = scratch.free[: _list_loose(scratch)]
        if not _factor(matrix, free, lower):
            return -1.0
        move = scratch.move[: free.size]
        for a in range(free.size):
            move[a] = -slope[free[a]]
        _forward(lower, move)
        share, hit, wall = 1.0, -1, 0.0
        for a in range(free.size - 1, -1, -1):
            for k in range(a + 1, free.size):
                move[a] -= lower[k, a] * move[k]
            move[a] /= lower[a, a]
            j = free[a]
            limit = high[j] if move[a] > 0.0 else low[j]
            if abs(share * move[a]) > abs(limit - step[j]):
                share, hit, wall = abs((limit - step[j]) / move[a]), j, limit
        for a in range(free.size):
            step[free[a]] += share * move[a]
            for j in range(size):
                slope[j] += matrix[free[a], j] * share * move[a]
        if hit >= 0:
            step[hit], loose[hit] = wall, False
            continue
        release, gain = -1, 1e-9
        for j in range(size):
            inward = step[j] < high[j] if slope[j] < 0.0 else step[j] > low[j]
            if not loose[j] and inward and slope[j] ** 2 > gain * matrix[j, j]:
                release, gain = j, slope[j] ** 2 / matrix[j, j]
        if release < 0:
            break
        loose[release] = True
    decrease = 0.0
    for j in range(size):
        decrease -= step[j] * (gradient[j] + slope[j])
    return max(decrease, 0.0)
