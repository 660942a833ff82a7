"""The compiled fold: from parameter values to the counts in some bins, with derivatives."""

from typing import NamedTuple

import numpy as np

from ...compiled import Array, call_python, formula, helper
from ...vectors import (
    LANES,
    add,
    aligned_empty,
    aligned_zeros,
    exp,
    interval,
    lane_sum,
    load,
    multiply,
    repeated,
    set_to,
    spread,
    store,
    transposed,
)
from ..formulas import NROWS, fill_formula
from ..response import EMPTY_ROW, END_NODE, FIRST_NODE, FLUX_ROW, OFFSET
from .interpolation import MAX_AXES, PROPORTIONAL, SHIFTING, knot_weights, warped
from .shifting import shift_rows

# How a factor is evaluated.
LINEAR_TABLE, LOG_TABLE, SHIFTED_TABLE, FORMULA, TRUE_MODEL = range(5)
# When a form serves: within its box, while a rough fold is allowed, while rough tables are allowed
# too, or always.
BOXED, ROUGH, ROUGH_TABLES, WHOLE = range(4)
# What a term is used for. A run of dividing terms sums to the divisor of the divided ones after it.
UNDIVIDED, DIVIDING, DIVIDED = range(3)
# The columns of `PackedModel.components`, `.forms`, `.factors` and `.axes`. The entries that
# belong to a row end where those of the next row begin.
AMPLITUDE, FIRST_FORM, FIRST_SHAPE = range(3)
MATRIX, NODES, FIRST_FACTOR, ROLE, REDUCED, USE, PANELS = range(7)
KIND, FIRST_ENTRY, FIRST_SPAN, FIRST_AXIS, WIDTH = range(5)
PARAMETER, FIRST_KNOT, WARP = range(3)
NO_AMPLITUDE = -1
# The entries of `FoldSpace.rough`.
ALLOWED, TABLES_ALLOWED, USED, SHUNNED = range(4)
# The entries of `FoldSpace.boxed`, which are about the forms that have few nodes within a box.
BARRED, TAKEN = range(2)
# A fold takes so many of a term's value and derivatives at once, for a panel of so many bins. That
# keeps all of its sums in the processor's registers.
ROWS_AT_ONCE, PANEL = 3, 2 * LANES


class PackedModel(NamedTuple):
    """Components, their terms' forms and the forms' factors, as flat arrays for any worker.

    A term is folded by the first of its forms that serves. All ranges of nodes are whole vectors.
    """

    components: Array
    shapes: Array
    forms: Array
    factors: Array
    axes: Array
    boxes: Array
    knots: Array  # warped; or for a redshift, `Shift.packed`; or `Formula.packed`
    entries: Array  # of the tables on all energies, which emulators share
    spans: Array  # for each entry of a table, the range of nodes where it is not zero
    bands: Array  # for each row of each matrix, that range, and where its node 0 would be stored
    responses: Array  # the weights of the forms on all energies, each row within its band
    reduced: Array  # the matrices and the tables' entries of the other forms, at their nodes


class FoldSpace(NamedTuple):
    """Working space. In its first five arrays a row of values precedes the rows of derivatives."""

    factor: Array
    at_rest: Array  # a factor before it is shifted
    product: Array
    pattern: Array
    divisor: Array
    exponent: Array  # the logarithm of what `product` must still be multiplied by
    lines: Array  # the first entry of each line of a table around the point
    shares: Array  # their weights, and then the slopes of those along each axis but the last
    places: Array  # each shape's row in `product` and `pattern`; 0 for none
    flux_rows: Array  # a vector of rows: the flux, and then empty ones
    point: Array  # the parameter values to fold at
    own: Array  # those of one formula
    steps: Array  # of finite differences; 0 where no derivative is needed
    rough: Array
    boxed: Array
    chosen: Array  # which set of bins is in use: all, or a replicate's filled ones
    panels: Array  # for each set, its rows of the small matrices, laid out node by node
    first_panels: Array  # where each form's begin
    ranges: Array  # for each set and form, the nodes at which each panel is not zero
    filled: Array  # for each set, the forms whose panels have been made
    calls: Array  # how often the true model has been asked for
    callback: int  # the address of a Python function that fills `factor` from the true model


def make_fold_space(model: PackedModel, nparameters: int, nrows: int) -> FoldSpace:
    """Allocate working space, for folding into at most ``nrows`` rows."""
    depth, nbins = nparameters + ROWS_AT_ONCE, model.bands.shape[1] - EMPTY_ROW - 1
    at_nodes = aligned_zeros(2 * depth + 1, model.forms[:, NODES].max())
    shifted = model.factors[model.factors[:, KIND] == SHIFTED_TABLE, WIDTH]
    npanels = -(-nrows // PANEL)
    sizes = np.minimum(npanels, model.forms[:, PANELS]) * PANEL * model.forms[:, NODES]
    return FoldSpace(
        factor=at_nodes[:depth],
        at_rest=aligned_zeros(MAX_AXES + 2, shifted.max(initial=0)),
        product=at_nodes[depth:-1],
        pattern=aligned_zeros(depth, nrows),
        divisor=aligned_zeros(depth, LANES),
        exponent=at_nodes[-1],
        lines=np.zeros(4 ** (MAX_AXES - 1), dtype=np.int64),
        shares=np.zeros((MAX_AXES, 4 ** (MAX_AXES - 1))),
        places=np.zeros(nparameters, dtype=np.int64),
        flux_rows=nbins + np.array([FLUX_ROW] + [EMPTY_ROW] * (LANES - 1), dtype=np.int64),
        point=np.zeros(nparameters),
        own=np.zeros(nparameters),
        steps=np.zeros(nparameters),
        rough=np.zeros(4, dtype=bool),
        boxed=np.zeros(2, dtype=bool),
        chosen=np.zeros(1, dtype=np.int64),
        panels=aligned_empty(2, sizes.sum()),
        first_panels=sizes.cumsum() - sizes,
        ranges=np.empty((2, sizes.size, npanels, 2), dtype=np.int64),
        filled=np.zeros((2, sizes.size), dtype=bool),
        calls=np.zeros(1, dtype=np.int64),
        callback=0,
    )


@helper
def _stencil(model: PackedModel, axis: int, point: Array) -> tuple:
    """Return the first of the four knots around a point, their weights, and the axis's entries."""
    knots = model.knots[model.axes[axis, FIRST_KNOT] : model.axes[axis + 1, FIRST_KNOT]]
    if model.axes[axis, WARP] == SHIFTING:
        return 0, ((1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)), 1
    x, stretch = warped(point[model.axes[axis, PARAMETER]], model.axes[axis, WARP])
    x = min(x, knots[-1]) if x > knots[0] else knots[0]
    if model.axes[axis, WARP] >= PROPORTIONAL:
        return 0, ((x, 0.0, 0.0, 0.0), (stretch, 0.0, 0.0, 0.0)), 1
    first = min(max(interval(knots, x) - 1, 0), knots.size - 4)
    return first, knot_weights(knots[first:], x, stretch, model.axes[axis, WARP]), knots.size


@helper
def _find_lines(model: PackedModel, axis: int, naxes: int, space: FoldSpace) -> tuple:
    """Fill in the lines of a table that surround a point, with their shares.

    A line is four entries along the last axis. Return the lines' number, those four weights, and
    the step between the entries, which is 0 if that axis has only one.
    """
    lines, shares, nlines, width = space.lines, space.shares, 1, 1
    lines[0], shares[0, 0] = 0, 1.0
    weights, slopes = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    for a in range(naxes):
        first, (weights, slopes), width = _stencil(model, axis + a, space.point)
        nknots = min(width, 4) if a < naxes - 1 else 1
        for new in range(nknots * nlines - 1, -1, -1):
            knot, old = divmod(new, nlines)
            lines[new] = lines[old] * width + first + knot
            if a < naxes - 1:
                shares[1 + a, new] = shares[0, old] * slopes[knot]
                for row in range(1 + a):
                    shares[row, new] = shares[row, old] * weights[knot]
        nlines *= nknots
    return nlines, weights, slopes, int(width > 1)


@helper
def _interpolate(
    model: PackedModel, t: int, f: int, start: int, end: int, out: Array, space: FoldSpace
) -> tuple[int, int]:
    """Fill rows with a table's values and derivatives. Narrow a range to where they are not 0."""
    axis = model.factors[f, FIRST_AXIS]
    naxes = model.factors[f + 1, FIRST_AXIS] - axis
    nlines, weights, slopes, stride = _find_lines(model, axis, naxes, space)
    # A spectral line is zero at most energies, which the other factors and the fold can then skip.
    if model.factors[f, KIND] == LINEAR_TABLE:
        low, high = end, start
        for k in range(4 * nlines):
            entry = model.factors[f, FIRST_SPAN] + space.lines[k // 4] + k % 4 * stride
            low, high = min(low, model.spans[entry, 0]), max(high, model.spans[entry, 1])
        start, end = max(start, low), min(end, high)
    value, last_slope, along = out[0], out[naxes], out[-1]
    entries = model.reduced if model.forms[t, REDUCED] else model.entries
    width = model.factors[f, WIDTH]
    stride *= width
    for row in range(naxes + 1):
        set_to(out[row], 0.0, start, end)
    for k in range(nlines):
        # Half of the lines across a straight axis have no share.
        if nlines > 1 and not space.shares[:naxes, k].any():
            continue
        line, share = model.factors[f, FIRST_ENTRY] + space.lines[k] * width, space.shares[0, k]
        for i in range(start, end, LANES):
            a, b = load(entries, line + i), load(entries, line + stride + i)
            c, d = load(entries, line + 2 * stride + i), load(entries, line + 3 * stride + i)
            own = weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d
            slope = slopes[0] * a + slopes[1] * b + slopes[2] * c + slopes[3] * d
            store(along, i, own)
            store(value, i, load(value, i) + share * own)
            store(last_slope, i, load(last_slope, i) + share * slope)
        for row in range(1, naxes):
            add(out[row], space.shares[row, k], along, start, end)
    return start, end


@helper
def _shift(model: PackedModel, t: int, f: int, space: FoldSpace) -> None:
    """Fill in a factor from its rest frame. Its slope in the redshift is a forward difference."""
    _interpolate(model, t, f, 0, model.factors[f, WIDTH], space.at_rest, space)
    first, end = model.factors[f, FIRST_AXIS], model.factors[f + 1, FIRST_AXIS]
    nnodes = model.forms[t, NODES]
    for axis in range(first, end):
        if model.axes[axis, WARP] == SHIFTING:
            packed = model.knots[model.axes[axis, FIRST_KNOT] : model.axes[axis + 1, FIRST_KNOT]]
            j, row = model.axes[axis, PARAMETER], 1 + axis - first
            z, step = space.point[j], space.steps[j]
            shift_rows(packed, nnodes, z, space.at_rest, space.factor[: 1 + end - first])
            if step:
                shift_rows(packed, nnodes, z + step, space.at_rest, space.factor[row : row + 1])
                for i in range(nnodes):
                    space.factor[row, i] = (space.factor[row, i] - space.factor[0, i]) / step


@helper
def _compute(
    model: PackedModel, t: int, f: int, start: int, end: int, space: FoldSpace
) -> tuple[int, int]:
    """Fill in a formula and its forward differences. Narrow a range to where they are not 0."""
    axis, width = model.factors[f, FIRST_AXIS], model.factors[f, WIDTH]
    point, value = space.own[: model.factors[f + 1, FIRST_AXIS] - axis], space.factor[0]
    packed, first = model.knots[model.axes[axis, FIRST_KNOT] :], model.factors[f, FIRST_ENTRY]
    stored = model.reduced if model.forms[t, REDUCED] else model.entries
    entries = stored[first : first + NROWS * width].reshape(NROWS, width)
    low, high = end, start
    for row in range(1 + point.size):
        out, step = space.factor[row], 0.0
        for k in range(point.size):
            j = model.axes[axis + k, PARAMETER]
            step += space.steps[j] * (row == 1 + k)
            point[k] = space.point[j] + space.steps[j] * (row == 1 + k)
        if step or not row:
            span = fill_formula(packed, point, entries, out[:width])
            low, high = min(low, span[0]), max(high, span[1])
            for i in range(start, end if row else start, LANES):
                store(out, i, (load(out, i) - load(value, i)) * (1 / step))
    return max(start, low), min(end, high)


@helper
def _multiply_factors(model: PackedModel, t: int, depth: int, space: FoldSpace) -> tuple[int, int]:
    """Fill in a term's product and its derivatives. Return the range of nodes where it is not 0."""
    product, value, exponent = space.product, space.factor[0], space.exponent
    start, end, logarithmic = 0, model.forms[t, NODES], False
    for f in range(model.forms[t, FIRST_FACTOR], model.forms[t + 1, FIRST_FACTOR]):
        if model.factors[f, KIND] == TRUE_MODEL:
            space.calls[0] += 1
            call_python(space.callback, f)
        elif model.factors[f, KIND] == SHIFTED_TABLE:
            _shift(model, t, f, space)
        elif model.factors[f, KIND] == FORMULA:
            start, end = _compute(model, t, f, start, end, space)
        else:
            start, end = _interpolate(model, t, f, start, end, space.factor, space)
        if f == model.forms[t, FIRST_FACTOR]:
            set_to(exponent, 0.0, start, end)
            for row in range(depth):
                set_to(product[row], 0.0 if row else 1.0, start, end)
        # Logarithmic tables come last, and share one exponential.
        logarithmic = model.factors[f, KIND] == LOG_TABLE
        for row in range(1, 1 if logarithmic else depth):
            multiply(product[row], product[row], value, start, end)
        axis = model.factors[f, FIRST_AXIS]
        for k in range(model.factors[f + 1, FIRST_AXIS] - axis):
            row = space.places[model.axes[axis + k, PARAMETER]]
            total, slope = product[row], space.factor[1 + k]
            for i in range(start, end if row else start, LANES):
                store(total, i, load(total, i) + load(product[0], i) * load(slope, i))
        if logarithmic:
            add(exponent, 1.0, value, start, end)
        else:
            multiply(product[0], product[0], value, start, end)
    if logarithmic:
        for i in range(start, end, LANES):
            store(exponent, i, exp(load(exponent, i)))
        for row in range(depth):
            multiply(product[row], product[row], exponent, start, end)
    return start, end


@formula
def _band(bands: Array, row: int, start: int, end: int) -> tuple[int, int, int]:
    """Return a row's offset, and its band within a range; that range inverted if they are apart."""
    low, high = max(bands[row, FIRST_NODE], start), min(bands[row, END_NODE], end)
    return bands[row, OFFSET], low if low < high else end, high if low < high else start


@formula
def _with_row(sums: tuple, weights: Array, band: tuple, zeros: int, node: int, xyz: tuple) -> tuple:
    """Return three sums with a row's part at one vector of nodes, which may lie beyond its band."""
    own = load(weights, band[0] + node if (band[1] <= node) & (node < band[2]) else zeros)
    return sums[0] + own * xyz[0], sums[1] + own * xyz[1], sums[2] + own * xyz[2]


@helper
def _fold_by_rows(
    model: PackedModel, t: int, rows: Array, start: int, end: int, product: Array, pattern: Array
) -> None:
    """Add a term's product to the pattern, folded by four rows at a time, which share its loads."""
    bands = model.bands[model.forms[t, MATRIX]]
    weights = model.reduced if model.forms[t, REDUCED] else model.responses
    zeros = bands[-1, OFFSET]
    for i in range(0, rows.size * (start < end), 4):
        a, b = _band(bands, rows[i], start, end), _band(bands, rows[i + 1], start, end)
        c, d = _band(bands, rows[i + 2], start, end), _band(bands, rows[i + 3], start, end)
        low, high = min(a[1], b[1], c[1], d[1]), max(a[2], b[2], c[2], d[2])
        for row in range(0, len(product) * (low < high), ROWS_AT_ONCE):
            x, y, z = product[row], product[row + 1], product[row + 2]
            first = second = third = fourth = (spread(0.0), spread(0.0), spread(0.0))
            for node in range(low, high, LANES):
                xyz = load(x, node), load(y, node), load(z, node)
                first = _with_row(first, weights, a, zeros, node, xyz)
                second = _with_row(second, weights, b, zeros, node, xyz)
                third = _with_row(third, weights, c, zeros, node, xyz)
                fourth = _with_row(fourth, weights, d, zeros, node, xyz)
            for k, sums in enumerate((first, second, third, fourth)):
                for own in range(ROWS_AT_ONCE):
                    pattern[row + own, i + k] += lane_sum(sums[own])


@helper
def _fill_panels(model: PackedModel, t: int, rows: Array, panels: Array, ranges: Array) -> None:
    """Copy some rows of a form's matrix into panels, and note the nodes that each panel needs.

    A panel that needs none, as for another data set's bins, takes no room.
    """
    bands, nnodes = model.bands[model.forms[t, MATRIX]], model.forms[t, NODES]
    matrix, offsets, first = model.reduced, bands[:, OFFSET], 0
    for p in range(-(-rows.size // PANEL)):
        low, high = nnodes, 0
        for row in rows[p * PANEL : (p + 1) * PANEL]:
            low, high = min(low, bands[row, FIRST_NODE]), max(high, bands[row, END_NODE])
        ranges[p, 0], ranges[p, 1] = low, high
        for half in range(0, PANEL, LANES):
            own = rows[min(p * PANEL + half, rows.size - LANES) :]
            a, b, c, d = offsets[own[0]], offsets[own[1]], offsets[own[2]], offsets[own[3]]
            e, f, g, h = offsets[own[4]], offsets[own[5]], offsets[own[6]], offsets[own[7]]
            for k in range(low, high, LANES):
                upper = load(matrix, a + k), load(matrix, b + k), load(matrix, c + k)
                middle = load(matrix, d + k), load(matrix, e + k), load(matrix, f + k)
                columns = transposed(upper + middle + (load(matrix, g + k), load(matrix, h + k)))
                for lane in range(LANES):
                    store(panels, (first + k + lane) * PANEL + half, columns[lane])
        first += nnodes * (low < high)


@helper
def _fold_by_panels(
    model: PackedModel, t: int, rows: Array, start: int, end: int, depth: int, space: FoldSpace
) -> None:
    """Add a term's product, folded by its small matrix, to the pattern: a panel of rows at once."""
    chosen, nnodes = space.chosen[0], model.forms[t, NODES]
    panels, ranges = space.panels[chosen, space.first_panels[t] :], space.ranges[chosen, t]
    if not space.filled[chosen, t]:
        _fill_panels(model, t, rows, panels, ranges)
        space.filled[chosen, t] = True
    for row in range(0, depth, ROWS_AT_ONCE):
        x, y, z = space.product[row], space.product[row + 1], space.product[row + 2]
        u, v, w = space.pattern[row], space.pattern[row + 1], space.pattern[row + 2]
        first = -nnodes
        for p in range(-(-rows.size // PANEL)):
            if ranges[p, 0] >= ranges[p, 1]:
                continue
            first += nnodes
            i, j = p * PANEL, min(p * PANEL + LANES, rows.size - LANES)
            ui, vi, wi = load(u, i), load(v, i), load(w, i)
            uj, vj, wj = load(u, j), load(v, j), load(w, j)
            for k in range(max(ranges[p, 0], start), min(ranges[p, 1], end)):
                place = (first + k) * PANEL
                for_i, for_j = load(panels, place), load(panels, place + LANES)
                xk, yk, zk = repeated(x, k), repeated(y, k), repeated(z, k)
                ui, vi, wi = ui + xk * for_i, vi + yk * for_i, wi + zk * for_i
                uj, vj, wj = uj + xk * for_j, vj + yk * for_j, wj + zk * for_j
            for total, at_i, at_j in ((u, ui, uj), (v, vi, vj), (w, wi, wj)):
                store(total, i, at_i)
                store(total, j, at_j)


@helper
def _divide(product: Array, divisor: Array, start: int, end: int) -> None:
    """Divide a product by the first column of ``divisor``, with the derivatives of both."""
    inverse = 1.0 / divisor[0, 0]
    for row in range(len(product)):
        own, slope = product[row], divisor[row, 0] * (row > 0)
        for i in range(start, end, LANES):
            store(own, i, (load(own, i) - slope * load(product[0], i)) * inverse)


@helper
def _serves(model: PackedModel, t: int, space: FoldSpace) -> bool:
    first, end = model.forms[t, FIRST_FACTOR], model.forms[t + 1, FIRST_FACTOR]
    for axis in range(model.factors[first, FIRST_AXIS], model.factors[end, FIRST_AXIS]):
        x = space.point[model.axes[axis, PARAMETER]]
        if x < model.boxes[axis, 0] or x > model.boxes[axis, 1]:
            return False
    role, rough = model.forms[t, ROLE], space.rough
    if role == BOXED:
        return not (space.boxed[BARRED] and model.forms[t, REDUCED])
    return role == WHOLE or (rough[ALLOWED] and (role == ROUGH or rough[TABLES_ALLOWED]))


@helper
def fold_component(
    model: PackedModel, c: int, rows: Array, with_bins: bool, space: FoldSpace
) -> None:
    """Fill in a component's pattern for whole vectors of rows, with the derivatives needed."""
    depth = 1
    for k in range(model.components[c, FIRST_SHAPE], model.components[c + 1, FIRST_SHAPE]):
        needed = space.steps[model.shapes[k]] != 0.0
        space.places[model.shapes[k]] = depth * needed
        depth += needed
    for row in range(depth):
        set_to(space.pattern[row], 0.0, 0, rows.size)
    done, use, product = False, UNDIVIDED, space.product[:depth]
    for t in range(model.components[c, FIRST_FORM], model.components[c + 1, FIRST_FORM]):
        role = model.forms[t, ROLE]
        if not done and _serves(model, t, space):
            done, (start, end) = True, _multiply_factors(model, t, depth, space)
            space.rough[USED] |= role in (ROUGH, ROUGH_TABLES)
            space.boxed[TAKEN] |= role == BOXED and model.forms[t, REDUCED] > 0
            before, use = use, model.forms[t, USE]
            for row in range(depth if use == DIVIDING and before != DIVIDING else 0):
                set_to(space.divisor[row], 0.0, 0, LANES)
            if use == DIVIDED:
                _divide(product, space.divisor, start, end)
            if use == DIVIDING:
                _fold_by_rows(model, t, space.flux_rows, start, end, product, space.divisor)
            elif with_bins and model.forms[t, REDUCED]:
                _fold_by_panels(model, t, rows, start, end, depth, space)
            else:
                _fold_by_rows(model, t, rows, start, end, product, space.pattern)
        done &= role != WHOLE
