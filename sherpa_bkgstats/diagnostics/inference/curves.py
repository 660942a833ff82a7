"""A quantity's profile around the best fit, filled in where it is asked for.

Heights are roots of the rise of the statistic, so a parabola's are distances in sigma.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...compiled import Array
from ...fitting.solver.solver import AGREEMENT, JUMP_ROUNDING, Solver
from ...likelihood.methods import Method
from ..bias.flux_samples import solver_fluxes
from ..observed.confined import lowest_beyond
from ..observed.fitter import BestFit, fit_in
from .profiling import Target

# The heights of neighbouring points differ by about this, and a crossing is found to within this.
_SPACING, NEAR = 0.7, 0.01
# A step is at most this many times as long as the one before, or ends this many times nearer to 0.
_GROWTH = 8.0
# An amplitude or a flux has no bound once it could give this many times the data's counts, unless
# its profile is still climbing there.
_UNBOUNDED = 1e6
# One that has fallen to this share of its scale is tried at zero next.
_VANISHING = 1e-3
# A second minimum is sought beyond a barrier up to this height, and a fit that fails has this one.
_BARRIER, _FAILED = 7.0, 1e3
_MAX_STEPS = 40
QUICK, THOROUGH, EXACT = range(3)


class Point(NamedTuple):
    """The fit with the quantity held at ``value``."""

    value: float
    rise: float
    fit: BestFit

    @property
    def height(self) -> float:
        """The root of the rise."""
        return math.sqrt(max(self.rise, 0.0)) if self.rise < _FAILED**2 else _FAILED


class Curve:
    """A target's profile by one method. A side is -1 below the best fit, and +1 above it."""

    def __init__(self, target: Target, method: Method, fit: BestFit, care: int = QUICK) -> None:
        self.target, self.method, self.care = target, method, care
        self._counts, self._model = target.inputs.spectrum.counts, target.free(method)
        self._exact = target.fitter.solver(method, self._model)
        self._tables = target.fitter.solver(method, self._model, care == EXACT, fit)
        self._lowest = {
            solver: solver.evaluate(self._counts, fit.point)[0]
            for solver in (self._tables, self._exact)
        }
        self.best = Point(float(self._values([fit], self._exact)[0]), 0.0, fit)
        self.points = {self.best.value: self.best}
        value, self._grid = self.best.value, np.empty(0)
        if target.is_amplitude:
            counts = self._exact.rules.counts
            usual = counts * target.one_count({})
            self._scale = abs(value) or usual / counts
            least = min(self._scale, usual or math.inf)
            reach = max(_UNBOUNDED * usual, _GROWTH**2 * abs(value))
            ends = max(target.lower, -reach), min(target.upper, reach)
        else:
            grid = self._exact.emulator.grids[target.index]
            assert grid is not None
            self._scale, self._grid = self._exact.natural_scale(target.index, value), grid.values
            ends, least = (grid.values[0], grid.values[-1]), self._scale
        # Above this size, a profile is followed in the logarithm.
        self._unit = least * _VANISHING**2 if target.lower == 0 else self._scale
        # The furthest values that are tried. What holds there is taken to hold out to the limits.
        self.ends = {-1: float(min(ends[0], value)), 1: float(max(ends[1], value))}

    def _values(self, fits: Sequence[BestFit], solver: Solver) -> Array:
        """Return the target in fits, whose own flux may be another."""
        points = np.array([fit.point for fit in fits])
        if self.target.is_flux:
            return solver_fluxes(solver, self._counts, points)
        return self.target.link.multiplier(points[:, self.target.index])

    def side(self, side: int) -> list[Point]:
        """Return the best fit and the points on one side of it, going outward."""
        own = (p for p in self.points.values() if side * (p.value - self.best.value) >= 0)
        return sorted(own, key=lambda point: side * point.value)

    def profile(self) -> list[Point]:
        """Return the points whose fits have not failed, in the order of their values."""
        return [own for _, own in sorted(self.points.items()) if math.isfinite(own.rise)]

    def _fit(self, solver: Solver, value: float, starts: Array, search: int) -> Point:
        target, names = self.target, self._model.names
        held = solver.of(target.held(self.method, value, self.best.fit))
        if search != QUICK:
            held = held.searching(range(len(names)), thorough=True)
        if target.is_flux and target.lower < 0:  # Amplitudes are rescaled, but keep their signs.
            opposite = solver_fluxes(solver, self._counts, starts) * value < 0
            starts[np.ix_(opposite, target.scaled)] *= -1
        minima = held.fit(np.tile(self._counts, (len(starts), 1)), starts)
        k = int(np.argmin(np.nan_to_num(minima.statistic, nan=np.inf)))
        fit = fit_in(minima, k, names)
        return Point(value, fit.statistic - self._lowest[solver], fit)

    def at(self, value: float, hints: Sequence[Array] = ()) -> Point:
        """Return the point at a value. Its fit starts from its neighbours, and from ``hints``."""
        if value not in self.points or hints:
            known = sorted(v for v, point in self.points.items() if point.height < _FAILED)
            k = int(np.searchsorted(known, value))
            starts = [*(self.points[v].fit.point for v in known[max(k - 1, 0) : k + 1]), *hints]
            self.points[value] = self._fit(self._tables, value, np.array(starts), self.care)
        return self.points[value]

    def walk(self, side: int, height: float) -> None:
        """Add points on one side, until the outermost is this high or is at the end."""
        for _ in range(_MAX_STEPS):
            *inner, last = self.side(side)
            end = self.ends[side]
            if last.height >= height or last.value == end:
                return
            step = self._scale * self._exact.rules.counts**-0.5
            if inner:
                climb = max(last.height - inner[-1].height, _SPACING / _GROWTH)
                step = max(abs(last.value - inner[-1].value) * _SPACING / climb, step / _GROWTH)
            value = last.value + side * step
            if self.target.is_amplitude and end == 0 and last.value > _VANISHING * self._scale:
                value = max(value, last.value / _GROWTH)
            if self.at(end if side * (value - end) > 0 else value).value == end:
                self._extend(side)

    def _extend(self, side: int) -> None:
        """Move an amplitude's or a flux's end outward, as long as the profile climbs freely."""
        while self.target.is_amplitude and (end := self.ends[side]) * side > 0:
            last = self.at(end)
            further = float(np.clip(_GROWTH * end, self.target.lower, self.target.upper))
            if further == end or last.height > _BARRIER:
                return
            point = self._fit(self._tables, further, np.array([last.fit.point]), self.care)
            if not last.height + NEAR < point.height < _FAILED or self._is_hemmed_in(point.fit):
                return
            self.ends[side], self.points[further] = further, point

    def _is_hemmed_in(self, fit: BestFit) -> bool:
        """Tell whether a fit meets a bound of the solver's own, where a component vanishes."""
        model, solver = self._model, self._exact
        for j, grid in enumerate(solver.emulator.grids):
            first, last = (-math.inf, math.inf) if grid is None else grid.values[[0, -1]]
            if model.lower[j] < first >= fit.point[j] or model.upper[j] > last <= fit.point[j]:
                return True
        totals = solver.evaluate(self._counts, fit.point, jacobian=True)[2].sum(axis=1)
        faded = solver.objective.faded
        return bool((totals < faded)[faded > 0].any())

    def survey(self, height: float) -> None:
        """Follow both sides up to a height, and look along a shape's grid for other minima."""
        for side in (-1, 1):
            self.walk(side, height)
            last = self.side(side)[-1]
            # The walk takes long steps where the profile is level, and may have passed over one.
            for value in self._grid[side * (self._grid - self.best.value) > 0][::side].tolist():
                if side * (value - last.value) < 0:
                    self.at(value)
                elif last.height <= max(_BARRIER, height):
                    last = self.at(value)

    def consider(self, fits: Sequence[BestFit], rises: Array) -> None:
        """Take up those fits, from other quantities' profiles, that lie below this one."""
        values = self._values(fits, self._tables)
        for fit, value, rise in zip(fits, values.tolist(), rises, strict=True):
            known = sorted(self.points)
            k = int(np.searchsorted(known, value))
            around = [self.points[v].rise for v in known[max(k - 1, 0) : k + 1]]
            if self.ends[-1] <= value <= self.ends[1] and rise < min(around) - AGREEMENT:
                self.at(value, [fit.point])

    def passes(self, side: int, end: Point, points: Sequence[Point]) -> bool:
        """Take up the furthest of others' points that is beyond an end but lower, if any is new."""
        lower = [point.fit for point in points if point.rise < end.rise - AGREEMENT]
        values = self._values(lower, self._tables).tolist() if lower else []
        value, fit = max(
            zip(values, lower, strict=True), key=lambda p: side * p[0], default=(end.value, end.fit)
        )
        if side * (value - end.value) <= 0 or value in self.points:
            return False
        self.ends[side] = side * max(side * self.ends[side], side * value)
        return self.at(value, [fit.point]).rise < end.rise - AGREEMENT

    def _searched(self, point: Point) -> Point:
        """Return a point, or a lower one that a thorough search from it or the best fit finds."""
        starts = np.array([point.fit.point, self.best.fit.point])
        found = self._fit(self._tables, point.value, starts, THOROUGH)
        return found if found.rise < point.rise - AGREEMENT else point

    def _lowest_valley(self, point: Point) -> BestFit:
        """Return the lowest fit at a point's value. A quick curve's search is in `confirms`."""
        fitter, guide = self.target.fitter, self._tables.searching(())
        fit = (point if self.care == QUICK else self._searched(point)).fit
        if not fitter.may_hide_minima(guide, self._model, self.best.fit):
            return fit
        held = self.target.held(self.method, point.value, fit)
        found = fit_in(fitter.basins(guide.of(held), held, fit), 0, self._model.names)
        return found if found.statistic < fit.statistic else fit

    def lowers(self, point: Point) -> bool:
        """Tell whether other starts lead below a point. If so, follow that valley both ways."""
        found = self._lowest_valley(point)
        if not found.statistic < point.fit.statistic - AGREEMENT:
            return False
        self.at(point.value, [found.point])
        for side in (-1, 1):
            for value in sorted(v for v in self.points if side * (v - point.value) > 0)[::side]:
                own = self.points[value]
                if own is self.best or self.at(value, [own.fit.point]).rise > own.rise - AGREEMENT:
                    break
        return self.points[point.value].rise < point.rise - AGREEMENT

    def _stretched(self, value: float) -> float:
        """Return a coordinate in which a profile is smooth, even over orders of magnitude."""
        return math.asinh(value / self._unit)

    def crossing(self, side: int, threshold: Callable[[float], float]) -> Point:
        """Return the outermost point on one side that is not above a threshold of height."""

        def over(point: Point) -> float:
            excess = point.height - threshold(point.value)
            return 0.0 if abs(excess) < NEAR else excess

        def outermost() -> list[Point]:
            points = self.side(side)
            return points[max(k for k, point in enumerate(points) if over(point) <= 0) :][:2]

        for _ in range(_MAX_STEPS):
            inner, *beyond = outermost()
            if inner.value == self.ends[side]:
                break
            if not beyond:
                self.walk(side, inner.height + _SPACING)
                continue
            if over(inner):
                self._bracket_root(over, inner, *beyond)
            inner, outer = outermost()
            # At a jump, the fit beyond may have started too far off to find the valley.
            if (
                over(inner)
                and self.at(outer.value, [inner.fit.point]).rise <= outer.rise - AGREEMENT
            ):
                continue
            dip = self._dip_beyond(side, outer if over(inner) else inner)
            if dip is None or over(dip) >= 0:
                break
        inner = outermost()[0]
        clear = self._clear_of_jump(side, inner)
        return inner if over(clear) > 0 else clear

    def _clear_of_jump(self, side: int, point: Point) -> Point:
        """Step back from a jump, where rounding may put the true model on the other stair."""
        value = point.value - side * JUMP_ROUNDING * (1 + abs(point.value))
        jumps = not self.target.is_amplitude and self._tables.rules.staircase[self.target.index]
        inside = point.value != self.ends[side] and side * (value - self.best.value) > 0
        return self.at(value) if jumps and inside else point

    def _dip_beyond(self, side: int, point: Point) -> Point | None:
        """Add the lowest point beyond another, if the profile may have dips between its points."""
        j = self.target.index
        if self.target.is_amplitude or not self._tables.has_dips(j):
            return None
        found = lowest_beyond(
            self._tables, self._model, self._counts, point.fit.point, j, side, point.value
        )
        if found and side * point.value < side * found.values[0, j] <= side * self.ends[side]:
            return self.at(float(found.values[0, j]), [found.values[0]])
        return None

    def _bracket_root(self, function: Callable[[Point], float], *pair: Point) -> None:
        """Add points between two, until they close in on where a function changes its sign."""
        known = {self._stretched(point.value): point.value for point in pair}
        with suppress(ValueError):  # The two may be too close to tell apart.
            brentq(
                lambda u: function(self.at(known.get(u, self._unit * math.sinh(u)))),
                *(min(known), max(known)),
                xtol=NEAR**2 * (max(known) - min(known)) or NEAR,
                disp=False,
            )

    def spread(self, side: int, point: Point, error: float) -> float:
        """Return how far a crossing moves if its threshold is off by ``error``."""
        points = self.side(side)
        # Of several crossings at one height, the outermost counts.
        heights = np.minimum.accumulate([p.height for p in points][::-1])[::-1]
        places = [self._stretched(p.value) for p in points]
        ends = np.interp(point.height + np.array([-error, error]), heights, places)
        return float(np.ptp(ends)) / 2 * math.hypot(point.value, self._unit)

    def confirms(self, point: Point) -> bool:
        """Tell whether the true model finds a point as it is.

        So must a thorough search, if the curve has had none, since it may be too high elsewhere.
        """
        if self.care == EXACT or point.value == self.best.value:
            return True
        if self.care == QUICK and self._searched(point) is not point:
            return False
        held = self._exact.of(self.target.held(self.method, point.value, self.best.fit))
        true = held.evaluate(self._counts, point.fit.point)[0] - self._lowest[self._exact]
        return bool(abs(true - point.rise) < AGREEMENT)

    def fill(self, height: float) -> None:
        """Add points where the profile, below a height, is too sparse to be drawn."""
        for _ in range(2):
            for a, b in pairwise(self.points[v] for v in sorted(self.points)):
                if min(a.height, b.height) < height and abs(a.height - b.height) > 2 * _SPACING:
                    self.at((a.value + b.value) / 2)
