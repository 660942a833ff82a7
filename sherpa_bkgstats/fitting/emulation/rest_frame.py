"""A factor that a redshift only moves along the energies, on a grid in its own rest frame.

Its lines jump from bin to bin, which no knots in the redshift could follow. So the grid places each
line that matters, and a table on it needs no such knots.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...compiled import Array
from ..model import Factor, Redshift
from .shifting import Shift

# The first cells are this wide, as a share of their energy. None is cut below the second width,
# which single precision can just tell.
_FIRST_WIDTH, _LAST_WIDTH = 0.01, 2.5e-7
# A cell that is narrower than this holds a line, and shrinks by the same factor.
_LINE_WIDTH = 1e-6
# No edge lies below this share of the highest bin's energy, though a response may begin at zero.
_LOWEST = 1e-5
# An edge is needed if more photons than this share of the tolerance are misplaced without it.
_SHARE = 0.01
# They count against all that lie within this ratio of its energy, or this share of the spectrum.
_BAND, _FAINTEST = 2.0, 1e-8
# A narrow cell seldom has a bin's end within it. Bins are taken to be this wide, or wider.
_BIN_WIDTH = 1e-3
# The grid is made for at most so many values of each other shape.
_SAMPLES = 16
# Every other edge is tried for removal, so many times.
_PRUNINGS = 12
# Only so many cells go on to be cut again, which bounds the cost of a dense forest of lines.
_MOST_CUT = 4000
# The spectra at two redshifts must be the same in the rest frame, to this share.
_AGREEMENT = 1e-4


class RestFrame(NamedTuple):
    """A `Shift`, and a function that gives the photons above its edges at some rows of values."""

    shift: Shift
    above: Callable[[Array], Array]


def _photons_above(redshift: Redshift, edges: Array, axis: int, z: float) -> Callable[..., Array]:
    """Return `RestFrame.above` for some edges, from calls at the redshift ``z``.

    Sums from the top keep the digits of a cool plasma's tail.
    """
    function = redshift.between(edges / (1 + z)).function

    def above(points: Array) -> Array:
        photons = np.array([function((*x[:axis], z, *x[axis + 1 :])) for x in points.tolist()])
        return (1 + z) * np.c_[photons[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros(len(points))]

    return above


def _worth(edges: Array, above: Array) -> Array:
    """Return for each edge the largest share of photons that would be misplaced without it."""
    low, middle, high = edges[:-2], edges[1:-1], edges[2:]
    chord = above[:, :-2] + (middle - low) / (high - low) * (above[:, 2:] - above[:, :-2])
    first, last = np.searchsorted(edges[:-1], [middle / _BAND, middle * _BAND])
    around = np.abs(above[:, first] - above[:, last]) + _FAINTEST * np.abs(above[:, :1]) + 1e-300
    chance = np.minimum((high / low - 1) / _BIN_WIDTH, 1.0)
    shares = np.nan_to_num(np.abs(chord - above[:, 1:-1]) / around).max(axis=0)
    return np.r_[np.inf, shares * np.sqrt(chance), np.inf]


def _needed_edges(edges: Array, sampled: Callable[[Array], Array], least: float) -> Array:
    """Cut cells until no new edge is worth ``least``, and remove the edges that are worth half.

    They are cut in three, since halves would hide a pair of equal lines.
    """
    pending = np.arange(edges.size - 1)
    while pending.size:
        thirds = np.linspace(edges[pending], edges[pending + 1], 4, axis=1)[:, 1:3]
        edges = np.insert(edges, (pending + 1).repeat(2), thirds.ravel())
        inner, above = (pending + 2 * np.arange(pending.size))[:, None] + [1, 2], sampled(edges)
        wide = thirds[:, 1] > (1 + _LAST_WIDTH) * thirds[:, 0]
        worth = _worth(edges, above)[inner].max(axis=1) * wide
        inner = inner[worth > np.sort(worth)[:-_MOST_CUT].max(initial=least)]
        pending = np.c_[inner[:, 0] - 1, inner].ravel()
    for turn in range(_PRUNINGS):
        kept = (_worth(edges, above) > least / 2) | (np.arange(edges.size) % 2 == turn % 2)
        edges, above = edges[kept], above[:, kept]
    return edges


def _squeezed(edges: Array) -> Array:
    """Take the width out of the narrowest cells, since a fit could gain by splitting a line."""
    apart = np.r_[True, np.diff(edges) > _LINE_WIDTH * edges[1:]]
    run = apart.cumsum() - 1
    middles = (np.bincount(run, edges) / np.bincount(run))[run]
    return middles + _LINE_WIDTH * (edges - middles)


def _samples(grids: Sequence[Array], start: Array, axis: int) -> Array:
    """Return a start, and points on the lines through it along all axes but one."""
    lines = [
        np.where(np.arange(start.size) == k, grid[:: -(-grid.size // _SAMPLES), None], start)
        for k, grid in enumerate(grids)
        if k != axis
    ]
    return np.vstack([start, *lines])


def rest_frame(
    factor: Factor, grids: Sequence[Array], start: Array, tolerance: float
) -> RestFrame | None:
    """Return a factor's rest frame for the range of its grids, or None if it has none."""
    if (redshift := factor.redshift) is None:
        return None
    axis, bins = factor.names.index(redshift.name), redshift.bins
    z, ends = float(start[axis]), grids[axis][[0, -1]].tolist()
    low, high = max(bins.min() * (1 + ends[0]), _LOWEST * bins.max()), bins.max() * (1 + ends[1])
    first = np.geomspace(low, high, 2 + int(math.log(high / low) / _FIRST_WIDTH))
    here, there = (
        _photons_above(redshift, first, axis, x)(start[None]) for x in (z, ends[z < ends[1]])
    )
    if not np.abs(here - there).max() < _AGREEMENT * np.abs(here).max():
        return None
    samples = _samples(grids, start, axis)
    edges = _needed_edges(
        first, lambda own: _photons_above(redshift, own, axis, z)(samples), _SHARE * tolerance
    )
    return RestFrame(Shift(axis, _squeezed(edges), bins), _photons_above(redshift, edges, axis, z))
