"""One method's fits of one model, to any number of sets of counts."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...background.automatic import AutomaticBackground, joined_coefficients
from ...compiled import Array
from ...likelihood.methods import Method
from ...likelihood.scales import LEAST_FACTOR
from ...likelihood.spectrum import Spectrum
from ...vectors import nonzero_spans
from ..emulation.emulator import Emulator
from ..model import FoldedModel
from ..response import EMPTY_ROW
from .batch import A_SHARE, Minima, fit_batch
from .descent import shape_scale
from .widths import share_factor
from .workspace import (
    FLUX,
    LEVEL,
    NOTHING,
    RATIO,
    RISE,
    Objective,
    Rules,
    Workspace,
    make_workspace,
)

# A descent ends when its next step promises less than this, or after so many evaluations.
TOLERANCE, _MAX_EVALUATIONS = 1e-4, 200
# A stalled fit is given up once its compass searches have evaluated the true model this often.
_MAX_CALLS = 300
# Two minima that differ by less than this in the statistic are the same.
AGREEMENT = 0.05
# Single precision places a jump to well within this share of its value, or of 1.
JUMP_ROUNDING = 1e-6
# An amplitude's limit is remote if its component would have to fade by this much to need it.
_REMOTE = 1e-6
# Nothing keeps a level under cflux within its limit, so a fit has failed if it ends this far over.
_BEYOND = 1e-3
# The decrease that a scan takes on trust at each of its points: in a quick search, and a thorough.
_QUICK_SCAN, _THOROUGH_SCAN = 1.5, 0.05
# A part of the search is worth making if it has once lowered a statistic by this much.
FRUITFUL = 0.01


class Solver:
    """Fits by one method. The joint method takes ``splines``, and the rebinned one ``blocks``.

    Any worker can use it, but there a fit that needs the true model raises `ModelOutOfReach`.
    ``counts`` is about the number that the data have.
    """

    def __init__(
        self,
        model: FoldedModel,
        emulator: Emulator,
        method: Method,
        spectrum: Spectrum,
        counts: float,
        splines: Sequence[AutomaticBackground] = (),
        blocks: Array | None = None,
    ) -> None:
        self.emulator, self.method = emulator, method
        self._blocks = np.arange(spectrum.nbins) if blocks is None else blocks
        self._coupled = blocks is not None
        self._limits, self._gain, self._flux = (model.lower, model.upper), model.gain, model.flux
        self._set_background(spectrum, splines)
        self.rules = Rules(
            **self._coordinate_rules(),
            rivals=np.empty((0, len(emulator.grids))),
            fruitful=np.ones(len(emulator.grids) + 1, dtype=bool),
            rough_tables=True,
            scan_tolerance=_QUICK_SCAN,
            counts=float(counts) + 10.0,
            tolerance=TOLERANCE,
            max_evaluations=_MAX_EVALUATIONS,
            max_calls=_MAX_CALLS,
            jacobian=False,
        )
        self._set_limits()

    def _set_background(self, spectrum: Spectrum, splines: Sequence[AutomaticBackground]) -> None:
        emulator, self.coefficients = self.emulator, joined_coefficients(splines)
        basis = np.zeros((self.coefficients.size, spectrum.nbins))
        splined, row = np.zeros(spectrum.nbins), 0
        for spline in splines:
            basis[row : row + len(spline.fit.basis), spline.bins] = spline.fit.basis
            splined[spline.bins] = spline.fit.area
            row += len(spline.fit.basis)
        support = nonzero_spans(basis)
        uncertain = [(bins.start, bins.stop) for bins in spectrum.uncertain_scales()]
        self._may_merge = bool(np.isnan(spectrum.variance).all()) and not uncertain
        # The scales' offsets are the solver's own affair: no point that it takes or gives has them.
        self._offsets = len(emulator.grids) + np.arange(len(uncertain))
        self._spline_limits = np.hstack([np.empty((2, 0)), *(s.fit.limits() for s in splines)])
        self.objective = Objective(
            code=self.method.kernel_code(bool(uncertain)),
            layout=spectrum.layout(),
            nmeans=emulator.packed.bands.shape[1] - EMPTY_ROW - 1,
            joint=self.method.has_model,
            coupled=self._coupled,
            merging=False,
            positive=False,
            gain=1.0,
            held=NOTHING,
            target=0.0,
            weights=np.empty(0),
            faded=np.empty(0),
            basis=basis,
            support=support,
            splined=splined,
            scale_error=float(spectrum.scale_error),
            uncertain=np.array(uncertain, dtype=np.int64).reshape(-1, 2),
        )

    def _coordinate_rules(self) -> dict[str, Any]:
        """Return the rules that have an entry for each coordinate; `_set_limits` completes them."""
        grids = [*self.emulator.grids, *[None] * (self._offsets.size + self.coefficients.size)]
        values = [np.empty(0) if grid is None else grid.values for grid in grids]
        sizes = np.array([own.size for own in values], dtype=np.int64)
        padded = np.zeros((sizes.size, sizes.max(initial=0)))
        padded[np.arange(padded.shape[1]) < sizes[:, None]] = np.concatenate([[], *values])
        sharp = np.zeros(padded.shape, dtype=bool)
        for marks, grid in zip(sharp, grids, strict=True):
            if grid and grid.sharp:
                marks[: grid.values.size] = np.isin(grid.values, grid.sharp)
        amplitude = np.isin(np.arange(len(grids)), list(self.emulator.amplitudes))
        return {
            **dict.fromkeys(("lower", "upper", "of_source", "normalisable"), np.empty(0)),
            "amplitude": amplitude,
            "staircase": np.array([bool(grid and grid.staircase) for grid in grids], dtype=bool),
            "kinked": amplitude | np.array([bool(g and not g.column) for g in grids], dtype=bool),
            "position": np.array([bool(grid and grid.position) for grid in grids], dtype=bool),
            "grids": padded,
            "grid_sizes": sizes,
            "sharp": sharp,
            "finest": np.array([np.diff(own).min(initial=np.inf) for own in values]),
            "rise": RISE * (sizes > 0),
        }

    def _held(self, limits: Array) -> tuple[int, float, Array, Array]:
        """Return the fields of `Objective` for what is held, and the amplitudes that hold it."""
        weights, (lower, upper) = np.zeros(limits.shape[1]), limits
        if self._flux is not None:
            return FLUX, float(self._flux), weights, self.emulator.in_flux
        for own in self.emulator.sums:
            for j in (j for j in own.places if lower[j] == upper[j]):
                if j == own.level:
                    weights[own.places] = 1.0
                    return LEVEL, float(self._gain * lower[j]), weights, weights > 0
                weights[own.places] = -lower[j] * np.r_[1.0, 1 / own.highest]
                weights[j] += 1.0
                return RATIO, 0.0, weights, np.isin(np.arange(weights.size), [own.level, j])
        return NOTHING, 0.0, weights, self.emulator.of_source

    def _set_limits(self) -> None:
        emulator, amplitude = self.emulator, self.rules.amplitude
        limits = self._multipliers(np.array(self._limits))
        held, target, weights, scaled = self._held(limits)
        for own in emulator.sums:
            limits[:, own.places] = own.limits
        limits = np.clip(limits, emulator.lower, emulator.upper)
        least_offset = (LEAST_FACTOR - 1) / (self.objective.scale_error or 1.0)
        offsets = np.tile([[least_offset], [np.inf]], self._offsets.size)
        lower, upper = np.hstack([limits, offsets, self._spline_limits])
        free = amplitude & (lower < upper)
        positive = emulator.positive and bool((lower[amplitude] >= 0).all())
        # A fit only meets so remote a limit by fading away, and is turned back just before it.
        with np.errstate(all="ignore"):
            least = 2 * self.rules.counts / (self._gain * np.abs(limits).max(axis=0))
        faded = np.fmax(emulator.faded, np.where(least < _REMOTE * emulator.totals, least, 0.0))
        self.objective = self.objective._replace(
            positive=positive,
            faded=faded,
            merging=positive and self._may_merge,
            gain=float(self._gain),
            held=held,
            target=target,
            weights=weights,
        )
        self.rules = self.rules._replace(
            lower=lower,
            upper=upper,
            normalisable=free & emulator.positive,
            of_source=free & np.r_[scaled, np.zeros(lower.size - scaled.size, bool)],
        )

    def of(self, model: FoldedModel) -> "Solver":
        """Return a copy for a variant of the model: with other limits, or with something held."""
        solver = copy.copy(self)
        solver._limits, solver._gain, solver._flux = (
            (model.lower, model.upper),
            model.gain,
            model.flux,
        )
        solver._set_limits()
        return solver

    def using(self, emulator: Emulator) -> "Solver":
        """Return a copy with another emulator of the same model."""
        solver = copy.copy(self)
        solver.emulator = emulator
        solver._set_limits()
        return solver

    def with_splines(self, spectrum: Spectrum, splines: Sequence[AutomaticBackground]) -> "Solver":
        """Return a copy with other splines."""
        solver, nparameters = copy.copy(self), len(self.emulator.grids)
        solver._set_background(spectrum, splines)
        solver.rules = self.rules._replace(**solver._coordinate_rules())
        solver.rules.rise[:nparameters] = self.rules.rise[:nparameters]
        solver._set_limits()
        return solver

    def holding(self, coordinates: Sequence[int], value: float) -> "Solver":
        """Return a copy in which some coordinates, none of them an amplitude, have one value."""
        solver, lower, upper = copy.copy(self), self.rules.lower.copy(), self.rules.upper.copy()
        lower[coordinates] = upper[coordinates] = value
        solver.rules = self.rules._replace(lower=lower, upper=upper)
        return solver

    def holding_scales(self, offset: float) -> "Solver":
        """Return a copy whose uncertain scales are all held this many of their errors off."""
        return self.holding(self._offsets.tolist(), offset)

    def searching(self, everywhere: Sequence[int] | None, thorough: bool = False) -> "Solver":
        """Return a copy that scans these parameters from end to end; with None, none at all.

        No rough table leads a thorough search, or one for a narrow dip that such a table may lack.
        """
        solver, rise = copy.copy(self), RISE * (self.rules.grid_sizes > 0)
        rise[[j for j in everywhere or () if rise[j]]] = math.inf
        trust = _THOROUGH_SCAN if thorough else _QUICK_SCAN
        inexact = {j for _, shapes in self.emulator.true_factors.values() for j in shapes}
        exacting = (thorough or (j in inexact and self.has_dips(j)) for j in everywhere or ())
        solver.rules = self.rules._replace(
            rise=rise * (everywhere is not None),
            rivals=self.rules.rivals[: 0 if everywhere is None else None],
            rough_tables=not any(exacting),
            scan_tolerance=trust,
        )
        return solver

    def polishing(self, max_evaluations: int = _MAX_EVALUATIONS) -> "Solver":
        """Return a copy for starts that a search has found; with no evaluations it stays there.

        A stall is then the noise of the true model, so no compass search follows it.
        """
        solver = self.searching(None)
        solver.rules = solver.rules._replace(max_evaluations=max_evaluations, max_calls=0)
        return solver

    def descending(self) -> "Solver":
        """Return a copy that only follows the slope, and so stays wherever it stalls."""
        solver, none = self.searching(None), np.zeros_like(self.rules.kinked)
        solver.rules = solver.rules._replace(staircase=none, kinked=none)
        return solver

    def pruned(self, trial: Minima) -> "Solver":
        """Return a copy that leaves out the parts of the search which lowered none of some fits."""
        solver = copy.copy(self)
        solver.rules = self.rules._replace(fruitful=trial.gains.max(axis=0) > FRUITFUL)
        return solver

    def also_from(self, rivals: Array) -> "Solver":
        """Return a copy whose search also starts from the parameters of some points."""
        solver = copy.copy(self)
        multipliers = self._coordinates(rivals)[:, : len(self.emulator.grids)]
        solver.rules = self.rules._replace(rivals=np.vstack([self.rules.rivals, multipliers]))
        return solver

    @property
    def needs_model(self) -> bool:
        """Whether some factor lacks an accurate table, so that a fit may call the true model."""
        return bool(self.emulator.true_factors)

    def natural_scale(self, j: int, value: float) -> float:
        """Return about how far a parameter must move to change its component altogether."""
        if j in self.emulator.amplitudes:
            return 1.0 if self.emulator.amplitudes[j].base else abs(value) or 1.0
        return shape_scale(self.rules, j, value)

    def at_limit(self, point: Array) -> Array:
        """Mark the coordinates that are on one of their limits."""
        lower, upper = np.hstack([self._limits, self._spline_limits])
        marks = (point <= lower) | (point >= upper)
        for own in self.emulator.sums:  # Its rows in the Jacobian are those of its parts.
            marks[own.ratios] = point[own.ratios] <= 0
            marks[own.level] |= np.isclose((point[own.ratios] / own.highest).sum(), 1)
        return marks

    def _multipliers(self, values: Array) -> Array:
        values = np.array(values, dtype=float, ndmin=2)
        for j, amplitude in self.emulator.amplitudes.items():
            values[:, j] = amplitude.multiplier(values[:, j])
        return values

    def _bands(self, points: Array) -> Array:
        """Return `Minima.bands` at the shapes of some points."""
        rules, size = self.rules._replace(max_evaluations=0), len(self.emulator.grids)
        starts = np.zeros((len(points), rules.lower.size))
        starts[:, :size] = np.where(rules.amplitude[:size], 1.0, points[:, :size])
        counts = np.zeros((len(points), 2 * self.objective.layout.shape[1]))
        return self._batch(counts, starts, self._blocks, rules)[0].bands

    def _coordinates(self, points: Array) -> Array:
        points, first = self._multipliers(points), len(self.emulator.grids)
        if self.emulator.sums:
            parts = points[:, :first].copy()
            bands = self._bands(parts)
            with np.errstate(all="ignore"):
                for own in self.emulator.sums:
                    own.to_parts(parts, bands)
            points[:, :first] = np.where(points[:, :first] == A_SHARE, A_SHARE, parts)
        return np.hstack(
            [points[:, :first], np.zeros((len(points), self._offsets.size)), points[:, first:]]
        )

    def _batch(
        self, counts: Array, starts: Array, blocks: Array, rules: Rules
    ) -> tuple[Minima, Workspace]:
        """Run the compiled loop, which takes and gives coordinates."""
        counts = np.ascontiguousarray(np.atleast_2d(counts), dtype=float)
        nfits, packed = len(counts), self.emulator.packed
        minima = Minima(
            np.zeros((nfits, rules.lower.size)),
            np.zeros(nfits),
            np.zeros(nfits, dtype=bool),
            np.zeros(nfits),
            np.zeros(counts.shape),
            np.zeros((nfits, rules.fruitful.size)),
            np.zeros(nfits, dtype=bool),
            np.zeros((nfits, len(self.emulator.grids)), dtype=bool),
            np.zeros(nfits),
            np.zeros((nfits, len(self.emulator.grids))),
        )
        work = make_workspace(packed, self.objective, rules)
        if self.needs_model:
            callback = self.emulator.callback(work.fold)
            work = work._replace(fold=work.fold._replace(callback=id(callback)))
        blocks = np.ascontiguousarray(np.atleast_2d(blocks), dtype=np.int64)
        with np.errstate(all="ignore"):
            fit_batch(packed, self.objective, rules, counts, starts, blocks, minima, work)
        return minima, work

    def _run(
        self, counts: Array, starts: Array, blocks: Array, rules: Rules
    ) -> tuple[Minima, Workspace]:
        minima, work = self._batch(counts, self._coordinates(starts), blocks, rules)
        for each in self.emulator.sums:
            with np.errstate(all="ignore"):
                each.from_parts(minima.values[:, : len(self.emulator.grids)], minima.bands)
            highest = self._multipliers(self._limits[1])[0, each.level]
            minima.converged[minima.values[:, each.level] > (1 + _BEYOND) * highest] = False
        for j, amplitude in self.emulator.amplitudes.items():
            own = amplitude.value(minima.values[:, j])
            minima.values[:, j] = np.clip(own, self._limits[0][j], self._limits[1][j])
        return minima._replace(
            values=np.ascontiguousarray(np.delete(minima.values, self._offsets, axis=1))
        ), work

    def fit(
        self,
        counts: Array,
        starts: Array,
        blocks: Array | None = None,
        tolerance: float = TOLERANCE,
    ) -> Minima:
        """Fit each row of ``counts``. ``starts`` and ``blocks`` have a row for each, or one."""
        blocks = self._blocks if blocks is None else blocks
        best, *others = (
            self._run(counts, own, blocks, self.rules._replace(tolerance=tolerance, rise=rise))[0]
            for own, rise in self._variants(starts)
        )
        for other in others:
            lower = other.statistic < best.statistic
            best.put(lower, other, lower)
        return best

    @property
    def free_shapes(self) -> Array:
        """A mark on each coordinate that is a shape, and is neither held nor without effect."""
        return (self.rules.lower < self.rules.upper) & (self.rules.grid_sizes > 1)

    @property
    def continuum_shapes(self) -> list[int]:
        """The free shapes, less the positions of features and their siblings."""
        free = self.free_shapes
        return sorted(
            {*np.flatnonzero(free & ~self.rules.position).tolist()} - {*self.siblings(free)}
        )

    def has_dips(self, j: int) -> bool:
        """Tell whether a shape's profile has many narrow dips, as a position or a staircase has."""
        return bool(self.rules.position[j] or self.rules.staircase[j])

    def siblings(self, shapes: Array) -> list[int]:
        """Return those of some marked shapes that are a depth or width of a marked position."""
        positions, packed = np.flatnonzero(shapes & self.rules.position), self.emulator.packed
        others = np.flatnonzero(shapes & ~self.rules.position).tolist()
        return [j for j in others if any(share_factor(packed, j, k) for k in positions.tolist())]

    def _variants(self, starts: Array) -> list[tuple[Array, Array]]:
        """Return the starts, each with its `Rules.rise`.

        A feature that is sought everywhere starts as a narrow and as a broad one. A thorough search
        also lets its other shapes follow the scan, as a column must follow a redshift.
        """
        rules = self.rules
        if not (siblings := self.siblings((rules.rise == math.inf) & self.free_shapes)):
            return [(starts, rules.rise)]
        variants = [np.array(starts, dtype=float, ndmin=2) for _ in range(2)]
        for j in siblings:
            variants[0][:, j], variants[1][:, j] = rules.grids[j, [1, rules.grid_sizes[j] // 2]]
        following = np.where(np.isin(np.arange(rules.rise.size), siblings), RISE, rules.rise)
        thorough = rules.scan_tolerance == _THOROUGH_SCAN
        return [(own, rules.rise) for own in variants] + [(starts, following)] * thorough

    def evaluate(
        self, counts: Array, point: Array, jacobian: bool = False
    ) -> tuple[float, Array, Array]:
        """Return the statistic at a point, the means of both regions, and the model's Jacobian.

        The Jacobian is only whole on request. An amplitude's row is for its multiplier, and those
        of a rescaled sum are for the plain sum. Uncertain scales are profiled.
        """
        rules = self.rules._replace(max_evaluations=0, jacobian=jacobian)
        if self._offsets.size:
            lower, upper = self._coordinates(np.array([point, point]))
            lower[self._offsets], upper[self._offsets] = rules.lower[self._offsets], np.inf
            rules = rules._replace(
                lower=lower,
                upper=upper,
                normalisable=np.zeros_like(rules.normalisable),
                max_evaluations=_MAX_EVALUATIONS,
                tolerance=TOLERANCE**2,
            )
        minima, work = self._run(counts, point, self._blocks, rules)
        rows = work.bins.rows[: work.bins.size[0]]
        slopes = np.zeros((len(self.emulator.grids), counts.size))
        slopes[:, rows] = work.bins.jacobian[: len(slopes), : rows.size]
        return float(minima.statistic[0]), minima.fitted[0], slopes
