"""A model made ready for the compiled fold, with tables or without."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...compiled import Array
from ...vectors import LANES
from ..decomposition.absorption import Absorption
from ..decomposition.amplitudes import Amplitude
from ..decomposition.decomposition import ACCURACY, Decomposition
from ..decomposition.grids import ShapeGrid
from ..decomposition.ratios import RescaledSum
from ..model import Expression, Factor, FoldedModel, Term
from .boxes import Boxes
from .folding import FORMULA, KIND, NODES, WHOLE, FoldSpace, PackedModel
from .packing import Form, SharedArrays, pack
from .planning import Planner
from .tabulation import absorption_table

# Single-precision models allow no closer distance than this.
_TIGHTEST = 1e-6
# Tables that exist serve for data that would like them up to this much more accurate.
_SLACK = 1.5

# A model at the values around which fits will lie, and the variance of its counts.
Focus = tuple[FoldedModel, Array]


class ModelOutOfReach(Exception):
    """A worker has met a fit that needs the true model, which only the user's thread may call."""


@dataclass(frozen=True, eq=False)
class Emulator:
    """All that the solver knows of a model. Arrays have an entry for each of its parameters.

    Attributes
    ----------
    amplitudes
        The parameters that are amplitudes, by index.
    sums
        The rescaled sums, whose amplitudes the solver exchanges for their parts' multipliers.
    of_source, in_flux
        Which parameters are amplitudes of the source, and of components that add to the flux.
    grids
        The grid of each shape parameter, and None for each amplitude.
    lower, upper
        The range that the tables cover, and in which a component has not vanished.
    positive
        Whether no component has negative counts unless its amplitude is negative.
    totals, faded
        For each amplitude, its pattern's usual total, and that at which absorption has removed it.
    scanned
        Whether the fits that it was made for leave some shape so loose that it is scanned.
    true_factors
        The factors with no accurate table, by index in ``packed``, with their parameters' indices.
    rivals
        Those that solvers have found. They serve for all truths that the emulator serves.
    """

    packed: PackedModel
    amplitudes: dict[int, Amplitude]
    sums: tuple[RescaledSum, ...]
    of_source: Array
    in_flux: Array
    grids: tuple[ShapeGrid | None, ...]
    lower: Array
    upper: Array
    positive: bool
    totals: Array
    faded: Array
    scanned: bool
    true_factors: dict[int, tuple[Factor, list[int]]]
    rivals: dict[Hashable, Array] = field(default_factory=dict, init=False)
    _thread: int | None = field(default_factory=threading.get_ident, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out all that holds a factor, which another process cannot call."""
        grids = tuple(own and replace(own, smooth=frozenset(), kinks={}) for own in self.grids)
        uncallable = {f: (None, shapes) for f, (_, shapes) in self.true_factors.items()}
        return vars(self) | {"true_factors": uncallable, "grids": grids, "_thread": None}

    @property
    def has_formulas(self) -> bool:
        """Whether some factor is computed, with all the kinks that the true model has."""
        return bool((self.packed.factors[:, KIND] == FORMULA).any())

    def covers(self, point: Array) -> bool:
        """Tell whether a point lies within ``lower`` and ``upper``."""
        values = point[: self.lower.size]
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def without_model(self) -> "Emulator":
        """Return a copy that fails wherever this one calls the true model."""
        failing = Factor((), lambda _: np.full(self.packed.forms[:, NODES].max(), np.nan))
        return replace(self, true_factors=dict.fromkeys(self.true_factors, (failing, [])))

    def callback(self, space: FoldSpace) -> Callable[[int], None]:
        """Return the function by which the compiled fold evaluates a factor that has no table."""
        out, in_reach = space.factor, threading.get_ident() == self._thread

        def evaluate(f: int) -> None:
            if not in_reach:
                raise ModelOutOfReach
            factor, indices = self.true_factors[f]
            point, steps = space.point.tolist(), space.steps.tolist()
            value = factor.function(at := tuple([point[j] for j in indices]))
            out[:, value.size : value.size + LANES] = 0.0
            out[0, : value.size] = value
            for k, j in enumerate(indices):
                if step := steps[j]:
                    beside = factor.function((*at[:k], at[k] + step, *at[k + 1 :]))
                    out[1 + k, : value.size] = (beside - value) / step

        return evaluate


@dataclass(eq=False)
class _Plan:
    """The forms that serve some values, or with None those that need no box, and their emulator."""

    planner: Planner
    served: dict[str, Array] | None
    forms: dict[Term, list[Form]]
    emulator: Emulator

    def serves(self, values: dict[str, float]) -> bool:
        """Tell whether its boxes suit fits around some values."""
        served = self.served
        return served is not None and all(g[0] <= values[n] <= g[-1] for n, g in served.items())


class Emulation(Decomposition):
    """A decomposition, and the emulators that have been made from it."""

    def __init__(self, expression: Expression, counts: float, split: bool) -> None:
        super().__init__(expression, counts, split)
        self._shared = SharedArrays(self._terms)
        self._planners: list[Planner] = []
        # An emulator that has been widened is let go once no solver has it.
        self._plans: WeakKeyDictionary[Emulator, _Plan] = WeakKeyDictionary()
        self._sketches: dict[Planner, Emulator] = {}

    @classmethod
    def of(cls, model: FoldedModel, counts: float, split: bool = True) -> "Emulation":
        """Return the emulation that all variants of a model share."""
        derived = model.expression.derived
        if split not in derived:
            derived[split] = cls(model.expression, max(counts, 1.0), split)
        return derived[split]

    @cached_property
    def exact(self) -> Emulator:
        """The emulator that calls the true model at every step."""
        return self._emulator({term: [Form({}, originals=True)] for term in self._terms})

    @cached_property
    def _closed_form(self) -> Form:
        columns = (f for f in self._absorbers.values() if isinstance(f, Absorption))
        grids = {f: self._grids[f.names[0]].values for f in columns}
        return Form({f: absorption_table(f, grid) for f, grid in grids.items() if grid.size > 1})

    @cached_property
    def closed(self) -> Emulator:
        """The same but for absorbers, which are slow, and which it takes in closed form."""
        return self._emulator({term: [self._closed_form] for term in self._terms})

    def led(self, counts: float, focus: Focus) -> Emulator:
        """Return the same with tables that lead the search."""
        planner, boxes = self._planner(counts, ACCURACY), self._boxes(focus)
        forms = {term: [self._closed_form] for term in self._terms}
        for term in (term for term in self._terms if term.names):
            forms[term].insert(0, planner.leading_form(term, boxes))
        return self._emulator(forms, boxes.scanned)

    def sketch(self, counts: float, focus: Focus) -> Emulator:
        """Return an emulator of rough forms and tables alone, on which fits can only give hints."""
        if (planner := self._planner(counts, ACCURACY)) not in self._sketches:
            boxes = self._boxes(focus)
            forms = {t: [planner.leading_form(t, boxes)._replace(role=WHOLE)] for t in self._terms}
            self._sketches[planner] = self._emulator(forms).without_model()
        return self._sketches[planner]

    def _boxes(self, focus: Focus) -> Boxes:
        return Boxes(self.components, self._grids, self.with_closed_forms(focus[0]), focus[1])

    def _planner(self, counts: float, accuracy: float) -> Planner:
        """Return a planner whose tables are accurate enough for this many counts."""
        wanted = max(accuracy / np.sqrt(counts + 10), _TIGHTEST)
        if all(planner.tolerance >= _SLACK * wanted for planner in self._planners):
            self._planners.append(Planner(self._terms, self._grids, self._values, wanted))
        serving = (planner for planner in self._planners if planner.tolerance < _SLACK * wanted)
        return max(serving, key=lambda planner: planner.tolerance)

    def tabulated(
        self,
        counts: float,
        focus: Focus | None = None,
        accuracy: float = ACCURACY,
        suspects: frozenset[Factor] = frozenset(),
    ) -> Emulator:
        """Return an emulator with tables that are accurate enough for this many counts.

        Around a ``focus`` the emulator needs only a few energies, and is much faster. The tables
        of ``suspects`` only lead the search.
        """
        planner = self._planner(counts, accuracy).distrusting(suspects)
        values = None if focus is None else dict(zip(self.names, focus[0].values, strict=True))
        for plan in reversed([*self._plans.values()]):
            if plan.planner is planner and (values is None or plan.serves(values)):
                return plan.emulator
        boxes = None if focus is None else self._boxes(focus)
        forms = {term: planner.forms(term, boxes) for term in self._terms}
        emulator = self._emulator(forms, boxes is not None and boxes.scanned)
        self._plans[emulator] = _Plan(planner, boxes.centre if boxes else None, forms, emulator)
        return emulator

    def suspects(self, emulator: Emulator, values: Array) -> frozenset[Factor]:
        """Return the factors whose tables in an emulator are far off at some rows of values."""
        return self._plans[emulator].planner.suspects(dict(zip(self.names, values.T, strict=True)))

    def latest(self, emulator: Emulator) -> Emulator:
        """Return an emulator with all the boxes that it has been widened by."""
        return self._plans[emulator].emulator if emulator in self._plans else emulator

    def widened(self, emulator: Emulator, points: Array) -> Emulator:
        """Return the latest, with one more box for each term whose boxes many of some fits miss.

        A biased method's fits lie far from the truth, and so do those in a second minimum.
        """
        if (plan := self._plans.get(emulator)) is None:
            return emulator
        named = dict(zip(self.names, points.T, strict=False))
        wider = {term: plan.planner.widened(term, own, named) for term, own in plan.forms.items()}
        if any(wider[term] is not own for term, own in plan.forms.items()):
            plan.forms, plan.emulator = wider, self._emulator(wider, emulator.scanned)
            plan.emulator.rivals.update(emulator.rivals)
            self._plans[plan.emulator] = plan
        return plan.emulator

    def _emulator(self, forms: dict[Term, list[Form]], scanned: bool = False) -> Emulator:
        packed, true_factors = pack(self.names, self.components, forms, self._shared)
        lower, upper = np.full(len(self.names), -np.inf), np.full(len(self.names), np.inf)
        # Every route ends where a component vanishes. Beyond, only the response's wings are left.
        for name, grid in self._grids.items():
            lower[self.names.index(name)], upper[self.names.index(name)] = grid.ends
        for factor, table in (pair for own in forms.values() for pair in own[-1].tables.items()):
            for name, knots in zip(factor.names, table.knots, strict=True):
                j = self.names.index(name)
                lower[j], upper[j] = max(lower[j], knots[0]), min(upper[j], knots[-1])
        amplitudes = {j: c.amplitude for j, c in self._owners.items() if c.amplitude}
        of_source, in_flux = np.zeros((2, len(self.names)), dtype=bool)
        for j, component in self._owners.items():
            of_source[j] = any(term.of_source for term in component.terms)
            in_flux[j] = any(term.gives_flux for term in component.terms)
        grids = tuple(self._grids.get(name) for name in self.names)
        return Emulator(
            packed,
            amplitudes,
            self._sums,
            of_source,
            in_flux,
            grids,
            lower,
            upper,
            self._positive,
            *self._totals,
            scanned,
            true_factors,
        )
