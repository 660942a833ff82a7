"""XSPEC's gabs, whose three shapes fit no accurate table, by a quicker quadrature.

It is the mean of exp(-tau) over each bin, for a Gaussian optical depth tau. XSPEC integrates each
bin adaptively, which takes up to a millisecond a call.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from sherpa.models import Model, Parameter

from ...compiled import Array, kernel
from ...fitting.decomposition.absorption import same_transmission
from ...vectors import LANES, exp, load, spread, store
from ..patches.parameters import compiled_call, linked_values
from .guarding import FAILURES, Point

# Gauss and Legendre's rule of three points, on an interval from 0 to 1.
_NODES, _WEIGHTS = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5), (5 / 18, 8 / 18, 5 / 18)
# Outside these optical depths a bin counts as clear, or as black.
_CLEAR, _BLACK = 1e-9, 70.0
# A bin is cut into pieces of at most this many sigma, over which tau changes by at most this much.
_PIECE, _CHANGE = 0.4, 2.0
# XSPEC must confirm these widths, in bins, with these optical depths at the centre.
_TESTS = ((1.0, 1.0), (3.0, 300.0), (1000.0, 0.1))


@kernel
def _transmission(lo: Array, widths: Array, centre: float, sigma: float, strength: float) -> Array:
    """Return the mean transmission in whole vectors of rising bins."""
    # The strength is that of the part of the profile that lies at positive energies.
    area = sigma * math.sqrt(math.pi / 2) * math.erfc(-centre / (sigma * math.sqrt(2)))
    found, peak = np.empty(lo.size), strength / area
    clear = math.sqrt(2 * math.log(max(peak / _CLEAR, 1.0)))
    black = math.sqrt(2 * math.log(max(peak / _BLACK, 1.0)))
    for i in range(0, lo.size, LANES):
        last = i + LANES - 1
        low, high = (lo[i] - centre) / sigma, (lo[last] + widths[last] - centre) / sigma
        nearest, furthest = max(low, -high, 0.0), max(-low, high)
        if nearest > clear or furthest < black:
            store(found, i, spread(0.0 if furthest < black else 1.0))
            continue
        slope = furthest * min(peak * math.exp(-0.5 * nearest * nearest), _BLACK)
        npieces = 1 + int(widths[i : last + 1].max() / sigma * max(1 / _PIECE, slope / _CHANGE))
        start, piece = (load(lo, i) - centre) * (1 / sigma), load(widths, i) * (1 / sigma / npieces)
        total = spread(0.0)
        for n in range(npieces):
            for k in range(len(_NODES)):
                x = start + piece * (n + _NODES[k])
                total += _WEIGHTS[k] * exp(-peak * exp(-0.5 * x * x))
        store(found, i, total * (1 / npieces))
    return found


def absorption_line(
    model: Model,
    parameters: Sequence[Parameter],
    grid: tuple[Array, ...],
    used: Array,
    true: Callable[[Point], Array],
) -> Callable[[Point], Array] | None:
    """Return a quick function for the ``used`` bins, if the model is gabs and XSPEC confirms it.

    A line that is narrower than a bin, or lies off the grid, is left to the ``true`` function.
    XSPEC has special cases there, and is quick.
    """
    if getattr(model, "type", "") != "xsgabs" or len(grid) != 2 or not parameters:
        return None
    lo, hi = (np.pad(edges[used], (0, -used.size % LANES), "edge").astype(float) for edges in grid)
    linked, widths = linked_values(model, parameters), hi - lo

    def shortcut(point: Point) -> Array:
        with suppress(*FAILURES):  # A link may lead beyond a limit.
            centre, sigma, strength = map(float, linked(point))
            i = lo.searchsorted(centre) - 1
            if i >= 0 and centre < hi[i] and sigma >= widths[i] and 0 < strength < math.inf:
                return _transmission(lo, widths, centre, sigma, strength)[: used.size]
        return true(point)

    def is_confirmed(bins: float, depth: float) -> bool:
        centre, sigma = hi[lo.size // 2] - widths[lo.size // 2] / 3, bins * widths[lo.size // 2]
        pars = centre, sigma, depth * sigma * math.sqrt(2 * math.pi)
        found = compiled_call(model, pars, *grid)[used]
        return same_transmission(_transmission(lo, widths, *pars)[: used.size], found)

    with suppress(*FAILURES):  # A model that fails on this grid is reported later.
        if (np.diff(lo) >= 0).all() and all(is_confirmed(*test) for test in _TESTS):
            return shortcut
    return None
