"""Tables, and interpolation along one of their axes, for NumPy and for compiled code alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...compiled import Array, formula
from ..formulas import Formula
from .shifting import Shift

# Each axis of a table makes an interpolation four times as costly.
MAX_AXES = 4
# What the polynomials are cubic in: a parameter, its logarithm, minus its reciprocal, or the sum of
# those two. That suits a temperature in keV, whose spectra are Wien tails or else power laws.
PLAIN, LOGARITHM, RECIPROCAL, THERMAL = range(4)
# This is added to the warp of an axis along which the factor is straight between the knots.
STRAIGHT = 4
# This is added where the factor's logarithm is proportional to the warped parameter, as it is to an
# optical depth. Such an axis has one entry, which is the ratio, and its two knots are its ends.
PROPORTIONAL = 2 * STRAIGHT
# A redshift's axis has one entry and two knots too, if its table is in the rest frame.
SHIFTING = 3 * STRAIGHT
# So has every axis of a formula.
COMPUTED = 4 * STRAIGHT


@formula
def warped(x: Any, warp: int) -> Any:
    """Return the variable of the polynomials, and its slope in the parameter."""
    if warp % STRAIGHT == LOGARITHM:
        return np.log(x), 1.0 / x
    if warp % STRAIGHT == RECIPROCAL:
        return -1.0 / x, 1.0 / (x * x)
    if warp % STRAIGHT == THERMAL:
        return np.log(x) - 1.0 / x, (x + 1.0) / (x * x)
    return x, 1.0


@formula
def _cubic_weights(knots: Any, x: Any, stretch: Any) -> Any:
    """Return Lagrange's weights of four knots at ``x``, and their slopes times ``stretch``."""
    p, q, r, s = knots[0], knots[1], knots[2], knots[3]
    a, b, c, d = x - p, x - q, x - r, x - s
    u, v = 1 / ((p - q) * (p - r) * (p - s)), 1 / ((q - p) * (q - r) * (q - s))
    w, z = 1 / ((r - p) * (r - q) * (r - s)), 1 / ((s - p) * (s - q) * (s - r))
    weights = b * c * d * u, a * c * d * v, a * b * d * w, a * b * c * z
    ab, cd = a * b, c * d
    return weights, (
        (cd + b * (c + d)) * u * stretch,
        (cd + a * (c + d)) * v * stretch,
        (ab + d * (a + b)) * w * stretch,
        (ab + c * (a + b)) * z * stretch,
    )


@formula
def _straight_weights(knots: Any, x: Any, stretch: Any) -> Any:
    """Return the same for straight lines from knot to knot."""
    p, q, r, s = knots[0], knots[1], knots[2], knots[3]
    u, v, w = (x < q) / (q - p), ((x >= q) & (x < r)) / (r - q), (x >= r) / (s - r)
    a, b, c = (x >= q) + u * (x - p), (x >= r) + v * (x - q), w * (x - r)
    return (1 - a, a - b, b - c, c), (
        -u * stretch,
        (u - v) * stretch,
        (v - w) * stretch,
        w * stretch,
    )


@formula
def knot_weights(knots: Any, x: Any, stretch: Any, warp: int) -> Any:
    """Return the weights of four knots at ``x``, and their slopes times ``stretch``."""
    if warp >= STRAIGHT:
        return _straight_weights(knots, x, stretch)
    return _cubic_weights(knots, x, stretch)


@dataclass(frozen=True, eq=False)
class Table:
    """A row of ``entries`` for each combination of knots: the factor's values or their logs.

    A ``rough`` table is as accurate as its size allows, and only serves to lead a search. If the
    model is noise towards some of its limits, it has a ``core``: an accurate table of the rest.
    With a ``shift``, the entries are the photons above that one's edges. With a ``formula``,
    they are what that is computed from.
    """

    knots: tuple[Array, ...]
    entries: Array
    logarithmic: bool
    warps: tuple[int, ...]
    rough: bool = False
    core: "Table | None" = None
    shift: Shift | None = None
    formula: Formula | None = None

    @property
    def ends(self) -> list[tuple[float, float]]:
        """The range of each axis."""
        return [(own[0], own[-1]) for own in self.knots]

    def changed(self, change: Callable[["Table"], Array]) -> "Table":
        """Return the table, and its core, with the entries that a function makes of each."""
        return replace(self, entries=change(self), core=self.core and self.core.changed(change))

    def computed(self, formula: Formula) -> "Table":
        """Return the table with another formula."""
        return replace(self, entries=formula.entries, formula=formula)

    def on(self, nodes: Array) -> "Table":
        """Return the table at some of its energies."""
        if self.shift is None:
            return self.changed(lambda table: table.entries[:, nodes])
        shift = self.shift._replace(bins=self.shift.bins[nodes])
        return replace(self, shift=shift, core=self.core and self.core.on(nodes))

    def at(self, points: Array) -> Array:
        """Interpolate the factor at each row of parameter values."""
        if self.formula:
            return self.formula.at(self.entries, points)
        rows, weights = np.zeros((len(points), 1), dtype=int), np.ones((len(points), 1))
        for own, values, warp in zip(self.knots, points.T, self.warps, strict=True):
            knots, x = warped(own, warp)[0], warped(values, warp)[0]
            if warp >= PROPORTIONAL:
                weights = weights if warp == SHIFTING else weights * x[:, None]
                continue
            first = np.clip(np.searchsorted(knots, x, "right") - 2, 0, knots.size - 4)
            stencil = first[:, None] + np.arange(4)
            along = np.transpose(knot_weights(knots[stencil.T], x, 1.0, warp)[0])
            rows = (knots.size * rows[:, :, None] + stencil[:, None]).reshape(len(points), -1)
            weights = (weights[:, :, None] * along[:, None]).reshape(len(points), -1)
        layout = weights.ravel(), rows.ravel(), rows.shape[1] * np.arange(len(points) + 1)
        values = sparse.csr_array(layout, (len(points), len(self.entries))) @ self.entries
        if self.shift:
            return self.shift.observed(values, points[:, self.shift.axis])
        with np.errstate(over="ignore"):
            return np.exp(values) if self.logarithmic else values
