"""The compiled fold: from parameter values to the counts in some bins, with derivatives."""

from typing import NamedTuple

import numpy as np

from ...compiled import Array, call_python, helper, summing
from ...vectors import LANES, exp, four_dots
from .tabulation import cubic_weights

# What follows the bins among a matrix's rows, as offsets from the number of bins.
FLUX_ROW, TOTAL_ROW, EMPTY_ROW = range(3)
# How a factor is evaluated.
LINEAR_TABLE, LOG_TABLE, TRUE_MODEL = range(3)
# The columns of `PackedModel.components`, `.forms`, `.factors`, `.axes` and `.bands`. The entries
# that belong to a row end where those of the next row begin.
AMPLITUDE, FIRST_FORM, FIRST_SHAPE = range(3)
MATRIX, NODES, FIRST_FACTOR, LAST_OF_TERM = range(4)
KIND, FIRST_ENTRY, FIRST_AXIS = range(3)
PARAMETER, SLOT, FIRST_KNOT = range(3)
FIRST_WEIGHT, FIRST_NODE, END_NODE = range(3)
NO_AMPLITUDE = -1


class PackedModel(NamedTuple):
    """Components, their terms' forms and the forms' factors, as flat arrays for any worker.

    A term is folded by the first of its forms whose box holds the point; the last has no box.
    An axis's slot is the place of its parameter among the component's shapes. Each row of a matrix
    is stored as a band, from its first to its last weight that is not zero.
    """

    components: Array
    shapes: Array
    forms: Array
    factors: Array
    axes: Array
    boxes: Array
    knots: Array
    entries: Array
    bands: Array
    weights: Array


class FoldSpace(NamedTuple):
    """Working space. In its first three arrays a row of values precedes the rows of derivatives."""

    factor: Array
    product: Array
    template: Array
    point: Array  # the parameter values to fold at
    steps: Array  # of the true model's finite differences; 0 where no derivative is needed
    callback: int  # the address of a Python function that fills `factor` from the true model


def make_fold_space(model: PackedModel, nparameters: int, nrows: int) -> FoldSpace:
    """Allocate working space, for folding into at most ``nrows`` rows."""
    nnodes, depth = model.forms[:, NODES].max(), 4 * (1 + nparameters // 4)
    arrays = [np.zeros((depth, size)) for size in (nnodes, nnodes + LANES, nrows)]
    return FoldSpace(
        arrays[0], arrays[1], arrays[2], np.zeros(nparameters), np.zeros(nparameters), 0
    )


@helper
def fill(values: Array, value: float) -> None:
    """Set all of a one-dimensional array to one value."""
    for i in range(values.size):
        values[i] = value


@summing
def dot(a: Array, b: Array) -> float:
    """Return the dot product over the length of ``a``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@helper
def interval(knots: Array, x: float) -> int:
    """Return the index of the last knot that is not above ``x``; 0 if there is none."""
    low, high = 0, knots.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low


@summing
def _add_entries(out: Array, entries: Array, stride: int, weights: tuple, factor: float) -> None:
    a, b, c, d = entries, entries[stride:], entries[2 * stride :], entries[3 * stride :]
    wa, wb = factor * weights[0], factor * weights[1]
    wc, wd = factor * weights[2], factor * weights[3]
    for k in range(out.size):
        out[k] += wa * a[k] + wb * b[k] + wc * c[k] + wd * d[k]


@helper
def _stencil(model: PackedModel, axis: int, point: Array) -> tuple:
    """Return the first of the four knots around a point, their weights, and the number of knots."""
    knots = model.knots[model.axes[axis, FIRST_KNOT] : model.axes[axis + 1, FIRST_KNOT]]
    x = min(max(point[model.axes[axis, PARAMETER]], knots[0]), knots[-1])
    first = min(max(interval(knots, x) - 1, 0), knots.size - 4)
    return first, cubic_weights(knots[first:], x), knots.size


@helper
def _interpolate(
    model: PackedModel, f: int, nnodes: int, start: int, end: int, space: FoldSpace
) -> None:
    """Fill in a tabulated factor and its derivatives, at the nodes from ``start`` to ``end``."""
    out, entries = space.factor, model.entries[model.factors[f, FIRST_ENTRY] + start :]
    axis = model.factors[f, FIRST_AXIS]
    naxes, value = model.factors[f + 1, FIRST_AXIS] - axis, out[0, start:end]
    for row in range(1 + naxes):
        fill(out[row, start:end], 0.0)
    if naxes == 0:
        _add_entries(value, entries, 0, (1.0, 0.0, 0.0, 0.0), 1.0)
        return
    inner, (weights, slopes), width = _stencil(model, axis + naxes - 1, space.point)
    outer, (across, across_slopes), _ = _stencil(model, axis, space.point)
    for k in range(4 if naxes == 2 else 1):
        line = entries[(((outer + k) * width if naxes == 2 else 0) + inner) * nnodes :]
        share = across[k] if naxes == 2 else 1.0
        _add_entries(value, line, nnodes, weights, share)
        _add_entries(out[naxes, start:end], line, nnodes, slopes, share)
        if naxes == 2:
            _add_entries(out[1, start:end], line, nnodes, weights, across_slopes[k])
    if model.factors[f, KIND] == LOG_TABLE:
        for k in range(value.size):
            value[k] = exp(value[k])
        for row in range(1, 1 + naxes):
            _multiply(out[row, start:end], value)


@helper
def _multiply(values: Array, factor: Array) -> None:
    for k in range(values.size):
        values[k] *= factor[k]


@helper
def _multiply_factors(
    model: PackedModel, t: int, nshapes: int, space: FoldSpace
) -> tuple[int, int]:
    """Fill in a term's product and its derivatives. Return the range of nodes where it is not 0."""
    product, factor = space.product, space.factor
    nnodes = model.forms[t, NODES]
    start, end = 0, nnodes
    for f in range(model.forms[t, FIRST_FACTOR], model.forms[t + 1, FIRST_FACTOR]):
        if model.factors[f, KIND] == TRUE_MODEL:
            call_python(space.callback, f)
        else:
            _interpolate(model, f, nnodes, start, end, space)
        axis = model.factors[f, FIRST_AXIS]
        naxes = model.factors[f + 1, FIRST_AXIS] - axis
        # A line is zero at most energies, which the other factors and the fold can then skip.
        while start < end and factor[0, start] == 0.0 and factor[naxes, start] == 0.0:
            start += 1
        while start < end and factor[0, end - 1] == 0.0 and factor[naxes, end - 1] == 0.0:
            end -= 1
        if f == model.forms[t, FIRST_FACTOR]:
            for row in range(1 + nshapes):
                fill(product[row, start:end], 0.0 if row else 1.0)
        value, own = product[0, start:end], factor[0, start:end]
        for row in range(1, 1 + nshapes):
            _multiply(product[row, start:end], own)
        for k in range(naxes):
            total, slope = product[1 + model.axes[axis + k, SLOT], start:end], factor[1 + k, start:]
            for i in range(value.size):
                total[i] += value[i] * slope[i]
        _multiply(value, own)
    return start, end


@summing
def _fold_rows(
    model: PackedModel, t: int, rows: Array, start: int, end: int, row: int, space: FoldSpace
) -> None:
    """Add four rows of a term's product, folded, to those of the template."""
    bands, product, template = model.bands[model.forms[t, MATRIX]], space.product, space.template
    for i in range(rows.size):
        first = bands[rows[i], FIRST_NODE]
        low = max(first, start)
        size = min(bands[rows[i], END_NODE], end) - low
        weights = model.weights[bands[rows[i], FIRST_WEIGHT] + low - first :]
        if size > 0:
            sums = four_dots(weights, product[row, low:], product.shape[1], size)
            for k in range(4):
                template[row + k, i] += sums[k]


@helper
def _in_box(model: PackedModel, t: int, point: Array) -> bool:
    first, end = model.forms[t, FIRST_FACTOR], model.forms[t + 1, FIRST_FACTOR]
    for axis in range(model.factors[first, FIRST_AXIS], model.factors[end, FIRST_AXIS]):
        x = point[model.axes[axis, PARAMETER]]
        if x < model.boxes[axis, 0] or x > model.boxes[axis, 1]:
            return False
    return True


@helper
def fold_component(model: PackedModel, c: int, rows: Array, space: FoldSpace) -> None:
    """Fill in a component's template, and its derivative in each shape, for some rows."""
    nshapes = model.components[c + 1, FIRST_SHAPE] - model.components[c, FIRST_SHAPE]
    for row in range(1 + nshapes):
        fill(space.template[row, : rows.size], 0.0)
    done = False
    for t in range(model.components[c, FIRST_FORM], model.components[c + 1, FIRST_FORM]):
        if not done and _in_box(model, t, space.point):
            done, (start, end) = True, _multiply_factors(model, t, nshapes, space)
            for row in range(0, 1 + nshapes, 4):
                _fold_rows(model, t, rows, start, end, row, space)
        done &= not model.forms[t, LAST_OF_TERM]
