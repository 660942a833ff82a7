"""The arrays that the compiled solver reads and writes. It allocates none itself.

A point holds the model's parameters, the offset of each uncertain scale in sigma, and the spline's
coefficients. In it an amplitude is either its component's total counts ("normalised") or its own
multiplier.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import Array
from ...vectors import LANES, aligned_zeros, padded
from ..emulation.folding import FoldSpace, PackedModel, make_fold_space
from ..response import EMPTY_ROW, FLUX_ROW, TOTAL_ROW
from .quadratic import Scratch, make_scratch

# The rows of `Workspace.kept`.
LOWEST, OTHER, START = range(3)
# What may be held: the flux, or the level or a ratio of a `.RescaledSum`.
NOTHING, FLUX, LEVEL, RATIO = range(4)
# The rise of the statistic at which a replicate's scan ends.
RISE = 10.0
# A staircase is cut into so many intervals at most.
_STAIRS = 1024


class Objective(NamedTuple):
    """What to minimise."""

    code: int  # of the method
    layout: Array
    nmeans: int  # the bins that the model predicts
    joint: bool  # whether the method has a model of the background
    coupled: bool  # whether bins share profiled levels
    merging: bool  # whether empty bins may enter through their sum alone
    positive: bool  # whether the model's counts cannot be negative
    gain: float
    held: int  # what kind of quantity is held that is no coordinate
    target: float  # its value
    weights: Array  # for a level or a ratio, those of the multipliers in that quantity
    faded: Array  # for each amplitude, the total of its pattern below which it has faded away
    basis: Array  # of the background spline
    support: Array  # the whole vectors of bins within which each basis function is not zero
    splined: Array  # the background's area, or 0 in bins with no spline
    scale_error: float
    uncertain: Array  # the first and the end bin of each data set whose scale is fitted


class Rules(NamedTuple):
    """Where a fit may go, how far it searches and when it stops; arrays are by coordinate."""

    lower: Array  # an amplitude's limits are those of its multiplier
    upper: Array
    amplitude: Array
    of_source: Array
    normalisable: Array
    staircase: Array
    kinked: Array  # where the statistic may have kinks: shapes, and amplitudes if they are signed
    position: Array  # those that move a feature through the band
    grids: Array  # a row for each, of which only a shape uses any
    grid_sizes: Array
    sharp: Array  # marks on the grids' points that are sharp kinks, and may part two minima
    finest: Array  # the least step of each grid
    rise: Array  # the rise of the statistic at which a scan ends; 0 for no scan
    rivals: Array  # the parameters at other minima that the counts are likely to have
    fruitful: Array  # which parts of the search are worth making, as in `Workspace.gains`
    rough_tables: bool  # whether they may lead the search
    scan_tolerance: float  # the promised decrease that a scan takes on trust
    counts: float  # about those of the data
    tolerance: float
    max_evaluations: int  # of one descent; with 0 the start is only evaluated
    max_calls: int  # of the true model, by the compass searches of a fit that has stalled
    jacobian: bool  # whether the last evaluation must have all derivatives


class Bins(NamedTuple):
    """One replicate's bins as the kernel sees them; flat arrays, since their number varies.

    In ``rows``, ``mean`` and ``design`` the bins are followed by the flux, the total counts and a
    penalty, and then by zeros up to a whole vector.
    """

    size: Array  # the number of bins, and whether empty ones were merged
    rows: Array  # each bin's row in the model's matrices
    no_rows: Array  # the same with no bins
    counts: Array
    layout: Array
    out: Array
    mean: Array
    design: Array  # the derivatives of the mean in each coordinate
    jacobian: Array  # its rows for the parameters and the scales
    spans: Array  # the range in which each of its rows is not zero
    weights: Array  # three rows of working space
    spline: Array
    basis: Array  # the spline's, in whole vectors
    chosen_basis: Array  # the same at these bins


class State(NamedTuple):
    """A point, with the derivatives of half the statistic there."""

    point: Array
    gradient: Array
    hessian: Array
    brightness: Array  # each component's counts for a multiplier of 1


class Workspace(NamedTuple):
    """All that the fits of one thread write to."""

    fold: FoldSpace
    bins: Bins
    trial: State
    best: State
    secant: Array  # what the steps so far have shown the Hessian to lack
    normalised: Array
    movable: Array
    lower: Array  # in the present coordinates
    upper: Array
    scale: Array
    vectors: Array  # four, as long as a point, for any use
    scratch: Scratch
    kept: Array  # points that the search comes back to
    errors: Array
    inert: Array  # the shapes that have no effect at the lowest point
    bands: Array  # by amplitude, the flux in the band of each part of a rescaled sum
    flux: Array  # that of the last evaluation
    negative: Array  # the sum of the means that it has raised to zero, if no bin was merged
    spent: Array  # the evaluations since the count was last reset
    gains: Array  # from scanning each shape, from each amplitude's take-over, and last from rivals
    scanned: Array  # for each point of a scan, the estimated profile and then the point
    stairs: Array  # a staircase's profile at evenly spaced places; infinite where it is not known


def make_workspace(model: PackedModel, objective: Objective, rules: Rules) -> Workspace:
    """Allocate for one thread."""
    nbins, size = objective.layout.shape[1], rules.lower.size
    nparameters, nrows = size - len(objective.basis), padded(2 * nbins + 3)

    def state() -> State:
        return State(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.zeros(size))

    design, last_rows = (
        aligned_zeros(size, nrows),
        [FLUX_ROW, TOTAL_ROW] + [EMPTY_ROW] * (LANES - 2),
    )
    bins = Bins(
        size=np.zeros(2, dtype=np.int64),
        rows=np.zeros(nrows, dtype=np.int64),
        no_rows=objective.nmeans + np.array(last_rows, dtype=np.int64),
        counts=np.zeros(nrows),
        layout=np.zeros(4 * nrows),
        out=np.zeros(10 * nrows),
        mean=aligned_zeros(nrows),
        design=design,
        jacobian=design[:nparameters],
        spans=np.zeros((size, 2), dtype=np.int64),
        weights=aligned_zeros(3, nrows),
        spline=aligned_zeros(7, nbins),
        basis=aligned_zeros(size - nparameters, nbins),
        chosen_basis=aligned_zeros(size - nparameters, nrows),
    )
    bins.basis[:, :nbins] = objective.basis
    return Workspace(
        fold=make_fold_space(model, nparameters, nrows),
        bins=bins,
        trial=state(),
        best=state(),
        secant=np.zeros((size, size)),
        normalised=np.zeros(size, dtype=bool),
        movable=np.zeros(size, dtype=bool),
        lower=np.zeros(size),
        upper=np.zeros(size),
        scale=np.ones(size),
        vectors=np.zeros((4, size)),
        scratch=make_scratch(size),
        kept=np.zeros((3, size)),
        errors=np.zeros(size),
        inert=np.zeros(size, dtype=bool),
        bands=np.zeros(size),
        flux=np.zeros(1),
        negative=np.zeros(1),
        spent=np.zeros(1, dtype=np.int64),
        gains=np.zeros(rules.fruitful.size),
        scanned=np.zeros((rules.grids.shape[1], 1 + size)),
        stairs=np.zeros(_STAIRS + 1),
    )
