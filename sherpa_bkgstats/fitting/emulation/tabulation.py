"""One factor, tabulated in its own parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...compiled import Array
from ..model import Factor
from ..response import Response
from .absorption import Absorption
from .grids import LONG_GRID, ShapeGrid, midpoint, sample_grids
from .interpolation import LOGARITHM, MAX_AXES, PLAIN, RECIPROCAL, Table
from .refinement import Tabulator, at_least_four, count_entries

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


def absorption_table(factor: Absorption, grid: Array) -> Table:
    """Return the table that is absorption's closed form, since its logarithm is a straight line."""
    column = np.linspace(grid[0], grid[-1], 4)
    return Table((column,), np.outer(column, factor.slope), True, (PLAIN,))


def _first_knots(maker: Tabulator, kinds: list[bool]) -> list[Array]:
    """Choose the warps, and from ``kinds`` whether to take logarithms. Return knots to refine."""
    grids, through = maker.grids, maker.start
    straight = [maker.straight_knots(k, through, g) for k, g in enumerate(grids)]
    knots = [found[0] if found else grid for found, grid in zip(straight, grids, strict=True)]
    knots = [*map(at_least_four, knots)]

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
    maker = Tabulator(factor, response, grids, start, tolerance, strict)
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


def _refined_knots(maker: Tabulator) -> tuple[Tabulator, list[Array]]:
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
    size = math.inf if maker.rough else count_entries(knots)
    if size > _LARGE and maker.logarithmic and len(knots) > 1 and not (maker.strict or was_rough):
        plain = maker.restarted(tolerance)
        own = plain.refine_all(plain.start, _first_knots(plain, [False]))
        if not plain.rough and _PLAIN_GAIN * count_entries(own) < size:
            return plain, own
    return maker, knots


def _refined(maker: Tabulator) -> Table | None:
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
