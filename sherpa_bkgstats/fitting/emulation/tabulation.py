"""One factor, tabulated in its own parameters."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from ...compiled import Array
from ..model import Factor
from ..response import Response
from .absorption import Absorption
from .grids import LONG_GRID, STEP, ShapeGrid, midpoint, sample_grids
from .interpolation import LOGARITHM, MAX_AXES, PLAIN, RECIPROCAL, knot_weights, warped
from .kinks import straight_knots

# A table that needs more entries or memory costs more than it saves.
_MAX_ENTRIES, _MAX_BYTES = 4000, 6e7
# A factor may get several strict tables, one for each box, so each has this share of that room.
_STRICT_SHARE = 0.5
# What only leads a search may be this many times less accurate, at three points in four.
ROUGHNESS = 25.0
# The logarithm of a value is cut off this far below that of the entry's largest.
_DEPTH = 600.0
# A zero has the entry's least value, but lies at least this far down. A model that underflows has
# then no cliff, beside which the polynomials would overshoot.
_ZERO_DEPTH = 70.0
# Values below this share of an entry's largest are dropped, so that a line is zero far from it.
_NEGLIGIBLE = 1e-12
# No interval of the grid is split more often, so that a jump in the model has a bounded cost.
_HALVINGS, _ROUGH_HALVINGS = 8, 2
# An interval has stalled if both of its halves keep this share of a large error. A lone jump spoils
# only one. After so many stalls the model is noise there, or fails, and the table stops short.
_STALLED, _STALLS = 0.3, 2
# Halving all intervals cuts the error by at least this factor.
_ONE_MORE_HALVING = 3.0
# An axis is warped if that cuts the typical error by this factor.
_WARP_GAIN = 2.0
# Errors below this are rounding. Of the choices that have no more, the plainest is taken.
_EXACT = 1e-12
# A table of logarithms with more entries than this gives way to one of values so much smaller.
_LARGE, _PLAIN_GAIN = 1000, 1.5
# A table in two shapes is tested at this many points, and refined through the worst this often.
_TESTS, _ROUNDS = 24, 4
# With so many more, some lie on each face, where a line that has no width moves in jumps.
_STRICT_TESTS = 100


@dataclass(frozen=True, eq=False)
class Table:
    """A row of ``entries`` for each combination of knots: the factor's values or their logs.

    A ``rough`` table is as accurate as its size allows, and only serves to lead a search. If the
    model is noise towards some of its limits, it has a ``core``: an accurate table of the rest.
    """

    knots: tuple[Array, ...]
    entries: Array
    logarithmic: bool
    warps: tuple[int, ...]
    rough: bool = False
    core: "Table | None" = None

    @property
    def ends(self) -> list[tuple[float, float]]:
        """The range of each axis."""
        return [(own[0], own[-1]) for own in self.knots]

    def at(self, points: Array) -> Array:
        """Interpolate the factor at each row of parameter values."""
        rows, weights = np.zeros((len(points), 1), dtype=int), np.ones((len(points), 1))
        for own, values, warp in zip(self.knots, points.T, self.warps, strict=True):
            knots, x = warped(own, warp)[0], warped(values, warp)[0]
            first = np.clip(np.searchsorted(knots, x, "right") - 2, 0, knots.size - 4)
            stencil = first[:, None] + np.arange(4)
            along = np.transpose(knot_weights(knots[stencil.T], x, 1.0, warp)[0])
            rows = (knots.size * rows[:, :, None] + stencil[:, None]).reshape(len(points), -1)
            weights = (weights[:, :, None] * along[:, None]).reshape(len(points), -1)
        layout = weights.ravel(), rows.ravel(), rows.shape[1] * np.arange(len(points) + 1)
        values = sparse.csr_array(layout, (len(points), len(self.entries))) @ self.entries
        with np.errstate(over="ignore"):
            return np.exp(values) if self.logarithmic else values


def folding_errors(estimated: Array, true: Array) -> Array:
    """Return the error of each row of counts and flux, as a distance in the sense of `grids.STEP`.

    A thousandth of the mean bin is added to each, so that empty bins do not ask for perfection.
    """
    size = np.abs(true[:, :-1])
    total = size.sum(axis=1) + 1e-300
    with np.errstate(all="ignore"):
        change = (estimated - true) / total[:, None]
        counts = (change[:, :-1] ** 2 / (size / total[:, None] + 1e-3 / size.shape[1])).sum(axis=1)
        flux = (estimated - true)[:, -1] / (np.abs(true[:, -1]) + 1e-300)
        return np.nan_to_num(np.sqrt(counts + flux**2), nan=np.inf, posinf=np.inf)


def _entries(knots: Sequence[Array]) -> int:
    return math.prod(axis.size for axis in knots)


def _at_least_four(knots: Array) -> Array:
    while knots.size < 4:
        knots = np.union1d(knots, (knots[:-1] + knots[1:]) / 2)
    return knots


def _short_of(noisy: Array, knots: Array, start: float) -> Array:
    """Return the knots around a start that lie in none of some intervals."""
    below, above = noisy[noisy[:, 1] < start, 1], noisy[noisy[:, 0] > start, 0]
    kept = knots[(knots >= below.max(initial=-np.inf)) & (knots <= above.min(initial=np.inf))]
    return _at_least_four(kept) if kept.size > 1 else knots


class _Tabulator:
    def __init__(
        self,
        factor: Factor,
        response: Response,
        grids: list[Array],
        start: Array,
        tolerance: float,
        strict: bool,
    ) -> None:
        self.factor, self.response, self.grids, self.start = factor, response, grids, start
        self.units = [np.diff(grid).min() for grid in grids]
        self.strict, share = strict, _STRICT_SHARE if strict else 1.0
        self.most = share * min(_MAX_ENTRIES, _MAX_BYTES / (8 * response.nenergies))
        self.logarithmic, self.warps = False, [PLAIN] * len(grids)
        self.tolerance, self.rough = tolerance, False
        self.value = cache(factor.function)

    def restarted(self, tolerance: float) -> "_Tabulator":
        """Return a tabulator that has chosen nothing, but knows the values that this one does."""
        other = copy.copy(self)
        other.logarithmic, other.warps = False, [PLAIN] * len(self.grids)
        other.tolerance, other.rough = tolerance, False
        return other

    def loosen(self) -> None:
        """Give up the tables' accuracy, or more of it."""
        self.tolerance *= 2.0 if self.rough else ROUGHNESS
        self.rough = True

    def fits(self, knots: Sequence[Array]) -> bool:
        return _entries(knots) <= self.most

    def covers(self, knots: Sequence[Array]) -> bool:
        """Tell whether some knots reach from end to end of the grids."""
        pairs = zip(knots, self.grids, strict=True)
        return all(own[0] <= grid[0] and grid[-1] <= own[-1] for own, grid in pairs)

    def true(self, points: Sequence[Sequence[float]]) -> Array:
        return np.array([self.value(tuple(point)) for point in points])

    def table(self, knots: Sequence[Array], values: Array, warps: Sequence[int]) -> Table:
        largest = np.abs(values).max(axis=1, keepdims=True)
        if self.logarithmic:
            least = np.where(values > 0, values, np.inf).min(axis=1, keepdims=True)
            floor = np.clip(least, largest * math.exp(-_DEPTH), largest * math.exp(-_ZERO_DEPTH))
            values = np.log(np.maximum(values, floor + 1e-300))
        else:
            values = values * (np.abs(values) > _NEGLIGIBLE * largest)
        return Table(tuple(knots), values, self.logarithmic, tuple(warps))

    def errors(self, estimated: Array, true: Array) -> Array:
        """Return the folded errors. In logarithms, faint energies get more than their share.

        Another factor, such as absorption, may remove the bright ones.
        """
        boost = 1.0
        if self.logarithmic:
            boost = (np.abs(true) / (true.max(axis=1, keepdims=True) + 1e-300) + 1e-6) ** -0.5
        with np.errstate(all="ignore"):
            both = self.response.fold(np.vstack([estimated * boost, true * boost]))
        return folding_errors(*np.split(both, 2))

    def straight_knots(self, axis: int, through: Array, grid: Array) -> tuple[Array, int] | None:
        """Return an axis's knots and warp, if the factor is straight on it but for kinks."""
        before, after = through[:axis].tolist(), through[axis + 1 :].tolist()
        return straight_knots(lambda x: self.true([(*before, x, *after)])[0], grid)

    def errors_along(self, axis: int, through: Array, knots: Array, tests: Array) -> Array:
        """Return the errors at ``tests`` on one line through the table."""
        points = np.tile(through, (knots.size + tests.size, 1))
        points[:, axis] = np.r_[knots, tests]
        values, true = np.split(self.true(points.tolist()), [knots.size])
        line = self.table([knots], values, [self.warps[axis]])
        return self.errors(line.at(tests[:, None]), true)

    def refine(self, axis: int, through: Array, axes: list[Array]) -> Array:
        """Add knots on one axis until each interval's middle is accurate, or no room is left.

        The knots end where the model turns into noise. A feature's position only seems to do so,
        until they resolve its steps from one energy bin to the next.
        """
        knots, others = axes[axis], axes[:axis] + axes[axis + 1 :]
        pending = np.c_[knots[:-1], knots[1:]]
        before, stalls = np.full(len(pending), np.inf), np.zeros(len(pending), dtype=int)
        for _ in range(_ROUGH_HALVINGS if self.rough else _HALVINGS):
            if not pending.size or not self.fits([knots, *others]):
                break
            middles = np.array(
                [midpoint(low, high, self.units[axis]) for low, high in pending.tolist()]
            )
            errors = np.minimum(self.errors_along(axis, through, knots, middles), STEP)
            # With one axis the tested points cost nothing more as knots, and cut the error again.
            off = errors > self.tolerance * (_ONE_MORE_HALVING if through.size == 1 else 1.0)
            knots = np.union1d(knots, middles[off | (through.size == 1)])
            stalled = errors >= np.maximum(_STALLED * before, ROUGHNESS * self.tolerance)
            if stalled.any() and self.grids[axis].size < LONG_GRID:
                stalls += stalled.reshape(-1, 2).all(axis=1).repeat(2)
                # Noise may reach further on other lines, so the whole first interval is left out.
                first = np.searchsorted(axes[axis], middles[stalls >= _STALLS])
                noisy = np.c_[axes[axis][first - 1], axes[axis][first]]
                knots = _short_of(noisy, knots, self.start[axis])
                off &= (knots[0] <= pending[:, 0]) & (pending[:, 1] <= knots[-1])
            pending = np.c_[pending[:, 0], middles, middles, pending[:, 1]][off].reshape(-1, 2)
            before, stalls = errors[off].repeat(2), stalls[off].repeat(2)
        return knots

    def short_of_holes(self, knots: list[Array]) -> list[Array]:
        """Cut an accurate table off before the knots where the model fails.

        The nearest goes first, on the axis where it is the most grid steps from the start.
        """

        def places(points: Array) -> Array:
            pairs = zip(points.T, self.grids, strict=True)
            return np.transpose([np.interp(x, grid, np.arange(grid.size)) for x, grid in pairs])

        while not (self.rough or self.strict):
            points = itertools.product(*(own.tolist() for own in knots))
            holes = np.array(
                [point for point in points if not np.isfinite(self.value(point)).all()]
            )
            if not holes.size:
                break
            steps = np.abs(places(holes) - places(self.start[None]))
            nearest = steps.max(axis=1).argmin()
            axis = steps[nearest].argmax()
            own, hole = knots[axis], holes[nearest, axis]
            around = own[np.clip(np.searchsorted(own, hole) + np.array([[-1, 1]]), 0, own.size - 1)]
            if hole in (kept := _short_of(around, own, self.start[axis])):
                break
            knots = [*knots[:axis], kept, *knots[axis + 1 :]]
        return knots

    def refine_all(self, through: Array, knots: list[Array]) -> list[Array]:
        """Add knots on every axis, for the best accuracy that a table has room for."""
        while self.tolerance < STEP and not (self.strict and self.rough):
            finer = list(knots)
            for k in range(len(knots)):
                finer[k] = self.refine(k, through, knots)
                if not finer[k][0] <= through[k] <= finer[k][-1]:  # The other lines are noise too.
                    break
            if self.fits(finer):
                return finer
            self.loosen()
        return knots


def absorption_table(factor: Absorption, grid: Array) -> Table:
    """Return the table that is absorption's closed form, since its logarithm is a straight line."""
    column = np.linspace(grid[0], grid[-1], 4)
    return Table((column,), np.outer(column, factor.slope), True, (PLAIN,))


def _first_knots(maker: _Tabulator, kinds: list[bool]) -> list[Array]:
    """Choose the warps, and from ``kinds`` whether to take logarithms. Return knots to refine."""
    grids, through = maker.grids, maker.start
    straight = [maker.straight_knots(k, through, g) for k, g in enumerate(grids)]
    knots = [found[0] if found else grid for found, grid in zip(straight, grids, strict=True)]
    knots = [*map(_at_least_four, knots)]

    def typical_error(k: int, warp: int, logarithmic: bool) -> float:
        maker.warps[k], maker.logarithmic = warp, logarithmic
        middles = [midpoint(a, b, maker.units[k]) for a, b in itertools.pairwise(knots[k].tolist())]
        error = float(np.median(maker.errors_along(k, through, knots[k], np.array(middles))))
        return max(error, _EXACT) * (1.0 if warp == PLAIN else _WARP_GAIN)

    kinds = [False] if any(straight) else kinds
    for k, grid in enumerate(grids):
        if found := straight[k]:
            maker.warps[k] = found[1]
            continue
        warps = (
            (PLAIN, LOGARITHM, RECIPROCAL) if grid[0] > 0 and grid.size < LONG_GRID else (PLAIN,)
        )
        typical = {choice: typical_error(k, *choice) for choice in itertools.product(warps, kinds)}
        maker.warps[k], maker.logarithmic = min(typical, key=typical.__getitem__)
        kinds = [maker.logarithmic]
    for k in range(len(grids) if len(grids) > 1 else 0):
        # Along a slope or an optical depth, the logarithm needs hardly any knots.
        few = np.linspace(knots[k][0], knots[k][-1], 4)
        if maker.errors_along(k, through, few, knots[k]).max() < maker.tolerance:
            knots[k] = few
    return knots


def tabulate(
    factor: Factor,
    response: Response,
    shapes: Sequence[ShapeGrid],
    values: Mapping[str, float],
    tolerance: float,
    strict: bool = False,
) -> Table | None:
    """Return a table that is accurate once folded; if that is too large, a rough one or None.

    A ``strict`` table is never rough, and must be accurate at every one of more test points.
    """
    grids = [shape.values for shape in shapes]
    if len(grids) > MAX_AXES or any(grid.size < 2 for grid in grids):
        return None
    start = np.array([values[name] for name in factor.names])
    maker = _Tabulator(factor, response, grids, start, tolerance, strict)
    if not grids:
        return Table((), maker.true([()]), False, ())
    if isinstance(factor, Absorption):
        return absorption_table(factor, grids[0])
    table = None if any(shape.staircase for shape in shapes) else _refined(maker)
    if table and maker.covers(table.knots):
        return table
    maker = maker.restarted(tolerance)
    maker.loosen()
    whole = None if strict else _refined(maker)
    return whole and replace(whole, core=table if table and not table.rough else None)


def _refined_knots(maker: _Tabulator) -> tuple[_Tabulator, list[Array]]:
    """Return a tabulator of the best kind, and knots that suit the lines through the start."""
    tolerance, was_rough = maker.tolerance, maker.rough
    knots = _first_knots(maker, [False, True])
    if not maker.fits(knots):
        return maker, knots
    # The ends of the ranges are usually the hardest, and lines through them show that cheaply.
    for end in (0, -1) if maker.strict else ():
        knots = maker.refine_all(np.array([grid[end] for grid in maker.grids]), knots)
    knots = maker.refine_all(maker.start, maker.short_of_holes(knots))
    # The first axis has chosen logarithms, but along an abundance the values need far fewer knots.
    size = math.inf if maker.rough else _entries(knots)
    if size > _LARGE and maker.logarithmic and len(knots) > 1 and not (maker.strict or was_rough):
        plain = maker.restarted(tolerance)
        own = plain.refine_all(plain.start, _first_knots(plain, [False]))
        if not plain.rough and _PLAIN_GAIN * _entries(own) < size:
            return plain, own
    return maker, knots


def _refined(maker: _Tabulator) -> Table | None:
    """Return a table that passes its tests, for as much of the grids as the model allows."""
    strict, tolerance, (maker, knots) = maker.strict, maker.tolerance, _refined_knots(maker)
    for left in reversed(range(_ROUNDS)):
        if not maker.fits(knots) or (maker.rough and (strict or not maker.covers(knots))):
            return None
        knots = maker.short_of_holes(knots)
        entries = maker.true(list(itertools.product(*(axis.tolist() for axis in knots))))
        table = replace(maker.table(knots, entries, maker.warps), rough=maker.rough)
        if len(knots) == 1:
            return table
        if not np.isfinite(entries).all():  # Where the model fails, so does the table.
            return None if strict else replace(table, rough=True)
        spans = [
            np.unique(np.clip(g, *ends)) for g, ends in zip(maker.grids, table.ends, strict=True)
        ]
        tests = sample_grids(spans, _TESTS * (len(knots) - 1) ** 2 + _STRICT_TESTS * strict)
        errors = maker.errors(table.at(tests), maker.true(tests.tolist()))
        usual = np.percentile(errors, 75, method="lower")
        if (usual if maker.rough else errors.max()) < 2 * maker.tolerance:
            return table
        knots = maker.refine_all(tests[errors.argmax()], knots) if left else knots
    return None if strict else replace(table, rough=maker.rough or usual > 2 * tolerance)
